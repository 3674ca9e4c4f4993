"""The closest upper bound for tens of items: V(S, b) ≤ W(state) + the sum of the worths of the items in S.

A *state* is the capacity left and the number of used items in each of a few groups. A *worth* is a price that depends
on the state. It can tell that a lucky episode has used up the best items while an unlucky one has not. Any worths
give a true bound, since W is computed as the least table that goes with them. docs/theory/tables.md has the proof.

A grain is one step of the grid on which a model counts sizes and capacity. In the relaxed problem an item may be played
again and again, and its price is the Lagrangian multiplier that is charged each time.
"""

from collections.abc import Iterator

import numpy as np

from planners.exact.solution import Cost
from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.floating_point import allowance, in_units, unit_of
from planners.solving.upper import worth_kernels
from planners.solving.upper.counters import Counters, MassGroup
from planners.solving.upper.worth_kernels import LANES
from skp_env.base.arrays import Array

_MOST_GROUPS = 4
"""More groups tell more sets of used items apart, and each multiplies the number of states."""

_TIMES_THE_WORK = 4.5
"""This bound may take this many times the work of another step, since it is tried only where they leave a wide gap."""

_ROW_WORK = 1e6
"""The fixed cost of each group in each row of the proof, which numpy computes."""

_LEAST_STEPS = 120
"""A search needs this many steps. Groups and grains are given up before it gets fewer."""

_MOST_STEPS = 600
"""More steps than this gain next to nothing."""

_LEARNING_RATE = 0.005
_SMOOTHING = 0.009
_TEMPERATURE = 0.018
"""These three parameters of the kernels start at these shares of an item's mean reward, and then fall together."""

_WARM_START = 0.45
"""A search that starts from another's result begins with the three parameters at this share of their values."""

_FINAL_SHARE = 0.05
"""A search ends with the three parameters at this share of their values."""

_PERIOD = 8
"""Each state and move is looked at once in this many steps, however unlikely it is."""


def bounds(model: Model, line: fluid.LinearBound, gap: float, limit: Cost, halted: Halted) -> Iterator[float]:
    """Yield ever closer upper bounds: one with a single group, and then one with as many as the limit affords.

    Args:
        line: The linear bound, from whose prices the search starts.
        gap: About how much there is to gain. Nothing is yielded if rounding to the grid would cost much of that.
    """

    def affordable(groups: int, factor: int) -> bool:
        return _affordable_steps(model, groups, factor, limit) >= _LEAST_STEPS

    items_that_fit = fluid.filling(model)
    coarsest_of_use = model.capacity // (2 * items_that_fit) + 1
    if not affordable(1, coarsest_of_use):
        return
    factor = grids.factor(model, lambda option: affordable(1, option))
    if line.rate * items_that_fit * grids.rounding(model, factor, up=False) > gap / 4:
        return
    group_counts = range(2, min(_MOST_GROUPS, model.count) + 1)
    most_groups = max((groups for groups in group_counts if affordable(groups, factor)), default=1)

    unit = unit_of(model)
    # Rounding sizes down can only raise the optimum, so the bounds stay true.
    coarse = in_units(model.coarsened(factor, up=False), unit)
    mean_reward = line.bound / items_that_fit / unit
    single = Worths(coarse, 1, halted)
    single.start_at(line.prices / unit)
    steps = _affordable_steps(model, 1, factor, limit)
    if most_groups > 1:
        # This search only prepares the next, so it is kept short.
        steps = min(steps, 2 * _LEAST_STEPS)
    single.search(steps, mean_reward)
    yield unit * single.bound()

    if most_groups > 1:
        several = Worths(coarse, most_groups, halted)
        several.start_from(single)
        several.search(_affordable_steps(model, most_groups, factor, limit), mean_reward, _WARM_START)
        yield unit * several.bound()


