"""What a fixed order earns, if each item is started in turn until one overruns or may not start.

One pass through the order carries along the distribution of the capacity that is left. Each item then adds its
expected reward under that distribution.

A tick is the unit in which all of an instance's sizes are whole numbers. A model counts in grains, each of which is a
fixed number of ticks.
"""

from typing import NamedTuple

import numpy as np

from planners.evaluation.backup import add_overruns, push
from planners.evaluation.draws import chunks
from planners.evaluation.rollouts import Episodes
from planners.evaluation.scoring import Evaluation
from planners.halting import Halted, never
from planners.problem import Model
from skp_env import Instance
from skp_env.base.arrays import Array
from skp_env.problem import rules

_BOUND_ENTRIES = 2e7
_BOUND_GRAINS = 100_000
"""The limits on items times grains, and on grains, in `order_lower_bound`. More would be tighter, and slower."""

_EXACT_WORK = 1.5e9
"""An order that needs more multiply-adds than this, which take about a second, is simulated."""

_EXACT_GRAINS = 2_000_000
"""With more grains than this an order is simulated too, which saves memory."""

_OVERHEAD_GRAINS = 1000.0
_OVERHEAD_SIZES = 20
"""An item's work is estimated as if there were this many more grains and sizes, which stand for numpy's overhead."""

_NEGLIGIBLE = 1e-12
"""Once the chance of getting so far is below this, the rest of the order is not followed."""

_FFT_FROM = 200
"""For an item with this many sizes or more, the FFT is quicker than the push."""

_FFT_ERROR = 1e-14
"""The error of an entry of a convolution is at most this share of the product of the two 2-norms: 50 roundings."""


def _on_grains(model: Model, item: int, per_size: Array) -> Array:
    """Return `[grains]`, the item's entries of `per_size`, each at its size. Sizes that never fit are left out."""
    span = model.span(item)
    return np.bincount(model.sizes[span], per_size[span], model.capacity + 2)[: model.capacity + 1]


def _gain(model: Model, item: int) -> Array:
    """Return `[grains]`, the expected reward of starting the item, by the grains left, or 0 if it may not start."""
    row = np.cumsum(_on_grains(model, item, model.gains), dtype=float)
    add_overruns(model.arrays, item, row)
    row[: model.needs[item]] = 0
    return row


def _after(model: Model, item: int, chances: Array) -> Array:
    """Turn the `[grains]` distribution of what is left before an item into that after it. The FFT errs low."""
    span = model.span(item)
    grains = len(chances)
    need = int(model.needs[item])
    if span.stop - span.start < _FFT_FROM:
        after = np.zeros(grains)
        push(model.arrays, item, np.ascontiguousarray(chances[need:]), need, after)
        return after
    starting = chances * (np.arange(grains) >= need)
    sizes = _on_grains(model, item, model.probabilities)
    length = 1 << (2 * grains).bit_length()
    after = np.fft.irfft(np.fft.rfft(starting, length) * np.fft.rfft(sizes, length).conj(), length)[:grains]
    return np.maximum(after - _FFT_ERROR * np.linalg.norm(starting) * np.linalg.norm(sizes), 0)


def _full(model: Model) -> Array:
    """Return `[grains]`, the distribution in which the whole capacity is left."""
    chances = np.zeros(model.capacity + 1)
    chances[-1] = 1
    return chances


