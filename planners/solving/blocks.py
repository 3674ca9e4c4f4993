"""The lower bound where many hundreds of items fit beside a few weighty ones: a table that takes the rest in blocks.

A block is rounded to the grid once, and not item by item. docs/theory/tables.md has the proof.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evaluation.backup import push
from planners.exact import dense
from planners.exact.solution import Cost, Solution
from planners.halting import Halted, heed
from planners.policies import ChainPolicy
from planners.policies.tables import TablePolicy
from planners.problem import Model
from planners.solving import grids
from planners.solving.moments import Moments, rises
from planners.solving.scale import allowance
from skp_env.base.arrays import Array

_LEAST_ITEMS = 150
"""Where an episode reaches fewer, a table of single items does as well."""

_LEAST_GRAINS = 1000
"""Flags are given up rather than the grid made coarser than this."""

_FINE_GRAINS = 400, 4e6
"""Of the grid on which a block's sizes are added: the most for each item, and in all."""

_REACHED, _NEGLIGIBLE = 1e-3, 1e-12
"""The chance with which the last item of the last block is reached, and that of a total which counts as an overflow."""


class _Block(NamedTuple):
    """By coarse grain: the chance that all its items fit and take so much, and the rise of its expected reward."""

    chances: Array
    gains: Array


def best(model: Model, moments: Moments, heavy: list[int], limit: Cost, halted: Halted) -> Solution | None:
    """With a flag for as many of `heavy` as the limit allows. None if it allows no table, or if few items fit."""
    order = model.by_ratio()
    order = order[~np.isin(order, heavy)]
    chain = order[: moments.reach(order, _REACHED)]
    if len(chain) < _LEAST_ITEMS:
        return None
    for count in range(len(heavy), -1, -1):
        if chosen := _grids(model, moments, chain, heavy[:count], limit):
            return solve(model, _split(model, chain, chosen[0] * chosen[1]), heavy[:count], *chosen, halted)
    return None


