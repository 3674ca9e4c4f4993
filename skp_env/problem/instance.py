"""A stochastic knapsack problem."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import LARGEST_NUMBER, InputError, NothingFits, number, positive, quoted
from skp_env.distributions.finite import Discrete
from skp_env.distributions.named import Continuous
from skp_env.problem.fields import stated
from skp_env.problem.item import Item
from skp_env.problem.rounding import Rounding, grid_step
from skp_env.problem.rules import Stakes
from skp_env.problem.samplers import Sampler, sampler
from skp_env.problem.table import Table
from skp_env.problem.tabulate import kinds_of, tabulate

MOST_ITEMS = 100_000

STAKES = "overrun_cost", "overtime_rate", "overrun_pays", "max_overrun"
OPTIONS = (*STAKES, "setup")
"""What a planner must declare that it supports."""


@dataclass(frozen=True)
class Instance:
    """A capacity and the items that may go in.

    Attributes:
        resolution: If stated, every size is rounded up to a multiple of it. If not, only continuous
            sizes are rounded, to `grid_step`.
        max_risk: An item may start only if it overruns with at most this probability.
        unit: What sizes are measured in, if that is known.
        overrun_cost: What an overrun costs, in the reward's units.
        overtime_rate: What each unit of size beyond the remaining capacity costs.
        overrun_pays: The item that overruns is finished, and pays its reward. Any unused item may then start
            while more than 0 is left.
        max_overrun: The highest chance that an episode may have of overrunning. Planners keep to it.
        setup: Added to every size.
        notes: What the reader of the file understood or left out, as sentences for the user.

    With any of the four on overruns, even at 0, there is an action that stops the episode.
    """

    capacity: float
    items: Sequence[Item]
    _: KW_ONLY
    name: str | None = None
    resolution: float | None = None
    max_risk: float | None = None
    unit: str | None = None
    overrun_cost: float | None = None
    overtime_rate: float | None = None
    overrun_pays: bool = False
    max_overrun: float | None = None
    setup: float | None = None
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        self._check()
        table = self.table
        if table.needs.min() > table.capacity:
            item = int(table.values[table.starts].argmin())
            setup = f" with the setup of {self.setup:g}" if self.setup else ""
            why = (
                f"the smallest size, of item {quoted(table.names[item])}, is {table.values[table.starts[item]]:g}"
                if table.ticks.min() > table.capacity
                else f"every item's size overruns it with a probability above max_risk {self.max_risk:g}"
            )
            raise NothingFits(f"nothing can ever fit in the capacity {self.capacity:g}: {why}{setup}")

    def _check(self) -> None:
        def keep(key: str, value: Any) -> None:
            object.__setattr__(self, key, value)

        for key in ("capacity",) if self.resolution is None else ("capacity", "resolution"):
            keep(key, positive(getattr(self, key), key))
            if getattr(self, key) < 1 / LARGEST_NUMBER:
                raise InputError(f"{key} must be at least {1 / LARGEST_NUMBER:g}")
        for key in "max_risk", "max_overrun", "overrun_cost", "overtime_rate", "setup":
            if getattr(self, key) is not None:
                keep(key, number(getattr(self, key), key))
        for key in "max_risk", "max_overrun":
            if (getattr(self, key) or 0) > 1:
                raise InputError(f"{key} is a probability, from 0 to 1, not {getattr(self, key):g}")
        if not isinstance(self.overrun_pays, bool | np.bool_ | None):
            raise InputError(f"overrun_pays must be True or False, not {quoted(self.overrun_pays)}")
        keep("overrun_pays", bool(self.overrun_pays))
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

    @property
    def options(self) -> list[str]:
        """Which of the options on overruns and `setup` are set."""
        return [key for key in stated(self) if key in OPTIONS]

    @cached_property
    def table(self) -> Table:
        """The instance as flat arrays in ticks."""
        (kinds, firsts), names = self.kinds, tuple(item.name for item in self.items)
        distinct = [self.items[k] for k in firsts]
        return self._with_stakes(tabulate(distinct, kinds, names, self.rounding, self.max_risk, self.overrun_pays))

    @cached_property
    def kinds(self) -> tuple[Array, list[int]]:
        """For each item its kind, which copies share, and where the first item of each kind is."""
        return kinds_of(self.items)

    @cached_property
    def copy_of(self) -> tuple[int, ...]:
        """For each item, the position of the first item that it is a declared copy of, or else its own position.

        Copies are declared by a `count` in a file, by `Item.copies`, or by making several items from the very same
        distribution objects. Names and equal figures never make items into copies.
        """
        kinds, firsts = self.kinds
        return tuple(firsts[kind] for kind in kinds.tolist())

    def _with_stakes(self, table: Table) -> Table:
        stakes = Stakes(self.overrun_cost or 0.0, (self.overtime_rate or 0.0) / table.per_unit, self.overrun_pays)
        return replace(table, stakes=stakes, stops=any(key in STAKES for key in self.options), copy_of=self.copy_of)

    @cached_property
    def scoring_table(self) -> Table:
        """For mean overtimes. Where one size stands for all of a continuous tail, here it is that tail's mean."""
        table, rounding = self.table, self.rounding._replace(tails=True)
        if table.stops or rounding.step is None:
            return table
        values, means = table.values.copy(), dict[int, float]()
        for k, kind in enumerate(self.kinds[0].tolist()):
            span, size = table.span(k), self.items[k].size
            if isinstance(size, Continuous) and table.ticks[span.stop - 1] > table.capacity:
                if kind not in means:
                    sizes, chances, _ = rounding.atoms(self.items[k])
                    tail = sizes > table.values[span][:-1].max(initial=0)
                    means[kind] = float(np.average(sizes[tail], weights=chances[tail])) if tail.any() else size.high
                values[span.stop - 1] = means[kind]
        return replace(table, values=values)

    @classmethod
    def restore(cls, table: Table, **given: Any) -> Instance:
        """An instance with the table that it was stored with, to whose ticks a stored policy refers."""
        instance = object.__new__(cls)
        vars(instance).update(given)
        instance._check()
        vars(instance)["table"] = instance._with_stakes(table)
        return instance

    @cached_property
    def grid_step(self) -> float | None:
        """The step to which sizes are rounded up; None if none is."""
        return grid_step(self.capacity, self.items, self.resolution)

    @cached_property
    def rounding(self) -> Rounding:
        """How the sizes that an item states become those that the env draws."""
        tails = any(key in STAKES for key in self.options)
        return Rounding(self.capacity, self.resolution, self.grid_step, self.setup or 0.0, tails)

    @cached_property
    def samplers(self) -> tuple[Sampler, ...]:
        """For each item, what draws it."""
        kinds, firsts = self.kinds
        made = [sampler(self.items[k], self.table, k, self.rounding) for k in firsts]
        return tuple(made[kind] for kind in kinds.tolist())

    @cached_property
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
        (kinds, firsts), rounding = self.kinds, self.rounding._replace(up=False)
        changes = [_rounded(self.items[k], rounding) for k in firsts]
        items = [replace(item, **changes[kind]) for item, kind in zip(self.items, kinds.tolist(), strict=True)]
        return replace(self, items=items, resolution=None, setup=None)

    def __deepcopy__(self, memo: dict[int, Any]) -> Instance:
        return self


def _rounded(item: Item, rounding: Rounding) -> dict[str, Any]:
    """The field of an item that rounding changes."""
    if item.outcomes:
        return {"outcomes": replace(item.outcomes, sizes=rounding.sizes(item.outcomes.sizes))}
    return {"size": Discrete(*rounding.atoms(item)[:2])}
