"""The draws on which policies are scored. Every item is drawn once in each episode, whether or not it is played.

A tick is the unit in which all of an instance's sizes are whole numbers. A kind is an item together with its declared
copies.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skp_env import Instance
from skp_env.base.arrays import Array
from skp_env.base.collector import in_bulk
from skp_env.base.streams import SCORING, stream
from skp_env.distributions.named import Uniform

_CHUNK = 4_000_000
"""The most draws, which is items times episodes, that are held at once. Each takes 16 bytes."""

_TOGETHER_FROM = 10_001
"""With this many items a chunk has few episodes, and a call to each item's sampler would cost more than its draws."""


def generator(seed: int | None) -> np.random.Generator:
    """Return the random stream for scoring, which is independent of a planner's stream with the same seed."""
    return stream(seed, SCORING)


def chunks(instance: Instance, items: Array, episodes: int, seed: int | None) -> Iterator[tuple[Array, Array]]:
    """Yield sizes in ticks and rewards, both `[all items, some episodes]`. Only the rows of `items` are drawn."""
    table = instance.scoring_table
    rng = generator(seed)
    count = len(instance.items)
    bulk_sampler = _BulkSampler(instance, items) if count >= _TOGETHER_FROM else None
    episodes_per_chunk = max(_CHUNK // count, 1)
    for done in range(0, episodes, episodes_per_chunk):
        width = min(episodes_per_chunk, episodes - done)
        sizes, rewards = np.zeros((2, count, width))
        undrawn = bulk_sampler.fill(rng, sizes, rewards) if bulk_sampler else items
        for item in undrawn.tolist():
            size_index, rewards[item] = instance.samplers[item].many(rng, width)
            sizes[item] = table.lengths[table.span(item)].take(size_index)
        yield sizes, rewards


class _FiniteOutcomes(NamedTuple):
    """An item as finitely many outcomes. Outcome k pays uniformly from `lowest_rewards[k]` up by `reward_width`."""

    chances: Array
    sizes: Array
    lowest_rewards: Array
    reward_width: float


def _finite_outcomes(instance: Instance, position: int) -> _FiniteOutcomes:
    """Describe an item by its outcomes. There are none if its reward has some other distribution."""
    item = instance.items[position]
    table = instance.scoring_table
    span = table.span(position)
    if rows := item.outcomes:
        size_index = np.searchsorted(table.values[span], instance.rounding.sizes(rows.sizes))
        return _FiniteOutcomes(rows.probabilities, table.lengths[span][size_index], rows.rewards, 0.0)
    if item.function or not (isinstance(item.reward, Uniform) or item.reward.low == item.reward.high):
        return _FiniteOutcomes(np.zeros(0), np.zeros(0), np.zeros(0), 0.0)
    low, high = item.reward_range
    lowest_rewards = np.full(span.stop - span.start, low)
    return _FiniteOutcomes(table.probabilities[span], table.lengths[span], lowest_rewards, high - low)


class _BulkSampler:
    """A sampler that draws, in one compiled call, all the items that `_finite_outcomes` can describe."""

    @in_bulk()
    def __init__(self, instance: Instance, items: Array) -> None:
        # Copies are of one kind, which is described once.
        self._kinds, first_of_each_kind = instance.kinds
        described = [_finite_outcomes(instance, position) for position in first_of_each_kind]
        self._offsets = np.cumsum([0, *(len(kind.chances) for kind in described)])
        self._chances = np.concatenate([kind.chances for kind in described])
        self._sizes = np.concatenate([kind.sizes for kind in described])
        self._lowest_rewards = np.concatenate([kind.lowest_rewards for kind in described])
        self._reward_widths = np.array([kind.reward_width for kind in described])

        is_described = np.diff(self._offsets)[self._kinds[items]] > 0
        self._items = items[is_described]
        self._other_items = items[~is_described]

    def fill(self, rng: np.random.Generator, sizes: Array, rewards: Array) -> Array:
        """Fill the rows of the `[items, episodes]` arrays that it can. Return the items that are left to draw."""
        from planners.evaluation.kernels import draw_together

        outcomes = self._offsets, self._chances, self._sizes, self._lowest_rewards, self._reward_widths
        draw_together(rng, self._items, self._kinds, *outcomes, sizes, rewards)
        return self._other_items
