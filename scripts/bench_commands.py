"""Measure the commands on many items, and how good `skp order` is. All instances are made up. This needs Linux."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import run_parts, table

import planners
import skp_env
from planners.evaluation.orders import order_lower_bound
from planners.ordering import fixed_order
from planners.problem import Model

# The command leaves its peak memory in a file, since `ru_maxrss` would start from that of this process.
_PROGRAM = """
import atexit, shutil
from planners.cli import main
atexit.register(shutil.copyfile, "/proc/self/status", "status")
main()
"""
SKP = [sys.executable, "-c", _PROGRAM]
ITEMS = [int(count) for count in os.environ.get("SKP_ITEMS", "10000,100000").split(",")]
SECONDS = 6


class Usage(NamedTuple):
    """What one command took. `silence` is the longest wait for a line, and `lag` the time from Ctrl-C to its end."""

    cpu: float
    megabytes: float
    silence: float
    lag: float
    last_line: str


def run(words: str, folder: Path, interrupt_at: str | None = None) -> Usage:
    """Run a command, and press Ctrl-C at the first line that begins with `interrupt_at`."""
    process = subprocess.Popen([*SKP, *words.split()], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert process.stdout
    times = [time.monotonic()]
    pressed = None
    line = b""
    for line in process.stdout:
        times.append(time.monotonic())
        if interrupt_at and not pressed and line.startswith(interrupt_at.encode()):
            process.send_signal(signal.SIGINT)
            pressed = times[-1]
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"skp {words} failed: {line.decode()}")
    lag = time.monotonic() - pressed if pressed else float("nan")
    silence = np.diff([*times, time.monotonic()]).max()
    peak = (folder / "status").read_text().split("VmHWM:")[1].split()[0]
    return Usage(usage.ru_utime + usage.ru_stime, int(peak) / 1024, silence, lag, line.decode())


def _write_log(path: Path, items: int) -> int:
    """Write a log with five lognormal rows for each item. Return a capacity in which half of the items fit."""
    rng = np.random.default_rng(0)
    sizes = (rng.uniform(2, 30, (items, 1)) * rng.lognormal(0, 0.5, (items, 5))).round() + 1
    rewards = rng.integers(1, 40, (items, 5))
    rows = (f"t{k // 5},{size:g},{paid}\n" for k, (size, paid) in enumerate(zip(sizes.flat, rewards.flat, strict=True)))
    path.write_text("item,size,reward\n" + "".join(rows))
    return int(sizes.mean(axis=1).sum() / 2)


def _write_copies(path: Path, items: int) -> None:
    sizes = {"values": list(range(1, 200))}
    kinds = [{"name": name, "size": sizes, "reward": paid, "count": items // 2} for name, paid in (("a", 3), ("b", 4))]
    path.write_text(json.dumps({"format": "skp-instance", "version": 1, "capacity": 20 * items, "items": kinds}))


def _load_rows(shape: str, items: int, folder: Path) -> Iterator[list[object]]:
    def row(command: str, usage: Usage, planning: str = "") -> list[object]:
        return [f"{items:,}", command, f"{usage.cpu:.1f}", f"{usage.megabytes:.0f}", f"{usage.silence:.1f}", planning]

    if shape == "near":
        yield row("generate", run(f"generate --items {items} --out in.json", folder))
        source = "in.json"
    elif shape == "log":
        source = f"in.csv --capacity {_write_log(folder / 'in.csv', items)}"
    else:
        source = "in.json"
        _write_copies(folder / source, items)
    usage = run(f"plan {source} --max-seconds {SECONDS} --out p.skp --json", folder)
    yield row(f"plan --max-seconds {SECONDS}", usage, f"{json.loads(usage.last_line)['seconds']:.1f}")
    start = planners.load(folder / "p.skp").state.remaining
    for command in f"next p.skp --remaining {start}", "order p.skp", "rollout p.skp", "show p.skp":
        yield row(command.split()[0], run(command, folder))


def load(shape: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        # A small run comes first, so that the kernels are compiled.
        list(_load_rows(shape, 200, Path(name)))
        header = [f"{shape}: items", "command", "CPU s", "peak MB", "longest silence, s", "planning, s"]
        table(header, (row for items in ITEMS for row in _load_rows(shape, items, Path(name))))


def interrupt() -> None:
    with tempfile.TemporaryDirectory() as name:
        run(f"generate --items {ITEMS[-1]} --out in.json", Path(name))
        usage = run("plan in.json --gap 1e-6 --max-seconds 600 --out p.skp", Path(name), interrupt_at="auto:")
        print(f"\nAt {ITEMS[-1]:,} items, skp plan has saved, scored and ended {usage.lag:.1f} s after Ctrl-C.")


def _order_row(family: str, items: int) -> list[object]:
    shares = []
    seconds = []
    for seed in range(3):
        instance = skp_env.generate(items, family, seed)
        plan = planners.Auto().plan(instance)
        model = Model.at_state(instance.table, *instance.table.locate(None))
        began = time.process_time()
        found = fixed_order(plan)
        seconds.append(time.process_time() - began)
        by_ratio = order_lower_bound(model, model.by_ratio())
        shares.append([by_ratio / found.adaptive, found.value / found.adaptive])
    return [f"{family}, {items} items", *(f"{share:.1%}" for share in np.mean(shares, axis=0)), f"{max(seconds):.1f}"]


def orders() -> None:
    shapes = ("weighty", 100), ("long-shot", 100), ("flaky", 100), ("heavy", 50), ("near", 200)
    table(["instances", "order by ratio", "skp order", "most CPU s"], (_order_row(*shape) for shape in shapes))


if __name__ == "__main__":
    parts = {shape: lambda shape=shape: load(shape) for shape in ("near", "log", "copies")}
    run_parts(__doc__, parts | {"interrupt": interrupt, "orders": orders})
