"""The instances among which the search moves, and the small random changes by which it moves.

A draft's items have one or two whole-numbered sizes, one reward each, and chances in steps of 5%. So no instance is
hard merely because of an event that is too rare to be seen.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from skp_env import Instance, Item
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel

CHANCE_STEPS = 20
"""Every chance is a whole number of parts in this many."""

MAX_REWARD = 100
MAX_CAPACITY = 31

# The columns of `Draft.items`. An item has its first size with the chance WEIGHT / CHANCE_STEPS, and else its second.
FIRST_SIZE = 0
SECOND_SIZE = 1
WEIGHT = 2
REWARD = 3
COLUMNS = 4


class Draft(NamedTuple):
    """An instance as a small array of integers, which the search changes in place.

    Attributes:
        capacity: The size of the knapsack, at most `MAX_CAPACITY`.
        min_size: No size is below this.
        max_size: No size is above this. It is at most capacity + 1, which stands for any size that never fits.
        items: `[items, COLUMNS]`.
    """

    capacity: int
    min_size: int
    max_size: int
    items: Array

    def copy(self) -> "Draft":
        """Return a draft that later changes to this one do not reach."""
        return self._replace(items=self.items.copy())

    def grown(self, count: int) -> "Draft":
        """Return a draft of `count` items. The new ones fill the knapsack for a reward of 1, so they change little."""
        idle = np.tile([self.capacity, self.capacity, CHANCE_STEPS // 2, 1], (count - len(self.items), 1))
        return self._replace(items=np.concatenate([self.items, idle]))

    def instance(self, name: str, stakes: Mapping[str, Any]) -> Instance:
        """Return the draft as an Instance, with `stakes` as its keyword arguments."""
        items = []
        for number, (first, second, weight, reward) in enumerate(self.items.tolist(), 1):
            chances = {first: weight / CHANCE_STEPS, second: (CHANCE_STEPS - weight) / CHANCE_STEPS}
            if first == second:
                chances = {first: 1.0}
            items.append(Item(f"item {number}", dict(sorted(chances.items())), reward))
        return Instance(self.capacity, items, name=name, **stakes)


def random_draft(count: int, capacity: int, rng: np.random.Generator, min_size: int = 0, max_size: int = 0) -> Draft:
    """Return a draft whose items are each either small or large, since the search finds its way sooner from those.

    A `max_size` of 0 allows sizes that never fit.
    """
    max_size = max_size or capacity + 1
    items = np.empty((count, COLUMNS), np.int64)
    items[:, FIRST_SIZE] = min_size + rng.integers(-3, 4, count).clip(0)
    items[:, SECOND_SIZE] = max_size - rng.integers(-capacity // 3, capacity // 2, count).clip(0)
    items[:, WEIGHT] = rng.integers(1, CHANCE_STEPS, count)
    items[:, REWARD] = rng.integers(MAX_REWARD // 2, MAX_REWARD + 1, count)
    return Draft(capacity, min_size, max_size, items)


@bare_kernel
def below(limit: int, rng: np.random.Generator) -> int:
    """Draw a whole number from 0 to `limit` − 1. Compiled, this is several times as fast as `rng.integers`."""
    return int(rng.random() * limit)


@bare_kernel
def copy_row(source: Array, target: Array) -> None:
    """Copy one array of one dimension into another, without the temporary that a slice assignment may need."""
    for index in range(len(source)):
        target[index] = source[index]


@bare_kernel
def change_item(draft: Draft, item: int, rng: np.random.Generator) -> None:
    """Change one item at random: its reward, a size or its chances, and sometimes several of those."""
    row = draft.items[item]
    # A near copy of another item is far more likely to be worth playing than an item that is drawn from nothing.
    if rng.random() < 0.15:
        copy_row(draft.items[below(len(draft.items), rng)], row)
    while True:
        column = below(COLUMNS, rng)
        if column == REWARD:
            lowest = 1
            highest = MAX_REWARD
            stride = 2 + row[REWARD] // 6
        elif column == WEIGHT:
            lowest = 1
            highest = CHANCE_STEPS - 1
            stride = 2
        else:
            lowest = draft.min_size
            highest = draft.max_size
            stride = 2

        if rng.random() < 0.25:
            # The draw reaches beyond both ends, so that the extremes come up often. Hard instances have many.
            margin = (highest - lowest) // 4
            value = lowest - margin + below(highest - lowest + 1 + 2 * margin, rng)
        elif rng.random() < 0.5:
            value = row[column] + 1 + below(stride, rng)
        else:
            value = row[column] - 1 - below(stride, rng)
        row[column] = min(max(value, lowest), highest)
        if rng.random() < 0.7:
            return
