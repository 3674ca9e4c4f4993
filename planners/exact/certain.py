"""The classic knapsack problem: every size is certain, so only the choice of items matters, not their order.

A *packing* is a set of items that fit together. It is undominated if no other is at most as large and pays as much.
"""

import numpy as np

from planners.exact.solution import Cost, Solution
from planners.halting import Halted, heed
from planners.problem import Model
from skp_env.base.arrays import Array

_MOST_STATES = 12_000_000
"""The lists of packings may hold this many in all, before the table is used instead. They take about a second."""

_STATE_WORK = 300
"""One packing in a list takes as long as this many vectorised operations."""

_STATE_BYTES = 8
"""The memory that is kept for each packing, so that the best can be traced back."""

_GRAIN_WORK = 6
"""The operations for one item at one capacity of the table."""

_History = list[tuple[int, Array]]
"""For each item, the number of packings before it, and the indices of those that were kept after it."""


def applies(model: Model) -> bool:
    """Return whether every item has one size, so that this module can solve the model."""
    return len(model.sizes) == model.count and (bool(model.fits.all()) or _may_overrun(model))


def _may_overrun(model: Model) -> bool:
    """Return whether an item is worth starting although it is sure to overrun, as `overrun_pays` may make it."""
    return model.overruns is not None and bool((model.needs < model.sizes).any())


def cost(model: Model) -> Cost:
    """Estimate the cost of the table. `solve` often needs far less."""
    grains = model.capacity + 1.0
    return Cost(grains * (model.count / 8 + 17), grains * model.count * _GRAIN_WORK)


def solve(model: Model, halted: Halted, limit: Cost) -> Solution | None:
    """Return the optimum, or None if it would cost more than `limit`.

    It keeps a list of the undominated packings while that is short, and otherwise fills a table over the capacity.
    """
    if _may_overrun(model):
        return _with_an_overrun(model, halted, min(limit.work / _STATE_WORK, limit.bytes / _STATE_BYTES))
    rates = np.divide(model.gains, model.sizes, out=np.full(model.count, np.inf), where=model.sizes > 0)
    model = model.select(np.argsort(-rates, kind="stable"))
    table_cost = cost(model)
    list_work = min(table_cost.work / 4, limit.work)
    chosen = _by_list(model, halted, min(list_work / _STATE_WORK, _MOST_STATES))
    if chosen is None and table_cost.bytes <= limit.bytes and table_cost.work <= limit.work:
        chosen = _by_table(model, halted)
    if chosen is None:
        return None
    return Solution(float(model.gains[chosen].sum()), model.in_order(np.argsort(~chosen, kind="stable")))


def _with_an_overrun(model: Model, halted: Halted, most_states: float) -> Solution | None:
    """Return the optimum where the last item may overrun, or None if that needs more than `most_states` packings.

    If a set of items can be played with one overrun, it can be with its largest item last, at the same cost.
    So each item is tried as the last after every undominated packing of the smaller ones.
    """
    ranges = model.ranges
    model = model.select(np.argsort(ranges.lengths[ranges.starts[model.items]], kind="stable"))
    sizes = np.zeros(1, np.int64)
    rewards = np.zeros(1)
    history: _History = []
    best = 0.0
    last = 0
    state = 0
    for item in range(model.count):
        heed(halted)
        most_states -= len(sizes)
        if most_states < 0:
            return None
        left = model.capacity - sizes
        as_last = model.select(np.array([item])).immediate(np.zeros_like(left), left)
        totals = np.where(left >= model.needs[item], rewards + as_last, 0)
        if totals.max() > best:
            best = float(totals.max())
            last = item
            state = int(totals.argmax())
        before = len(sizes)
        sizes, rewards, keep = _extended(model, item, sizes, rewards)
        sizes = sizes[keep]
        rewards = rewards[keep]
        history.append((before, keep.astype(np.int32)))
    chosen = np.append(np.flatnonzero(_traced(history[:last], state)), last)
    return Solution(best, model.in_order(chosen))


def _extended(model: Model, item: int, sizes: Array, rewards: Array) -> tuple[Array, Array, Array]:
    """Append the packings that also hold the item.

    Returns:
        The sizes and the rewards of all packings, and the indices of the undominated ones, by rising size.
    """
    fitting = np.searchsorted(sizes, model.capacity - model.sizes[item], side="right")
    sizes = np.append(sizes, sizes[:fitting] + model.sizes[item])
    rewards = np.append(rewards, rewards[:fitting] + model.gains[item])
    keep = np.argsort(sizes, kind="stable")
    keep = keep[np.diff(np.maximum.accumulate(rewards[keep]), prepend=-1) > 0]
    return sizes, rewards, keep[np.diff(sizes[keep], append=-1) != 0]


def _traced(history: _History, state: int) -> Array:
    """Flag the items of the packing that has the index `state` in the last list."""
    chosen = np.zeros(len(history), bool)
    for item, (before, keep) in reversed(list(enumerate(history))):
        chosen[item], state = divmod(int(keep[state]), before)
    return chosen


def _by_table(model: Model, halted: Halted) -> Array:
    """Flag the items of the best packing, by a table with a bit for each item and each capacity."""
    best = np.zeros(model.capacity + 1)
    takes = []
    for size, reward in zip(model.sizes.tolist(), model.gains.tolist(), strict=True):
        heed(halted)
        with_it = best[: len(best) - size] + reward
        takes.append(np.packbits(with_it > best[size:], bitorder="little"))
        np.maximum(best[size:], with_it, out=best[size:])
    chosen = np.zeros(model.count, bool)
    left = model.capacity
    for item in range(model.count - 1, -1, -1):
        rest = left - int(model.sizes[item])
        if rest >= 0 and (takes[item][rest // 8] >> (rest % 8)) & 1:
            chosen[item] = True
            left = rest
    return chosen


def _by_list(model: Model, halted: Halted, most_states: float) -> Array | None:
    """Flag the items of the best packing, or return None if that needs more than `most_states` packings.

    This is Nemhauser and Ullmann's list, less the packings that even a fractional completion cannot make the best.
    The model's items must be sorted by falling reward per size.
    """
    filled = np.append(0, np.cumsum(model.sizes))
    paid = np.append(0, np.cumsum(model.gains))
    rates = np.append(model.gains / np.maximum(model.sizes, 1), 0)
    slack = 1e-12 * paid[-1]
    sizes = np.zeros(1, np.int64)
    rewards = np.zeros(1)
    history: _History = []
    for item in range(model.count):
        heed(halted)
        most_states -= len(sizes)
        if most_states < 0:
            return None
        before = len(sizes)
        sizes, rewards, keep = _extended(model, item, sizes, rewards)
        # Complete each packing greedily. Whole items give a sure value, and a fraction of the next one a bound.
        end = filled[item + 1] + model.capacity - sizes[keep]
        whole = np.searchsorted(filled, end, side="right") - 1
        sure = rewards[keep] + paid[whole] - paid[item + 1]
        bound = sure + (end - filled[whole]) * rates[whole]
        keep = keep[bound + slack >= sure.max()]
        sizes = sizes[keep]
        rewards = rewards[keep]
        history.append((before, keep.astype(np.int32)))
    return _traced(history, len(sizes) - 1)
