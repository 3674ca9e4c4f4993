"""The split of a log's rows for cross-validation. The two sides are one table, with different chances."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skp_env import Instance, Item
from skp_env.base.arrays import Array, spans
from skp_env.forecast import LEAST_ROWS
from skp_env.problem.item import Outcomes
from skp_env.problem.table import Table
from skp_env.problem.tabulate import needs_of

FOLDS = 5
"""Each item's rows are split into this many parts. More give each plan more rows, but need more plans."""


class Folds:
    """The rows of the items that have two or more. The other items are the same on both sides of every split.

    Copies of an item are of one kind. They share their rows, and so their split.

    Attributes:
        rows: The number of rows that are split.
    """

    def __init__(self, instance: Instance, max_risk: float | None = None) -> None:
        """Split an instance's rows. `max_risk` is for an instance that does not hold that limit itself."""
        self._instance = instance
        self._max_risk = instance.max_risk if max_risk is None else max_risk
        table = instance.table
        items = np.flatnonzero([item.logged_rows > 1 for item in instance.items])
        firsts, kind_of_item = np.unique(np.array(instance.copy_of)[items], return_inverse=True)
        outcomes = [instance.items[first].outcomes for first in firsts.tolist()]

        # `_counts` is `[kinds]`. The other arrays here are `[rows]`, kind after kind.
        self._counts = np.array([len(each.sizes) for each in outcomes])
        self._kinds = np.repeat(np.arange(len(outcomes)), self._counts)
        self.rows = len(self._kinds)
        self._weights = np.concatenate([each.probabilities for each in outcomes])
        # Under --prior a plan is made from rewards that are drawn towards the mean, and is paid the observed ones.
        self._believed_rewards = np.concatenate([each.rewards for each in outcomes])
        self._observed_rewards = np.concatenate(
            [each.rewards if each.observed_rewards is None else each.observed_rewards for each in outcomes]
        )

        # The table holds each kind's distinct sizes in rising order. Those of all the kinds are numbered likewise.
        sizes = instance.rounding.sizes(np.concatenate([each.sizes for each in outcomes]))
        order = np.lexsort((sizes, self._kinds))
        is_new_size = (np.diff(sizes[order], prepend=-1) != 0) | (np.diff(self._kinds, prepend=-1) != 0)
        self._size_numbers = np.empty(self.rows, np.int64)
        self._size_numbers[order] = np.cumsum(is_new_size) - 1
        first_size_numbers = self._size_numbers[order[np.cumsum(self._counts) - self._counts]]

        # The table's entry `_entries[j]` is for the size with the number `_numbers[j]`. Copies may share entries.
        _, distinct = np.unique(table.starts[items], return_index=True)
        self._entries = table.spans(items[distinct])
        self._numbers = spans(first_size_numbers[kind_of_item[distinct]], table.counts[items[distinct]])

    def split(self, rng: np.random.Generator) -> Iterator[tuple[Table, Table]]:
        """Yield for each fold a table to plan on and a table of the rows held out. The first says what may start.

        Each kind's rows are dealt into parts. Over the folds a part is held out in proportion to its weight, so that
        a row counts in the result as it does in the plan.
        """
        kinds = len(self._counts)
        shuffled = np.lexsort((rng.random(self.rows), self._kinds))
        place_in_kind = np.empty(self.rows, np.int64)
        place_in_kind[shuffled] = spans(np.zeros(kinds, np.int64), self._counts)
        parts = place_in_kind % FOLDS
        part_weights = np.bincount(self._kinds * FOLDS + parts, self._weights, kinds * FOLDS).reshape(kinds, FOLDS)
        last_parts = np.minimum(self._counts, FOLDS) - 1

        # This is systematic sampling: the folds are evenly spaced points on each kind's cumulative weights.
        edges = np.cumsum(part_weights, axis=1)
        first_points = rng.random(kinds)
        for fold in range(FOLDS):
            points = (first_points + fold / FOLDS) % 1
            held_parts = np.minimum((edges <= points[:, None]).sum(axis=1), last_parts)
            yield self.tables(parts == held_parts[self._kinds])

    def tables(self, is_held: Array) -> tuple[Table, Table]:
        """Return the table to plan on and that of the rows held out. `is_held` is `[rows]`, kind after kind."""
        training = self._table(~is_held, self._believed_rewards)
        held_out = self._table(is_held, self._observed_rewards)
        needs = self._needs(training)
        return replace(training, needs=needs), replace(held_out, needs=needs)

    def _table(self, is_included: Array, rewards: Array) -> Table:
        """Return the instance's table with the chances and the rewards of some rows. Both arguments are `[rows]`."""
        table = self._instance.table
        weights = self._weights * is_included
        weights /= np.bincount(self._kinds, weights)[self._kinds]
        probabilities = table.probabilities.copy()
        probabilities[self._entries] = np.bincount(self._size_numbers, weights)[self._numbers]
        gains = table.gains.copy()
        gains[self._entries] = np.bincount(self._size_numbers, weights * rewards)[self._numbers]
        return replace(table, probabilities=probabilities, gains=gains)

    def _needs(self, table: Table) -> Array:
        """Return the ticks that each item needs to start, going only by the sizes that have a chance in this table."""
        seen = table.probabilities > 0
        offsets = np.append(0, np.cumsum(seen))[table.offsets]
        max_risk = self._max_risk
        needs = needs_of(offsets, table.ticks[seen], table.probabilities[seen], max_risk, table.stakes.pays)
        return needs if table.kinds is None else needs[table.kinds]