def _split(model: Model, chain: Array, factor: int) -> list[Array]:
    """Blocks of about equal size and at least two items. More of them time the flags better, and are rounded more."""
    filled = np.cumsum(model.mean_sizes[chain])
    count = int(0.8 * (model.capacity // factor) ** 0.5) + 1
    edges = np.unique(np.searchsorted(filled, filled[-1] * np.arange(1, count) / count) // 2 * 2)
    return np.split(chain, edges[(edges > 0) & (edges < len(chain) - 1)])


def _grids(model: Model, moments: Moments, chain: Array, flagged: list[int], limit: Cost) -> tuple[int, int] | None:
    """The factor of the grid on which blocks are added up, and from there that of the table's."""
    sizes = float(np.diff(model.offsets)[chain].sum())

    def spans(factor: int) -> Array:
        return np.array([moments.span(block) for block in _split(model, chain, factor)])

    def tabled(factor: int) -> bool:
        grains, sets, lengths = model.capacity // factor + 1, 2 ** len(flagged), spans(factor)[:, 1] / factor + 2
        own = np.minimum(np.diff(model.offsets)[flagged], grains).sum()
        work = sets * grains * (lengths.sum() + len(lengths) * own / 2)
        entries = sets * (2 * len(lengths) + 1) * grains
        return Cost(4 * entries + 16 * sets * grains, work, entries).within(limit)

    coarse = grids.factor(model, tabled)
    if not tabled(coarse) or model.capacity // coarse < min(_LEAST_GRAINS, model.capacity):
        return None
    most, width = min(_FINE_GRAINS[0] * len(chain), _FINE_GRAINS[1]), float(spans(coarse)[:, 0].mean())
    work = 2 * (sizes + 4 * len(chain)) * width
    fine = grids.factor(model, lambda factor: model.capacity // factor <= most and work / factor <= 2 * limit.work)
    return fine, -(-coarse // fine)


def _added_up(model: Model, block: Array, reserve: int, factor: int, rows: Array, halted: Halted) -> _Block:
    """On a grid `factor` times as coarse. A reward counts only with `reserve` to spare. `rows` is two rows of zeros."""
    (left, paid), paying = rows, model.arrays._replace(probabilities=model.gains)
    flow, low, lowest = np.ones(1), model.capacity, model.capacity
    for item in block.tolist():
        heed(halted)
        sizes = model.sizes[model.span(item)]
        first = max(low - int(sizes[sizes <= model.capacity].max(initial=0)), 0)
        push(paying, item, flow, low, paid)
        push(model.arrays, item, flow, low, left)
        window, lowest = left[first : low + len(flow)], min(lowest, first)
        kept = np.flatnonzero(window > _NEGLIGIBLE)
        flow, low = (window[kept[0] : kept[-1] + 1].copy(), first + int(kept[0])) if len(kept) else (np.zeros(1), low)
        window[:] = 0

    def by_grain(row: Array, low: int, spare: int) -> Array:
        grains = -((low + np.arange(len(row)) - model.capacity - spare) // factor)
        return np.bincount(grains, row)[: model.capacity // factor + 1]

    found = _Block(by_grain(flow, low, 0), by_grain(paid[lowest:], lowest, reserve))
    paid[lowest:] = 0
    return found


def _as_items(blocks: list[_Block], firsts: Array, flags: Model, reserve: int) -> Model:
    """The blocks, each under the name of its first item, and then the flags. Nothing starts in the `reserve`."""
    sizes, chances, gains = [], [], []
    for block in blocks:
        both = np.zeros((2, max(map(len, block))))
        for row, values in zip(both, block, strict=True):
            row[: len(values)] = values
        sizes.append(np.union1d(np.flatnonzero(both.any(axis=0)), [0]))
        chances.append(both[0, sizes[-1]])
        gains.append(both[1, sizes[-1]])
    offsets = np.cumsum([0, *map(len, sizes)])
    return replace(
        flags,
        items=np.append(firsts, flags.items),
        needs=np.maximum(np.append(np.zeros(len(blocks), np.int64), flags.needs), reserve),
        offsets=np.append(offsets[:-1], offsets[-1] + flags.offsets),
        sizes=np.concatenate([*sizes, flags.sizes]),
        probabilities=np.concatenate([*chances, flags.probabilities]),
        gains=np.concatenate([*gains, flags.gains]),
        overruns=None if flags.overruns is None else np.pad(flags.overruns, ((0, 0), (offsets[-1], 0))),
    )


def solve(model: Model, blocks: list[Array], flagged: list[int], fine: int, factor: int, halted: Halted) -> Solution:
    """The best way to play the `blocks` in order, each of two items or more, with the `flagged` items between them.

    Blocks are added up on ticks coarsened by `fine`, and the table's are coarser than those by `factor`.
    """
    chain, count = np.concatenate(blocks), len(blocks)
    reserve = -(-int((model.needs - model.smallest)[chain].max(initial=0)) // fine)
    plain = replace(model, gains=rises(model), overruns=None).coarsened(fine, up=True)
    rows = np.zeros((2, plain.capacity + 1))
    added = [_added_up(plain, block, reserve, factor, rows, halted) for block in blocks]
    ends = model.items[[block[end] for block in blocks for end in (0, -1)]]
    flags = model.select(np.array(flagged, int)).coarsened(fine * factor, up=True)
    starts = np.array([0, *range(count, count + len(flagged) + 1)])
    value, table = dense.solve(_as_items(added, ends[::2], flags, -(-reserve // factor)), starts, halted)
    assert isinstance(table, TablePolicy)

    # The policy's chain is of each block's first and last item. It names only flags, and its order plays the blocks.
    members, chosen = np.append(ends, flags.items), table.actions.reshape(-1, count + 1, flags.capacity + 1)
    actions = np.zeros((len(chosen), 2 * count + 1, chosen.shape[2]), np.min_scalar_type(len(members)))
    actions[:, ::2] = (chosen > count) * (chosen.astype(actions.dtype) + count)
    rest = model.by_ratio()
    order = model.items[np.append(chain, rest[~np.isin(rest, chain)])]
    starts[1:] += count
    actions = actions.reshape(-1, chosen.shape[2])
    policy = ChainPolicy(model.ranges, order, members, flags.step, actions, starts, cutoffs=model.cutoffs)
    return Solution(value * (1 - allowance(model, 1)), policy)
