"""The closest upper bound for tens of items: V(S, b) ≤ W(state) + the sum over the items in S of their worth there.

A state is the capacity left and a count of the used items in each of a few groups. A price is a worth that never
changes. One that may change can tell that a lucky episode has used up the best items, while an unlucky one has not.
Any worths give a true bound, since W is the least table that goes with them.
"""

from collections.abc import Iterator

import numpy as np

from planners.exact.solution import Cost
from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.scale import allowance, in_units, unit_of
from planners.solving.upper import worth_kernels
from planners.solving.upper.counters import Counters, Group
from planners.solving.upper.worth_kernels import LANES
from skp_env.base.arrays import Array

_MOST_GROUPS = 4
_TIMES_THE_WORK = 4.5
"""This bound may take so many times the work of another step, since it is only tried where they leave a wide gap."""

_ROW_WORK = 1e6
"""The fixed cost of each group in each row of the proof, which numpy computes."""

_LEAST_STEPS, _MOST_STEPS = 120, 600
"""Of the search. Fewer groups are used before the steps fall below the first."""

_STEP, _SOFT, _HEAT = 0.005, 0.009, 0.018
"""At the start of a search, as shares of an item's mean reward: the step, the rounding of max(x, 0), and the heat."""

_WARM, _COLD = 0.45, 0.05
"""All three are at the first share of that when a search starts from another's result, and at the second at its end."""

_PERIOD = 8
"""Each state and move is looked at once in so many steps, however unlikely."""


class Worths:
    """Worths on one grid, for items split by size into `groups`."""

    def __init__(self, model: Model, groups: int, halted: Halted) -> None:
        self._model, self._halted, self.counters = model, halted, _by_size(model, groups)
        rows, grains, each = self.counters.rows, model.capacity + 1, _padded(model, groups)
        slots, padding = np.full(model.count + 1, -1), np.ones(groups * each, np.float32)
        for k, group in enumerate(self.counters.groups):
            slots[group.items] = k * each + np.arange(len(group.items))
        padding[slots[:-1]] = 0
        self._used = np.column_stack(np.unravel_index(np.arange(rows), self.counters.shape))
        self._left = [len(group.items) for group in self.counters.groups] - self._used
        b, items = np.divmod(np.arange(grains * model.count), model.count)
        self._rewards = np.where(b >= model.needs[items], model.immediate(items, b), -np.inf).reshape(grains, -1)
        self._layout = worth_kernels.Layout(
            np.append(model.offsets, model.offsets[-1]),
            model.sizes,
            model.probabilities.astype(np.float32),
            np.column_stack([np.maximum(self._rewards, -1), np.zeros(grains)]).astype(np.float32),
            np.column_stack([self.counters.after, np.arange(rows)]),
            self._left.astype(np.float32),
            slots,
            padding,
        )
        states, moves = rows * grains, model.count + 1
        shapes = (states + 1) * len(padding), (states, moves, groups), (states, moves), states, states
        self._point = worth_kernels.Point(*(np.zeros(shape, np.float32) for shape in shapes))

    def _by_state(self) -> Array:
        return self._point.worths[: -len(self._layout.padding)].reshape(
            self.counters.rows, self._model.capacity + 1, -1
        )

    def start_at(self, worths: Array) -> None:
        """By row, grain and item, or anything that broadcasts to that."""
        self._by_state()[:, :, self._layout.slots[:-1]] = worths

    def start_from(self, single: "Worths") -> None:
        """From the result for one group, in which a row is the number of items used."""
        rows, levels = np.minimum(self._used.sum(axis=1), single.counters.rows - 1), self._point.levels
        self.start_at(single._by_state()[:, :, single._layout.slots[:-1]][rows])
        theirs = single._point.levels.reshape(single.counters.rows, -1, 1)
        levels.reshape(len(rows), -1, levels.shape[-1])[:] = theirs[rows]

    def search(self, steps: int, scale: float, start: float = 1) -> None:
        gradient, mean, square = np.zeros((3, len(self._point.worths)), np.float32)
        adam, scratch = (gradient, mean, square), np.zeros_like(self._layout.padding)
        for step in range(steps):
            heed(self._halted)
            now = scale * start * (_COLD / start) ** (step / steps)
            worth_kernels.ascend(self._layout, self._point, _SOFT * now, _HEAT * now, step, _PERIOD if step else 1)
            # Adam's mean square starts at 0, and so is too low at first.
            length = _STEP * now * (1 - (1 - worth_kernels.MEMORY) ** (step + 1)) ** 0.5
            worth_kernels.descend(self._layout, self._point, _SOFT * now, length, adam, scratch)

    def bound(self) -> float:
        """W, in double precision, against the worst set of unused items that each row allows."""
        from scipy.sparse import csr_array

        model, after, grains = self._model, self.counters.after, self._model.capacity + 1
        size, b = np.nonzero(model.sizes[:, None] <= np.arange(grains))
        entries = model.probabilities[size], (model.owner[size] * grains + b, b - model.sizes[size])
        onward = csr_array(entries, shape=(model.count * grains, grains))
        moves = [onward[(group.items[:, None] * grains + np.arange(grains)).ravel()] for group in self.counters.groups]
        table, slots = np.zeros((len(after), grains)), self._layout.slots[:-1]
        for row in reversed(range(len(after))):
            heed(self._halted)
            here = self._by_state()[row][:, slots].astype(float)
            best = self._worst_set(-here, row)
            for group, chances in zip(self.counters.groups, moves, strict=True):
                items, following = group.items, after[row, group.items[0]]
                if following >= 0:
                    there = np.column_stack([self._by_state()[following][:, slots], table[following]])
                    expected = (chances @ there).reshape(len(items), grains, -1)
                    changes = expected[..., :-1] - here
                    changes[np.arange(len(items)), :, items] = -np.inf
                    own = (self._rewards - here)[:, items].T + expected[..., -1]
                    best = np.maximum(best, (own + self._worst_set(changes, following)).max(axis=0))
            table[row] = best
        largest = np.abs(table).max() + 2 * model.count * np.abs(self._point.worths).max() + model.mean_rewards.max()
        return float(table[0, -1] + here[-1].sum() + allowance(model, model.count * float(largest)))

    def _worst_set(self, changes: Array, row: int) -> Array:
        """The greatest sum along the last axis, over as many items of each group as the row leaves unused."""
        total = np.zeros(changes.shape[:-1])
        for group, unused in zip(self.counters.groups, self._left[row].tolist(), strict=True):
            if unused:
                total += np.sort(changes[..., group.items])[..., -unused:].sum(axis=-1)
        return total


