"""The plugin behind `--skp-reports`: it chooses and orders the collected tests, and says what it left out."""

import json
import tempfile
import time
from collections.abc import Generator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest

# This is private, but the public fixture for a property of the suite does nothing under pytest-xdist.
from _pytest.junitxml import xml_key

from planners import suite_schedule as schedule
from planners.pytest_plugin import collected
from planners.pytest_plugin.clock import OUT_OF_TIME, Deadline
from planners.pytest_plugin.past import SHARD_PROPERTY, PastResults, expectations, read_past
from planners.pytest_plugin.summary import Choice, summary_lines
from planners.suite_schedule import Candidate
from skp_env.base import collector
from skp_env.base.errors import InputError, printable
from skp_env.base.files import atomic_write

_OVERHEAD_SECONDS = 0.001
"""About what pytest spends on each test beside the time that it reports."""


class Shard(NamedTuple):
    """One job's share of the tests: `number` counts from 1 to `of`."""

    number: int
    of: int


@dataclass(frozen=True)
class PluginSettings:
    """The flags. The capacity is in seconds, and is infinite if none was given."""

    folder: Path
    capacity: float
    together: str
    shard: Shard | None


class ChoiceByReports:
    """Runs in each process of a pytest run.

    Under pytest-xdist each worker collects and chooses by itself, while the controller dispatches and reports.
    Without it one process does both.
    """

    def __init__(self, config: pytest.Config, settings: PluginSettings, started: float) -> None:
        if settings.folder.is_file():
            raise pytest.UsageError(f"--skp-reports {printable(settings.folder)}: it is a file, and not a folder")
        self._config = config
        self._settings = settings
        self._from_controller: dict[str, Any] = getattr(config, "workerinput", {}).get("skp", {})
        self._started = self._from_controller.get("started", started)
        self._deadline = Deadline(settings.capacity - (time.time() - self._started))
        config.pluginmanager.register(self._deadline)
        self._schedule_file: Path | None = None
        self._choice: Choice | None = None
        self._ran: set[str] = set()
        self._out_of_time: set[str] = set()

    # Choosing the tests.

    # As the outermost wrapper this has the last word, after -k and after plugins that shuffle.
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None, None, None]:
        yield
        try:
            past = read_past(self._settings.folder, sharded=self._settings.shard is not None)
        except InputError as error:
            raise pytest.UsageError(f"--skp-reports {printable(self._settings.folder)}: {error}") from None
        self._choice = Choice(reports=len(past.reports), notes=past.notes)
        # The garbage collector would walk through all of pytest's tests again and again.
        with collector.in_bulk():
            kept = self._choose(items, past, self._choice)
        remaining = set(kept)
        self._config.hook.pytest_deselected(items=[item for item in items if item not in remaining])
        items[:] = kept
        if hasattr(self._config, "workeroutput"):
            self._config.workeroutput["skp"] = asdict(self._choice)

    def _choose(self, items: list[pytest.Item], past: PastResults, choice: Choice) -> list[pytest.Item]:
        """Return the tests to run, in order, and count the others in `choice`."""
        runnable = [item for item in items if not collected.is_always_skipped(item)]
        choice.always_skipped = len(items) - len(runnable)
        item_of = self._candidates(runnable, past, choice)
        tests = list(item_of)
        if shard := self._settings.shard:
            share = set(schedule.shares(tests, shard.of)[shard.number - 1])
            choice.in_other_shards = len(tests) - len(share)
            tests = [test for test in tests if test in share]
        workers = self._from_controller.get("workers", 1)
        if not choice.has_history:
            batches = schedule.in_usual_order(tests, workers)
            self._write_schedule([], batches)
            return [item_of[test] for batch in batches for test in batch]

        capacity = self._settings.capacity
        feasible = [test for test in tests if test.setup_seconds + test.cautious_seconds <= capacity]
        choice.too_long = len(tests) - len(feasible)
        scheduled = schedule.choose(feasible, capacity, workers)
        choice.less_useful = len(feasible) - len(scheduled)
        queues, reserves = schedule.queues(scheduled, workers)
        self._deadline.expected = {item_of[test]: test for test in scheduled}
        self._write_schedule(queues, reserves)
        return [item_of[test] for test in _flattened(queues, reserves)]

    def _candidates(self, items: list[pytest.Item], past: PastResults, choice: Choice) -> dict[Candidate, pytest.Item]:
        """Describe each test for the schedule. Without a history, all tests are alike."""
        if not items:
            return {}
        modules = np.unique([collected.module_of(item) for item in items], return_inverse=True)[1]
        has_setup = np.bincount(modules, [collected.has_shared_fixture(item) for item in items]) > 0
        expected = expectations(past, [collected.junit_names(item) for item in items], modules, has_setup)
        choice.has_history = expected is not None
        item_of = {}
        for position, item in enumerate(items):
            test = Candidate(
                name=collected.node_ids(item)[0],
                group=collected.group_of(item, self._settings.together),
                subgroup=collected.class_of(item) + collected.shared_parameters(item),
                bond=self._bond(item),
                chance=1.0,
                seconds=_OVERHEAD_SECONDS,
                cautious_seconds=_OVERHEAD_SECONDS,
                setup_seconds=0.0,
            )
            item_of[test] = item
            if expected is None:
                continue
            test.chance = float(expected.chance[position])
            test.seconds += float(expected.seconds[position])
            test.cautious_seconds += float(expected.cautious_seconds[position])
            test.setup_seconds = float(expected.setup_seconds[position])
            self._deadline.unclear_seconds[item] = float(expected.unclear_seconds[position])
            if expected.is_new[position]:
                self._deadline.new.add(item)
            if expected.past_failures[position]:
                choice.past_failures[item.nodeid] = int(expected.past_failures[position])
        choice.new = len(self._deadline.new)
        return item_of

    def _bond(self, item: pytest.Item) -> str:
        """A key that is equal for the tests that the `--dist` mode sends to one worker. It is empty if any will do."""
        mode = self._from_controller.get("mode")
        if mode == "loadfile":
            return collected.module_of(item)
        if mode == "loadscope":
            return collected.class_of(item)
        return collected.xdist_group(item) if mode == "loadgroup" else ""

    def _write_schedule(self, queues: list[list[schedule.Batch]], reserves: list[schedule.Batch]) -> None:
        """Tell the controller of pytest-xdist which tests go where, in the form that `ScheduledLoad` reads."""
        if not (path := self._from_controller.get("schedule_file")):
            return
        tests = _flattened(queues, reserves)
        positions = {test: position for position, test in enumerate(tests)}
        document = {
            "queues": [[[positions[test] for test in batch] for batch in queue] for queue in queues],
            "reserves": [[positions[test] for test in batch] for batch in reserves],
            "seconds": [test.seconds if test.chosen else 0.0 for test in tests],
        }
        with atomic_write(Path(path)) as file:
            file.write(json.dumps(document).encode())

    # Dispatching them under pytest-xdist.

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_setupnodes(self, specs: list[Any]) -> None:
        # Workers on other machines cannot write to our file, so there pytest-xdist hands the tests out in our order.
        self._config.option.loadscopereorder = False
        if self._config.option.dist != "each" and all(spec.popen and not spec.via for spec in specs):
            folder = tempfile.TemporaryDirectory(prefix="skp-")
            self._config.add_cleanup(folder.cleanup)
            self._schedule_file = Path(folder.name) / "schedule.json"

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        mode = self._config.option.dist
        node.workerinput["skp"] = {
            "started": self._started,
            "mode": mode,
            "workers": 1 if mode == "each" else node.workerinput["workercount"],
            "schedule_file": str(self._schedule_file or ""),
        }

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_xdist_make_scheduler(self, config: pytest.Config, log: Any) -> Any:
        from planners.pytest_plugin.dispatch import ScheduledLoad

        return ScheduledLoad(config, log, self._schedule_file) if self._schedule_file else None

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        if "skp" in getattr(node, "workeroutput", {}):
            self._choice = Choice(**node.workeroutput["skp"])

    # Reporting.

    def pytest_sessionstart(self) -> None:
        report = self._config.stash.get(xml_key, None)
        if report and (shard := self._settings.shard):
            report.add_global_property(SHARD_PROPERTY, f"{shard.number}/{shard.of}")

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.skipped and OUT_OF_TIME in str(report.longrepr):
            self._out_of_time.add(report.nodeid)
        elif report.when == "call" or report.failed:
            self._ran.add(report.nodeid)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._was_to_run_tests() and not self._ran and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.NO_TESTS_COLLECTED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._choice and self._was_to_run_tests():
            terminalreporter.section("skp")
            ran = self._ran - self._out_of_time
            for line in summary_lines(self._choice, ran, len(self._out_of_time), self._settings.folder):
                terminalreporter.write_line(line)

    def _was_to_run_tests(self) -> bool:
        """Whether this process answers for a run of tests, and not for one worker or for a listing."""
        option = self._config.option
        listings = "collectonly", "setuponly", "setupplan", "showfixtures", "show_fixtures_per_test", "cacheshow"
        return not self._from_controller and not any(getattr(option, name, None) for name in listings)


def _flattened(queues: list[list[schedule.Batch]], reserves: list[schedule.Batch]) -> list[Candidate]:
    """List the tests of a schedule: every worker's first batch, then every second one, and the reserves last."""
    rounds = max(map(len, queues), default=0)
    batches = [queue[turn] for turn in range(rounds) for queue in queues if turn < len(queue)]
    return [test for batch in (*batches, *reserves) for test in batch]
