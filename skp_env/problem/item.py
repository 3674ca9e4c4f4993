"""An item, and the three ways to say what it takes and pays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from skp_env.base.arrays import Array, chances, column
from skp_env.base.errors import InputError, check_keys, quoted
from skp_env.distributions.descriptions import parse

Draw = Callable[[np.random.Generator], tuple[float, float]]
"""The user's function that draws the size and the reward of an item."""


@contextmanager
def blame(name: object, what: str) -> Iterator[None]:
    """Put the item and the field in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"item {quoted(name)}, {what}: {error}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """A joint distribution of size and reward, with a row for each outcome. Rows of probability 0 are dropped.

    `max_reward` and `observed_rewards` are known only while the log is at hand. They are neither stored nor compared.

    Attributes:
        sizes: [rows].
        rewards: [rows].
        probabilities: [rows]. By default all rows are equally likely.
        logged: Whether the rows are observations, so that this distribution is only an estimate.
        adjusted: What was done to the observations: any of "weighted", "shrunk", "pooled", "shared" and "forecast".
        max_reward: The highest possible reward, if the user declared or fixed one.
        observed_rewards: [rows]. The rewards as they were logged, if `rewards` are shrunk.
    """

    sizes: Any
    rewards: Any
    probabilities: Any = None
    _: KW_ONLY
    logged: bool = False
    adjusted: tuple[str, ...] = ()
    max_reward: float | None = field(default=None, compare=False)
    observed_rewards: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        sizes = column(self.sizes, "size")
        rewards = column(self.rewards, "reward")
        if len(sizes) != len(rewards):
            raise InputError(f"there are {len(sizes)} sizes but {len(rewards)} rewards")
        weights = chances(self.probabilities, len(sizes))
        all_kept = self.probabilities is None or weights.all()
        for key, rows in ("sizes", sizes), ("rewards", rewards), ("probabilities", weights):
            kept = rows if all_kept else rows[weights > 0]
            kept.flags.writeable = False
            object.__setattr__(self, key, kept)
        object.__setattr__(self, "adjusted", tuple(self.adjusted))

    @classmethod
    def of_checked(cls, sizes: Array, rewards: Array, probabilities: Array, **marks: Any) -> Outcomes:
        """Make outcomes from read-only float arrays that are already checked. `marks` are the other fields.

        For many items of few rows, checking all at once and calling this is many times quicker than the constructor.
        """
        made = object.__new__(cls)
        vars(made).update(marks, sizes=sizes, rewards=rewards, probabilities=probabilities)
        return made

    @classmethod
    def parse(cls, rows: Any) -> Outcomes:
        """Make outcomes from (size, reward[, probability]) tuples, or from mappings with those keys."""
        if isinstance(rows, Outcomes):
            return rows
        if not isinstance(rows, list | tuple) or not rows:
            raise InputError(f"give a list of outcomes, not {quoted(rows)}")
        table = []
        for row in rows:
            if isinstance(row, Mapping):
                check_keys(row, ["size", "reward"], ["probability"])
                row = [row[key] for key in ("size", "reward", "probability") if key in row]
            if not isinstance(row, list | tuple) or len(row) not in (2, 3):
                raise InputError(f"an outcome is a size, a reward and a probability, not {quoted(row)}")
            table.append(row)
        if len({len(row) for row in table}) > 1:
            raise InputError("give a probability for every outcome or for none")
        return cls(*zip(*table, strict=True))

    def _key(self) -> tuple[bytes, ...]:
        return self.sizes.tobytes(), self.rewards.tobytes(), self.probabilities.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Outcomes) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"<{len(self.sizes)} outcomes>"


@dataclass(frozen=True)
class Function:
    """The user's own simulator of an item, with the ranges that it promises to keep to.

    Attributes:
        draw: The function. It is None in an item that was read from a plan file, which holds no code.
        reward_range: The lowest and the highest reward.
        sizes: Every size that can be drawn, in rising order, or None if `size_range` is given.
        size_range: The lowest and the highest size, or None if `sizes` is given.
    """

    draw: Draw | None = field(compare=False)
    reward_range: tuple[float, float]
    sizes: tuple[float, ...] | None = None
    size_range: tuple[float, float] | None = None


def interval(ends: Any, what: str) -> tuple[float, float]:
    """Check a (low, high) pair, and return it as floats. `what` names it in an error."""
    values = column(ends, what)
    if len(values) != 2 or values[0] > values[1]:
        raise InputError(f"{what} must be (low, high), not {quoted(ends)}")
    return float(values[0]), float(values[1])


@dataclass(frozen=True)
class Item:
    """One thing that may go into the knapsack. There are three ways to say what it takes and pays.

    1. `Item(name, size, reward)` has a size and a reward that are independent. Each is a number, a list of equally
       likely values, {value: probability}, or a distribution as in the JSON format. It is kept as a `Distribution`.
    2. `Item(name, outcomes=rows)` ties the reward to the size. A row is (size, reward) or (size, reward, probability).
    3. `Item.from_function(...)` draws both with your own code.

    >>> Item("row", size={10: 0.7, 14: 0.3}, reward=[90, 120]).reward_range
    (90.0, 120.0)
    >>> Item("run", outcomes=[(20, 210, 0.6), (28, 260, 0.4)]).outcomes.sizes.tolist()
    [20.0, 28.0]
    """

    name: str
    size: Any = None
    reward: Any = None
    outcomes: Any = field(default=None, kw_only=True)
    function: Function | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_name(self.name)
        joint_fields = [key for key in ("outcomes", "function") if getattr(self, key) is not None]
        has_separate_field = self.size is not None or self.reward is not None
        if len(joint_fields) > 1 or (joint_fields and has_separate_field):
            raise InputError(f"item {quoted(self.name)}: give either {joint_fields[0]}, or size and reward")

        if self.outcomes is not None:
            with blame(self.name, "outcomes"):
                object.__setattr__(self, "outcomes", Outcomes.parse(self.outcomes))
        elif self.function is None:
            for key in "size", "reward":
                with blame(self.name, key):
                    if getattr(self, key) is None:
                        raise InputError("it is missing")
                    object.__setattr__(self, key, parse(getattr(self, key)))

    @classmethod
    def from_function(
        cls,
        name: str,
        draw: Draw | None,
        *,
        reward_range: Sequence[float],
        sizes: Sequence[float] | None = None,
        size_range: Sequence[float] | None = None,
    ) -> Item:
        """Make an item whose (size, reward) is `draw(rng)`. Declare either `sizes` or `size_range`.

        Args:
            name: The item's name.
            draw: A function of a numpy `Generator`, which must be its only source of randomness.
            reward_range: The lowest and the highest reward that it can return.
            sizes: Every size that it can return.
            size_range: The lowest and the highest size. Sizes are then rounded up to the instance's `grid_step`.
        """
        with blame(name, "function"):
            if draw is not None and not callable(draw):
                raise InputError(f"draw must be a function of a numpy Generator, not {quoted(draw)}")
            if (sizes is None) == (size_range is None):
                raise InputError("declare either sizes or size_range")
            function = Function(
                draw,
                reward_range=interval(reward_range, "reward_range"),
                sizes=None if sizes is None else tuple(np.unique(column(sizes, "sizes")).tolist()),
                size_range=None if size_range is None else interval(size_range, "size_range"),
            )
        return cls(name, function=function)

    @property
    def reward_range(self) -> tuple[float, float]:
        """The lowest and the highest reward."""
        if self.function:
            return self.function.reward_range
        if self.outcomes:
            return float(self.outcomes.rewards.min()), float(self.outcomes.rewards.max())
        return self.reward.low, self.reward.high

    @property
    def logged_rows(self) -> int:
        """The number of observations that the item rests on. It is 0 unless the item comes from a log."""
        return len(self.outcomes.sizes) if self.outcomes and self.outcomes.logged else 0

    @property
    def is_forecast(self) -> bool:
        """Whether the item's outcomes are a forecast from a log."""
        return bool(self.outcomes) and "forecast" in self.outcomes.adjusted

    def copies(self, count: int) -> list[Item]:
        """Return `count` copies of this item, named 'plank', 'plank #2', 'plank #3' and so on."""
        return [self.renamed(copy_name(self.name, k)) for k in range(1, count + 1)]

    def renamed(self, name: str) -> Item:
        """Return a copy of this item under another name."""
        _check_name(name)
        renamed = object.__new__(type(self))
        vars(renamed).update(vars(self), name=name)
        return renamed

    @property
    def identity(self) -> tuple[int, ...]:
        """A key that is equal only for copies, which share the objects in all fields but the name. Never store it."""
        return tuple([id(value) for key, value in vars(self).items() if key != "name"])


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"an item's name must be text, and not empty: got {quoted(name)}")


def copy_name(name: str, k: int) -> str:
    """Return the name of the k-th copy of a repeated item, counting from 1."""
    return name if k == 1 else f"{name} #{k}"
