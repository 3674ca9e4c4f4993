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


@contextmanager
def blame(name: object, what: str) -> Iterator[None]:
    """Put the item and the field in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"item {quoted(name)}, {what}: {error}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """A joint distribution of size and reward, a row per outcome. Rows of probability 0 are dropped.

    `logged` says that the rows are observations, of which the distribution is only an estimate. `adjusted`
    names what was done to those: "weighted", "shrunk" or "pooled". Two things are known only while the log is at
    hand, and are neither stored nor compared: `max_reward`, a highest reward that the user declared or fixed, and
    `observed_rewards`, the rewards as logged where `rewards` are shrunk.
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
        sizes, rewards = column(self.sizes, "size"), column(self.rewards, "reward")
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
        """From read-only floats that were checked in bulk, which is many times quicker for many items of few rows."""
        made = object.__new__(cls)
        vars(made).update(marks, sizes=sizes, rewards=rewards, probabilities=probabilities)
        return made

    @classmethod
    def parse(cls, rows: Any) -> Outcomes:
        """From (size, reward[, probability]) tuples, or mappings with those keys."""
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

    `draw` is None in an item read from a plan file, which holds no code.
    """

    draw: Draw | None = field(compare=False)
    reward_range: tuple[float, float]
    sizes: tuple[float, ...] | None = None
    size_range: tuple[float, float] | None = None


def interval(ends: Any, what: str) -> tuple[float, float]:
    """A checked (low, high) pair."""
    values = column(ends, what)
    if len(values) != 2 or values[0] > values[1]:
        raise InputError(f"{what} must be (low, high), not {quoted(ends)}")
    return float(values[0]), float(values[1])


@dataclass(frozen=True)
class Item:
    """One thing to do: `Item(name, size, reward)`, `Item(name, outcomes=rows)` or `Item.from_function(...)`.

    `size` and `reward` are independent. Each is a number, a list of equally likely values,
    {value: probability}, or a distribution as in the JSON format, and is kept as a `Distribution`.
    """

    name: str
    size: Any = None
    reward: Any = None
    outcomes: Any = field(default=None, kw_only=True)
    function: Function | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_name(self.name)
        joint = [key for key in ("outcomes", "function") if getattr(self, key) is not None]
        if joint and (len(joint) > 1 or self.size is not None or self.reward is not None):
            raise InputError(f"item {quoted(self.name)}: give either {joint[0]}, or size and reward")
        if self.outcomes is not None:
            with blame(self.name, "outcomes"):
                object.__setattr__(self, "outcomes", Outcomes.parse(self.outcomes))
        for key in () if joint else ("size", "reward"):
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
        """An item whose (size, reward) is `draw(rng)`.

        Declare every possible size in `sizes`, or else a `size_range`, in which sizes are rounded up to
        the instance's resolution.
        """
        with blame(name, "function"):
            if draw is not None and not callable(draw):
                raise InputError(f"draw must be a function of a numpy Generator, not {quoted(draw)}")
            if (sizes is None) == (size_range is None):
                raise InputError("declare either sizes or size_range")
            function = Function(
                draw,
                interval(reward_range, "reward_range"),
                None if sizes is None else tuple(np.unique(column(sizes, "sizes")).tolist()),
                None if size_range is None else interval(size_range, "size_range"),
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
        """How many observations the item rests on; 0 unless it comes from a log."""
        return len(self.outcomes.sizes) if self.outcomes and self.outcomes.logged else 0

    def copies(self, count: int) -> list[Item]:
        """This item `count` times, named 'plank', 'plank #2', 'plank #3' and so on."""
        return [self.renamed(copy_name(self.name, k)) for k in range(1, count + 1)]

    def renamed(self, name: str) -> Item:
        """A copy under another name."""
        _check_name(name)
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), name=name)
        return twin

    @property
    def identity(self) -> tuple[int, ...]:
        """Equal for copies of one item, which share all but their names, for as long as they live."""
        return tuple([id(value) for key, value in vars(self).items() if key != "name"])


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"an item's name must be text, and not empty: got {quoted(name)}")


def copy_name(name: str, k: int) -> str:
    """The name of the k-th copy of a repeated item."""
    return name if k == 1 else f"{name} #{k}"
