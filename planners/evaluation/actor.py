"""An adapter through which any policy, ours or the user's, chooses items for a batch of states.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

import inspect
from typing import Any

import numpy as np

from planners.evaluation.trained import Trained, accepted, is_trained
from planners.policies import NONE, Policy
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.problem.table import Ranges


def _is_native(policy: Any, ranges: Ranges) -> bool:
    """Return whether the policy is one of ours that counts in this instance's ticks."""
    return (
        isinstance(policy, Policy)
        and type(policy).predict is Policy.predict
        and policy.ranges.capacity == ranges.capacity
        and np.array_equal(policy.ranges.needs, ranges.needs)
    )


class Actor:
    """An adapter that asks a policy for actions. It passes masks if it can, and keeps a recurrent policy's state.

    Attributes:
        policy: The policy. A Stable-Baselines3 model is wrapped in `Trained`.
        ranges: The instance on which it plays, without the probabilities.
        native: Whether the policy is one of ours and counts in this instance's ticks, so that it needs no observation.
        remembers: Whether the policy has returned a state, so that its choice may depend on the episode so far.
    """

    def __init__(self, policy: Any, ranges: Ranges) -> None:
        if not hasattr(policy, "predict"):
            hint = ": pass its .policy" if hasattr(policy, "policy") else ""
            raise InputError(f"a policy needs a predict method, and {quoted(policy)} has none{hint}")
        self.policy = Trained(policy, ranges) if is_trained(policy) else policy
        self.ranges = ranges
        self.native = _is_native(policy, ranges)
        self.remembers = False

        # A `predict` with **kwargs may pass them on to one that has no memory, so it must name these two to get them.
        memory_keywords = inspect.signature(self.policy.predict).parameters.keys() & {"state", "episode_start"}
        self._keywords = {*accepted(self.policy, deterministic=True, action_masks=None), *memory_keywords}
        self.begin(0)

    def begin(self, episodes: int) -> None:
        """Start this many episodes side by side, and forget the earlier ones."""
        self._state: Any = None
        # A policy that remembers is always shown the same batch: these episodes, with the latest inputs of each.
        self._episodes = np.arange(episodes)
        self._observations = np.zeros(0)
        self._masks = np.zeros(0)

    def predict(self, observation: Any, masks: Array) -> Any:
        """Return the policy's actions, unchecked, for the next step of the episodes that began last."""
        offered = {
            "deterministic": True,
            "action_masks": masks,
            "state": self._state,
            "episode_start": np.full(masks.shape[:-1] or 1, self._state is None),
        }
        answer = self.policy.predict(observation, **{key: offered[key] for key in self._keywords})
        if "state" in self._keywords and len(answer) > 1 and answer[1] is not None:
            self._state = answer[1]
            self.remembers = True
        return answer[0]

    def _actions(self, observations: Array, masks: Array, episodes: Array | None) -> Array:
        """Return an action for each observation. `episodes` has their episodes' numbers, or is None for first steps."""
        if episodes is None:
            self.begin(len(masks))
            episodes = self._episodes
        if self._state is None:
            self._episodes = episodes
            self._observations = observations
            self._masks = masks
            return np.asarray(self.predict(observations, masks)).ravel()

        # Only the policy knows the layout of its state, so its batch must not shrink when episodes end.
        rows = np.searchsorted(self._episodes, episodes)
        self._observations = self._observations.copy()
        self._observations[rows] = observations
        self._masks = self._masks.copy()
        self._masks[rows] = masks
        return np.asarray(self.predict(self._observations, self._masks)).ravel()[rows]

    def act(self, remaining: Array, used: Array, live: Array | None = None) -> Array:
        """Return `[states]`, an item for each state, or NONE where the policy stops or its choice is not legal.

        Args:
            remaining: `[states]`, the ticks that are left.
            used: `[states, items]`, a flag for each used item.
            live: `[states]`, the number of each state's episode, among those that began last. Without it each state
                is the first of an episode.
        """
        if self.native:
            return self.policy.choose(remaining, used)
        if isinstance(self.policy, Trained):
            self.policy.check_unwrapped()
        masks = self.ranges.masks(remaining, used)
        items = np.full(len(remaining), NONE)
        going = np.flatnonzero(masks.any(axis=1))
        if not len(going):
            return items

        observations = self.ranges.observe(remaining[going], used[going])
        actions = self._actions(observations, masks[going], None if live is None else live[going])
        if len(actions) != len(going) or actions.min() < 0 or actions.max() >= masks.shape[1]:
            raise InputError(f"predict must give an action from 0 to {masks.shape[1] - 1} for each observation")
        is_legal_item = masks[going, actions] & (actions < used.shape[1])
        items[going] = np.where(is_legal_item, actions, NONE)
        return items
