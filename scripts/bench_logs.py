"""Time and peak memory of loading and planning made-up logs, beside a bare pass of the library that reads the file."""

import argparse
import csv
import io
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from measure import duration, in_fresh_process, table, timed

import skp_env
from planners.cli.app import app

ITEMS = 200

# How each kind of log spells a size in minutes, and its delimiter.
KINDS: dict[str, tuple[Callable[[float], Any], str]] = {
    "two decimals": (lambda size: f"{size:.2f}", ","),
    "all sizes distinct": (repr, ","),
    "decimal commas": (lambda size: f"{size:.2f}".replace(".", ","), ";"),
    "h:mm:ss": (lambda size: f"{size // 60:.0f}:{int(size % 60):02}:{int(size * 60 % 60):02}", ","),
    "xlsx": (lambda size: round(size, 2), ""),
}


def made_up(kind: str, rows: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    items, sizes, rewards = rng.integers(ITEMS, size=rows), rng.lognormal(2, 0.6, rows), rng.integers(500, size=rows)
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
    if kind == "xlsx":
        deque(openpyxl.load_workbook(path, read_only=True).worksheets[0].values, 0)
    else:
        with open(path, newline="") as file:
            deque(csv.reader(file, delimiter=KINDS[kind][1]), 0)


def load(path: Path, kind: str) -> None:
    skp_env.load(path, capacity=600)


def plan(path: Path, kind: str) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        app(["plan", str(path), "--capacity", "600"], standalone_mode=False)


def rows_of_table(path: Path, most: int) -> Iterator[list[str]]:
    cases = [("all sizes distinct", most // 10), ("two decimals", most // 4)]
    for kind, rows in [*cases, *((kind, most // 10 if kind == "xlsx" else most) for kind in KINDS)]:
        write(path, kind, rows)
        runs = [in_fresh_process(timed, partial(job, path, kind)) for job in (bare, load, plan)]
        yield [kind, f"{rows:,}", duration(runs[0][0]), *(f"{duration(s)}, {peak:.0f} MB" for s, peak in runs[1:])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the largest CSV; a workbook gets a tenth")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.xlsx"  # openpyxl insists on the ending, and `load` goes by content.
        table(["log", "rows", "bare pass", "`load`", "`skp plan`"], rows_of_table(path, parser.parse_args().rows))


if __name__ == "__main__":
    main()
