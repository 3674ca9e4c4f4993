import numba
import numpy as np
import pytest
from numba.core import event

import planners
from planners.bench import stopwatch
from tests.planners.bench.helpers import run


@pytest.fixture
def clock(monkeypatch):
    """Both clocks, which move only when a test adds to them."""
    now = np.zeros(2)
    monkeypatch.setattr(stopwatch, "_both_clocks", now.copy)
    return now


def test_compiling_does_not_enter_a_planner_s_seconds(tmp_path, clock, no_report):
    class SlowCompiler(event.Listener):
        def on_start(self, _):
            clock[:] += 100

        def on_end(self, _):
            pass

    class Compiles:
        def plan(self, env, state=None, budget=None):
            clock[:] += 1
            with event.install_listener("numba:compile", SlowCompiler()):
                numba.njit(lambda: 0)()
            clock[:] += 2
            return planners.Greedy().plan(env)

    (row,) = run(tmp_path, [Compiles], seeds=1).runs
    assert (row.seconds, row.cpu_seconds) == (3, 3) and clock[0] >= 103


def test_pauses_may_nest(clock):
    watch = stopwatch.Stopwatch()
    for step in watch.resume, watch.pause, watch.pause, watch.resume, watch.resume:
        step()
        clock += 1
    assert watch.seconds() == 2
