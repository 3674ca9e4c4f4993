"""The class Policy, which plays the items in a fixed order of preference and is the base of every other policy.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from skp_env import InputError, State
from skp_env.base.arrays import Array
from skp_env.problem.rules import may_start
from skp_env.problem.table import Ranges

NONE = -1
"""This stands in place of an item where a policy has no preference, finds nothing legal, or stops."""


def require(condition: Any, what: str) -> None:
    """Refuse a policy whose arrays do not belong together, as in a damaged file. `what` names the faulty part."""
    if not condition:
        raise InputError(f"the policy's {what} is not consistent")


def within(array: Array, low: int, high: int) -> bool:
    """Return whether an array holds only integers from `low` to `high`."""
    if array.dtype.kind not in "iu":
        return False
    return not array.size or (low <= array.min() and array.max() <= high)


def largest_sizes(ranges: Ranges) -> Array:
    """Return `[items]`, each item's largest size in ticks. It is capacity + 1 if that size can never fit."""
    return ranges.ticks[ranges.starts + ranges.counts - 1]


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A deterministic rule that picks a legal item in each state, or stops.

    This class plays the first legal item of `order`. A subclass prefers other items in the states that it knows, and
    falls back on `order` in the rest. All fields but `ranges` are arrays or numbers, so that a file can hold them.

    Attributes:
        ranges: The instance without its probabilities, such as `simulator.ranges`.
        order: `[items]`, the indices of the items, the most preferred first. Items that are left out are put last.
        cutoffs: `[items]`, the rule for stopping under stakes. The order passes over item i unless `cutoffs[i]` ticks
            are left, and the policy stops when it passes over all. By default an item is started only if its largest
            size fits. That rule needs no probabilities and never overruns, so it loses nothing under any stakes and
            keeps to any `max_overrun`. A planner that knows the chances can earn more with lower cutoffs.

    Example:
        >>> import skp_env
        >>> items = [skp_env.Item("a", {3: 0.5, 6: 0.5}, 5), skp_env.Item("b", 2, 1)]
        >>> ranges = skp_env.Simulator(skp_env.Instance(8, items, overrun_cost=10)).ranges
        >>> policy = Policy(ranges, [0, 1])
        >>> policy.next_item(8), policy.next_item(5), policy.next_item(5, used=["b"])
        ('a', 'b', None)
    """

    kind: ClassVar[str] = "order"
    """The name of the class in a plan file."""

    stops_itself: ClassVar[bool] = False
    """Whether the class can prefer the stop action, which follows the last item, and so needs no cutoffs."""

    ranges: Ranges
    order: Array
    cutoffs: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        count = len(self.ranges.names)
        listed = np.asarray(self.order)
        require(listed.ndim == 1 and within(listed, 0, count - 1), "order")
        require(np.bincount(listed).max(initial=0) <= 1, "order")
        unlisted = np.ones(count, bool)
        unlisted[listed] = False
        object.__setattr__(self, "order", np.append(listed, np.flatnonzero(unlisted)).astype(np.int64))

        if self.cutoffs is not None:
            cutoffs = np.asarray(self.cutoffs)
            require(cutoffs.shape == (count,) and cutoffs.dtype.kind == "i", "rule for stopping")
            object.__setattr__(self, "cutoffs", cutoffs)
        elif self.ranges.stops and not self.stops_itself:
            object.__setattr__(self, "cutoffs", largest_sizes(self.ranges).astype(np.int64))
        self._check()

    def _check(self) -> None:
        """Refuse arrays that would index out of range. A subclass checks its own fields here."""

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        """Return the preferred action in each state, with the arguments of `choose`. A subclass overrides this.

        Where the answer is NONE or an illegal item, `choose` falls back on the order.
        """
        return np.full(len(remaining), NONE)

    def _legal(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        """Return `[states, items]`, which items may start: by the masks if there are any, and else by the rules."""
        return self.ranges.legal(remaining, used) if masks is None else masks

    def is_optimal_at(self, remaining: int, used: Array) -> bool:
        """Return whether the policy is as good from this state as a new plan would be, however the state came about."""
        return False

    def worthwhile(self, remaining: Array, used: Array, masks: Array | None = None) -> Array:
        """Return `[states, items]`, which items are legal and reach their cutoff. The arguments are as in `choose`.

        If the env has no stop action, then in a state with no such item every legal one counts.
        """
        legal = self._legal(remaining, used, masks)
        if self.cutoffs is None:
            return legal
        worthwhile = legal & (self.cutoffs <= remaining[:, None])
        if self.ranges.stops:
            return worthwhile
        return np.where(worthwhile.any(axis=1, keepdims=True), worthwhile, legal)

    def choose(self, remaining: Array, used: Array, masks: Array | None = None) -> Array:
        """Return `[states]`, a legal item for each of a batch of states, or NONE where the episode is to end.

        Args:
            remaining: `[states]`, the ticks that are left.
            used: `[states, items]`, a flag for each used item.
            masks: `[states, items]`, the legal items if they are not those of the rules. It has no column for stop.
        """
        items = self._prefer(remaining, used, masks).astype(np.int64)
        stopping = items == used.shape[1]
        items[stopping] = NONE

        states = np.arange(len(items))
        if masks is None:
            allowed = may_start(self.ranges.needs[items], remaining, used[states, items])
        else:
            allowed = masks[states, items]

        undecided = np.flatnonzero(((items == NONE) | ~allowed) & ~stopping)
        if len(undecided):
            their_masks = None if masks is None else masks[undecided]
            in_order = self.worthwhile(remaining[undecided], used[undecided], their_masks)[:, self.order]
            items[undecided] = np.where(in_order.any(axis=1), self.order[in_order.argmax(axis=1)], NONE)
        return items

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, None]:
        """Return the action for one observation or for a batch, and None, as a Stable-Baselines3 model does.

        With K items, stop is action K. If the env has no stop action and no item is legal, the action is 0.
        `state`, `episode_start` and `deterministic` are ignored.
        """
        count = len(self.ranges.names)
        remaining, used = self.ranges.decode(observation)
        masks = None
        if action_masks is not None:
            masks = np.asarray(action_masks, bool).reshape(len(used), -1)
            if masks.shape[1] not in (count, count + 1):
                raise InputError(f"the policy is for {count} items, and a mask has {masks.shape[1]} flags")
            masks = masks[:, :count]
        items = self.choose(remaining, used, masks)
        actions = np.where(items == NONE, count if self.ranges.stops else 0, items)
        return actions.reshape(np.shape(observation)[:-1]), None

    def next_item(self, remaining: float, used: Iterable[str] = ()) -> str | None:
        """Return the name of the item to do next, or None to stop.

        Args:
            remaining: The capacity that is left, in the instance's own units.
            used: The names of the items that are done.
        """
        ticks, flags = self.ranges.locate(State(remaining, used))
        item = self.choose(np.array([ticks]), flags[None])[0]
        return None if item == NONE else self.ranges.names[item]

    def arrays(self) -> dict[str, Array]:
        """Return the fields that are needed, beside the ranges, to build the policy again."""
        values = {key.name: getattr(self, key.name) for key in fields(self) if key.name != "ranges"}
        return {name: np.asarray(value) for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        return f"<{self.kind} policy for {len(self.order)} items>"
