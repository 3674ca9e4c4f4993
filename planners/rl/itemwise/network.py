"""The actor and the critic. Each applies one small network to the features of every item."""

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

_WIDTH, _CRITIC_WIDTH, _POOLED = 16, 32, 4
"""The hidden units of the actor and the critic, and how many numbers the critic sums over the unused items."""

_LINEAR_BELOW = 0.01
"""A score is the logarithm of an index well above this, and passes through 0 with it."""

_GAMBLE_SHARE = 0.7
"""The critic starts by counting this much of the last gambles, since some of their items will be used before."""


def _tensors(arrays: Iterable[Array]) -> list[Tensor]:
    return [torch.from_numpy(array.astype(np.float32) if array.dtype.kind == "f" else array) for array in arrays]


def _zeroed(inputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, 1, bias=False)
    nn.init.zeros_(layer.weight)
    return layer


class Scorer(nn.Module):
    """From the env's own observation to a logit for each action, and to the value.

    The features depend on the item and the level alone, so a batch of any size costs one pass over that table.
    """

    def __init__(self, experience: Experience, actions: int, sharpness: float, pace: float, optimism: float) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = actions, 1
        self._experience, self._sharpness, self._pace, self._optimism = experience, sharpness, pace, optimism
        self.hidden = nn.Sequential(nn.Linear(features.COUNT, _WIDTH), nn.ReLU())
        self.linear, self.curved = _zeroed(features.COUNT), _zeroed(_WIDTH)
        self.log_sharpness = nn.Parameter(torch.zeros(()))
        self.worth = nn.Sequential(nn.Linear(features.COUNT + 1, _POOLED), nn.Tanh())
        self.critic = nn.Sequential(nn.Linear(_POOLED + 5, _CRITIC_WIDTH), nn.Tanh())
        self.correction = _zeroed(_POOLED + 5 + _CRITIC_WIDTH)
        self.shares = nn.Parameter(torch.tensor([1, _GAMBLE_SHARE]))
        self.refresh()

    def refresh(self, *, exploring: bool = True) -> None:
        """Take in the steps since the last call. Between a rollout and its updates the inputs must stay as they are."""
        outlook = self._experience.outlook()
        index, table, filling, gambling = features.inputs(outlook, self._optimism * exploring)
        self.levels, self.reward_unit = outlook.levels, features.typical_reward(outlook)
        # Single precision may have rounded an exact fit down.
        shares = self.levels / self.levels[-1] * (1 - 2**-22)
        self._shares, self._index, self._features = _tensors([shares, index / _LINEAR_BELOW, table])
        self._filling, self._gambling = _tensors(filling), _tensors(gambling)
        self._typical_size = float(filling.costs.mean())
        self._whole = float(np.interp(1, filling.costs.cumsum(), filling.rewards.cumsum())) or 1.0
        self._known_scores: Tensor | None = None

    def scores(self) -> Tensor:
        """For each level and action. The network scales an item's index and so keeps its sign; stopping scores 0."""
        learnt = self.linear(self._features) + self.curved(self.hidden(self._features))
        scores = torch.asinh(self._index * torch.exp(self._pace * learnt[..., 0]))
        scores = nn.functional.pad(scores, (0, self.latent_dim_pi - scores.shape[1]))
        return self._sharpness * self.log_sharpness.exp() * scores

    def forward_actor(self, observations: Tensor) -> Tensor:
        level = torch.bucketize(observations[:, 0].contiguous(), self._shares, right=True) - 1
        if torch.is_grad_enabled():
            self._known_scores = None
            return self.scores().index_select(0, level)
        if self._known_scores is None:
            self._known_scores = self.scores()
        return self._known_scores.index_select(0, level)

    def _estimates(self, left: Tensor, unused: Tensor) -> Tensor:
        """What the unused items would pay if they filled what is left like a fluid, and if nothing were left."""
        order, rewards, sizes = self._filling
        flags = unused.index_select(1, order)
        filled = (((left - (flags * sizes).cumsum(1)) / sizes + 1).clamp(0, 1) * flags) @ rewards
        order, rewards, risks = self._gambling
        flags = unused.index_select(1, order)
        survives = 1 - flags * risks
        return torch.stack([filled, (survives.cumprod(1) / survives * flags) @ rewards], dim=1)

    def forward_critic(self, observations: Tensor) -> Tensor:
        left, unused = observations[:, :1], 1 - observations[:, 1:]
        estimates, room = self._estimates(left, unused), left / self._typical_size
        items = torch.cat([self._features[-1], torch.asinh(4 * _LINEAR_BELOW * self._index[-1, :, None]) - 2], dim=1)
        pooled = unused @ self.worth(items) * (2 / unused.shape[1])
        state = torch.cat(
            [estimates / self._whole - 0.5, pooled, 2 * left - 1, (room / 2).tanh(), (2 * room).tanh()], 1
        )
        return estimates @ self.shares[:, None] + self.correction(torch.cat([state, self.critic(state)], dim=1))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class ItemwiseNetwork(MaskableActorCriticPolicy):
    """A Scorer as MaskablePPO's policy.

    Args:
        sharpness: At the start an item is chosen in proportion to this power of its index. Lower explores more.
        pace: Scales what the actor has learnt, and so its learning rate against the critic's.
        optimism: How much an item that was seldom drawn is favoured in training.
    """

    mlp_extractor: Scorer  # type: ignore[assignment]

    def __init__(
        self, *args: Any, experience: Experience, sharpness: float, pace: float, optimism: float, **kwargs: Any
    ) -> None:
        check_keys(kwargs, [], ["optimizer_class", "optimizer_kwargs"])
        self._experience, self._tuning = experience, (sharpness, pace, optimism)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = Scorer(self._experience, int(self.action_space.n), *self._tuning)  # type: ignore[attr-defined]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]
