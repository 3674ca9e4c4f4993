"""What a fixed order earns, if each item is started in turn until one overflows or may not start.

What a set of items leaves of the capacity does not depend on their order. So an order's value is a sum of terms
⟨distribution of the capacity after the items before, gain of the next⟩.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evaluation import Evaluation
from planners.evaluation.backup import add_overruns, push
from planners.evaluation.draws import chunks
from planners.evaluation.rollouts import Episodes
from planners.problem import Model
from skp_env import Instance
from skp_env.base.arrays import Array
from skp_env.problem import rules

_MOST_GRAINS = 2e7
"""Items times grains, for one pass through an order."""

_EXACT_WORK = 1.5e9
"""Multiply-adds, about a second. An order that needs more is simulated."""

_EXACT_GRAINS = 2_000_000
_GONE = 1e-12
"""A chance to go on that is not worth following."""

_FFT_FROM = 200
"""Sizes of one item. With more, the FFT is quicker than the push."""

_FFT_ERROR = 1e-14
"""Of one entry of a convolution, as a share of the product of the two 2-norms: some 50 roundings, and ample."""


def _on_grains(model: Model, item: int, per_size: Array) -> Array:
    span = model.span(item)
    return np.bincount(model.sizes[span], per_size[span], model.capacity + 2)[: model.capacity + 1]


def _gain(model: Model, item: int) -> Array:
    """g(b), where the item may start."""
    row = np.cumsum(_on_grains(model, item, model.gains), dtype=float)
    add_overruns(model.arrays, item, row)
    row[: model.needs[item]] = 0
    return row


def _after(model: Model, item: int, chances: Array) -> Array:
    """The distribution of the capacity left after an item, from that before it. Rounding leaves it too low."""
    span, grains, need = model.span(item), len(chances), int(model.needs[item])
    if span.stop - span.start < _FFT_FROM:
        result = np.zeros(grains)
        push(model.arrays, item, np.ascontiguousarray(chances[need:]), need, result)
        return result
    chances, sizes = chances * (np.arange(grains) >= need), _on_grains(model, item, model.probabilities)
    length = 1 << (2 * grains).bit_length()
    result = np.fft.irfft(np.fft.rfft(chances, length) * np.fft.rfft(sizes, length).conj(), length)[:grains]
    return np.maximum(result - _FFT_ERROR * np.linalg.norm(chances) * np.linalg.norm(sizes), 0)


def _full(model: Model) -> Array:
    return np.eye(1, model.capacity + 1, model.capacity)[0]


def _value_on_grains(model: Model, order: Array) -> float:
    chances, value = _full(model), 0.0
    for item in order.tolist():
        value += float(chances @ _gain(model, item))
        chances = _after(model, item, chances)
        if chances.sum() < _GONE:
            break
    return value


def _affordable_factor(model: Model) -> int:
    return int(model.capacity // min(_MOST_GRAINS / max(model.count, 1), 100_000)) + 1


def order_lower_bound(model: Model, order: Array) -> float:
    """At most what an order earns, and exactly that unless the ticks are too many."""
    return _value_on_grains(model.coarsened(_affordable_factor(model), up=True), order)


def without_cutoffs(model: Model) -> Model:
    """The model for a runner that starts whatever may start, worthwhile or not."""
    return replace(model, needs=-((model.slack - model.ranges.needs[model.items]) // model.step))


class Course(NamedTuple):
    """The reward, the chance of an overrun and the overtime of an order that ends after 0, 1, 2… of its items.

    `played` holds the episodes of the whole order, unless the figures are exact.
    """

    values: Array
    overflows: Array
    overtimes: Array
    played: Episodes | None

    @property
    def evaluation(self) -> Evaluation:
        """Of the whole order."""
        if self.played:
            return Evaluation.of(self.played)
        return Evaluation.known(float(self.values[-1]), float(self.overflows[-1]), float(self.overtimes[-1]))


def course(
    instance: Instance, model: Model, order: Array, episodes: int, seed: int = 0, halted: Callable[[], object] = bool
) -> Course:
    """Of some of the model's items. If it is simulated, then on the draws that `evaluate` would make."""
    places, played = _exact_places(instance, model, order), None
    if places is None:
        certain = bool((np.diff(model.offsets)[order] == 1).all())
        places, played = (
            _certain_places(instance, model, order)
            if certain
            else _simulated(instance, model, order, episodes, seed, halted)
        )
    totals = np.zeros((3, len(order) + 1))
    totals[:, 1 : places.shape[1] + 1] = places
    values, overflows, overtimes = np.cumsum(totals, axis=1)
    return Course(values, overflows, overtimes, played)