def _affordable_steps(model: Model, groups: int, factor: int, limit: Cost) -> int:
    """Return how many steps of the search the limit affords, which is 0 if it affords no proof or lacks the memory."""
    rows = float(_counters_by_size(model, groups).rows)
    width = groups * _group_width(model, groups)
    states = rows * (model.capacity // factor + 1)
    memory = 4 * states * (5 * width + (groups + 1) * model.count)
    if rows * groups * _ROW_WORK > limit.work or memory > limit.bytes:
        return 0
    work_per_step = states * (grids.size_count(model, factor) + model.count) * (width / 4 + 10)
    return int(min(_TIMES_THE_WORK * limit.work / work_per_step, _MOST_STEPS))


def _counters_by_size(model: Model, groups: int) -> Counters:
    """Split the items by mean size into this many groups, each of which counts its used items."""
    bands = np.array_split(np.argsort(model.mean_sizes, kind="stable"), groups)
    return Counters(model.count, [MassGroup.of(model, np.sort(band)) for band in bands])


def _group_width(model: Model, groups: int) -> int:
    """Return the slots for each group: its items, rounded up to a multiple of LANES."""
    return -(-model.count // (groups * LANES)) * LANES


class Worths:
    """The worths of a model's items in every state, with the items split by size into this many `groups`."""

    def __init__(self, model: Model, groups: int, halted: Halted) -> None:
        self._model = model
        self._halted = halted
        self.counters = _counters_by_size(model, groups)
        rows = self.counters.rows
        grains = model.capacity + 1

        # Both are `[rows, groups]`.
        self._used = np.column_stack(np.unravel_index(np.arange(rows), self.counters.shape))
        self._unused = [len(group.items) for group in self.counters.groups] - self._used

        # This is g, `[grains, items]`, and minus infinity where an item may not start.
        left = np.arange(grains)[:, None]
        self._rewards = np.where(left >= model.needs, model.immediate(np.arange(model.count), left), -np.inf)

        group_width = _group_width(model, groups)
        width = groups * group_width
        self._slots = np.empty(model.count, np.int64)
        for k, group in enumerate(self.counters.groups):
            self._slots[group.items] = k * group_width + np.arange(len(group.items))
        padding = np.ones(width, np.float32)
        padding[self._slots] = 0

        self._kernel_model = worth_kernels.WorthModel(
            offsets=np.append(model.offsets, model.offsets[-1]),
            sizes=model.sizes,
            probabilities=model.probabilities.astype(np.float32),
            rewards=np.column_stack([np.maximum(self._rewards, -1), np.zeros(grains)]).astype(np.float32),
            next_rows=np.column_stack([self.counters.next_rows, np.arange(rows)]),
            unused=self._unused.astype(np.float32),
            slots=np.append(self._slots, -1),
            padding=padding,
        )
        states = rows * grains
        moves = model.count + 1
        self._iterate = worth_kernels.WorthIterate(
            worths=np.zeros((states + 1) * width, np.float32),
            thresholds=np.zeros((states, moves, groups), np.float32),
            lags=np.zeros((states, moves), np.float32),
            values=np.zeros(states, np.float32),
            visits=np.zeros(states, np.float32),
        )
        # This is a view of the worths, `[rows, grains, slots]`.
        self._worths = self._iterate.worths[:-width].reshape(rows, grains, width)

    def start_at(self, worths: Array) -> None:
        """Set the worths from an array that broadcasts to `[rows, grains, items]`."""
        self._worths[:, :, self._slots] = worths

    def start_from(self, single: "Worths") -> None:
        """Set the worths and the thresholds from the result for one group, whose row is the number of used items."""
        their_rows = np.minimum(self._used.sum(axis=1), single.counters.rows - 1)
        self.start_at(single._worths[:, :, single._slots][their_rows])
        ours = self._iterate.thresholds.reshape(self.counters.rows, -1, len(self.counters.groups))
        theirs = single._iterate.thresholds.reshape(single.counters.rows, -1, 1)
        ours[:] = theirs[their_rows]

    def search(self, steps: int, mean_reward: float, first_share: float = 1) -> None:
        """Improve the worths by this many steps of Adam.

        Args:
            mean_reward: About what an item pays, which sets the scale of the learning rate and of the smoothing.
            first_share: The share of their full values at which those parameters start.
        """
        gradient, mean, square = np.zeros((3, len(self._iterate.worths)), np.float32)
        adam = (gradient, mean, square)
        scratch = np.zeros_like(self._kernel_model.padding)
        for step in range(steps):
            heed(self._halted)
            scale = mean_reward * first_share * (_FINAL_SHARE / first_share) ** (step / steps)
            smoothing = _SMOOTHING * scale
            # In the first step no state has been visited yet, so all are updated.
            period = _PERIOD if step else 1
            worth_kernels.update_values(
                self._kernel_model, self._iterate, smoothing, _TEMPERATURE * scale, step, period
            )
            # Adam's mean square starts at 0, and so is too low at first.
            bias_correction = (1 - (1 - worth_kernels.MEMORY) ** (step + 1)) ** 0.5
            learning_rate = _LEARNING_RATE * scale * bias_correction
            worth_kernels.update_worths(self._kernel_model, self._iterate, smoothing, learning_rate, adam, scratch)

    def bound(self) -> float:
        """Return the upper bound of the present worths. W is computed anew, in double precision and unsmoothed."""
        model = self._model
        grains = model.capacity + 1
        transitions = self._transitions()
        table = np.zeros((self.counters.rows, grains))
        for row in reversed(range(self.counters.rows)):
            heed(self._halted)
            here = self._worths[row][:, self._slots].astype(float)
            best = self._largest_sum(-here, row)
            for group, chances in zip(self.counters.groups, transitions, strict=True):
                next_row = self.counters.next_rows[row, group.items[0]]
                if next_row < 0:
                    continue
                # One product gives the expected worths and the expected W: `[members, grains, items + 1]`.
                there = np.column_stack([self._worths[next_row][:, self._slots], table[next_row]])
                expected = (chances @ there).reshape(len(group.items), grains, -1)
                changes = expected[..., :-1] - here
                # The played item is not among those that stay unused.
                changes[np.arange(len(group.items)), :, group.items] = -np.inf
                played = (self._rewards - here)[:, group.items].T + expected[..., -1]
                best = np.maximum(best, (played + self._largest_sum(changes, next_row)).max(axis=0))
            table[row] = best

        worths_at_start = self._worths[0, -1, self._slots].astype(float)
        largest_worth = np.abs(self._iterate.worths).max()
        magnitude = np.abs(table).max() + 2 * model.count * largest_worth + model.mean_rewards.max()
        return float(table[0, -1] + worths_at_start.sum() + allowance(model, model.count * float(magnitude)))

    def _transitions(self) -> list[Array]:
        """Return a sparse matrix for each group, `[members · grains, grains]`: the chances of the next capacity."""
        from scipy.sparse import csr_array

        model = self._model
        grains = model.capacity + 1
        size, left = np.nonzero(model.sizes[:, None] <= np.arange(grains))
        positions = (model.owner[size] * grains + left, left - model.sizes[size])
        matrix = csr_array((model.probabilities[size], positions), shape=(model.count * grains, grains))
        return [matrix[(group.items[:, None] * grains + np.arange(grains)).ravel()] for group in self.counters.groups]

    def _largest_sum(self, per_item: Array, row: int) -> Array:
        """Return the largest sum along the last axis, over as many items of each group as the row leaves unused."""
        total = np.zeros(per_item.shape[:-1])
        for group, unused in zip(self.counters.groups, self._unused[row].tolist(), strict=True):
            if unused:
                total += np.sort(per_item[..., group.items])[..., -unused:].sum(axis=-1)
        return total
