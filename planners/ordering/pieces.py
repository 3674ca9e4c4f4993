"""A small stand-in for a model, on which orders are searched for: a few hundred pieces, and a coarse grid.

A *piece* is one item, or a block of small items that are run in turn, or no item at all, which ends the list.

Nothing here is a bound, so a size is not rounded up but split between the two nearest grains in a way that keeps its
mean. Rounding up would make a hundred small items look far larger than they are.

A grain is one step of the grid on which a model counts sizes and capacity. An item's ratio is its mean reward over its
mean size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners.problem import Arrays, Model
from skp_env.base.arrays import Array
from skp_env.problem import rules

_MOST_SINGLES = 400
"""Up to this many items, each is a piece of its own. The time of a sweep through the moves grows with the square."""

_OUTSTANDING = 20
"""Among more items, this many with the highest rewards, and this many with the least certain sizes, stay single."""

_BLOCKS = 80
"""The other items that are likely to be reached form this many blocks. A single item can go only between blocks."""

_LIKELY_REACH = 1.25
"""An item is likely to be reached if the mean sizes before it fill less than this many capacities."""

_LEAST_GRAINS = 128
"""A grid is not made coarser once it has at most this many grains, however long a pass takes."""


@dataclass(frozen=True, eq=False)
class PieceTable:
    """What each piece takes, pays and risks, on a grid of the capacity.

    Attributes:
        pieces: For each piece, the model's items in it.
        steps: The pieces' sizes and chances, and the grains that each needs to start. Its gains are 0.
        pays: [pieces, grains] What the piece pays with this many grains left. It is 0 where the piece may not start.
        risks: [pieces, grains] Its chance of overrunning, likewise.
    """

    pieces: list[Array]
    steps: Arrays
    pays: Array
    risks: Array

    @property
    def grains(self) -> int:
        """The number of points on the grid."""
        return int(self.risks.shape[1])

    def items(self, order: Array) -> Array:
        """Return the model's items that an order of pieces stands for."""
        return np.concatenate([np.zeros(0, np.int64), *(self.pieces[piece] for piece in order)])


class _PieceRow(NamedTuple):
    """One piece's row of a `PieceTable`. Its `need` and `sizes` are still in the model's grains."""

    pays: Array
    risks: Array
    need: int
    sizes: Array
    chances: Array


