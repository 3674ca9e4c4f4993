"""Time and peak memory of loading made-up logs, beside a bare pass of the library that reads the same file.

Each measurement runs in a fresh process. Memory is the rise of its peak, as Linux reports it.
"""

import argparse
import csv
import resource
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

import skp_env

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


def measure(job: Callable[..., None], *arguments: Any) -> tuple[float, float]:
    """Seconds of processor time, and megabytes."""
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    job(*arguments)
    return time.process_time() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the largest CSV; a workbook gets a tenth")
    most = parser.parse_args().rows
    cases = [("two decimals", most // 4), *((kind, most // 10 if kind == "xlsx" else most) for kind in KINDS)]
    print("| log | rows | bare pass | `load` | memory |\n|---|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        path = Path(folder) / "log.xlsx"  # openpyxl insists on the ending, and `load` goes by content.
        for kind, rows in cases:
            pool.submit(write, path, kind, rows).result()
            (baseline, _), (seconds, memory) = (pool.submit(measure, job, path, kind).result() for job in (bare, load))
            print(f"| {kind} | {rows:,} | {baseline:.2f} s | {seconds:.2f} s | {memory:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
