"""The commands start quickly because they import only what they need, and `skp plan` keeps its scoring short."""

import subprocess
import sys

import pytest

from planners.cli.commands import planning
from planners.cli.output.terminal import ProgressLine

PROGRAM = """
import atexit, sys
from planners.cli import main
atexit.register(lambda: print(*sys.modules))
main()
"""


def modules_loaded_by(*words):
    result = subprocess.run([sys.executable, "-c", PROGRAM, *words], capture_output=True, text=True, check=True)
    return set(result.stdout.splitlines()[-1].split())


def test_a_small_plan_loads_nothing_that_it_has_no_use_for():
    loaded = modules_loaded_by("plan", "paper")
    commands = {name for name in loaded if name.startswith("planners.cli.commands.")}
    assert commands == {"planners.cli.commands.planning"}
    libraries = {"scipy.optimize", "scipy.special", "scipy.stats", "matplotlib", "torch", "rich", "jinja2", "joblib"}
    ours = {"bracket.search", "evidence", "history.certify", "history.backtest", "booking", "bench", "opstok", "rl"}
    assert not loaded & (libraries | {f"planners.{name}" for name in ours})


def test_the_help_does_not_load_numpy():
    assert "numpy" not in modules_loaded_by("--help")


@pytest.mark.parametrize(("budget", "allowed"), [(None, 10), (1, 3), (60, 30)])
def test_scoring_always_has_a_limit_of_time_and_compiling_does_not_count(monkeypatch, budget, allowed):
    now = 0
    monkeypatch.setattr(planning.time, "monotonic", lambda: now)
    monkeypatch.setattr(planning.time, "process_time", lambda: now)
    progress = ProgressLine()
    halted = planning._scoring_clock(progress, budget)
    progress.compiling._on_start()
    now = 100
    progress.compiling._on_end()
    now = 100 + allowed - 0.1
    assert not halted()
    now += 0.2
    assert halted()
