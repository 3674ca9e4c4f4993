"""What the search for an order plays on: a few hundred pieces, and the capacity on a small grid.

Nothing here is a bound, so a size is not rounded up but split between the two nearest grains in a way that keeps its
mean. Rounding up would make a hundred small items look far larger than they are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners.problem import Model
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_MOST_SINGLES = 400
"""Items that are pieces of their own. The time of a sweep through the moves grows with its square."""

_WEIGHTY = 20
"""Of more items, so many with the highest rewards, and so many with the least certain sizes, stay single."""

_BLOCKS = 80
"""The other items that are likely to be reached form so many blocks. A weighty item goes only between blocks."""


class Arrays(NamedTuple):
    """Piece k pays `pays[k, b]` with b grains left, may start from `needs[k]`, and takes `sizes` with `chances`."""

    pays: Array
    needs: Array
    offsets: Array
    sizes: Array
    chances: Array


@dataclass(frozen=True, eq=False)
class Board:
    """A piece is an item of the model, a block of small ones that are run in turn, or no item at all: the end.

    Attributes:
        pieces: The model's items in each.
        risks: The chance that piece k overruns with b grains left.
    """

    pieces: list[Array]
    arrays: Arrays
    risks: Array

    @property
    def grains(self) -> int:
        return self.risks.shape[1]

    def items(self, order: Array) -> Array:
        """The model's items in an order of pieces, as far as the end."""
        pieces = [self.pieces[piece] for piece in order]
        end = next((k for k, piece in enumerate(pieces) if not len(piece)), len(pieces))
        return np.concatenate([np.zeros(0, np.int64), *pieces[:end]])

    def with_price(self, price: float) -> Arrays:
        """The arrays if an overrun costs so much more."""
        return self.arrays._replace(pays=self.arrays.pays - price * self.risks)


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


def board_of(table: Table, model: Model, pieces: list[Array], grains: int) -> Board:
    """If the runner may stop, the last piece is the end."""
    scale = (grains - 1) / model.capacity if model.capacity else 1.0
    left = np.floor(np.arange(grains) / scale + 1e-6).astype(np.int64)
    rows = [
        _single(table, model, piece[0], left) if len(piece) == 1 else _block(table, model, piece, left)
        for piece in pieces
    ]
    if stops(table):
        pieces, rows = [*pieces, np.zeros(0, np.int64)], [*rows, _Row(*np.zeros((2, grains)), 0, *np.zeros((2, 0)))]
    steps = [_split(row.sizes * scale, row.chances, grains) for row in rows]
    needs = np.searchsorted(left, [row.need for row in rows])
    legal = np.arange(grains) >= needs[:, None]
    offsets = np.cumsum([0, *(len(sizes) for sizes, _ in steps)])
    pays, risks = np.array([row.pays for row in rows]) * legal, np.array([row.risks for row in rows]) * legal
    return Board(pieces, Arrays(pays, needs, offsets, *map(np.concatenate, zip(*steps, strict=True))), risks)


def stops(table: Table) -> bool:
    return False


class _Row(NamedTuple):
    pays: Array
    risks: Array
    need: int
    sizes: Array
    chances: Array


def _single(table: Table, model: Model, item: int, left: Array) -> _Row:
    span = model.span(item)
    sizes, chances = model.sizes[span], model.probabilities[span]
    fitting = np.searchsorted(sizes, left, side="right")
    risks = np.maximum(1 - np.append(0, np.cumsum(chances))[fitting], 0)
    pays = np.append(0, np.cumsum(model.gains[span]))[fitting]
    return _Row(pays, risks, model.needs[item], sizes, chances)


def _block(table: Table, model: Model, items: Array, left: Array) -> _Row:
    """Two sizes with the mean and variance of the items' total. It pays for as much of it as fits."""
    part = model.select(items)
    fits = np.clip(part.total(part.probabilities), 1e-300, 1)
    means = part.total(part.probabilities * part.sizes) / fits
    variance = max(float((part.total(part.probabilities * part.sizes.astype(float) ** 2) / fits - means**2).sum()), 0)
    mean = float(means.sum())
    below = min(np.sqrt(variance), mean)
    above = variance / below if below else 1.0
    sizes, chances = np.array([mean - below, mean + above]), np.array([above, below]) / (above + below) * fits.prod()
    risks = 1 - chances @ (sizes[:, None] <= left)
    reward = float(part.mean_rewards @ np.cumprod(np.append(1, fits[:-1])))
    return _Row(reward * np.minimum(left / max(mean, 1), 1), risks, 0, sizes, chances)


def _split(sizes: Array, chances: Array, grains: int) -> tuple[Array, Array]:
    fits = sizes <= grains - 1 + 1e-9
    lower, share = np.divmod(sizes[fits], 1)
    spread = np.bincount(
        np.append(lower, lower + 1).astype(np.int64), np.append(1 - share, share) * np.tile(chances[fits], 2), grains
    )
    kept = np.flatnonzero(spread[:grains])
    return kept, spread[kept].astype(float)
