"""Deciding, as each test comes up, whether there is still time for it."""

import time
from collections.abc import Generator

import pytest

from planners.pytest_plugin import collected
from planners.suite_schedule import Candidate, Pace
from skp_env.formats.reports.junit import LEFT_OUT_MESSAGE

OUT_OF_TIME = f"{LEFT_OUT_MESSAGE}too little time was left for it"

_SECONDS_TO_SKIP = 0.0005
"""About what pytest takes to skip one test. That much is kept free for each test that is still to come."""


class Deadline:
    """Skips a test that is unlikely to end in time, or that would take the time of better tests.

    Attributes:
        expected: What is expected of each test. Without an entry, a test starts if any time is left.
        unclear_seconds: For each test, the part of its module's set-up that may really be its own time.
        new: The tests whose times are only guessed.
    """

    def __init__(self, seconds_left: float) -> None:
        # A test that freezes time replaces the module's function, but not this reference to it.
        self._now = time.monotonic
        self._deadline = self._now() + seconds_left
        self.expected: dict[pytest.Item, Candidate] = {}
        self.unclear_seconds: dict[pytest.Item, float] = {}
        self.new: set[pytest.Item] = set()
        self._tests_to_come = 0
        self._admitted: pytest.Item | None = None
        self._module_set_up: str | None = None
        self._setup_seen = 0.0
        self._pace = Pace()

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        workers = getattr(session.config, "workerinput", {}).get("workercount", 1)
        self._tests_to_come = len(session.items) // workers

    # The test is judged once, here, so that a retry is never skipped: that would hide the failure which led to it.
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        module = collected.module_of(item)
        needs_setup = module != self._module_set_up
        self._tests_to_come = max(self._tests_to_come - 1, 0)
        began = self._now()
        self._admitted = item if self._has_time_for(item, needs_setup) else None
        if self._admitted:
            self._module_set_up = module
        elif needs_setup:
            self._module_set_up = None
        result = yield
        test = self.expected.get(item)
        seconds = self._now() - began
        if needs_setup:
            self._setup_seen = max(seconds - test.seconds, 0.0) if test else 0.0
        is_typical = self._admitted and not (needs_setup and test and test.setup_seconds) and item not in self.new
        if test and is_typical:
            self._pace.observe(test, seconds)
        return result

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        if item is not self._admitted:
            pytest.skip(OUT_OF_TIME)

    def _has_time_for(self, item: pytest.Item, needs_setup: bool) -> bool:
        seconds_left = self._deadline - self._now() - _SECONDS_TO_SKIP * self._tests_to_come
        test = self.expected.get(item)
        if test is None:
            return seconds_left > 0
        setup = test.setup_seconds if needs_setup else 0.0
        # What another test has just spent on the module's set-up was not this test's own time.
        unclear = self.unclear_seconds[item] - (0.0 if needs_setup else self._setup_seen)
        return self._pace.allows(test, seconds_left, setup, unclear)
