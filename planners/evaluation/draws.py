"""The draws on which policies are scored: every item once in each episode, whether or not it is played."""

from collections.abc import Iterator

import numpy as np

from skp_env import Instance
from skp_env.base.arrays import Array
from skp_env.base.collector import in_bulk
from skp_env.base.streams import SCORING, stream
from skp_env.distributions.named import Uniform
from skp_env.problem.item import Item

_CHUNK = 4_000_000
"""Items times episodes, at 16 bytes each."""

_TOGETHER_FROM = 10_001
"""Items. With so many a chunk has few episodes, and a call to each item's sampler would cost more than its draws."""


def generator(seed: int | None) -> np.random.Generator:
    return stream(seed, SCORING)


def chunks(instance: Instance, items: Array, episodes: int, seed: int | None) -> Iterator[tuple[Array, Array]]:
    """Sizes in ticks and rewards, with a row for each item and a column for each episode. Only `items` are drawn."""
    table, rng, count = instance.scoring_table, generator(seed), len(instance.items)
    together = _Together(instance, items) if count >= _TOGETHER_FROM else None
    for done in range(0, episodes, chunk := max(_CHUNK // count, 1)):
        sizes, rewards = np.zeros((2, count, min(chunk, episodes - done)))
        for item in (together.fill(rng, sizes, rewards) if together else items).tolist():
            index, rewards[item] = instance.samplers[item].many(rng, sizes.shape[1])
            sizes[item] = table.lengths[table.span(item)].take(index)
        yield sizes, rewards


class _Together:
    """Draws all items at once whose reward, given one of finitely many outcomes, is certain or uniform."""

    @in_bulk()
    def __init__(self, instance: Instance, items: Array) -> None:
        kinds, firsts = instance.kinds
        parts = [_outcomes(instance, instance.items[k], k) for k in firsts]
        self._offsets = np.cumsum([0, *(len(part[0]) for part in parts)])
        chances, lengths, lows = (np.concatenate([part[k] for part in parts]) for k in range(3))
        self._columns = chances, lengths, lows
        self._widths = np.array([part[3] for part in parts])
        covered = np.diff(self._offsets)[kinds[items]] > 0
        self._items, self._kinds, self._others = items[covered], kinds, items[~covered]

    def fill(self, rng: np.random.Generator, sizes: Array, rewards: Array) -> Array:
        """Returns the items that it could not draw."""
        from planners.evaluation.kernels import draw_together

        draw_together(rng, self._items, self._kinds, self._offsets, *self._columns, self._widths, sizes, rewards)
        return self._others


def _outcomes(instance: Instance, item: Item, position: int) -> tuple[Array, Array, Array, float]:
    """The chance, size and lowest reward of each outcome, and the width of the reward's range."""
    table = instance.scoring_table
    span = table.span(position)
    if rows := item.outcomes:
        index = np.searchsorted(table.values[span], instance.rounding.sizes(rows.sizes))
        return rows.probabilities, table.lengths[span][index], rows.rewards, 0.0
    if item.function or not (isinstance(item.reward, Uniform) or item.reward.low == item.reward.high):
        return np.zeros(0), np.zeros(0), np.zeros(0), 0.0
    low, high = item.reward_range
    return table.probabilities[span], table.lengths[span], np.array([low] * (span.stop - span.start)), high - low
