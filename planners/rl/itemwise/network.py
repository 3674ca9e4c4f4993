"""The actor and the critic. Each applies one small network to the features of every item.

A *level* is one of the capacities at which the items are described. An item's *index* is its reward per cost, which the
actor learns to correct.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

from planners.rl.itemwise import features
from planners.rl.itemwise.experience import Experience
from skp_env.base.arrays import Array
from skp_env.base.errors import check_keys

_ACTOR_WIDTH = 16
_CRITIC_WIDTH = 32
"""The hidden units of the actor and the critic. Wider networks can learn more, and need more samples."""

_POOLED = 4
"""The critic learns this many numbers for each item, and sums them over the unused items."""

_STATE_INPUTS = 5
"""The critic's other inputs: two estimates of the value, and the capacity left on three scales."""

_LINEAR_BELOW = 0.01
"""A score is the logarithm of an index well above this, and passes through 0 with it."""

_GAMBLE_SHARE = 0.7
"""The critic starts by counting this share of what items of size 0 pay at the end, since some are used before."""


def _tensors(arrays: Iterable[Array]) -> list[Tensor]:
    """Convert arrays to tensors, with floats in single precision."""
    return [torch.from_numpy(array.astype(np.float32) if array.dtype.kind == "f" else array) for array in arrays]


def _zeroed(inputs: int) -> nn.Linear:
    """Return an output layer that starts at 0, so that an untrained network corrects nothing."""
    layer = nn.Linear(inputs, 1, bias=False)
    nn.init.zeros_(layer.weight)
    return layer


class ItemScorer(nn.Module):
    """The network that maps the env's own observation to a logit for each action, and to the state's value.

    The features depend on the item and the level alone, so a batch of any size costs one pass over that table.
    """

    def __init__(self, experience: Experience, actions: int, sharpness: float, pace: float, optimism: float) -> None:
        super().__init__()
        # Stable-Baselines3 reads these two names for the widths of the outputs.
        self.latent_dim_pi = actions
        self.latent_dim_vf = 1
        self._experience = experience
        self._sharpness = sharpness
        self._pace = pace
        self._optimism = optimism

        # The actor's layers.
        self.hidden = nn.Sequential(nn.Linear(features.COUNT, _ACTOR_WIDTH), nn.ReLU())
        self.linear = _zeroed(features.COUNT)
        self.curved = _zeroed(_ACTOR_WIDTH)
        self.log_sharpness = nn.Parameter(torch.zeros(()))

        # The critic's layers.
        self.worth = nn.Sequential(nn.Linear(features.COUNT + 1, _POOLED), nn.Tanh())
        self.critic = nn.Sequential(nn.Linear(_POOLED + _STATE_INPUTS, _CRITIC_WIDTH), nn.Tanh())
        self.correction = _zeroed(_POOLED + _STATE_INPUTS + _CRITIC_WIDTH)
        self.shares = nn.Parameter(torch.tensor([1, _GAMBLE_SHARE]))
        self.refresh()

    def refresh(self, *, exploring: bool = True) -> None:
        """Take in the steps since the last call. Between a rollout and its updates the inputs must stay as they are."""
        statistics = self._experience.statistics()
        optimism = self._optimism if exploring else 0.0
        index, table, filling, gambling = features.inputs(statistics, optimism)
        self.levels = statistics.levels
        self.reward_unit = features.typical_reward(statistics)
        # The levels are lowered a little, since single precision may have rounded an exact fit down.
        level_shares = self.levels / self.levels[-1] * (1 - 2**-22)
        self._level_shares, self._index, self._features = _tensors([level_shares, index / _LINEAR_BELOW, table])
        self._filling = _tensors(filling)
        self._gambling = _tensors(gambling)
        self._typical_size = float(filling.costs.mean())
        self._fluid_value = float(np.interp(1, filling.costs.cumsum(), filling.rewards.cumsum())) or 1.0
        self._known_scores: Tensor | None = None

    def scores(self) -> Tensor:
        """Return [levels, actions]. The network scales an item's index and so keeps its sign. Stopping scores 0."""
        learnt = self.linear(self._features) + self.curved(self.hidden(self._features))
        scores = torch.asinh(self._index * torch.exp(self._pace * learnt[..., 0]))
        scores = nn.functional.pad(scores, (0, self.latent_dim_pi - scores.shape[1]))
        return self._sharpness * self.log_sharpness.exp() * scores

    def forward_actor(self, observations: Tensor) -> Tensor:
        """Return the logits, as [observations, actions]. The table of scores is reused until the next update."""
        level = torch.bucketize(observations[:, 0].contiguous(), self._level_shares, right=True) - 1
        if torch.is_grad_enabled():
            self._known_scores = None
            return self.scores().index_select(0, level)
        if self._known_scores is None:
            self._known_scores = self.scores()
        return self._known_scores.index_select(0, level)

    def _estimates(self, left: Tensor, unused: Tensor) -> Tensor:
        """Return [states, 2]: what the unused items would pay as a fluid that fills `left`, and with nothing left.

        Args:
            left: [states, 1], as a share of the capacity.
            unused: [states, items].
        """
        order, rewards, sizes = self._filling
        flags = unused.index_select(1, order)
        left_after = left - (flags * sizes).cumsum(1)
        share_that_fits = (left_after / sizes + 1).clamp(0, 1)
        filled = (share_that_fits * flags) @ rewards

        order, rewards, risks = self._gambling
        flags = unused.index_select(1, order)
        survives = 1 - flags * risks
        chance_to_reach = survives.cumprod(1) / survives
        gambled = (chance_to_reach * flags) @ rewards
        return torch.stack([filled, gambled], dim=1)

    def forward_critic(self, observations: Tensor) -> Tensor:
        """Return the values, as [observations, 1]: a weighted sum of the two estimates, plus a learnt correction."""
        left = observations[:, :1]
        unused = 1 - observations[:, 1:]
        estimates = self._estimates(left, unused)
        room = left / self._typical_size
        # The items are described as in an empty knapsack, which is the last level.
        indices = torch.asinh(4 * _LINEAR_BELOW * self._index[-1, :, None]) - 2
        items = torch.cat([self._features[-1], indices], dim=1)
        pooled = unused @ self.worth(items) * (2 / unused.shape[1])
        scaled_estimates = estimates / self._fluid_value - 0.5
        state = torch.cat([scaled_estimates, pooled, 2 * left - 1, (room / 2).tanh(), (2 * room).tanh()], dim=1)
        return estimates @ self.shares[:, None] + self.correction(torch.cat([state, self.critic(state)], dim=1))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class ItemwiseNetwork(MaskableActorCriticPolicy):
    """An `ItemScorer` as MaskablePPO's policy.

    Args:
        sharpness: At the start an item is chosen in proportion to this power of its index. Lower explores more.
        pace: It scales what the actor has learnt, and so sets the actor's learning rate against the critic's.
        optimism: How much an item that was seldom drawn is favoured in training.
    """

    mlp_extractor: ItemScorer  # type: ignore[assignment]

    def __init__(
        self, *args: Any, experience: Experience, sharpness: float, pace: float, optimism: float, **kwargs: Any
    ) -> None:
        check_keys(kwargs, [], ["optimizer_class", "optimizer_kwargs"])
        self._experience = experience
        self._tuning = sharpness, pace, optimism
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = ItemScorer(self._experience, int(self.action_space.n), *self._tuning)  # type: ignore[attr-defined]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]
