"""The lower bound for many hundreds of small items beside a few weighty ones: a table that plays items in blocks.

A *block* is a run of neighbours in the order by ratio, which the table treats as one item. Its sizes are added up on
a fine grid, and only their total is rounded to the table's coarse one. All rounding is upwards, so whatever fits in the
table fits in truth. The *chain* is the order in which the blocks are played. docs/theory/tables.md has the proof.

A weighty item is both large and far better paid than most. A flag is a bit in a dynamic programme's state that says
whether one item is used. A grain is one step of the grid on which a model counts sizes and capacity. A coarser grid is
named by its factor, which is the number of the model's grains in each of its own. An item's ratio is its mean reward
over its mean size.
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
from planners.solving.floating_point import allowance
from planners.solving.moments import Moments, reward_increments
from skp_env.base.arrays import Array

_LEAST_ITEMS = 150
"""Where an episode reaches fewer items than this, a table of single items does as well."""

_LEAST_GRAINS = 1000
"""Flags are given up before the table's grid is made coarser than this many grains."""

_FINE_GRAINS_PER_ITEM = 400
_MOST_FINE_GRAINS = 4e6
"""The grid on which a block's sizes are added has at most this many grains. More round less, and take longer."""

_BLOCKS_PER_ROOT_OF_GRAINS = 0.8
"""The number of blocks over the square root of the grains. More blocks time the flags better, and are rounded more."""

_LEAST_CHANCE_TO_REACH = 1e-3
"""An item is in a block only if an episode reaches it with this chance. Later items follow in plain order."""

_NEGLIGIBLE_CHANCE = 1e-12
"""A total that is rarer than this counts as an overflow, which keeps the convolutions short."""


class _BlockTotal(NamedTuple):
    """A block as one item. Both arrays are `[coarse grains]`.

    Attributes:
        chances: The chance that all the block's items fit, and together take this many grains.
        gains: By how much the block's expected reward rises when this many grains are left, in place of one fewer.
    """

    chances: Array
    gains: Array


def best_in_blocks(model: Model, moments: Moments, weighty: list[int], limit: Cost, halted: Halted) -> Solution | None:
    """Solve in blocks, with a flag for as many `weighty` items as the limit allows.

    Return None if the limit allows no table, or if too few items fit for blocks to help.
    """
    order = model.by_ratio()
    order = order[~np.isin(order, weighty)]
    chain = order[: moments.reach(order, _LEAST_CHANCE_TO_REACH)]
    if len(chain) < _LEAST_ITEMS:
        return None
    for count in range(len(weighty), -1, -1):
        flagged = weighty[:count]
        factors = _choose_grids(model, moments, chain, flagged, limit)
        if factors:
            fine, coarse = factors
            return solve_blocks(model, _split(model, chain, fine * coarse), flagged, fine, coarse, halted)
    return None


