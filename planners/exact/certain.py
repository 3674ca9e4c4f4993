"""The classic knapsack problem: every size is certain, so only the choice of items matters, not their order."""

import numpy as np

from planners.exact.solution import Cost, Solution
from planners.halting import Halted, heed
from planners.problem import Model
from skp_env.base.arrays import Array

_MOST_STATES = 12_000_000
_STATE_WORK = 300
_STATE_BYTES = 8
_GRAIN_WORK = 6


def applies(model: Model) -> bool:
    return len(model.sizes) == model.count and (bool(model.fits.all()) or _may_overrun(model))


def _may_overrun(model: Model) -> bool:
    """Whether an item is worth starting although it is sure to overrun, as `overrun_pays` may make it."""
    return model.overruns is not None and bool((model.needs < model.sizes).any())


def cost(model: Model) -> Cost:
    """Of the table. `solve` often needs far less."""
    grains = model.capacity + 1.0
    return Cost(grains * (model.count / 8 + 17), grains * model.count * _GRAIN_WORK)


def solve(model: Model, halted: Halted, limit: Cost) -> Solution | None:
    """By the list of undominated packings while that is short, else by the table; None if past `limit`."""
    if _may_overrun(model):
        return _with_an_overrun(model, halted, min(limit.work / _STATE_WORK, limit.bytes / _STATE_BYTES))
    rates = np.divide(model.gains, model.sizes, out=np.full(model.count, np.inf), where=model.sizes > 0)
    model, table = model.select(np.argsort(-rates, kind="stable")), cost(model)
    chosen = _by_list(model, halted, min(min(table.work / 4, limit.work) / _STATE_WORK, _MOST_STATES))
    if chosen is None and table.bytes <= limit.bytes and table.work <= limit.work:
        chosen = _by_table(model, halted)
    if chosen is None:
        return None
    return Solution(float(model.gains[chosen].sum()), model.in_order(np.argsort(~chosen, kind="stable")))


def _with_an_overrun(model: Model, halted: Halted, most_states: float) -> Solution | None:
    """If a set of items can be played with one overrun, it can be with its largest item last, at the same cost.

    So each item is tried as the last after every undominated packing of the smaller ones.
    """
    ranges = model.ranges
    model = model.select(np.argsort(ranges.lengths[ranges.starts[model.items]], kind="stable"))
    sizes, rewards, history = np.zeros(1, np.int64), np.zeros(1), list[tuple[int, Array]]()
    best, last, state = 0.0, 0, 0
    for item in range(model.count):
        heed(halted)
        most_states -= len(sizes)
        if most_states < 0:
            return None
        left = model.capacity - sizes
        totals = np.where(
            left >= model.needs[item], rewards + model.select(np.array([item])).immediate(0 * left, left), 0
        )
        if totals.max() > best:
            best, last, state = float(totals.max()), item, int(totals.argmax())
        before = len(sizes)
        sizes, rewards, keep = _extended(model, item, sizes, rewards)
        sizes, rewards = sizes[keep], rewards[keep]
        history.append((before, keep.astype(np.int32)))
    chosen = np.append(np.flatnonzero(_traced(history[:last], state)), last)
    return Solution(best, model.in_order(chosen))


def _extended(model: Model, item: int, sizes: Array, rewards: Array) -> tuple[Array, Array, Array]:
    """The packings, followed by those that can take the item too; and which of all are undominated, by size."""
    fitting = np.searchsorted(sizes, model.capacity - model.sizes[item], side="right")
    sizes = np.append(sizes, sizes[:fitting] + model.sizes[item])
    rewards = np.append(rewards, rewards[:fitting] + model.gains[item])
    keep = np.argsort(sizes, kind="stable")
    keep = keep[np.diff(np.maximum.accumulate(rewards[keep]), prepend=-1) > 0]
    return sizes, rewards, keep[np.diff(sizes[keep], append=-1) != 0]


def _traced(history: list[tuple[int, Array]], state: int) -> Array:
    """Which items are in a packing of the last list."""
    chosen = np.zeros(len(history), bool)
    for item, (before, keep) in reversed(list(enumerate(history))):
        chosen[item], state = divmod(int(keep[state]), before)
    return chosen


def _by_table(model: Model, halted: Halted) -> Array:
    best, takes = np.zeros(model.capacity + 1), []
    for size, reward in zip(model.sizes.tolist(), model.gains.tolist(), strict=True):
        heed(halted)
        with_it = best[: len(best) - size] + reward
        takes.append(np.packbits(with_it > best[size:], bitorder="little"))
        np.maximum(best[size:], with_it, out=best[size:])
    chosen, left = np.zeros(model.count, bool), model.capacity
    for item in range(model.count - 1, -1, -1):
        rest = left - int(model.sizes[item])
        if rest >= 0 and takes[item][rest >> 3] >> (rest & 7) & 1:
            chosen[item], left = True, rest
    return chosen


def _by_list(model: Model, halted: Halted, most_states: float) -> Array | None:
    """Nemhauser and Ullmann's list, less the packings that even a fractional completion cannot make the best."""
    filled, paid = np.append(0, np.cumsum(model.sizes)), np.append(0, np.cumsum(model.gains))
    rates = np.append(model.gains / np.maximum(model.sizes, 1), 0)
    slack = 1e-12 * paid[-1]
    sizes, rewards, history = np.zeros(1, np.int64), np.zeros(1), []
    for item in range(model.count):
        heed(halted)
        most_states -= len(sizes)
        if most_states < 0:
            return None
        before = len(sizes)
        sizes, rewards, keep = _extended(model, item, sizes, rewards)
        end = filled[item + 1] + model.capacity - sizes[keep]
        whole = np.searchsorted(filled, end, side="right") - 1
        sure = rewards[keep] + paid[whole] - paid[item + 1]
        keep = keep[sure + (end - filled[whole]) * rates[whole] + slack >= sure.max()]
        sizes, rewards = sizes[keep], rewards[keep]
        history.append((before, keep.astype(np.int32)))
    return _traced(history, len(sizes) - 1)
