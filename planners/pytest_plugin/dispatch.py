"""Handing tests to the workers of pytest-xdist by our schedule.

pytest-xdist's own schedulers know no times, so they may give one worker all the long tests, or put the modules that
matter most last. Only workers collect tests, so they write the schedule to a file, and the controller reads it there.
"""

import json
from collections import deque
from pathlib import Path
from typing import Any

import pytest
from xdist.scheduler import LoadScheduling

_LEAST_PENDING = 2
"""A worker starts a test only when it knows its next one, or that there is none."""


class ScheduledLoad(LoadScheduling):
    """Sends each worker its own batches. A worker that is done takes over from the others, and then takes reserves.

    The schedule file has `queues` and `reserves` as `suite_schedule.queues` gives them, with each test as its place in
    the collection, and `seconds` with the expected time of the test at each position.
    """

    def __init__(self, config: pytest.Config, log: Any, schedule_file: Path) -> None:
        super().__init__(config, log)
        self.collection: list[str] | None = None
        self._schedule_file = schedule_file
        self._queues: dict[Any, deque[list[int]]] = {}
        self._reserves: deque[list[int]] = deque()
        self._seconds: list[float] = []

    @property
    def tests_finished(self) -> bool:
        return not self._has_batches() and super().tests_finished

    @property
    def has_pending(self) -> bool:
        return self._has_batches() or super().has_pending

    def _has_batches(self) -> bool:
        return bool(self._reserves) or any(self._queues.values())

    def schedule(self) -> None:
        """Start the workers once all have collected, or a worker that replaces one which crashed."""
        if self.collection is None:
            if not self._check_nodes_have_same_collection():
                return
            self.collection = next(iter(self.node2collection.values()))
            if not self.collection:
                return
            schedule = json.loads(self._schedule_file.read_text(encoding="utf-8"))
            self._queues = dict(zip(self.nodes, map(deque, schedule["queues"]), strict=False))
            self._reserves.extend(batch for queue in schedule["queues"][len(self.nodes) :] for batch in queue)
            self._reserves.extend(schedule["reserves"])
            self._seconds = schedule["seconds"]
            # Every worker gets its first batch before any looks for a second.
            for node, queue in self._queues.items():
                if queue:
                    self._send(node, queue.popleft())
        for node in self.nodes:
            self.check_schedule(node)

    def check_schedule(self, node: Any, duration: float = 0) -> None:
        """Keep a worker supplied, or tell it that nothing more will come."""
        if node.shutting_down or node not in self.node2collection or self.collection is None:
            return
        while len(self.node2pending[node]) < _LEAST_PENDING:
            batch = self._next_batch(node)
            if not batch:
                node.shutdown()
                return
            self._send(node, batch)

    def _next_batch(self, node: Any) -> list[int]:
        # `pending` holds what a crashed worker left undone.
        if self.pending:
            batch = self.pending.copy()
            self.pending.clear()
            return batch
        if self._queues.get(node):
            return self._queues[node].popleft()
        waiting = [other for other, queue in self._queues.items() if queue]
        if waiting:
            busiest = max(waiting, key=self._seconds_sent)
            if self._seconds_sent(node) < self._seconds_sent(busiest):
                return self._queues[busiest].popleft()
        return self._reserves.popleft() if self._reserves else []

    def _seconds_sent(self, node: Any) -> float:
        """The expected time of the tests that a worker has been sent and has not finished. A dead one never will."""
        if node not in self.node2pending:
            return float("inf")
        return sum(self._seconds[position] for position in self.node2pending[node])

    def _send(self, node: Any, batch: list[int]) -> None:
        self.node2pending[node].extend(batch)
        node.send_runtest_some(batch)
