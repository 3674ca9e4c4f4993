"""Measure the CPU time and memory of loading and planning made-up logs, beside a bare pass over each file."""

import csv
import io
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import starmap
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openpyxl
from measure import duration, in_fresh_process, run_parts, table

import skp_env
from planners.cli.app import app

ITEMS = 200
ROWS = 1_000_000
WORKBOOK_ROWS = 100_000

# How each kind of log spells a size in minutes, and its delimiter.
KINDS: dict[str, tuple[Callable[[float], Any], str]] = {
    "two decimals": (lambda size: f"{size:.2f}", ","),
    "all sizes distinct": (repr, ","),
    "decimal commas": (lambda size: f"{size:.2f}".replace(".", ","), ";"),
    "h:mm:ss": (lambda size: f"{size // 60:.0f}:{int(size % 60):02}:{int(size * 60 % 60):02}", ","),
    "xlsx": (lambda size: round(size, 2), ""),
}


def made_up(kind: str, rows: int) -> Iterator[list[Any]]:
    """Yield the header and the rows of a made-up log."""
    rng = np.random.default_rng(0)
    items = rng.integers(ITEMS, size=rows)
    sizes = rng.lognormal(2, 0.6, rows)
    rewards = rng.integers(500, size=rows)
    yield ["date", "item", "size", "reward"]
    for item, size, reward in zip(items.tolist(), sizes.tolist(), rewards.tolist(), strict=True):
        yield ["2025-01-06", f"task {item}", KINDS[kind][0](size), reward]


def write(path: Path, kind: str, rows: int) -> None:
    if kind == "xlsx":
        book = openpyxl.Workbook(write_only=True)
        deque(map(book.create_sheet().append, made_up(kind, rows)), 0)
        book.save(path)
    else:
        with open(path, "w", newline="") as file:
            csv.writer(file, delimiter=KINDS[kind][1]).writerows(made_up(kind, rows))


def bare(path: Path, kind: str) -> None:
    """Pass over a file with its library alone, keeping nothing."""
    if kind == "xlsx":
        deque(openpyxl.load_workbook(path, read_only=True).worksheets[0].values, 0)
    else:
        with open(path, newline="") as file:
            deque(csv.reader(file, delimiter=KINDS[kind][1]), 0)


def load(path: Path) -> None:
    skp_env.load(path, capacity=600)


def plan(path: Path) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        app(["plan", str(path), "--capacity", "600"], standalone_mode=False)


def cpu(work: Callable[[], Any]) -> float:
    """Return the CPU seconds of some work, which other work on the machine disturbs less than it does the clock."""
    began = time.process_time()
    work()
    return time.process_time() - began


def cost(work: Callable[[], Any]) -> tuple[float, str]:
    """Run some work in a fresh process. Return its CPU seconds, and those with its peak memory as text."""
    seconds, peak = in_fresh_process(cpu, work)
    return seconds, f"{duration(seconds)}, {peak:.0f} MB"


@contextmanager
def scratch(name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / name


def tables() -> None:
    """Time `load` on each kind of table, beside a bare pass over the same file."""

    def row(kind: str) -> list[str]:
        rows = WORKBOOK_ROWS if kind == "xlsx" else ROWS
        # openpyxl insists on the ending, and `load` goes by content.
        with scratch("log.xlsx") as path:
            write(path, kind, rows)
            passing, _ = cost(partial(bare, path, kind))
            loading, text = cost(partial(load, path))
        return [kind, f"{rows:,}", duration(passing), text, f"{loading / passing:.1f}"]

    table(["log", "rows", "bare pass", "`load`", "ratio"], map(row, KINDS))


def plans() -> None:
    """Time the whole of `skp plan`, which reads, plans, scores and cross-validates."""

    def row(rows: int) -> list[str]:
        with scratch("log.csv") as path:
            write(path, "all sizes distinct", rows)
            _, text = cost(partial(plan, path))
        return [f"{rows:,}", text]

    table(["rows", "`skp plan`"], map(row, [ROWS // 10, ROWS]))


def items() -> None:
    """Time `load` on logs with many items, or with many copies of a few."""

    def row(count: int, copies: int, rows: int) -> list[str]:
        with scratch("log.csv") as path:
            sizes = np.random.default_rng(0).lognormal(2, 0.6, count * rows)
            path.write_text("item,size\n" + "".join(f"t{k % count},{size:.3f}\n" for k, size in enumerate(sizes)))
            today = {"items": [(f"t{k}", copies) for k in range(count)]} if copies > 1 else {}
            _, text = cost(partial(skp_env.load, path, capacity=600, reward=1, **today))
        return [f"{count:,}", f"{copies:,}", str(rows), text]

    cases = [(10_000, 1, 5), (100_000, 1, 5), (2, 5_000, 199), (2, 50_000, 199)]
    table(["items", "copies of each", "rows of each", "`load`"], starmap(row, cases))


def write_reports(folder: Path, runs: int, tests: int) -> None:
    """Write reports as pytest does, but with no output and no traces, which a bare parse would pay for too."""
    rng = np.random.default_rng(0)
    usual = rng.lognormal(-1, 1.5, tests)
    flakiness = rng.beta(0.1, 30, tests)
    folder.mkdir()
    for run in range(runs):
        results = zip((usual * rng.lognormal(0, 0.3, tests)).tolist(), rng.random(tests) < flakiness, strict=True)
        cases = "".join(
            f'<testcase classname="tests.test_{k // 20}.TestPart" name="test_case_{k}" time="{seconds:.3f}"'
            + ('><failure message="no"/></testcase>' if failed else " />")
            for k, (seconds, failed) in enumerate(results)
        )
        (folder / f"build-{run}.xml").write_text(f"<testsuites><testsuite>{cases}</testsuite></testsuites>")


def parse_reports(folder: Path) -> None:
    deque(map(ElementTree.parse, folder.iterdir()), 0)


def reports() -> None:
    """Time `load` on a folder of JUnit reports, beside a bare parse of each file."""
    with scratch("reports") as folder:
        write_reports(folder, 200, 5000)
        parsing, _ = cost(partial(parse_reports, folder))
        loading, text = cost(partial(load, folder))
    row = ["200 of 5,000 tests", duration(parsing), text, f"{loading / parsing:.1f}"]
    table(["reports", "bare parse", "`load`", "ratio"], [row])


def calamine() -> None:
    """Show how fast python-calamine is, and what it makes of pairs of cells that mean different things."""
    if not find_spec("python_calamine"):
        print("\npython-calamine is not installed.")
        return

    def cells(path: Path) -> list[list[Any]]:
        return import_module("python_calamine").CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()

    pairs = [[(12.5 / 24, "h:mm"), (12.5 / 24, "h:mm:ss")], [(59.5, "h:mm:ss"), (60.5, "h:mm:ss")]]
    with scratch("log.xlsx") as path:
        write(path, "xlsx", WORKBOOK_ROWS)
        times = cpu(partial(bare, path, "xlsx")), cpu(partial(cells, path))
        book = openpyxl.Workbook()
        for r, pair in enumerate(pairs, 1):
            for c, (days, number_format) in enumerate(pair, 1):
                book.active.cell(r, c, days).number_format = number_format
        book.save(path)
        read = cells(path)
    table(["rows", "openpyxl", "python-calamine"], [[f"{WORKBOOK_ROWS:,}", *map(duration, times)]])
    table(["days and number formats", "python-calamine gives"], zip(pairs, read, strict=True))


if __name__ == "__main__":
    run_parts(__doc__, {"tables": tables, "plans": plans, "items": items, "reports": reports, "calamine": calamine})