def _by_size(model: Model, groups: int) -> Counters:
    bands = np.array_split(np.argsort(model.mean_sizes, kind="stable"), groups)
    return Counters(model.count, [Group.of(model, np.sort(band)) for band in bands])


def _padded(model: Model, groups: int) -> int:
    return -(-model.count // (groups * LANES)) * LANES


def _steps(model: Model, groups: int, factor: int, limit: Cost) -> int:
    """How many the limit affords."""
    rows, width = float(_by_size(model, groups).rows), groups * _padded(model, groups)
    states = rows * (model.capacity // factor + 1)
    if rows * groups * _ROW_WORK > limit.work:
        return 0
    if 4 * states * (5 * width + (groups + 1) * model.count) > limit.bytes:
        return 0
    work = states * (grids.size_count(model, factor) + model.count) * (width / 4 + 10)
    return int(min(_TIMES_THE_WORK * limit.work / work, _MOST_STEPS))


def bounds(model: Model, line: fluid.Line, gap: float, limit: Cost, halted: Halted) -> Iterator[float]:
    """Ever closer upper bounds, as far as the limit allows: with one group, and then with as many as it affords."""
    fit = fluid.filling(model)
    if _steps(model, 1, model.capacity // (2 * fit) + 1, limit) < _LEAST_STEPS:
        return
    factor = grids.factor(model, lambda factor: _steps(model, 1, factor, limit) >= _LEAST_STEPS)
    if line.rate * fit * grids.rounding(model, factor, up=False) > gap / 4:
        return
    unit, counts = unit_of(model), range(2, min(_MOST_GROUPS, model.count) + 1)
    most = max((groups for groups in counts if _steps(model, groups, factor, limit) >= _LEAST_STEPS), default=1)
    coarse = in_units(model.coarsened(factor, up=False), unit)
    scale, single = line.bound / fit / unit, Worths(coarse, 1, halted)
    single.start_at(line.prices / unit)
    single.search(min(_steps(model, 1, factor, limit), _MOST_STEPS if most == 1 else 2 * _LEAST_STEPS), scale)
    yield unit * single.bound()
    if most > 1:
        several = Worths(coarse, most, halted)
        several.start_from(single)
        several.search(_steps(model, most, factor, limit), scale, _WARM)
        yield unit * several.bound()
