"""The upper bound at scale: the search for prices, and the choice of what else the relaxed problem remembers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.exact.solution import Cost
from planners.halting import Halted
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.moments import Moments
from planners.solving.scale import in_units, unit_of
from planners.solving.upper import recursion
from planners.solving.upper.counters import Counters, Group
from planners.solving.upper.recursion import Recursion
from skp_env.base.arrays import Array

HEATS = 0.3, 0.06, 0.012, 0.003
"""Of the soft maximum, as shares of the gap per item that fits. A hot one is easy to minimise, and a cold one true."""

_LEAST_CALLS, _FAIR_CALLS, _MOST_CALLS = 12, 28, 40
"""Evaluations at each heat. They count for more than a fine grid, so that gets coarser before they are below fair."""

_SEARCH_GRAINS = 25
"""For each item that fits, the most that a search for prices needs."""

_LEAST_GRAINS = 4, 300
"""A search means nothing on fewer: for each item that fits, unless that makes more than the second in all."""

_PROOF_WORK, _SEARCH_WORK = 0.7, 1.3
"""As shares of the limit on work."""

_ROUNDING_SHARE = 0.01, 0.6
"""Of the gap: the cost of rounding sizes down that is not worth a finer grid, and that which leaves nothing to win."""

_RESOLUTIONS = 3, 4, 6, 8, 12, 16, 32
"""The mass of an item of average size. A higher one tells more sets apart, and is taken where it starves no search."""

_REACHED = 0.002
"""Items get a mass as far as the order by ratio reaches them with this chance."""


class PriceTable(NamedTuple):
    """W by grain, and the prices that go with it."""

    values: Array
    prices: Array


def table(model: Model, scale: float, halted: Halted, heats: Sequence[float] = (), calls: int = 0) -> PriceTable:
    """On the model's own grains, after a search from the fluid prices at temperatures of `heats` times `scale`."""
    unit = unit_of(model)
    model = in_units(model, unit)
    relaxed, prices = Recursion(model, Counters(model.count), halted), fluid.best_line(model).prices
    if heats and scale > 0:
        prices = _tuned(relaxed, prices, scale / unit, heats, calls)[0]
    return PriceTable(relaxed.values(prices)[0] * unit, prices * unit)


def _tuned(relaxed: Recursion, prices: Array, scale: float, heats: Sequence[float], calls: int) -> tuple[Array, Array]:
    """Prices that lower the bound, by L-BFGS at each heat in turn, and how often each item is then used."""
    from scipy.optimize import Bounds, minimize

    free, uses = relaxed.counters.free, np.zeros(len(prices))

    def objective(x: Array, heat: float) -> tuple[float, Array]:
        value, uses[:], gradient = relaxed.soft(x * scale, heat * scale)
        return value / scale, gradient

    tried, limits = [prices], Bounds(np.where(free, 0, -np.inf), np.inf)
    options = {"maxfun": calls, "maxiter": calls, "maxls": 10, "ftol": 1e-8}
    for heat in heats:
        found = minimize(objective, tried[-1] / scale, (heat,), "L-BFGS-B", jac=True, bounds=limits, options=options)
        tried.append(np.maximum(found.x, limits.lb) * scale)
    return min(filter(lambda each: np.isfinite(each).all(), tried), key=relaxed.bound), uses


class _Grids(NamedTuple):
    """The factor of the grid that proves the bound, that of the search's, and the evaluations at each heat."""

    fine: int
    search: int
    calls: int


