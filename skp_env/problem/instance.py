"""The Instance, which is one stochastic knapsack problem in the user's own units.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early. A kind is an item together with its
declared copies.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import LARGEST_NUMBER, InputError, NothingFits, number, positive, quoted
from skp_env.distributions.finite import Discrete
from skp_env.distributions.named import Continuous
from skp_env.problem.fields import stated
from skp_env.problem.item import Item
from skp_env.problem.listing import Listing
from skp_env.problem.rounding import Rounding, grid_step
from skp_env.problem.rules import Stakes
from skp_env.problem.samplers import Sampler, make_sampler
from skp_env.problem.table import Table
from skp_env.problem.tabulate import kinds_of, tabulate

if TYPE_CHECKING:
    from skp_env.forecast.listed import ListForecast

MOST_ITEMS = 100_000

STAKES = "overrun_cost", "overtime_rate", "overrun_pays", "max_overrun"
"""The options on overruns. An instance that sets any of them has the action that stops."""

OPTIONS = (*STAKES, "setup")
"""The options that a planner must declare that it supports."""


@dataclass(frozen=True)
class Instance:
    """A stochastic knapsack problem: a capacity, and the items that may go in.

    An instance never changes, and `dataclasses.replace` makes a variant. With any of the four options on overruns,
    even at 0, there is an action that stops the episode.

    Attributes:
        capacity: The room in the empty knapsack, in the units of the sizes.
        items: The items, which must have distinct names. Each can be used once.
        name: What reports call the instance.
        resolution: If stated, every size is rounded up to a multiple of it. If not, only continuous
            sizes are rounded, to `grid_step`.
        max_risk: An item may start only if it overruns with at most this probability.
        unit: What sizes are measured in, if that is known.
        overrun_cost: What an overrun costs, in the reward's units.
        overtime_rate: What each unit of size beyond the remaining capacity costs.
        overrun_pays: Whether the item that overruns is finished, and pays its reward. Any unused item may then start
            while more than 0 is left.
        max_overrun: The highest chance that an episode may have of overrunning. Planners keep to it.
        setup: A time that is added to every size.
        notes: What the reader of the file understood or left out, as sentences for the user.
        listing: The rows of today's list, if the instance was loaded with one. They are not stored with it.
        forecast: The fitted model, if the sizes were forecast from a log. It is not stored either.

    Raises:
        InputError: If a field cannot be used, or if no item could ever start.

    >>> day = Instance(60, [Item("row", size=[10, 14], reward=90), *Item("plank", 3, 12).copies(2)])
    >>> [item.name for item in day.items]
    ['row', 'plank', 'plank #2']
    >>> replace(day, overrun_cost=50).options
    ['overrun_cost']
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
    listing: Listing | None = field(default=None, compare=False, repr=False)
    forecast: ListForecast | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        self._check_settings()
        self._check_items()
        self._check_that_some_item_can_start()

    @classmethod
    def restore(cls, table: Table, **given: Any) -> Instance:
        """Rebuild a stored instance from its fields, with the stored `table`, to whose ticks its policy refers."""
        instance = object.__new__(cls)
        vars(instance).update(given)
        instance._check_settings()
        instance._check_items()
        instance._set("table", instance._completed(table))
        return instance

    @property
    def options(self) -> list[str]:
        """The names of the options that are set, among those on overruns and `setup`."""
        return [key for key in stated(self) if key in OPTIONS]

    @cached_property
    def functions(self) -> list[str]:
        """The names of the items that are functions, whose probabilities nobody knows."""
        return [item.name for item in self.items if item.function]

    @cached_property
    def kinds(self) -> tuple[Array, list[int]]:
        """The kind of each item, and the position of the first item of each kind. Only copies share a kind."""
        return kinds_of(self.items)

    @cached_property
    def copy_of(self) -> tuple[int, ...]:
        """For each item, the position of the first item that it is a declared copy of, or else its own position.

        Copies are declared by a `count` in a file, by `Item.copies`, or by making several items from the very same
        distribution objects. Names and equal figures never make items into copies.
        """
        kinds, firsts = self.kinds
        return tuple(firsts[kind] for kind in kinds.tolist())

    @cached_property
    def grid_step(self) -> float | None:
        """The step to which sizes are rounded up, or None if no size is rounded."""
        return grid_step(self.capacity, self.items, self.resolution)

    @cached_property
    def rounding(self) -> Rounding:
        """The rule by which the sizes that an item states become those that the env draws."""
        return Rounding(self.capacity, self.resolution, self.grid_step, self.setup or 0.0, tails=self._has_stakes)

    @cached_property
    def table(self) -> Table:
        """The instance as flat arrays in ticks, which the env and the planners compute with."""
        kinds, firsts = self.kinds
        distinct_items = [self.items[position] for position in firsts]
        names = tuple(item.name for item in self.items)
        return self._completed(tabulate(distinct_items, kinds, names, self.rounding, self.max_risk, self.overrun_pays))

    @cached_property
    def scoring_table(self) -> Table:
        """The table from which mean overtimes are computed.

        Without stakes, one size in `table` stands for all values of a continuous size that can never fit. Here that
        size is the mean of those values.
        """
        table = self.table
        if table.stops or self.grid_step is None:
            return table
        values = table.values.copy()
        tail_means: dict[int, float] = {}
        for position, first_copy in enumerate(self.copy_of):
            largest = table.span(position).stop - 1
            if isinstance(self.items[position].size, Continuous) and table.ticks[largest] > table.capacity:
                if first_copy not in tail_means:
                    tail_means[first_copy] = self._tail_mean(position)
                values[largest] = tail_means[first_copy]
        return replace(table, values=values)

    @cached_property
    def samplers(self) -> tuple[Sampler, ...]:
        """For each item, the object that draws it. Copies share one."""
        kinds, firsts = self.kinds
        by_kind = [make_sampler(self.items[position], self.table, position, self.rounding) for position in firsts]
        return tuple(by_kind[kind] for kind in kinds.tolist())

    def rounded_down(self) -> Instance:
        """Return the instance whose sizes are rounded down where this one's are rounded up.

        The optimum without any rounding lies between the optima of the two.
        """
        if self.grid_step is None:
            return self
        if self.functions:
            raise InputError(f"item {quoted(self.functions[0])} is a function, so it has no rounded-down twin")
        kinds, firsts = self.kinds
        downwards = self.rounding._replace(up=False)
        changes = [_rounded_field(self.items[position], downwards) for position in firsts]
        items = [replace(item, **changes[kind]) for item, kind in zip(self.items, kinds.tolist(), strict=True)]
        return replace(self, items=items, resolution=None, setup=None)

    def __deepcopy__(self, memo: dict[int, Any]) -> Instance:
        """An instance never changes, so the copies of an env can share it."""
        return self

    @property
    def _has_stakes(self) -> bool:
        return any(key in STAKES for key in self.options)

    def _completed(self, table: Table) -> Table:
        """Add the stakes and the declared copies to a table of the items' sizes."""
        rate_per_tick = (self.overtime_rate or 0.0) / table.per_unit
        stakes = Stakes(cost=self.overrun_cost or 0.0, rate=rate_per_tick, pays=self.overrun_pays)
        return replace(table, stakes=stakes, stops=self._has_stakes, copy_of=self.copy_of)

    def _tail_mean(self, position: int) -> float:
        """Compute the mean of the values of a continuous size for which its largest size in `table` stands."""
        item = self.items[position]
        sizes, chances, _ = self.rounding._replace(tails=True).atoms(item)
        second_largest = self.table.values[self.table.span(position)][:-1].max(initial=0)
        tail = sizes > second_largest
        return float(np.average(sizes[tail], weights=chances[tail])) if tail.any() else item.size.high

    def _set(self, key: str, value: Any) -> None:
        """Set a field while the frozen instance is being built."""
        object.__setattr__(self, key, value)

    def _check_settings(self) -> None:
        """Check every field but the items, and bring it into its standard type."""
        self._set("capacity", _length(self.capacity, "capacity"))
        if self.resolution is not None:
            self._set("resolution", _length(self.resolution, "resolution"))
        for key in "max_risk", "max_overrun", "overrun_cost", "overtime_rate", "setup":
            if getattr(self, key) is not None:
                self._set(key, number(getattr(self, key), key))
        for key in "max_risk", "max_overrun":
            if (getattr(self, key) or 0) > 1:
                raise InputError(f"{key} is a probability, from 0 to 1, not {getattr(self, key):g}")
        if not isinstance(self.overrun_pays, bool | np.bool_ | None):
            raise InputError(f"overrun_pays must be True or False, not {quoted(self.overrun_pays)}")
        self._set("overrun_pays", bool(self.overrun_pays))
        for key in "name", "unit":
            if not isinstance(getattr(self, key), str | None):
                raise InputError(f"{key} must be text, not {quoted(getattr(self, key))}")
        self._set("notes", tuple(self.notes))

    def _check_items(self) -> None:
        if not isinstance(self.items, Iterable):
            raise InputError(f"items must be a list of skp_env.Item, not {quoted(self.items)}")
        self._set("items", tuple(self.items))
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

    def _check_that_some_item_can_start(self) -> None:
        table = self.table
        if table.needs.min() <= table.capacity:
            return
        if table.ticks.min() > table.capacity:
            smallest_sizes = table.values[table.starts]
            name = table.names[int(smallest_sizes.argmin())]
            reason = f"the smallest size, of item {quoted(name)}, is {smallest_sizes.min():g}"
        else:
            reason = f"every item's size overruns it with a probability above max_risk {self.max_risk:g}"
        if self.setup:
            reason += f" with the setup of {self.setup:g}"
        raise NothingFits(f"nothing can ever fit in the capacity {self.capacity:g}: {reason}")


def _length(value: Any, what: str) -> float:
    """Check a capacity or a resolution, by which sizes will be divided."""
    length = positive(value, what)
    if length < 1 / LARGEST_NUMBER:
        raise InputError(f"{what} must be at least {1 / LARGEST_NUMBER:g}")
    return length


def _rounded_field(item: Item, rounding: Rounding) -> dict[str, Any]:
    """Return the one field of an item that rounding changes, with its new value."""
    if item.outcomes:
        return {"outcomes": replace(item.outcomes, sizes=rounding.sizes(item.outcomes.sizes))}
    atoms = rounding.atoms(item)
    return {"size": Discrete(atoms.values, atoms.probabilities)}
