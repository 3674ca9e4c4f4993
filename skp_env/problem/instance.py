"""A stochastic knapsack problem."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

from skp_env.base.errors import LARGEST_NUMBER, InputError, number, positive, quoted
from skp_env.distributions.finite import Discrete
from skp_env.problem.item import Item, Outcomes
from skp_env.problem.samplers import Sampler, sampler
from skp_env.problem.table import Table
from skp_env.problem.tabulate import atoms, grid_step, rounded, tabulate

MOST_ITEMS = 100_000


@dataclass(frozen=True)
class Instance:
    """A capacity and the items that may go in.

    Attributes:
        resolution: If stated, every size is rounded up to a multiple of it. If not, only continuous
            sizes are rounded, to `grid_step`.
        max_risk: An item may start only if it overruns with at most this probability.
        unit: What sizes are measured in, if that is known.
        notes: What the reader of the file understood or left out, as sentences for the user.
    """

    capacity: float
    items: Sequence[Item]
    _: KW_ONLY
    name: str | None = None
    resolution: float | None = None
    max_risk: float | None = None
    unit: str | None = None
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        self._check()
        table = self.table
        if table.needs.min() > table.capacity:
            item = int(table.values[table.offsets[:-1]].argmin())
            smallest = table.values[table.offsets[item]]
            why = (
                f"the smallest size, of item {quoted(table.names[item])}, is {smallest:g}"
                if table.ticks.min() > table.capacity
                else f"every item's size overruns it with a probability above max_risk {self.max_risk:g}"
            )
            raise InputError(f"nothing can ever fit in the capacity {self.capacity:g}: {why}")

    def _check(self) -> None:
        def keep(key: str, value: Any) -> None:
            object.__setattr__(self, key, value)

        for key in ("capacity",) if self.resolution is None else ("capacity", "resolution"):
            keep(key, positive(getattr(self, key), key))
            if getattr(self, key) < 1 / LARGEST_NUMBER:
                raise InputError(f"{key} must be at least {1 / LARGEST_NUMBER:g}")
        if self.max_risk is not None:
            keep("max_risk", number(self.max_risk, "max_risk"))
            if self.max_risk > 1:
                raise InputError(f"max_risk is a probability, from 0 to 1, not {self.max_risk:g}")
        for key in "name", "unit":
            if not isinstance(getattr(self, key), str | None):
                raise InputError(f"{key} must be text, not {quoted(getattr(self, key))}")
        if not isinstance(self.items, Iterable):
            raise InputError(f"items must be a list of skp_env.Item, not {quoted(self.items)}")
        keep("items", tuple(self.items))
        keep("notes", tuple(self.notes))
        if not self.items:
            raise InputError("there are no items")
        if len(self.items) > MOST_ITEMS:
            raise InputError(f"there are {len(self.items):,} items, and the limit is {MOST_ITEMS:,}")
        for item in self.items:
            if not isinstance(item, Item):
                raise InputError(f"items must be skp_env.Item objects, not {quoted(item)}")
        name, count = Counter(item.name for item in self.items).most_common(1)[0]
        if count > 1:
            raise InputError(f"item {quoted(name)}, name: {count} items have it")

    @cached_property
    def table(self) -> Table:
        return tabulate(self.capacity, self.items, self.resolution, self.max_risk)

    @classmethod
    def restore(cls, table: Table, **given: Any) -> Instance:
        """An instance with the table that it was stored with, to whose ticks a stored policy refers."""
        instance = object.__new__(cls)
        vars(instance).update(given, table=table)
        instance._check()
        return instance

    @cached_property
    def grid_step(self) -> float | None:
        """The step to which sizes are rounded up; None if none is."""
        return grid_step(self.capacity, self.items, self.resolution)

    @cached_property
    def samplers(self) -> tuple[Sampler, ...]:
        table = self.table
        spans = map(table.span, range(len(self.items)))
        return tuple(
            sampler(item, table.values[span], table.probabilities[span], self.resolution, self.capacity)
            for item, span in zip(self.items, spans, strict=True)
        )

    @property
    def functions(self) -> list[str]:
        """The names of the items that are functions, whose probabilities nobody knows."""
        return [item.name for item in self.items if item.function]

    def rounded_down(self) -> Instance:
        """The twin whose sizes are rounded down where this one's are rounded up.

        The optimum without any rounding lies between this instance's and the twin's.
        """
        if self.grid_step is None:
            return self
        if self.functions:
            raise InputError(f"item {quoted(self.functions[0])} is a function, so it has no rounded-down twin")
        return replace(self, items=[self._rounded_down(item) for item in self.items], resolution=None)

    def _rounded_down(self, item: Item) -> Item:
        if rows := item.outcomes:
            sizes = rounded(rows.sizes, self.resolution, up=False)
            return Item(item.name, outcomes=Outcomes(sizes, rows.rewards, rows.probabilities, logged=rows.logged))
        values, probabilities, _ = atoms(item, self.capacity, self.resolution, self.grid_step, up=False)
        return Item(item.name, Discrete(values, probabilities), item.reward)

    def __deepcopy__(self, memo: dict[int, Any]) -> Instance:
        return self
