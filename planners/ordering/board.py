"""What the search for an order plays on: a few hundred pieces, and the capacity on a small grid.

Nothing here is a bound, so a size is not rounded up but split between the two nearest grains in a way that keeps its
mean. Rounding up would make a hundred small items look far larger than they are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners.problem import Arrays, Model
from skp_env.base.arrays import Array
from skp_env.problem import rules

_MOST_SINGLES = 400
"""Items that are pieces of their own. The time of a sweep through the moves grows with its square."""

_WEIGHTY = 20
"""Of more items, so many with the highest rewards, and so many with the least certain sizes, stay single."""

_BLOCKS = 80
"""The other items that are likely to be reached form so many blocks. A weighty item goes only between blocks."""


@dataclass(frozen=True, eq=False)
class Board:
    """A piece is an item of the model, a block of small ones that are run in turn, or no item at all: the end.

    Attributes:
        pieces: The model's items in each.
        steps: What each needs and takes. It has no gains.
        pays, risks: What piece k pays with b grains left, and its chance to overrun; 0 where it may not start.
    """

    pieces: list[Array]
    steps: Arrays
    pays: Array
    risks: Array

    @property
    def grains(self) -> int:
        return int(self.risks.shape[1])

    def items(self, order: Array) -> Array:
        """The model's items in an order of pieces."""
        return np.concatenate([np.zeros(0, np.int64), *(self.pieces[piece] for piece in order)])


def pieces_of(model: Model) -> list[Array]:
    """By falling ratio. Of many items, those that are far out of reach are left off the board."""
    ranked = model.by_ratio()
    if model.count <= _MOST_SINGLES:
        return list(ranked[:, None])
    reach = int(np.searchsorted(np.cumsum(model.mean_sizes[ranked]), 2 * model.capacity)) + _MOST_SINGLES
    single = np.zeros(model.count, bool)
    single[np.argsort(-model.mean_rewards[ranked], kind="stable")[:_WEIGHTY]] = True
    single[np.argsort(-model.size_variances[ranked[:reach]], kind="stable")[:_WEIGHTY]] = True

    filled = np.cumsum(np.where(single, 0, model.mean_sizes[ranked]))
    fit, width = int(np.searchsorted(filled, model.capacity)), _MOST_SINGLES - 2 * _WEIGHTY - _BLOCKS
    first = max(min(fit - width // 2, model.count - width), 0)
    single[first : first + width] = True
    blocked = np.flatnonzero(~single[: max(int(np.searchsorted(filled, 1.25 * model.capacity)), first)])
    parts = [blocked[blocked < first], blocked[blocked >= first]]
    blocks = [block for part in parts for block in np.array_split(part, 1 + _BLOCKS * len(part) // (len(blocked) + 1))]
    places = [*np.flatnonzero(single)[:, None], *filter(len, blocks)]
    return [ranked[place] for place in sorted(places, key=lambda place: place[0])]


def grains_within(model: Model, pieces: list[Array], work: float, most: int) -> int:
    """The finest grid on which one pass through the pieces takes about `work` operations."""
    first = [piece[0] for piece in pieces]
    counts = np.diff(model.offsets)[first]
    widths = (np.minimum(model.sizes[model.offsets[1:] - 1], model.capacity) - model.smallest)[first]
    grains = min(model.capacity + 1, most)
    while grains > 128:
        split = 1 if grains > model.capacity else 2
        if grains * np.minimum(split * counts, widths * grains / model.capacity + 2).sum() <= work:
            break
        grains = grains * 4 // 5
    return grains


def board_of(model: Model, pieces: list[Array], grains: int) -> Board:
    """If the runner may stop, the last piece is the end."""
    scale = (grains - 1) / model.capacity if model.capacity else 1.0
    left = np.floor(np.arange(grains) / scale + 1e-6).astype(np.int64)
    rows = [(_single if len(piece) == 1 else _block)(model.select(piece), left) for piece in pieces]
    if model.ranges.stops:
        nothing = np.zeros(0, np.int64)
        pieces, rows = [*pieces, nothing], [*rows, _Row(np.zeros(grains), np.zeros(grains), 0, nothing, nothing)]
    splits = [_split(row.sizes * scale, row.chances, grains) for row in rows]
    sizes, chances = map(np.concatenate, zip(*splits, strict=True))
    offsets = np.cumsum([0, *(len(split[0]) for split in splits)])
    needs = np.searchsorted(left, [row.need for row in rows])
    steps = Arrays(offsets, sizes, chances, 0 * chances, needs, np.zeros(0), np.zeros(0))
    legal = np.arange(grains) >= needs[:, None]
    return Board(pieces, steps, [row.pays for row in rows] * legal, [row.risks for row in rows] * legal)


class _Row(NamedTuple):
    pays: Array
    risks: Array
    need: int
    sizes: Array
    chances: Array


def _single(item: Model, left: Array) -> _Row:
    first = np.zeros(len(left), np.int64)
    risks = np.maximum(1 - item.fitting_sum(item.probabilities, first, left), 0)
    return _Row(item.immediate(first, left), risks, item.needs[0], item.sizes, item.probabilities)


def _block(items: Model, left: Array) -> _Row:
    """Two sizes with the mean and variance of the items' total. It pays for as much of it as fits."""
    fits = np.clip(items.total(items.probabilities), 1e-300, 1)
    means, squares = (items.total(items.probabilities * items.sizes.astype(float) ** k) / fits for k in (1, 2))
    mean, variance = float(means.sum()), max(float((squares - means**2).sum()), 0)
    below = min(np.sqrt(variance), mean)
    above = variance / below if below else 1.0
    sizes, chances = np.array([mean - below, mean + above]), np.array([above, below]) / (above + below) * fits.prod()
    risks = 1 - chances @ (sizes[:, None] <= left)
    reward = float(items.mean_rewards @ np.cumprod(np.append(1, fits[:-1])))
    # The item that overruns is taken to be half done.
    overrun = rules.step(0, means.mean() * items.step / 2, 0.0, items.ranges.stakes)[1]
    return _Row(reward * np.minimum(left / max(mean, 1), 1) + risks * overrun, risks, 0, sizes, chances)


def _split(sizes: Array, chances: Array, grains: int) -> tuple[Array, Array]:
    fits = sizes <= grains - 1 + 1e-9
    lower, share = np.divmod(sizes[fits], 1)
    spread = np.bincount(
        np.append(lower, lower + 1).astype(np.int64), np.append(1 - share, share) * np.tile(chances[fits], 2), grains
    )
    kept = np.flatnonzero(spread[:grains])
    return kept, spread[kept].astype(float)
