"""A batch of full observations of the random env, read as states of a known model.

Sizes are shares of the capacity, and rewards and costs are in the observation's own scale, so all are near 1. In the
shapes, B is the number of states, K that of the items, and S that of the sizes of an item.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from skp_env.base.arrays import Array
from skp_env.problem.features import FEATURES, ObservationLayout

_TOLERANCE = 1e-5
"""A size counts as fitting if it is over by less than this share of the capacity, which covers single precision."""

_NEED = FEATURES.index("size needed to start")


class States(NamedTuple):
    """What an observation says, as tensors.

    Attributes:
        remaining: `[B]`.
        unused: `[B, K]`, flags.
        needs: `[B, K]`, what must remain for each item to start.
        sizes, chances, rewards: `[B, K, S]`. An item with fewer sizes is padded with chances of 0.
        stakes: `[B, 3]`, the cost of an overrun, its cost for each whole capacity of overtime, and 1 if it pays.
    """

    remaining: Tensor
    unused: Tensor
    needs: Tensor
    sizes: Tensor
    chances: Tensor
    rewards: Tensor
    stakes: Tensor

    @classmethod
    def of(cls, observations: Array, layout: ObservationLayout) -> "States":
        """Read a batch of full observations."""
        parts = layout.split(torch.as_tensor(observations, dtype=torch.float32))
        size, excess, chance, reward = parts.sizes.unbind(-1)
        return cls(
            remaining=parts.remaining[:, 0],
            unused=parts.used < 0.5,
            needs=parts.features[..., _NEED],
            sizes=size / (1 - excess).clamp(min=_TOLERANCE),
            chances=chance.contiguous(),
            rewards=reward.contiguous(),
            stakes=parts.instance[:, :3],
        )

    def select(self, rows: Tensor) -> "States":
        """Return the states with these indices."""
        return States(*(field[rows] for field in self))

    def rests(self) -> Tensor:
        """Return `[B, K, S]`, what each size would leave. It is below 0 only where that size overruns."""
        return _snapped(self.remaining[:, None, None] - self.sizes)

    def gains(self, remaining: Tensor) -> tuple[Tensor, Tensor]:
        """Return what each item is expected to pay at once, and its chance to fit, with other capacities left.

        An item that is used, may not start or does not pay has a gain of 0. It is never worth starting, then or later.

        Args:
            remaining: `[B, N]`, any number of capacities for each state. Both results are `[B, N, K]`.
        """
        cost, rate, pays = self.stakes[:, None, None].unbind(-1)
        gains = torch.zeros(*remaining.shape, self.sizes.shape[1])
        fit_chances = torch.zeros_like(gains)
        for size, chance, reward in zip(*(x[:, None].unbind(-1) for x in self[3:6]), strict=True):
            rest = remaining[..., None] - size
            fits = rest > -_TOLERANCE
            gains += chance * torch.where(fits, reward, pays * reward - cost + rate * rest)
            fit_chances += chance * fits
        may_start = self.unused[:, None] & (self.needs[:, None] < remaining[..., None] + _TOLERANCE)
        # Where an overrun pays, an item needs only one tick, which may be less than the tolerance.
        may_start &= (self.needs[:, None] == 0) | (remaining[..., None] > _TOLERANCE)
        return gains * (may_start & (gains > _TOLERANCE)), fit_chances

    def gains_now(self) -> Tensor:
        """Return `[B, K]`, the `gains` with the capacity that is left."""
        return self.gains(self.remaining[:, None])[0][:, 0]

    def successors(self) -> tuple["States", tuple[Tensor, Tensor, Tensor]]:
        """Return the state after each fitting size of each item that pays, and their indices into `[B, K, S]`."""
        rests = self.rests()
        possible = (self.gains_now() > 0)[..., None] & (self.chances > 0) & (rests >= 0)
        state, item, size = possible.nonzero(as_tuple=True)
        following = self.select(state)._replace(remaining=rests[state, item, size])
        following.unused[torch.arange(len(state)), item] = False
        return following, (state, item, size)


def _snapped(rests: Tensor) -> Tensor:
    return torch.where(rests.abs() < _TOLERANCE, 0, rests)