def _split(model: Model, chain: Array, factor: int) -> list[Array]:
    """Split a chain into blocks of about equal total size, each with at least two items."""
    filled = np.cumsum(model.mean_sizes[chain])
    count = int(_BLOCKS_PER_ROOT_OF_GRAINS * (model.capacity // factor) ** 0.5) + 1
    edges = np.searchsorted(filled, filled[-1] * np.arange(1, count) / count)
    even_edges = np.unique(edges // 2 * 2)
    return np.split(chain, even_edges[(even_edges > 0) & (even_edges < len(chain) - 1)])


def _choose_grids(
    model: Model, moments: Moments, chain: Array, flagged: list[int], limit: Cost
) -> tuple[int, int] | None:
    """Return the arguments `fine` and `coarse` of `solve_blocks`, or None if no fine enough table is affordable."""

    def ranges_of_totals(factor: int) -> Array:
        """Return `[2, blocks]`, the least and the most that each block takes."""
        return np.array([moments.range_of_total(block) for block in _split(model, chain, factor)]).T

    def table_is_affordable(factor: int) -> bool:
        grains = model.capacity // factor + 1
        sets_of_flags = 2 ** len(flagged)
        _, highest_totals = ranges_of_totals(factor)
        sizes_per_block = highest_totals / factor + 2
        blocks = len(sizes_per_block)
        sizes_of_flags = np.minimum(np.diff(model.offsets)[flagged], grains).sum()
        work = sets_of_flags * grains * (sizes_per_block.sum() + blocks * sizes_of_flags / 2)
        entries = sets_of_flags * (2 * blocks + 1) * grains
        return Cost(4 * entries + 16 * sets_of_flags * grains, work, entries).within(limit)

    table_factor = grids.factor(model, table_is_affordable)
    if not table_is_affordable(table_factor) or model.capacity // table_factor < min(_LEAST_GRAINS, model.capacity):
        return None

    lowest_totals, highest_totals = ranges_of_totals(table_factor)
    mean_width = float((highest_totals - lowest_totals).mean())
    convolution_work = 2 * (float(np.diff(model.offsets)[chain].sum()) + 4 * len(chain)) * mean_width
    most_grains = min(_FINE_GRAINS_PER_ITEM * len(chain), _MOST_FINE_GRAINS)

    def convolution_is_affordable(factor: int) -> bool:
        return model.capacity // factor <= most_grains and convolution_work / factor <= 2 * limit.work

    fine = grids.factor(model, convolution_is_affordable)
    return fine, _divide_up(table_factor, fine)


def _divide_up(number: int, divisor: int) -> int:
    return -(-number // divisor)


def solve_blocks(
    model: Model, blocks: list[Array], flagged: list[int], fine: int, coarse: int, halted: Halted
) -> Solution:
    """Find the best way to play the blocks in order, with the flagged items between them.

    Args:
        blocks: The items of each block, at least two.
        fine: The factor of the grid on which a block's sizes are added up.
        coarse: How many times coarser than that the table's grid is.
    """
    chain = np.concatenate(blocks)
    # An item may need more room to start than its smallest size takes. The reserve covers the most that any does.
    reserve = _divide_up(int((model.needs - model.smallest)[chain].max(initial=0)), fine)
    without_stakes = replace(model, gains=reward_increments(model), overruns=None).coarsened(fine, up=True)
    scratch = np.zeros((2, without_stakes.capacity + 1))
    totals = [_add_up(without_stakes, block, reserve, coarse, scratch, halted) for block in blocks]

    flags = model.select(np.array(flagged, int)).coarsened(fine * coarse, up=True)
    first_items = model.items[[block[0] for block in blocks]]
    model_of_blocks = _as_model(totals, first_items, flags, _divide_up(reserve, coarse))
    # The blocks form one group, which is used in order. Each flag is a group of its own.
    starts = np.array([0, *range(len(blocks), len(blocks) + len(flagged) + 1)])
    value, table = dense.solve(model_of_blocks, starts, halted)
    assert isinstance(table, TablePolicy)
    return Solution(value * (1 - allowance(model, 1)), _as_policy(model, blocks, flags, table, starts))


def _add_up(model: Model, block: Array, reserve: int, coarse: int, scratch: Array, halted: Halted) -> _BlockTotal:
    """Convolve the sizes of a block's items, and round the results up to a grid `coarse` times as coarse.

    Args:
        reserve: A reward counts only if this many grains are left to spare.
        scratch: `[2, grains]` of zeros. It holds zeros again afterwards.
    """
    chance_left, reward_left = scratch
    # Pushing with the gains in place of the chances gives the reward that is paid with this many grains left.
    paying = model.arrays._replace(probabilities=model.gains)
    # `flow[j]` is the chance that the items so far leave low + j grains of the whole capacity.
    flow = np.ones(1)
    low = model.capacity
    lowest_paid = model.capacity
    for item in block.tolist():
        heed(halted)
        push(paying, item, flow, low, reward_left)
        push(model.arrays, item, flow, low, chance_left)

        sizes = model.sizes[model.span(item)]
        first = max(low - int(sizes[sizes <= model.capacity].max(initial=0)), 0)
        lowest_paid = min(lowest_paid, first)
        written = chance_left[first : low + len(flow)]
        kept = np.flatnonzero(written > _NEGLIGIBLE_CHANCE)
        if len(kept):
            flow = written[kept[0] : kept[-1] + 1].copy()
            low = first + int(kept[0])
        else:
            flow = np.zeros(1)
        written[:] = 0

    def by_coarse_size(by_grains_left: Array, least_left: int, spare: int) -> Array:
        taken = model.capacity + spare - least_left - np.arange(len(by_grains_left))
        return np.bincount(-(-taken // coarse), by_grains_left)[: model.capacity // coarse + 1]

    total = _BlockTotal(
        chances=by_coarse_size(flow, low, 0), gains=by_coarse_size(reward_left[lowest_paid:], lowest_paid, reserve)
    )
    reward_left[lowest_paid:] = 0
    return total


def _as_model(totals: list[_BlockTotal], first_items: Array, flags: Model, reserve: int) -> Model:
    """Return a model whose items are the blocks, each under the name of its first item, and then the flagged items.

    Args:
        reserve: Nothing may start with fewer coarse grains than this.
    """
    sizes = []
    chances = []
    gains = []
    for total in totals:
        length = max(len(total.chances), len(total.gains))
        padded_chances = np.pad(total.chances, (0, length - len(total.chances)))
        padded_gains = np.pad(total.gains, (0, length - len(total.gains)))
        # Size 0 is always listed, so that no block is without a size.
        listed = np.union1d(np.flatnonzero((padded_chances != 0) | (padded_gains != 0)), [0])
        sizes.append(listed)
        chances.append(padded_chances[listed])
        gains.append(padded_gains[listed])
    offsets = np.cumsum([0, *map(len, sizes)])
    return replace(
        flags,
        items=np.append(first_items, flags.items),
        needs=np.maximum(np.append(np.zeros(len(totals), np.int64), flags.needs), reserve),
        offsets=np.append(offsets[:-1], offsets[-1] + flags.offsets),
        sizes=np.concatenate([*sizes, flags.sizes]),
        probabilities=np.concatenate([*chances, flags.probabilities]),
        gains=np.concatenate([*gains, flags.gains]),
        overruns=None if flags.overruns is None else np.pad(flags.overruns, ((0, 0), (offsets[-1], 0))),
    )


def _as_policy(model: Model, blocks: list[Array], flags: Model, table: TablePolicy, starts: Array) -> ChainPolicy:
    """Turn the table over blocks into a policy over items.

    The policy's chain holds each block's first and last item, so an odd place in it means that a block is under way.
    Its table names only flagged items, at the even places. Wherever it names none, the policy's order plays the blocks.
    """
    count = len(blocks)
    grains = flags.capacity + 1
    block_ends = model.items[[block[end] for block in blocks for end in (0, -1)]]
    members = np.append(block_ends, flags.items)

    between_blocks = table.actions.reshape(-1, count + 1, grains)
    actions = np.zeros((len(between_blocks), 2 * count + 1, grains), np.min_scalar_type(len(members)))
    # The flagged items come after twice as many members as they did in the table over blocks.
    actions[:, ::2] = np.where(between_blocks > count, between_blocks.astype(actions.dtype) + count, 0)
    member_starts = np.append(0, starts[1:] + count)

    chain = np.concatenate(blocks)
    by_ratio = model.by_ratio()
    order = model.items[np.append(chain, by_ratio[~np.isin(by_ratio, chain)])]
    return ChainPolicy(
        model.ranges, order, members, flags.step, actions.reshape(-1, grains), member_starts, cutoffs=model.cutoffs
    )