class Pricing:
    """Upper bounds on one model. Each is infinity if the limit does not allow it.

    `gap` is about how much there may be to gain. It sets how soft the maximum starts, and how fine a grid must be.
    """

    def __init__(self, model: Model, line: fluid.Line, fit: int, halted: Halted) -> None:
        """The search starts from the prices of `line`. About `fit` items are played in an episode."""
        self._model, self._fit, self._halted = model, fit, halted
        self._rate, self._unit = fluid.marginal_rate(model), unit_of(model)
        self._prices, self._uses = line.prices / self._unit, np.where(line.prices > 0, 1, 0.01)
        self._working = _working_set(model, fit)
        self._done: set[tuple[tuple[int, ...], _Grids]] = set()
        self.flagged: list[int] = []
        self.has_time_to_spare = False
        self.proving = 0.0
        """The work spent on the fine grids so far."""

    def plain(self, gap: float, limit: Cost) -> float:
        """With prices, and the flags chosen so far."""
        return self.with_flags([], gap, limit)

    def most_reused(self) -> list[int]:
        """The items without a flag on whose reuse, or use in part, the last bound rested: the weightiest first."""
        weights = np.sqrt(np.minimum(self._uses, 1)) * fluid.rewards_if_paid(self._model)
        weights[self.flagged] = 0
        items: list[int] = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)].tolist()
        return items

    def with_flags(self, items: list[int], gap: float, limit: Cost) -> float:
        """With a flag for these items too."""
        counters = Counters(self._model.count, self._flags(self.flagged + items))
        working, heats = np.union1d(self._working, np.array(self.flagged + items, int)), HEATS[: 3 if items else 4]
        chosen = self._grids(counters, working, gap, limit, len(heats))
        if chosen is None:
            return np.inf
        self.flagged += items
        self.has_time_to_spare = chosen.calls == _MOST_CALLS
        bound, self._prices, self._uses = self._bound(counters, working, self._prices, chosen, gap, heats)
        return bound

    def with_masses(self, flagged: Sequence[int], gap: float, limit: Cost) -> float:
        """With the total mass of the other items that matter, each about in proportion to its mean size."""
        model, heats = self._model, HEATS[:3]
        order = model.by_ratio()
        order = order[~np.isin(order, flagged)]
        reached = order[: Moments(model).reach(order, _REACHED)]
        items = np.union1d(reached, np.setdiff1d(np.flatnonzero(self._uses > 0.1), flagged))
        if not len(items):
            return np.inf
        working, sizes = np.union1d(np.union1d(items, self._working), np.array(flagged, int)), model.mean_sizes[items]
        prices = self._prices.copy()
        prices[items] = (model.mean_rewards[items] - self._rate * sizes) / self._unit
        best = None
        for resolution in _RESOLUTIONS:
            masses = np.maximum(np.rint(sizes * resolution / max(float(sizes.mean()), 1e-9)), 1).astype(np.int64)
            counters = Counters(model.count, [*self._flags(flagged), Group.of(model, items, masses)])
            chosen = self._grids(counters, working, gap, limit, len(heats))
            if chosen is None or (best and (chosen.calls < 1.5 * _LEAST_CALLS or chosen[:2] != best[1][:2])):
                break
            best = counters, chosen
        return self._bound(best[0], working, prices, best[1], gap, heats)[0] if best else np.inf

    def _flags(self, items: Sequence[int]) -> list[Group]:
        return [Group.of(self._model, np.array([item])) for item in items]

    def _grids(self, counters: Counters, working: Array, gap: float, limit: Cost, heats: int) -> _Grids | None:
        model, rows, share = self._model, counters.rows, self._rate * self._fit / gap

        def provable(factor: int) -> bool:
            memory = 8 * rows * (model.capacity // factor + 4 * model.count)
            return recursion.work(model, counters, factor, False) <= _PROOF_WORK * limit.work and memory <= limit.bytes

        def calls(factor: int) -> float:
            # Splitting sizes between grains can double their number.
            each = 1.3 * recursion.work(part, few, factor, True)
            held = 4 * rows * (model.capacity // factor + 1) * (part.count + 4) <= limit.bytes / 2
            return held * _SEARCH_WORK * limit.work / heats / each

        fit = max(self._fit, 20)
        least, most = min(_LEAST_GRAINS[0] * fit, _LEAST_GRAINS[1]), _SEARCH_GRAINS * fit
        needless = 2 * _ROUNDING_SHARE[0] / max(share, 1e-300)
        fine = grids.factor(model, lambda f: provable(f) and (f >= needless or model.capacity // f <= 100 * most))
        if not provable(fine) or share * grids.rounding(model, fine, up=False) > _ROUNDING_SHARE[1]:
            return None
        grains, part, few = model.capacity // fine, model.select(working), counters.select(working)
        options = np.geomspace(max(grains / most, 1), max(grains / least, 1), 8).astype(int).tolist()
        search = next((times for times in options if calls(times * fine) >= _FAIR_CALLS), options[-1])
        if calls(search * fine) < _LEAST_CALLS:
            return None if counters.groups else _Grids(fine, 1, 0)
        return _Grids(fine, search, int(min(calls(search * fine), _MOST_CALLS)))

    def _bound(
        self, counters: Counters, working: Array, prices: Array, chosen: _Grids, gap: float, heats: Sequence[float]
    ) -> tuple[float, Array, Array]:
        """The bound on all items after a search for the prices of the `working` ones; those prices; and the uses."""
        if (counters.shape, chosen) in self._done:
            return np.inf, prices, self._uses
        self._done.add((counters.shape, chosen))
        self.proving += recursion.work(self._model, counters, chosen.fine, False)
        fine = in_units(self._model.coarsened(chosen.fine, up=False), self._unit)
        prices, uses = prices.copy(), np.zeros(len(prices)) if chosen.calls else self._uses
        if chosen.calls:
            coarse = Recursion(
                grids.blurred(fine.select(working), chosen.search), counters.select(working), self._halted
            )
            scale = gap / self._unit / self._fit
            prices[working], uses[working] = _tuned(coarse, prices[working], scale, heats, chosen.calls)
        return self._unit * Recursion(fine, counters, self._halted).bound(prices), prices, uses


def _working_set(model: Model, fit: int) -> Array:
    """The items worth a price: those of high ratio or reward, and the best of each size for filling the last room."""
    order = model.by_ratio()
    chosen = np.zeros(model.count, bool)
    chosen[order[: max(fluid.filling(model, 1.4), int(1.4 * fit)) + 50]] = True
    by_size = np.argsort(model.smallest, kind="stable")
    rank = np.argsort(order)
    for band in np.array_split(by_size, min(30, model.count)):
        chosen[band[np.argsort(rank[band])[:2]]] = True
    chosen[np.argsort(-model.mean_rewards)[:20]] = True
    return np.flatnonzero(chosen)
