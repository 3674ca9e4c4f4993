"""The classic knapsack problem: every size is certain, so only the choice of items matters, not their order."""

import numpy as np

from planners.exact.solution import Cost, Halted, Solution, heed
from planners.policies import Policy
from planners.problem import Model
from skp_env.base.arrays import Array

_MOST_STATES = 12_000_000
_STATE_WORK = 300
_GRAIN_WORK = 6


def applies(model: Model) -> bool:
    return len(model.sizes) == model.count and bool(model.fits.all())


def cost(model: Model) -> Cost:
    """Of the table. `solve` often needs far less."""
    grains = model.capacity + 1.0
    return Cost(grains * (model.count / 8 + 17), grains * model.count * _GRAIN_WORK)


def solve(model: Model, halted: Halted, limit: Cost) -> Solution | None:
    """By the list of undominated packings while that is short, else by the table; None if past `limit`."""
    rates = np.divide(model.gains, model.sizes, out=np.full(model.count, np.inf), where=model.sizes > 0)
    model, table = model.select(np.argsort(-rates, kind="stable")), cost(model)
    chosen = _by_list(model, halted, min(min(table.work / 4, limit.work) / _STATE_WORK, _MOST_STATES))
    if chosen is None and table.bytes <= limit.bytes and table.work <= limit.work:
        chosen = _by_table(model, halted)
    if chosen is None:
        return None
    order = model.items[np.argsort(~chosen, kind="stable")]
    return Solution(float(model.gains[chosen].sum()), Policy(model.ranges, order))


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
        before, fitting = len(sizes), np.searchsorted(sizes, model.capacity - model.sizes[item], side="right")
        sizes = np.append(sizes, sizes[:fitting] + model.sizes[item])
        rewards = np.append(rewards, rewards[:fitting] + model.gains[item])
        keep = np.argsort(sizes, kind="stable")
        keep = keep[np.diff(np.maximum.accumulate(rewards[keep]), prepend=-1) > 0]
        keep = keep[np.diff(sizes[keep], append=-1) != 0]
        end = filled[item + 1] + model.capacity - sizes[keep]
        whole = np.searchsorted(filled, end, side="right") - 1
        sure = rewards[keep] + paid[whole] - paid[item + 1]
        keep = keep[sure + (end - filled[whole]) * rates[whole] + slack >= sure.max()]
        sizes, rewards = sizes[keep], rewards[keep]
        history.append((before, keep.astype(np.int32)))
    chosen, state = np.zeros(model.count, bool), len(sizes) - 1
    for item, (before, keep) in reversed(list(enumerate(history))):
        chosen[item], state = divmod(int(keep[state]), before)
    return chosen
