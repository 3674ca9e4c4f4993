"""Any policy, ours or the user's, as a function of a batch of states."""

import inspect
from typing import Any

import numpy as np

from planners.policies import Policy
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.problem.table import Ranges


class Actor:
    """Asks `policy` for actions. It passes masks if the policy's `predict` takes them."""

    def __init__(self, policy: Any, ranges: Ranges) -> None:
        if not hasattr(policy, "predict"):
            hint = ": pass its .policy" if hasattr(policy, "policy") else ""
            raise InputError(f"a policy needs a predict method, and {quoted(policy)} has none{hint}")
        self.policy, self.ranges = policy, ranges
        self.remembers = False
        """Whether its choice depends on the episode so far, and not on the observation alone."""
        self.native = (
            isinstance(policy, Policy)
            and type(policy).predict is Policy.predict
            and policy.ranges.capacity == ranges.capacity
            and np.array_equal(policy.ranges.needs, ranges.needs)
        )
        """Whether the policy works in the env's own ticks, so that no observation need be built."""
        parameters = inspect.signature(policy.predict).parameters
        takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._masked = takes_all or "action_masks" in parameters
        self._options = {"deterministic": True} if takes_all or "deterministic" in parameters else {}

    def predict(self, observation: Any, masks: Array) -> Any:
        masking = {"action_masks": masks} if self._masked else {}
        return self.policy.predict(observation, **self._options, **masking)[0]

    def begin(self, episodes: int) -> None:
        """So many episodes start now."""

    def act(self, remaining: Array, used: Array, live: Array | None = None) -> Array:
        """An item for each state, or -1 where the episode ends: it stops, or its choice is not legal.

        `live` says which of the episodes that began last the states belong to.
        """
        if self.native:
            return self.policy.choose(remaining, used)
        masks = self.ranges.masks(remaining, used)
        going = np.flatnonzero(masks.any(axis=1))
        items = np.full(len(remaining), -1)
        if len(going):
            chosen = np.asarray(self.predict(self.ranges.observe(remaining[going], used[going]), masks[going])).ravel()
            if len(chosen) != len(going) or chosen.min() < 0 or chosen.max() >= masks.shape[1]:
                raise InputError(f"predict must give an action from 0 to {masks.shape[1] - 1} for each observation")
            items[going] = np.where(masks[going, chosen] & (chosen < used.shape[1]), chosen, -1)
        return items