def _exact_places(instance: Instance, model: Model, order: Array) -> Array | None:
    """The three figures at each place that is reached; None if that is too much work."""
    works = (model.capacity + 1000.0) * (np.minimum(np.diff(model.offsets)[order], _FFT_FROM) + 20)
    surely_reached = np.cumsum(model.mean_sizes[order]) <= model.capacity
    if model.capacity > _EXACT_GRAINS or works[surely_reached].sum() > _EXACT_WORK:
        return None
    table, chances, places = instance.scoring_table, _full(model), [np.zeros((3, 0))]
    ticks = np.arange(model.capacity + 1.0) * model.step + model.slack
    for item, work in zip(order.tolist(), np.cumsum(works).tolist(), strict=True):
        if work > 2 * _EXACT_WORK:
            return None
        chances[: model.needs[item]] = 0
        going, span = chances.sum(), table.span(model.items[item])
        if going < _GONE:
            break
        # What a size pays is linear in what is left, on either side of fitting. So the mean on each side serves.
        over, left = (np.append(0, np.cumsum(row))[model.sizes[model.span(item)]] for row in (chances, chances * ticks))
        left = np.minimum(np.divide(left, over, out=np.zeros(len(over)), where=over > 0), ticks[-1])
        own, gains = table.probabilities[span], table.gains[span]
        rest, paid = rules.step(left, table.lengths[span], gains, table.stakes, own)
        figures = (going - over) @ gains + over @ paid, over @ own, over * own @ -rest / table.per_unit
        places.append(np.array(figures)[:, None])
        chances = _after(model, item, chances)
    return np.hstack(places)


def _certain_places(instance: Instance, model: Model, order: Array) -> tuple[Array, None]:
    first = instance.table.starts[model.items[order]]
    return _played(model, order, instance.table.lengths[first, None], instance.table.gains[first, None])[..., 0], None


def _simulated(
    instance: Instance, model: Model, order: Array, episodes: int, seed: int, halted: Callable[[], object]
) -> tuple[Array, Episodes]:
    drawn = np.flatnonzero(model.ranges.legal(model.capacity * model.step + model.slack, model.used))
    items, sums, parts = model.items[order], np.zeros((3, len(order))), []
    for sizes, rewards in chunks(instance, drawn, episodes, seed):
        figures = _played(model, order, sizes[items], rewards[items])
        sums[:, : figures.shape[1]] += figures.sum(axis=2)
        parts.append(figures.sum(axis=1))
        if halted():
            break
    totals, overflows, overtimes = np.hstack(parts)
    return sums / len(totals), Episodes(totals, overflows > 0, overtimes)


def _played(model: Model, order: Array, sizes: Array, rewards: Array) -> Array:
    """The three figures by place and episode, as far as any episode gets.

    With no choice to make, one sum serves: four times as fast as `run_episodes` at 3,000 items, and linear in them.
    """
    left = model.capacity * model.step + model.slack - np.cumsum(np.insert(sizes[:-1], 0, 0, axis=0), axis=0)
    reached = int(np.count_nonzero(rules.goes_on(left).any(axis=1))) if len(order) else 0
    left, needs = left[:reached], model.needs[order[:reached], None] * model.step + model.slack
    started = np.logical_and.accumulate(rules.may_start(needs, left, False) & rules.goes_on(left), axis=0)
    rest, paid = rules.step(left, sizes[:reached], rewards[:reached], model.ranges.stakes)
    return np.array([paid, ~rules.goes_on(rest), np.maximum(-rest, 0) / model.ranges.per_unit]) * started
