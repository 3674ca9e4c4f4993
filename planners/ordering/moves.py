"""Iterated local search: move one piece at a time to its best place, then perturb the order and do so again.

A piece is one item, or a block of small items that are run in turn. A grain is one step of the grid on which a model
counts sizes and capacity.
"""

from collections.abc import Sequence

import numpy as np

from planners.halting import Halted
from planners.ordering import kernels
from planners.ordering.pieces import PieceTable
from skp_env.base.arrays import Array

_WORTH_A_MOVE = 1e-7
"""A move must gain this share of the order's value. Smaller gains would only cost sweeps."""

_BEST_PAID = 12
"""This many pieces with the highest rewards are moved and perturbed first, since their places matter most."""

_PATIENCE = 250
"""The search ends once this many perturbations in a row have failed. More find better orders, ever more rarely."""

_CALL_WORK = 100_000
"""A call from Python takes as long as this many of a kernel's operations."""

_LOOP_WORK = 150
"""Beginning a loop over grains takes as long as this many operations."""


class OrderSearch:
    """A search that holds an order of pieces, and only ever replaces it by a better one.

    Args:
        table: The pieces.
        price: What an overrun costs beyond the instance's own stakes.
        order: The order to start from, with every piece.
        work: The operations after which the search ends.
        halted: Ends the search early.
    """

    def __init__(self, table: PieceTable, price: float, order: Array, work: float, halted: Halted) -> None:
        self._table = table
        self._pays = table.pays - price * table.risks
        self._work_left = work
        self._halted = halted
        count, grains = table.pays.shape
        self._valued = kernels.ValuedOrder(
            order=np.array(order, np.int64),
            left=np.zeros((count + 1, grains)),
            bands=np.zeros((count + 1, 2), np.int64),
            earned=np.zeros(count + 1),
            ahead=np.zeros((count + 1, grains)),
        )
        # Before the first piece, the whole capacity is left.
        self._valued.left[0, -1] = 1
        self._valued.bands[0] = grains - 1, grains
        self._spare = np.zeros((4, grains))
        self._loops_per_piece = np.diff(table.steps.offsets) + 2.0
        self._best_paid = np.argsort(-table.pays.max(axis=1), kind="stable")[:_BEST_PAID]
        self._least_gain = _WORTH_A_MOVE * max(float(table.pays.max()), 0)
        self._refresh(0, count - 1)

    @property
    def order(self) -> Array:
        """A copy of the current order."""
        return self._valued.order.copy()

    @property
    def value(self) -> float:
        """What the current order earns, with the price charged."""
        return float(self._valued.earned[-1])

    def totals(self) -> tuple[Array, Array]:
        """Return the reward without the price, and the risk, after 0, 1, 2… of the pieces that can be reached."""
        reached = self._reached()
        left = self._valued.left[:reached]
        pieces = self._valued.order[:reached]
        rewards = (left * self._table.pays[pieces]).sum(axis=1)
        risks = (left * self._table.risks[pieces]).sum(axis=1)
        return np.append(0, np.cumsum(rewards)), np.append(0, np.cumsum(risks))

    def improve(self) -> None:
        """Descend, and then keep putting pieces where they seem not to belong and letting the others adapt."""
        self.descend()
        rng = np.random.default_rng(0)
        count = len(self._valued.order)
        # The first perturbations put each of the best paid pieces first, and then last. The later ones are random.
        planned = [(piece, target) for piece in self._best_paid[::-1] for target in (count - 1, 0)]
        failures = 0
        while failures < min(_PATIENCE, 2 * count**2) and not self._must_end():
            best_order = self.order
            best_value = self.value
            moves = [planned.pop()] if planned else [self._random_move(rng) for _ in range(rng.integers(1, 4))]
            order = best_order
            for piece, target in moves:
                order = _moved(order, int((order == piece).argmax()), target)
            self._set(order)
            self.descend(held=[piece for piece, _ in moves])
            self.descend()
            if self.value > best_value + self._margin():
                failures = 0
            else:
                failures += 1
                self._set(best_order)

    def descend(self, held: Sequence[int] = ()) -> None:
        """Give each piece that is not `held` its turn to move, round and round, until no move pays."""
        pieces = np.append(self._best_paid, self._valued.order)
        pieces = pieces[~np.isin(pieces, held)]
        two_rounds = np.tile(pieces, 2)
        turn = 0
        turns_without_gain = 0
        while turns_without_gain < len(pieces) and not self._must_end():
            waiting = two_rounds[turn : turn + len(pieces) - turns_without_gain]
            before = self.value
            failed, origin, target, swap = kernels.first_move(
                self._table.steps, self._pays, self._valued, waiting, before + self._margin(), self._spare
            )
            self._work_left -= _CALL_WORK + 3 * self._band_work * self._loops_per_piece[waiting[: failed + 1]].sum()
            if failed == len(waiting):
                return
            order = self.order
            self._set(_moved(order, origin, target, swap))
            # After a swap the piece may be reached again in its old place, which the kernel took for a gain.
            if self.value <= before:
                self._set(order)
            turn = (turn + failed + 1) % len(pieces)
            turns_without_gain = 0 if self.value > before else turns_without_gain + failed + 1

    def _random_move(self, rng: np.random.Generator) -> tuple[int, int]:
        """Return a piece that is likely to matter, and a place for it: the first, the last, or one that is reached."""
        order = self._valued.order
        reached = max(self._reached(), 1)
        pools = [self._best_paid, order[:reached], order[: 3 * reached]]
        piece = int(rng.choice(pools[rng.integers(3)]))
        targets = [0, len(order) - 1, int(rng.integers(reached))]
        return piece, targets[rng.integers(3)]

    def _margin(self) -> float:
        """Return the least gain that counts."""
        return max(_WORTH_A_MOVE * abs(self.value), self._least_gain)

    def _must_end(self) -> bool:
        return self._work_left <= 0 or bool(self._halted())

    def _reached(self) -> int:
        """Return the number of places that the runner has some chance to get to."""
        return int(np.count_nonzero(self._valued.bands[:-1, 1]))

    def _set(self, order: Array) -> None:
        """Make this the current order."""
        changed = np.flatnonzero(order != self._valued.order)
        if len(changed):
            self._valued.order[:] = order
            self._refresh(int(changed[0]), int(changed[-1]))

    def _refresh(self, first: int, last: int) -> None:
        """Value the order again after a change from place `first` to place `last`, and count the work."""
        valued = self._valued
        kernels.refresh(self._table.steps, self._pays, valued, first, last)
        loops = self._loops_per_piece[valued.order[: last + 1]].sum()
        self._work_left -= _CALL_WORK + (self._table.grains + _LOOP_WORK) * loops
        self._band_work = float(np.diff(valued.bands).sum() + _LOOP_WORK * self._reached())


def _moved(order: Array, origin: int, target: int, swap: bool = False) -> Array:
    """Return the order with the piece at `origin` moved to `target`, or swapped with the piece there."""
    order = order.copy()
    if swap:
        order[[origin, target]] = order[[target, origin]]
    else:
        stretch = slice(min(origin, target), max(origin, target) + 1)
        order[stretch] = np.roll(order[stretch], 1 if target < origin else -1)
    return order
