"""Run the tests that `skp order` chose, in its order: `pytest -p planners.pytest_plugin --skp-order order.txt`.

A JUnit name cannot be turned back into a node id, since `a.b.C` may be a class in `a/b.py` or a file `a/b/C.py`.
So each collected test is given the name that pytest's own report would give it, and is looked up by that.
"""

import csv
import io
import time
from collections.abc import Generator
from pathlib import Path

import pytest

# Private, but the only way to be sure of the names that the installed version writes.
from _pytest.junitxml import bin_xml_escape, mangle_test_address

from skp_env.base.errors import InputError, positive, printable, quoted
from skp_env.base.files import atomic_write
from skp_env.formats import duration
from skp_env.formats.columns.names import clean
from skp_env.formats.columns.records import some
from skp_env.formats.parsing import text


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("skp", "choosing tests with skp").addoption
    add("--skp-list", metavar="FILE", help="Write the selected tests as a list for `skp plan --items`.")
    add("--skp-node-ids", action="store_true", help="In that list use node ids, as .test_durations does.")
    add("--skp-order", metavar="FILE", help="Run only the tests in this output of `skp order`, in its order.")
    add("--skp-capacity", metavar="TIME", help="Skip the tests that would start after this long, such as 10m.")


def pytest_configure(config: pytest.Config) -> None:
    if config.option.skp_list:
        config.pluginmanager.register(_List(config.invocation_params.dir / config.option.skp_list))
    if config.option.skp_order:
        config.pluginmanager.register(_Order(config.invocation_params.dir / config.option.skp_order))
    if config.option.skp_capacity:
        config.pluginmanager.register(_Clock(config.option.skp_capacity))


def _junit_name(item: pytest.Item) -> str:
    """The name of a test's item in a log of JUnit reports."""
    *groups, name = mangle_test_address(item.nodeid)
    group = ".".join(filter(None, [item.config.getoption("junitprefix", None), *groups]))
    return clean(f"{group}::{bin_xml_escape(name)}" if group else bin_xml_escape(name))


class _List:
    def __init__(self, path: Path) -> None:
        self.path = path

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        by_id = session.config.option.skp_node_ids
        names = (clean(item.nodeid) if by_id else _junit_name(item) for item in session.items if not _is_off(item))
        csv.writer(table := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(zip(["item", *dict.fromkeys(names)]))
        try:
            with atomic_write(self.path) as file:
                file.write(table.getvalue().encode())
        except OSError as error:
            raise pytest.UsageError(f"--skp-list {printable(self.path)}: {error.strerror}") from None


def _is_off(item: pytest.Item) -> bool:
    """Whether a mark skips the test for sure. Never being in a report, it would count as new in every plan."""
    conditions = (given for mark in item.iter_markers("skipif") for given in (*mark.args, mark.kwargs.get("condition")))
    return bool(item.get_closest_marker("skip")) or any(condition is True for condition in conditions)


class _Order:
    def __init__(self, path: Path) -> None:
        try:
            lines = text.decode(text.read_bytes(path), None, []).split("\n")
        except InputError as error:
            raise pytest.UsageError(f"--skp-order {printable(path)}: {error}") from None
        self.names = list(dict.fromkeys(filter(None, map(str.strip, lines))))
        self.missing: list[str] = []

    # As the outermost wrapper it has the last word, after -k and after plugins that shuffle.
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, config: pytest.Config, items: list[pytest.Item]
    ) -> Generator[None, None, None]:
        yield
        tests: dict[str, list[pytest.Item]] = {}
        for item in items:
            for name in {_junit_name(item), clean(item.nodeid)}:
                tests.setdefault(printable(name), []).append(item)
        self.missing = [name for name in self.names if name not in tests]
        if items and len(self.missing) == len(self.names):
            raise pytest.UsageError(
                f"--skp-order names no selected test. It starts with {quoted(self.names[0])}, and the first test is "
                f"{quoted(_junit_name(items[0]))}. Were the reports made with another --rootdir or --junit-prefix?"
            )
        chosen = dict.fromkeys(item for name in self.names for item in tests.get(name, ()))
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = chosen

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self.missing:
            terminalreporter.write_line(f"skp: in the order, but not found: {some(list(map(quoted, self.missing)))}")


class _Clock:
    def __init__(self, capacity: str) -> None:
        try:
            self.seconds = positive(duration(capacity, "seconds", what="--skp-capacity"), "--skp-capacity")
        except InputError as error:
            raise pytest.UsageError(str(error)) from None
        self.deadline: float | None = None
        # A test that freezes time replaces the module's function, but not this reference to it.
        self.now = time.monotonic

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self) -> None:
        if self.deadline is None:
            self.deadline = self.now() + self.seconds
        elif self.now() >= self.deadline:
            pytest.skip(f"skp: the {self.seconds:g} seconds are used up")
