"""Any policy, ours or the user's, as a function of a batch of states."""

import inspect
from typing import Any

import numpy as np

from planners.evaluation.trained import Trained, accepted, is_trained
from planners.policies import Policy
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.problem.table import Ranges


class Actor:
    """Asks `policy` for actions. It passes masks if the policy's `predict` takes them, and hands back its state."""

    def __init__(self, policy: Any, ranges: Ranges) -> None:
        if not hasattr(policy, "predict"):
            hint = ": pass its .policy" if hasattr(policy, "policy") else ""
            raise InputError(f"a policy needs a predict method, and {quoted(policy)} has none{hint}")
        self.policy = Trained(policy, ranges) if is_trained(policy) else policy
        self.ranges = ranges
        self.remembers = False
        """Whether it has returned a state, so that its choice may depend on the episode so far."""
        self.native = (
            isinstance(policy, Policy)
            and type(policy).predict is Policy.predict
            and policy.ranges.capacity == ranges.capacity
            and np.array_equal(policy.ranges.needs, ranges.needs)
        )
        """Whether the policy works in the env's own ticks, so that no observation need be built."""
        # A `predict` that merely passes its keywords on may not expect those of a memory.
        named = inspect.signature(self.policy.predict).parameters.keys() & {"state", "episode_start"}
        self._takes = {*accepted(self.policy, deterministic=True, action_masks=None), *named}
        self.begin(0)

    def begin(self, episodes: int) -> None:
        """So many episodes start now."""
        self._state: Any = None
        self._episodes, self._shown = np.arange(episodes), [np.zeros(0)]
        """For a policy that remembers: the episodes of its batch, and the latest observation and mask of each."""

    def predict(self, observation: Any, masks: Array) -> Any:
        """The policy's answer as it is, for the next step of all the episodes that began last."""
        first = np.full(masks.shape[:-1] or 1, self._state is None)
        given = {"deterministic": True, "action_masks": masks, "state": self._state, "episode_start": first}
        answer = self.policy.predict(observation, **{key: given[key] for key in self._takes})
        if "state" in self._takes and len(answer) > 1 and answer[1] is not None:
            self._state, self.remembers = answer[1], True
        return answer[0]

    def _choices(self, observations: Array, masks: Array, episodes: Array | None) -> Array:
        if episodes is None:
            self.begin(len(masks))
            episodes = self._episodes
        if self._state is None:
            self._shown, self._episodes = [observations, masks], episodes
            return np.asarray(self.predict(observations, masks)).ravel()
        # The layout of a state is the policy's own affair, so its batch must not shrink.
        rows = np.searchsorted(self._episodes, episodes)
        self._shown = [array.copy() for array in self._shown]
        self._shown[0][rows], self._shown[1][rows] = observations, masks
        return np.asarray(self.predict(*self._shown)).ravel()[rows]

    def act(self, remaining: Array, used: Array, live: Array | None = None) -> Array:
        """An item for each state, or -1 where the episode ends: it stops, or its choice is not legal.

        `live` says which of the episodes that began last the states belong to. Without it each is a first step.
        """
        if self.native:
            return self.policy.choose(remaining, used)
        if isinstance(self.policy, Trained):
            self.policy.check_unwrapped()
        masks = self.ranges.masks(remaining, used)
        going = np.flatnonzero(masks.any(axis=1))
        items = np.full(len(remaining), -1)
        if len(going):
            observations = self.ranges.observe(remaining[going], used[going])
            chosen = self._choices(observations, masks[going], None if live is None else live[going])
            if len(chosen) != len(going) or chosen.min() < 0 or chosen.max() >= masks.shape[1]:
                raise InputError(f"predict must give an action from 0 to {masks.shape[1] - 1} for each observation")
            items[going] = np.where(masks[going, chosen] & (chosen < used.shape[1]), chosen, -1)
        return items
