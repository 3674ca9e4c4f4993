"""Iterated local search: move one piece at a time to its best place, and shake the weighty ones to get further."""

from collections.abc import Sequence

import numpy as np

from planners.halting import Halted
from planners.ordering import kernels
from planners.ordering.board import Board
from skp_env.base.arrays import Array

_WORTH_A_MOVE = 1e-7
"""A share of the order's value. Smaller gains would only cost sweeps."""

_WEIGHTY = 12
"""The pieces with the highest rewards, which are moved and shaken first."""

_PATIENCE = 250
"""Shakes in a row that may fail."""

_CALL_WORK = 100_000
"""What a call from Python costs, in a kernel's operations."""

_LOOP_WORK = 150
"""What it costs a kernel to begin a loop over grains."""


class Search:
    """An order that only gets better, within `work` operations or until halted, if an overrun costs `price` more."""

    def __init__(self, board: Board, price: float, order: Array, work: float, halted: Halted) -> None:
        self._board, self._pays, self._work, self._halted = board, board.pays - price * board.risks, work, halted
        count, grains = board.pays.shape
        left, ahead = np.zeros((2, count + 1, grains))
        bands = np.zeros((count + 1, 2), np.int64)
        left[0, -1], bands[0] = 1, (grains - 1, grains)
        self._line = kernels.Line(np.arange(count), left, bands, np.zeros(count + 1), ahead)
        self._spare = np.zeros((4, grains))
        self._passes = np.diff(board.steps.offsets) + 2.0
        self._weighty = np.argsort(-board.pays.max(axis=1), kind="stable")[:_WEIGHTY]
        self._least = _WORTH_A_MOVE * max(float(board.pays.max()), 0)
        self._line.order[:] = order
        self._refresh(0, count - 1)

    @property
    def order(self) -> Array:
        return self._line.order.copy()

    @property
    def value(self) -> float:
        return float(self._line.earned[-1])

    def totals(self) -> tuple[Array, Array]:
        """After none, one, two… of the pieces that are reached: the reward without the price, and the risk."""
        left, pieces = self._line.left[: self._reached()], self._line.order[: self._reached()]
        rewards, risks = ((left * rows[pieces]).sum(axis=1) for rows in (self._board.pays, self._board.risks))
        return np.append(0, np.cumsum(rewards)), np.append(0, np.cumsum(risks))

    def descend(self, held: Sequence[int] = ()) -> None:
        """Move pieces, but not those that are `held`, until no move pays."""
        pieces = np.append(self._weighty, self._line.order)
        pieces = pieces[~np.isin(pieces, held)]
        turn, idle, pieces = 0, 0, np.tile(pieces, 2)
        while idle < len(pieces) // 2 and not self._spent():
            waiting, before = pieces[turn : turn + len(pieces) // 2 - idle], self.value
            least = before + self._margin()
            failed, origin, target, swap = kernels.first_move(
                self._board.steps, self._pays, self._line, waiting, least, self._spare
            )
            self._work -= _CALL_WORK + 3 * self._band_work * self._passes[waiting[: failed + 1]].sum()
            if failed == len(waiting):
                return
            order = self.order
            self._set(_moved(order, origin, target, swap))
            # After a swap the piece may be reached again in its old place, which the kernel took for a gain.
            if self.value <= before:
                self._set(order)
            turn, idle = (turn + failed + 1) % (len(pieces) // 2), 0 if self.value > before else idle + failed + 1

    def shake(self) -> None:
        """Put pieces where they seem not to belong, let the others adapt, and keep the result if it is better."""
        rng, failures, count = np.random.default_rng(0), 0, len(self._line.order)
        ends = [[(piece, target)] for piece in self._weighty[::-1] for target in (count - 1, 0)]
        while failures < min(_PATIENCE, 2 * count**2) and not self._spent():
            best, value = self.order, self.value
            order, moves = best, ends.pop() if ends else [self._any_move(rng) for _ in range(rng.integers(1, 4))]
            for piece, target in moves:
                order = _moved(order, int((order == piece).argmax()), target)
            self._set(order)
            self.descend(held=[piece for piece, _ in moves])
            self.descend()
            failures = 0 if self.value > value + self._margin() else failures + 1
            if failures:
                self._set(best)

    def _any_move(self, rng: np.random.Generator) -> tuple[int, int]:
        order, reached = self._line.order, max(self._reached(), 1)
        pool = [self._weighty, order[:reached], order[: 3 * reached]][rng.integers(3)]
        return int(rng.choice(pool)), [0, len(order) - 1, int(rng.integers(reached))][rng.integers(3)]

    def _margin(self) -> float:
        return max(_WORTH_A_MOVE * abs(self.value), self._least)

    def _spent(self) -> bool:
        return self._work <= 0 or bool(self._halted())

    def _reached(self) -> int:
        return int(np.count_nonzero(self._line.bands[:-1, 1]))

    def _set(self, order: Array) -> None:
        changed = np.flatnonzero(order != self._line.order)
        if len(changed):
            self._line.order[:] = order
            self._refresh(int(changed[0]), int(changed[-1]))

    def _refresh(self, first: int, last: int) -> None:
        line = self._line
        kernels.refresh(self._board.steps, self._pays, line, first, last)
        self._work -= _CALL_WORK + (line.left.shape[1] + _LOOP_WORK) * self._passes[line.order[: last + 1]].sum()
        self._band_work = float(np.diff(line.bands).sum() + _LOOP_WORK * self._reached())


def _moved(order: Array, origin: int, target: int, swap: bool = False) -> Array:
    order = order.copy()
    if swap:
        order[[origin, target]] = order[[target, origin]]
    else:
        stretch = slice(min(origin, target), max(origin, target) + 1)
        order[stretch] = np.roll(order[stretch], 1 if target < origin else -1)
    return order