class ForecastFolds:
    """The rows behind a forecast. Each fold fits the model anew, and plays on the errors that it makes on the rest.

    Attributes:
        rows: The number of rows that are split.
    """

    def __init__(self, instance: Instance) -> None:
        assert instance.forecast is not None
        self._instance = instance
        self._forecast = instance.forecast
        self.rows = len(self._forecast.past.sizes)

    @staticmethod
    def can_split(instance: Instance) -> bool:
        """Say whether the instance's items are those of a forecast, which has enough rows for every fold."""
        forecast = instance.forecast
        if forecast is None or len(forecast.past.sizes) * (FOLDS - 1) // FOLDS < LEAST_ROWS:
            return False
        return [item.outcomes for item in instance.items] == forecast.outcomes

    def split(self, rng: np.random.Generator) -> Iterator[tuple[Table, Table]]:
        """Yield for each fold a table to plan on and a table to play on. The first says what may start."""
        from skp_env.forecast.held_out import held_out_outcomes

        past = self._forecast.past
        # The rows are dealt item by item, so that each fold gets its share of every item.
        parts = np.empty(self.rows, np.int64)
        parts[np.lexsort((rng.random(self.rows), past.known.levels[:, 0]))] = np.arange(self.rows) % FOLDS
        for fold in range(FOLDS):
            refitted = self._forecast.refitted(parts != fold)
            unseen = held_out_outcomes(refitted, past.select(parts == fold))
            yield self._tables(refitted.outcomes, unseen)

    def _tables(self, believed: list[Outcomes], unseen: list[Outcomes]) -> tuple[Table, Table]:
        """Put both outcomes of each case into one instance, so that the two tables have the same ticks."""
        firsts = self._forecast.first_alike.tolist()
        both = {}
        is_held = []
        for first in dict.fromkeys(firsts):
            pair = believed[first], unseen[first]
            sizes = np.concatenate([each.sizes for each in pair])
            rewards = np.concatenate([each.rewards for each in pair])
            chances = np.concatenate([each.probabilities / 2 for each in pair])
            both[first] = Outcomes(sizes, rewards, chances, logged=True)
            is_held.append(np.arange(len(sizes)) >= len(believed[first].sizes))
        items = [
            Item(item.name, outcomes=both[first]) for item, first in zip(self._instance.items, firsts, strict=True)
        ]
        # Under max_risk the mixture might let no item start, so the limit is applied to the first table alone.
        folds = Folds(replace(self._instance, items=items, max_risk=None), self._instance.max_risk)
        return folds.tables(np.concatenate(is_held))