def pieces_of(model: Model) -> list[Array]:
    """Return the items of each piece, by falling ratio. Of many items, those far out of reach are in no piece."""
    ranked = model.by_ratio()
    if model.count <= _MOST_SINGLES:
        return list(ranked[:, None])

    # From here on, an index is a place in `ranked`.
    mean_sizes = model.mean_sizes[ranked]
    reach = int(np.searchsorted(np.cumsum(mean_sizes), 2 * model.capacity)) + _MOST_SINGLES
    single = np.zeros(model.count, bool)
    single[np.argsort(-model.mean_rewards[ranked], kind="stable")[:_OUTSTANDING]] = True
    single[np.argsort(-model.size_variances[ranked[:reach]], kind="stable")[:_OUTSTANDING]] = True

    # The order matters most where the capacity runs out, so a window of items around that place stays single too.
    filled = np.cumsum(np.where(single, 0, mean_sizes))
    runs_out = int(np.searchsorted(filled, model.capacity))
    window = _MOST_SINGLES - 2 * _OUTSTANDING - _BLOCKS
    window_start = max(min(runs_out - window // 2, model.count - window), 0)
    single[window_start : window_start + window] = True

    end = max(int(np.searchsorted(filled, _LIKELY_REACH * model.capacity)), window_start)
    blocked = np.flatnonzero(~single[:end])
    places = list(np.flatnonzero(single)[:, None])
    for side in blocked[blocked < window_start], blocked[blocked >= window_start]:
        blocks = np.array_split(side, 1 + _BLOCKS * len(side) // (len(blocked) + 1))
        places += [block for block in blocks if len(block)]
    places.sort(key=lambda place: place[0])
    return [ranked[place] for place in places]


def grains_within(model: Model, pieces: list[Array], work: float, most: int) -> int:
    """Return the most grains, up to `most`, with which one pass through the pieces takes about `work` operations."""
    first_items = [piece[0] for piece in pieces]
    size_counts = np.diff(model.offsets)[first_items]
    largest = np.minimum(model.sizes[model.offsets[1:] - 1], model.capacity)
    spans = (largest - model.smallest)[first_items]
    grains = min(model.capacity + 1, most)
    while grains > _LEAST_GRAINS:
        grains_per_size = 1 if grains > model.capacity else 2
        sizes_on_grid = np.minimum(grains_per_size * size_counts, spans * grains / model.capacity + 2)
        if grains * sizes_on_grid.sum() <= work:
            break
        grains = grains * 4 // 5
    return grains


def tabulate(model: Model, pieces: list[Array], grains: int) -> PieceTable:
    """Put the pieces on a grid of this many grains. If the runner may stop, an empty piece is added last."""
    scale = (grains - 1) / model.capacity if model.capacity else 1.0
    left = np.floor(np.arange(grains) / scale + 1e-6).astype(np.int64)
    rows = []
    for piece in pieces:
        items = model.select(piece)
        rows.append(_single_row(items, left) if len(piece) == 1 else _block_row(items, left))
    if model.ranges.stops:
        # The empty piece has no size that fits, so nothing after it is reached.
        nothing = np.zeros(0, np.int64)
        pieces = [*pieces, nothing]
        rows.append(_PieceRow(np.zeros(grains), np.zeros(grains), need=0, sizes=nothing, chances=nothing))

    splits = [_split(row.sizes * scale, row.chances, grains) for row in rows]
    chances = np.concatenate([chances for _, chances in splits])
    steps = Arrays(
        offsets=np.cumsum([0, *(len(sizes) for sizes, _ in splits)]),
        sizes=np.concatenate([sizes for sizes, _ in splits]),
        probabilities=chances,
        gains=np.zeros_like(chances),
        needs=np.searchsorted(left, [row.need for row in rows]),
        losses=np.zeros(0),
        slopes=np.zeros(0),
    )
    may_start = np.arange(grains) >= steps.needs[:, None]
    pays = np.array([row.pays for row in rows]) * may_start
    risks = np.array([row.risks for row in rows]) * may_start
    return PieceTable(pieces, steps, pays, risks)


def _single_row(item: Model, left: Array) -> _PieceRow:
    """Return the row of a model's only item. `left` is [grains], the model's capacity at each point of the grid."""
    first = np.zeros(len(left), np.int64)
    risks = np.maximum(1 - item.fitting_sum(item.probabilities, first, left), 0)
    return _PieceRow(item.immediate(first, left), risks, item.needs[0], item.sizes, item.probabilities)


def _block_row(items: Model, left: Array) -> _PieceRow:
    """Return a block's row. It has two sizes with the mean and variance of its total, and pays for what fits."""
    fits = np.clip(items.total(items.probabilities), 1e-300, 1)
    item_sizes = items.sizes.astype(float)
    means = items.total(items.probabilities * item_sizes) / fits
    squares = items.total(items.probabilities * item_sizes**2) / fits
    mean = float(means.sum())
    variance = max(float((squares - means**2).sum()), 0)

    below = min(np.sqrt(variance), mean)
    above = variance / below if below else 1.0
    sizes = np.array([mean - below, mean + above])
    chances = np.array([above, below]) / (above + below) * fits.prod()
    risks = 1 - chances @ (sizes[:, None] <= left)

    reward = float(items.mean_rewards @ np.cumprod(np.append(1, fits[:-1])))
    # The item that overruns is taken to be half done.
    overrun_reward = rules.step(0, means.mean() * items.step / 2, 0.0, items.ranges.stakes)[1]
    pays = reward * np.minimum(left / max(mean, 1), 1) + risks * overrun_reward
    return _PieceRow(pays, risks, 0, sizes, chances)


def _split(sizes: Array, chances: Array, grains: int) -> tuple[Array, Array]:
    """Share each size that fits between its two nearest grains, and return the grains that get a chance, with it."""
    fits = sizes <= grains - 1 + 1e-9
    lower, upper_share = np.divmod(sizes[fits], 1)
    targets = np.append(lower, lower + 1).astype(np.int64)
    shares = np.append(1 - upper_share, upper_share)
    on_grid = np.bincount(targets, shares * np.tile(chances[fits], 2), grains)
    kept = np.flatnonzero(on_grid[:grains])
    return kept, on_grid[kept].astype(float)
