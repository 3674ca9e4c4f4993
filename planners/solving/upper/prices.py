"""The search for the prices of the relaxed problem, and the choice of its grids, flags and masses.

Prices are sought on a coarse grid, by L-BFGS on a soft maximum that is cooled in stages. The bound is then *proved*
once, with the true maximum, on a fine grid with sizes rounded down.

In the relaxed problem an item may be played again and again, and its price is the Lagrangian multiplier that is charged
each time. A flag is a bit in a dynamic programme's state that says whether one item is used. An item's mass is its mean
size scaled to a small whole number, and a table with masses remembers the total mass of the used items. A grain is one
step of the grid on which a model counts sizes and capacity. A coarser grid is named by its factor, which is the number
of the model's grains in each of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.exact.solution import Cost
from planners.halting import Halted
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.floating_point import in_units, unit_of
from planners.solving.moments import Moments
from planners.solving.upper import recursion
from planners.solving.upper.counters import Counters, MassGroup
from planners.solving.upper.recursion import PriceRecursion
from skp_env.base.arrays import Array

TEMPERATURES = 0.3, 0.06, 0.012, 0.003
"""The stages of the search, as shares of the gap per item that fits. A hot one is easy to minimise, a cold one true."""

_REFINING_TEMPERATURES = TEMPERATURES[:3]
"""A search with new flags or masses has a larger table, and saves the time of the coldest stage."""

_LEAST_CALLS = 12
"""A search with fewer evaluations in each stage is not begun."""

_FAIR_CALLS = 28
"""Evaluations count for more than a fine grid, so the grid is made coarser before there are fewer than this."""

_MOST_CALLS = 40
"""More evaluations in a stage gain next to nothing."""

_MOST_SEARCH_GRAINS_PER_ITEM = 25
"""A search needs no more grains than this for each item that fits."""

_LEAST_SEARCH_GRAINS_PER_ITEM = 4
_ENOUGH_SEARCH_GRAINS = 300
"""A search needs the first number of grains for each item that fits, but never more than the second in all."""

_PROOF_SHARE = 0.7
_SEARCH_SHARE = 1.3
"""The proof and the search may take these shares of the limit on work."""

_HARMLESS_ROUNDING = 0.01
"""If rounding sizes down costs less than this share of the gap, a finer grid is not worth its time."""

_HOPELESS_ROUNDING = 0.6
"""If rounding sizes down costs more than this share of the gap, the bound is not worth trying."""

_MEAN_MASSES = 3, 4, 6, 8, 12, 16, 32
"""The masses that an item of average size may get. A higher one tells more sets apart, and needs more rows."""

_LEAST_CHANCE_TO_REACH = 0.002
"""An item gets a mass if the order by ratio reaches it with this chance."""

_LEAST_USES = 0.1
"""An item also gets a mass if the last relaxed policy played it more often than this."""


class PriceTable(NamedTuple):
    """A solution of the relaxed problem without flags or masses: `values` is W, `[grains]`, and `prices` `[items]`."""

    values: Array
    prices: Array


def table(model: Model, scale: float, halted: Halted, heats: Sequence[float] = (), calls: int = 0) -> PriceTable:
    """Solve the relaxed problem on the model's own grains, after a search that starts from the prices of a line.

    Args:
        scale: About the gap for each item that fits.
        heats: The temperature of each stage of the search, as a share of `scale`. With none there is no search.
        calls: The number of evaluations in each stage.
    """
    unit = unit_of(model)
    model = in_units(model, unit)
    relaxed = PriceRecursion(model, Counters(model.count), halted)
    prices = fluid.best_line(model).prices
    if heats and scale > 0:
        prices, _ = _search(relaxed, prices, scale / unit, heats, calls)
    return PriceTable(relaxed.values(prices)[0] * unit, prices * unit)


def _search(
    relaxed: PriceRecursion, prices: Array, scale: float, temperatures: Sequence[float], calls: int
) -> tuple[Array, Array]:
    """Return prices that give a bound no higher than `prices` do, and how often each item was played at the end."""
    from scipy.optimize import Bounds, minimize

    uses = np.zeros(len(prices))

    def objective(scaled_prices: Array, temperature: float) -> tuple[float, Array]:
        value, latest_uses, gradient = relaxed.soft_bound(scaled_prices * scale, temperature * scale)
        uses[:] = latest_uses
        return value / scale, gradient

    # Only an item in a group may have a negative price.
    allowed = Bounds(np.where(relaxed.counters.free, 0, -np.inf), np.inf)
    options = {"maxfun": calls, "maxiter": calls, "maxls": 10, "ftol": 1e-8}
    stages = [prices]
    for temperature in temperatures:
        start = stages[-1] / scale
        found = minimize(objective, start, (temperature,), "L-BFGS-B", jac=True, bounds=allowed, options=options)
        stages.append(np.maximum(found.x, allowed.lb) * scale)
    finite = [stage for stage in stages if np.isfinite(stage).all()]
    return min(finite, key=relaxed.bound), uses


class _PriceGrids(NamedTuple):
    """The grids of one bound.

    Attributes:
        proof: The factor of the grid on which the bound is proved.
        search: How many times coarser than that the grid of the search is.
        calls: The number of evaluations in each stage of the search, or 0 for no search.
    """

    proof: int
    search: int
    calls: int


class PriceBounds:
    """Upper bounds on one model. Each search starts from the prices that the last one found.

    A method returns infinity if the limit does not allow its bound. Its `gap` is about how much there is to gain,
    which sets how soft the maximum starts and how fine a grid must be.

    Args:
        line: The linear bound, from whose prices the first search starts.
        items_that_fit: About how many items an episode plays.

    Attributes:
        flagged: The items that have a flag so far.
        has_time_to_spare: Whether the last search could afford all the evaluations that it had use for.
        work_on_proofs: The work that was spent on the fine grids so far.
    """

    def __init__(self, model: Model, line: fluid.LinearBound, items_that_fit: int, halted: Halted) -> None:
        self._model = model
        self._items_that_fit = items_that_fit
        self._halted = halted
        self._rate = fluid.marginal_rate(model)
        self._unit = unit_of(model)
        self._prices = line.prices / self._unit
        self._uses = np.where(line.prices > 0, 1, 0.01)
        self._searched_items = _items_worth_a_search(model, items_that_fit)
        self._tried: set[tuple[tuple[int, ...], _PriceGrids]] = set()
        self.flagged: list[int] = []
        self.has_time_to_spare = False
        self.work_on_proofs = 0.0

    def items_to_flag(self) -> list[int]:
        """Return the items without a flag that the last relaxed policy played, the most promising for a flag first."""
        promise = np.sqrt(np.minimum(self._uses, 1)) * fluid.rewards_if_paid(self._model)
        promise[self.flagged] = 0
        items: list[int] = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise)].tolist()
        return items

    def with_flags(self, items: list[int], gap: float, limit: Cost) -> float:
        """Return the bound with the flags so far and flags for these items, which are kept if they are affordable."""
        flagged = self.flagged + items
        counters = Counters(self._model.count, self._flags(flagged))
        searched = np.union1d(self._searched_items, np.array(flagged, int))
        temperatures = _REFINING_TEMPERATURES if items else TEMPERATURES
        chosen = self._choose_grids(counters, searched, gap, limit, len(temperatures))
        if chosen is None:
            return np.inf
        self.flagged = flagged
        self.has_time_to_spare = chosen.calls == _MOST_CALLS
        bound, self._prices, self._uses = self._prove(counters, searched, self._prices, chosen, gap, temperatures)
        return bound

    def with_masses(self, flagged: Sequence[int], gap: float, limit: Cost) -> float:
        """Return the bound with these flags and a group of the other likely items, with masses by their sizes."""
        model = self._model
        order = model.by_ratio()
        order = order[~np.isin(order, flagged)]
        reached = order[: Moments(model).reach(order, _LEAST_CHANCE_TO_REACH)]
        items = np.union1d(reached, np.setdiff1d(np.flatnonzero(self._uses > _LEAST_USES), flagged))
        if not len(items):
            return np.inf
        searched = np.union1d(np.union1d(items, self._searched_items), np.array(flagged, int))
        sizes = model.mean_sizes[items]

        # The masses get finer for as long as that forces no coarser grid, and leaves the search enough evaluations.
        best: tuple[Counters, _PriceGrids] | None = None
        for mean_mass in _MEAN_MASSES:
            masses = np.maximum(np.rint(sizes * mean_mass / max(float(sizes.mean()), 1e-9)), 1).astype(np.int64)
            counters = Counters(model.count, [*self._flags(flagged), MassGroup.of(model, items, masses)])
            chosen = self._choose_grids(counters, searched, gap, limit, len(_REFINING_TEMPERATURES))
            if chosen is None:
                break
            if best:
                _, before = best
                same_grids = chosen.proof == before.proof and chosen.search == before.search
                if not same_grids or chosen.calls < 1.5 * _LEAST_CALLS:
                    break
            best = (counters, chosen)
        if best is None:
            return np.inf

        counters, chosen = best
        prices = self._prices.copy()
        prices[items] = (model.mean_rewards[items] - self._rate * sizes) / self._unit
        bound, _, _ = self._prove(counters, searched, prices, chosen, gap, _REFINING_TEMPERATURES)
        return bound

    def _flags(self, items: Sequence[int]) -> list[MassGroup]:
        return [MassGroup.of(self._model, np.array([item])) for item in items]

    def _choose_grids(
        self, counters: Counters, searched: Array, gap: float, limit: Cost, stages: int
    ) -> _PriceGrids | None:
        """Return the grids for a search over the prices of the `searched` items, or None if the bound cannot pay."""
        model = self._model
        items = max(self._items_that_fit, 20)
        most_grains = _MOST_SEARCH_GRAINS_PER_ITEM * items
        least_grains = min(_LEAST_SEARCH_GRAINS_PER_ITEM * items, _ENOUGH_SEARCH_GRAINS)
        proof = self._proof_factor(counters, gap, limit, always_fine_enough=100 * most_grains)
        if proof is None:
            return None

        searched_model = model.select(searched)
        searched_counters = counters.select(searched)

        def affordable_calls(coarser: int) -> float:
            factor = coarser * proof
            memory = 4 * counters.rows * (model.capacity // factor + 1) * (searched_model.count + 4)
            if memory > limit.bytes / 2:
                return 0.0
            # Splitting the sizes between grains adds to their number.
            work_per_call = 1.3 * recursion.work(searched_model, searched_counters, factor, soft=True)
            return _SEARCH_SHARE * limit.work / stages / work_per_call

        grains = model.capacity // proof
        options = np.geomspace(max(grains / most_grains, 1), max(grains / least_grains, 1), 8).astype(int).tolist()
        search = next((option for option in options if affordable_calls(option) >= _FAIR_CALLS), options[-1])
        calls = affordable_calls(search)
        if calls >= _LEAST_CALLS:
            return _PriceGrids(proof, search, int(min(calls, _MOST_CALLS)))
        # Without flags or masses, even the prices of the line are worth proving a bound with.
        return None if counters.groups else _PriceGrids(proof, search=1, calls=0)

    def _proof_factor(self, counters: Counters, gap: float, limit: Cost, always_fine_enough: int) -> int | None:
        """Return the factor of the grid for the proof, or None if every affordable grid rounds too much.

        Args:
            always_fine_enough: This many grains are allowed even if fewer would round next to nothing.
        """
        model = self._model
        # This is the share of the gap that is lost if every size is rounded down by one grain.
        loss_per_grain = self._rate * self._items_that_fit / gap
        harmless_factor = 2 * _HARMLESS_ROUNDING / max(loss_per_grain, 1e-300)

        def affordable(factor: int) -> bool:
            memory = 8 * counters.rows * (model.capacity // factor + 4 * model.count)
            work = recursion.work(model, counters, factor, soft=False)
            return work <= _PROOF_SHARE * limit.work and memory <= limit.bytes

        def not_wasteful(factor: int) -> bool:
            return factor >= harmless_factor or model.capacity // factor <= always_fine_enough

        factor = grids.factor(model, lambda option: affordable(option) and not_wasteful(option))
        if not affordable(factor) or loss_per_grain * grids.rounding(model, factor, up=False) > _HOPELESS_ROUNDING:
            return None
        return factor

    def _prove(
        self,
        counters: Counters,
        searched: Array,
        prices: Array,
        chosen: _PriceGrids,
        gap: float,
        temperatures: Sequence[float],
    ) -> tuple[float, Array, Array]:
        """Search for the prices of the `searched` items, and then prove the bound on all items.

        Returns:
            The bound, the prices, and how often the relaxed policy plays each item.
        """
        if (counters.shape, chosen) in self._tried:
            return np.inf, prices, self._uses
        self._tried.add((counters.shape, chosen))
        self.work_on_proofs += recursion.work(self._model, counters, chosen.proof, soft=False)
        fine_model = in_units(self._model.coarsened(chosen.proof, up=False), self._unit)
        uses = self._uses
        if chosen.calls:
            coarse_model = grids.interpolated(fine_model.select(searched), chosen.search)
            relaxed = PriceRecursion(coarse_model, counters.select(searched), self._halted)
            scale = gap / self._unit / self._items_that_fit
            prices = prices.copy()
            uses = np.zeros(len(prices))
            prices[searched], uses[searched] = _search(relaxed, prices[searched], scale, temperatures, chosen.calls)
        return self._unit * PriceRecursion(fine_model, counters, self._halted).bound(prices), prices, uses


def _items_worth_a_search(model: Model, items_that_fit: int) -> Array:
    """Return the items whose prices are searched for. The others keep the prices of the line, which are mostly 0."""
    by_ratio = model.by_ratio()
    chosen = np.zeros(model.count, bool)
    # Any episode is likely to play the items of a high ratio or a high reward.
    chosen[by_ratio[: max(fluid.filling(model, 1.4), int(1.4 * items_that_fit)) + 50]] = True
    chosen[np.argsort(-model.mean_rewards)[:20]] = True
    # The best two of each band of sizes may serve to fill the last of the room.
    rank = np.argsort(by_ratio)
    for band in np.array_split(np.argsort(model.smallest, kind="stable"), min(30, model.count)):
        chosen[band[np.argsort(rank[band])[:2]]] = True
    return np.flatnonzero(chosen)
