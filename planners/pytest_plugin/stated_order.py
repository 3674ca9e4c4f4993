"""The plugin's part in a plan that `skp plan` makes: list today's tests, run a stated order, and keep to a time."""

import csv
import io
import time
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from planners.pytest_plugin import collected
from skp_env.base.errors import InputError, printable, quoted
from skp_env.base.files import atomic_write
from skp_env.formats.columns.names import clean
from skp_env.formats.columns.records import some
from skp_env.formats.parsing import text
from skp_env.formats.reports.junit import LEFT_OUT_MESSAGE


class ListWriter:
    """For `--skp-list`: writes the selected tests as a list for `skp plan --items`."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @pytest.hookimpl(wrapper=True)
    def pytest_collection(self, session: pytest.Session) -> Generator[None, object, object]:
        result = yield
        # A collection that failed or found nothing must not replace a good list.
        if session.items and not session.testsfailed:
            self._write(session.items, session.config.option.skp_node_ids)
        return result

    def _write(self, items: list[pytest.Item], by_node_id: bool) -> None:
        names = [
            clean(collected.node_ids(item)[0]) if by_node_id else collected.junit_names(item)[0]
            for item in items
            if not collected.is_always_skipped(item)
        ]
        table = io.StringIO()
        csv.writer(table, quoting=csv.QUOTE_ALL).writerows([name] for name in ["item", *dict.fromkeys(names)])
        try:
            with atomic_write(self._path) as file:
                file.write(table.getvalue().encode())
        except OSError as error:
            raise pytest.UsageError(f"--skp-list {printable(self._path)}: {error.strerror}") from None


class StatedOrder:
    """For `--skp-order`: runs only the tests that a file names, in its order."""

    def __init__(self, config: pytest.Config, path: Path, together: str) -> None:
        try:
            lines = text.decode(text.read_bytes(path), None, []).split("\n")
        except InputError as error:
            raise pytest.UsageError(f"--skp-order {printable(path)}: {error}") from None
        self._names = list(dict.fromkeys(line.strip() for line in lines if line.strip()))
        self._together = together
        self._missing: list[str] = []
        # pytest-xdist would otherwise start with the modules that have the most tests.
        config.option.loadscopereorder = False

    # As the outermost wrapper this has the last word, after -k and after plugins that shuffle.
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, config: pytest.Config, items: list[pytest.Item]
    ) -> Generator[None, None, None]:
        yield
        tests: dict[str, list[pytest.Item]] = {}
        for item in items:
            for name in {*collected.junit_names(item), *map(clean, collected.node_ids(item))}:
                tests.setdefault(_in_ascii(name), []).append(item)
        self._missing = [name for name in self._names if _in_ascii(name) not in tests]
        if hasattr(config, "workeroutput"):
            config.workeroutput["skp_missing"] = self._missing
        if items and len(self._missing) == len(self._names):
            raise pytest.UsageError(
                f"--skp-order names no selected test. It starts with {quoted(self._names[0])}, and the first test is "
                f"{quoted(collected.junit_names(items[0])[0])}. "
                "Were the reports made with another --rootdir or --junit-prefix?"
            )
        chosen = dict.fromkeys(item for name in self._names for item in tests.get(_in_ascii(name), ()))
        groups: dict[str, list[pytest.Item]] = {}
        for item in chosen:
            groups.setdefault(collected.group_of(item, self._together), []).append(item)
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = [item for group in groups.values() for item in group]

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Under pytest-xdist the workers collect the tests, and the controller prints the summary."""
        self._missing = getattr(node, "workeroutput", {}).get("skp_missing", self._missing)

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._missing:
            names = some([quoted(name) for name in self._missing])
            terminalreporter.write_line(f"skp: in the order, but not found: {names}")


def _in_ascii(name: str) -> str:
    """Spell a name with escapes, so that it matches a line that was printed to a stream which lacks its letters."""
    return printable(name).encode("ascii", "backslashreplace").decode()


class TimeLimit:
    """For `--skp-capacity` without reports: skips the tests that would start too long after the first."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline: float | None = None
        self._started: pytest.Item | None = None
        # A test that freezes time replaces the module's function, but not this reference to it.
        self._now = time.monotonic

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        if self._deadline is None:
            self._deadline = self._now() + self._seconds
        # A retry is never skipped, since that would hide the failure which led to it.
        elif item is not self._started and self._now() >= self._deadline:
            pytest.skip(f"{LEFT_OUT_MESSAGE}the {self._seconds:g} seconds are used up")
        self._started = item
