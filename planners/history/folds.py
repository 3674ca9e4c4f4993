"""A log's rows split for cross-validation, as the instance's own table with other chances on the same sizes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skp_env import Instance
from skp_env.base.arrays import Array, spans
from skp_env.problem.table import Table
from skp_env.problem.tabulate import needs_of

FOLDS = 5


class Folds:
    """The rows of the items that have two or more. The other items are the same on both sides of every split.

    Copies of an item share one log of rows, and so their split.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        items = [k for k, item in enumerate(instance.items) if item.logged_rows > 1]
        outcomes = [instance.items[k].outcomes for k in items]
        _, first, log_of_item = np.unique([id(log) for log in outcomes], return_index=True, return_inverse=True)
        # By first appearance, since addresses differ from run to run.
        logs, log_of_item = [outcomes[k] for k in np.sort(first)], np.argsort(np.argsort(first))[log_of_item]

        self._counts = np.array([len(log.sizes) for log in logs])
        self._log = np.repeat(np.arange(len(logs)), self._counts)
        self.rows = len(self._log)
        self._weights = np.concatenate([log.probabilities for log in logs])
        self._believed = np.concatenate([log.rewards for log in logs])
        self._observed = np.concatenate(
            [log.rewards if log.observed_rewards is None else log.observed_rewards for log in logs]
        )

        # The table holds each log's distinct sizes, rising. Number those of all the logs in the same way.
        sizes = instance.rounding.sizes(np.concatenate([log.sizes for log in logs]))
        order = np.lexsort((sizes, self._log))
        distinct = (np.diff(sizes[order], prepend=-1) != 0) | (np.diff(self._log, prepend=-1) != 0)
        self._size = np.empty(self.rows, np.int64)
        self._size[order] = np.cumsum(distinct) - 1
        starts, table = self._size[order[np.cumsum(self._counts) - self._counts]], instance.table
        own = np.unique(table.starts[items], return_index=True)[1]
        owners = np.array(items)[own]
        self._targets, self._sources = table.spans(owners), spans(starts[log_of_item[own]], table.counts[owners])

    def split(self, rng: np.random.Generator) -> Iterator[tuple[Table, Table]]:
        """For each fold a table to plan on, and one of the rows held out, with the same rule for what may start.

        Each log's rows are dealt into parts. Over the folds a part is held out in proportion to its weight, so
        that a row counts in the result as it does in the plan.
        """
        logs = len(self._counts)
        place = np.empty(self.rows, np.int64)
        place[np.lexsort((rng.random(self.rows), self._log))] = spans(np.zeros(logs, np.int64), self._counts)
        part = place % FOLDS
        shares = np.bincount(self._log * FOLDS + part, self._weights, logs * FOLDS).reshape(logs, FOLDS)
        edges, offsets = np.cumsum(shares, axis=1), rng.random(logs)
        for fold in range(FOLDS):
            chosen = (edges <= ((offsets + fold / FOLDS) % 1)[:, None]).sum(axis=1)
            held = part == np.minimum(chosen, np.minimum(self._counts, FOLDS) - 1)[self._log]
            training, held_out = self._table(~held, self._believed), self._table(held, self._observed)
            needs = self._needs(training)
            yield replace(training, needs=needs), replace(held_out, needs=needs)

    def _table(self, rows: Array, rewards: Array) -> Table:
        table, weights = self._instance.table, self._weights * rows
        weights /= np.bincount(self._log, weights)[self._log]
        probabilities, gains = table.probabilities.copy(), table.gains.copy()
        probabilities[self._targets] = np.bincount(self._size, weights)[self._sources]
        gains[self._targets] = np.bincount(self._size, weights * rewards)[self._sources]
        return replace(table, probabilities=probabilities, gains=gains)

    def _needs(self, table: Table) -> Array:
        """By the sizes that these rows have shown."""
        seen, risk = table.probabilities > 0, self._instance.max_risk
        offsets = np.append(0, np.cumsum(seen))[table.offsets]
        needs = needs_of(offsets, table.ticks[seen], table.probabilities[seen], risk, table.stakes.pays)
        return needs if table.kinds is None else needs[table.kinds]
