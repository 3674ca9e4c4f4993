"""How an observation describes the items, so that one agent can play many instances."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skp_env.base.arrays import Array, spans
from skp_env.problem.table import Table

FEATURES = "mean size", "deviation of size", "size needed to start", "largest size", "mean reward", "chance to fit now"
"""What every observation of the random env says of each item."""

SIZE_DETAILS = "size", "excess", "chance", "mean reward"
"""What a full observation says of each size of each item."""

INSTANCE_DETAILS = "overrun cost", "overtime rate", "overrun pays", "reward scale", "capacity"
"""What a full observation says of the instance as a whole."""


class ObservationParts(NamedTuple):
    """The parts of an observation of the random env. For a batch, each shape begins with the batch's own.

    Attributes:
        remaining: [1]. The remaining capacity, as a share of the whole.
        used: [items]. 1 for each item that has been used.
        features: [items, 6]. The `FEATURES`.
        sizes: [items, max_sizes, 4]. The `SIZE_DETAILS`. It is empty unless the observation is full.
        instance: [5]. The `INSTANCE_DETAILS`. It is empty unless the observation is full.
    """

    remaining: Any
    used: Any
    features: Any
    sizes: Any
    instance: Any


class ObservationLayout(NamedTuple):
    """Where each number is in an observation of the random env.

    Attributes:
        items: The number of items.
        max_sizes: How many sizes of each item a full observation has room for. It is 0 for the default observation.

    >>> layout = ObservationLayout(items=8, max_sizes=3)
    >>> layout.split(np.zeros((100, layout.length))).sizes.shape
    (100, 8, 3, 4)
    """

    items: int
    max_sizes: int = 0

    @classmethod
    def of_spaces(cls, length: int, actions: int) -> ObservationLayout | None:
        """Find the layout of a random env from its observation's length and its number of actions, if one has those."""
        # The last action may be the one that stops.
        for items in actions, actions - 1:
            if items < 1:
                continue
            spare = length - cls(items).length - len(INSTANCE_DETAILS)
            layout = cls(items, max(spare // (items * len(SIZE_DETAILS)), 0))
            if layout.length == length:
                return layout
        return None

    @property
    def details_start(self) -> int:
        """The length of the default observation, which is also the first part of the full one."""
        return 1 + self.items * (1 + len(FEATURES))

    @property
    def length(self) -> int:
        """The length of the whole observation."""
        if not self.max_sizes:
            return self.details_start
        return self.details_start + self.items * self.max_sizes * len(SIZE_DETAILS) + len(INSTANCE_DETAILS)

    def split(self, observation: Any) -> ObservationParts:
        """Split one observation or a batch into its parts. It may be a numpy array or a torch tensor."""
        batch = observation.shape[:-1]
        features_start = 1 + self.items
        sizes_stop = self.details_start + self.items * self.max_sizes * len(SIZE_DETAILS)
        features = observation[..., features_start : self.details_start]
        sizes = observation[..., self.details_start : sizes_stop]
        return ObservationParts(
            remaining=observation[..., :1],
            used=observation[..., 1:features_start],
            features=features.reshape(*batch, self.items, len(FEATURES)),
            sizes=sizes.reshape(*batch, self.items, self.max_sizes, len(SIZE_DETAILS)),
            instance=observation[..., sizes_stop:],
        )


def items_shown(length: int) -> int | None:
    """Return how many items a default observation of this length describes, or None if none has that length."""
    count, rest = divmod(length - 1, 1 + len(FEATURES))
    return count if count and not rest else None


class Features:
    """The description of one instance that the random env adds to the fixed env's observation.

    Args:
        table: The instance's table, whose probabilities must be known.
        layout: The layout to fill, by default that of the default observation. A full one must have room for the
            sizes of every item.
    """

    def __init__(self, table: Table, layout: ObservationLayout | None = None) -> None:
        count = len(table.names)
        self.layout = layout or ObservationLayout(count)
        self._capacity = table.capacity

        # The arrays of all sizes, item after item, also where copies share a row of the table.
        index = table.spans(np.arange(count))
        self._ticks = table.ticks[index]
        self._chances = table.probabilities[index]
        self._starts = np.cumsum(table.counts) - table.counts

        self._unchanging = self._unchanging_features(table, index)
        self._details = self._full_details(table, index) if self.layout.max_sizes else np.empty(0)

    def added_to(self, observation: Array) -> Array:
        """Return the random env's observation for one of the fixed env, or for a batch."""
        batch = observation.shape[:-1]
        fits = self._ticks <= np.rint(observation[..., :1] * self._capacity)
        features = np.empty((*batch, self.layout.items, len(FEATURES)))
        features[..., :-1] = self._unchanging
        features[..., -1] = self._sum_by_item(self._chances * fits)

        parts = [observation, features.clip(0, 1).reshape(*batch, -1)]
        if self.layout.max_sizes:
            parts.append(np.broadcast_to(self._details, (*batch, len(self._details))))
        return np.concatenate(parts, axis=-1)

    def _sum_by_item(self, per_size: Array) -> Array:
        return np.add.reduceat(per_size, self._starts, axis=-1)

    def _unchanging_features(self, table: Table, index: Array) -> Array:
        """Compute all `FEATURES` but the last, which alone depends on what is left. The shape is [items, 5]."""
        sizes = np.minimum(self._ticks / table.capacity, 1)
        mean = self._sum_by_item(self._chances * sizes)
        variance = self._sum_by_item(self._chances * (sizes - mean.repeat(table.counts)) ** 2)
        need = table.needs / table.capacity
        largest = sizes[self._starts + table.counts - 1]
        rewards = self._sum_by_item(table.gains[index] * (self._ticks <= table.capacity))
        return np.column_stack([mean, np.sqrt(variance), need, largest, rewards / (rewards.max() or 1)])

    def _full_details(self, table: Table, index: Array) -> Array:
        """Compute the numbers that a full observation has beyond the default one."""
        sizes = table.lengths[index] / table.capacity
        excess = 1 - 1 / np.maximum(sizes, 1)
        rewards = table.gains[index] / self._chances
        overtime_cost = table.stakes.rate * table.capacity
        scale = max(rewards.max(), table.stakes.cost, overtime_cost) or 1.0

        items, max_sizes = self.layout
        per_size = np.zeros((items * max_sizes, len(SIZE_DETAILS)))
        rows = spans(np.arange(items) * max_sizes, table.counts)
        per_size[rows] = np.column_stack([np.minimum(sizes, 1), excess, self._chances, rewards / scale])

        capacity = table.capacity / table.per_unit
        stakes = [table.stakes.cost / scale, overtime_cost / scale, table.stakes.pays]
        return np.concatenate([per_size.ravel(), stakes, [1 / (1 + scale), 1 / (1 + capacity)]]).clip(0, 1)