def order_lower_bound(model: Model, order: Array) -> float:
    """Return a lower bound on what an order of the model's items earns. It is exact unless the grains are too many."""
    affordable_grains = min(_BOUND_ENTRIES / max(model.count, 1), _BOUND_GRAINS)
    # With sizes rounded up, whatever fits on the coarse grid fits in truth, so the result errs low.
    coarse = model.coarsened(int(model.capacity // affordable_grains) + 1, up=True)
    chances = _full(coarse)
    value = 0.0
    for item in order.tolist():
        value += float(chances @ _gain(coarse, item))
        chances = _after(coarse, item, chances)
        if chances.sum() < _NEGLIGIBLE:
            break
    return value


class PrefixFigures(NamedTuple):
    """The figures of every prefix of an order. Entry k is for the order that ends after its first k items.

    Attributes:
        values: `[items + 1]`, the expected reward.
        overflows: `[items + 1]`, the chance of overrunning.
        overtimes: `[items + 1]`, the mean overtime in the user's units.
        played: The episodes of the whole order, or None if the figures are exact.
    """

    values: Array
    overflows: Array
    overtimes: Array
    played: Episodes | None

    @property
    def evaluation(self) -> Evaluation:
        """The evaluation of the whole order."""
        if self.played:
            return Evaluation.of(self.played)
        return Evaluation.known(float(self.values[-1]), float(self.overflows[-1]), float(self.overtimes[-1]))


def course(
    instance: Instance, model: Model, order: Array, episodes: int, seed: int = 0, halted: Halted = never
) -> PrefixFigures:
    """Return the figures of every prefix of an order: exact where that is quick, and otherwise simulated.

    Args:
        instance: The instance.
        model: Its model, from the state in which the order starts.
        order: Some or all of the model's items.
        episodes: How many episodes to simulate, if any are needed.
        seed: The seed of the draws, which are those that `evaluate` would make.
        halted: Once this answers true, the episodes simulated so far must do.
    """
    played = None
    # `steps` is [3, items reached]. Its rows are what each item adds to the reward, to the chance of overrunning,
    # and to the overtime.
    steps = _exact_steps(instance, model, order)
    if steps is None and (np.diff(model.offsets)[order] == 1).all():
        steps = _steps_of_certain_sizes(instance, model, order)
    elif steps is None:
        steps, played = _simulated_steps(instance, model, order, episodes, seed, halted)
    padded = np.zeros((3, len(order) + 1))
    padded[:, 1 : steps.shape[1] + 1] = steps
    values, overflows, overtimes = np.cumsum(padded, axis=1)
    return PrefixFigures(values, overflows, overtimes, played)


def _exact_steps(instance: Instance, model: Model, order: Array) -> Array | None:
    """Return the steps of `course` by one pass through the order, or None if that is too much work."""
    size_counts = np.minimum(np.diff(model.offsets)[order], _FFT_FROM)
    work_of_item = (model.capacity + _OVERHEAD_GRAINS) * (size_counts + _OVERHEAD_SIZES)
    likely_reached = np.cumsum(model.mean_sizes[order]) <= model.capacity
    if model.capacity > _EXACT_GRAINS or work_of_item[likely_reached].sum() > _EXACT_WORK:
        return None

    ticks = np.arange(model.capacity + 1.0) * model.step + model.slack
    chances = _full(model)
    steps = []
    for item, work_so_far in zip(order.tolist(), np.cumsum(work_of_item).tolist(), strict=True):
        if work_so_far > 2 * _EXACT_WORK:
            return None
        chances[: model.needs[item]] = 0
        if chances.sum() < _NEGLIGIBLE:
            break
        steps.append(_exact_step(instance, model, item, chances, ticks))
        chances = _after(model, item, chances)
    return np.reshape(steps, (-1, 3)).T


def _exact_step(instance: Instance, model: Model, item: int, chances: Array, ticks: Array) -> list[float]:
    """Return what an item adds to the three figures, if it starts with `ticks[b]` left with chance `chances[b]`."""
    table = instance.scoring_table
    span = table.span(model.items[item])
    size_chances = table.probabilities[span]
    gains = table.gains[span]
    grains = model.sizes[model.span(item)]

    # For each size, find the chance of starting with less left than that, and the mean of what is then left. What an
    # overrun pays is linear in what is left, so that mean serves for all those states.
    too_little = np.append(0, np.cumsum(chances))[grains]
    weighted_left = np.append(0, np.cumsum(chances * ticks))[grains]
    mean_left = np.divide(weighted_left, too_little, out=np.zeros(len(grains)), where=too_little > 0)
    left, paid = rules.step(np.minimum(mean_left, ticks[-1]), table.lengths[span], gains, table.stakes, size_chances)

    reward = (chances.sum() - too_little) @ gains + too_little @ paid
    overtime = (too_little * size_chances) @ -left / table.per_unit
    return [reward, too_little @ size_chances, overtime]


def _steps_of_certain_sizes(instance: Instance, model: Model, order: Array) -> Array:
    """Return the steps of `course` for items that have one size each. One episode with the mean rewards is exact."""
    table = instance.table
    only_size = table.starts[model.items[order]]
    return _played(model, order, table.lengths[only_size, None], table.gains[only_size, None])[..., 0]


def _simulated_steps(
    instance: Instance, model: Model, order: Array, episodes: int, seed: int, halted: Halted
) -> tuple[Array, Episodes]:
    """Return the steps of `course` as the means of some episodes, and those episodes."""
    legal = np.flatnonzero(model.ranges.legal(model.ticks_at(model.capacity), model.used))
    items = model.items[order]
    sums = np.zeros((3, len(order)))
    by_episode = []
    for sizes, rewards in chunks(instance, legal, episodes, seed):
        figures = _played(model, order, sizes[items], rewards[items])
        sums[:, : figures.shape[1]] += figures.sum(axis=2)
        by_episode.append(figures.sum(axis=1))
        if halted():
            break
    totals, overflows, overtimes = np.hstack(by_episode)
    return sums / len(totals), Episodes(totals, overflows > 0, overtimes)


def _played(model: Model, order: Array, sizes: Array, rewards: Array) -> Array:
    """Play the order on `[order, episodes]` draws. Return the three figures as `[3, items reached, episodes]`.

    An order makes no choices, so a cumulative sum does the work of `run_episodes`, in time linear in the items.
    """
    size_before = np.cumsum(np.insert(sizes[:-1], 0, 0, axis=0), axis=0)
    left_before = model.ticks_at(model.capacity) - size_before
    reached = int(np.count_nonzero(rules.goes_on(left_before).any(axis=1))) if len(order) else 0
    left_before = left_before[:reached]

    needs = model.needs[order[:reached], None] * model.step + model.slack
    could_start = rules.may_start(needs, left_before, False) & rules.goes_on(left_before)
    started = np.logical_and.accumulate(could_start, axis=0)
    left, paid = rules.step(left_before, sizes[:reached], rewards[:reached], model.ranges.stakes)
    overtime = np.maximum(-left, 0) / model.ranges.per_unit
    return np.array([paid, ~rules.goes_on(left), overtime]) * started
