import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress

import dask
import pytest
from distributed import LocalCluster

from planners import backtest, workers
from planners.bench import contest
from skp_env import InputError
from tests.planners.bench.helpers import Faulty, Threads, rows, run, values

AGENTS = {"uct": "uct", "random": "random"}

LOG = [{"day": day, "item": name, "size": 1 + (day * k) % 4} for day in range(6) for k, name in enumerate("abc")]


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """Drawing takes most of a small benchmark's time."""
    monkeypatch.setattr(contest, "write_report", lambda results, folder: None)


def replayed(**options):
    return backtest(LOG, run_column="day", capacity=4, reward=1, **options).as_dict()


def holding(lock):
    return lambda seed: lock and Faulty("")


def test_processes_give_the_same_values_and_a_run_that_kills_one_fails_alone(tmp_path):
    agents = AGENTS | {"a2c": "a2c"}
    spread = values(run(tmp_path / "two", agents, jobs=2))
    faulty = {"dies": Faulty("dies"), "stuck": holding(threading.Lock()), "greedy": "greedy"}
    results = run(tmp_path / "two", faulty, jobs=2)
    assert spread == values(run(tmp_path / "one", agents)) and None not in spread.values()
    assert [(row.agent, row.seed) for row in results.failures] == [("stuck", 0), ("dies", 1), ("stuck", 1)]
    assert "cannot be sent" in results.failures[0].error and "died" in results.failures[1].error
    assert len(rows(tmp_path / "two")) == 12


def test_a_cluster_gives_the_same_values_though_a_worker_is_killed(tmp_path):
    agents = AGENTS | {"dies once": Faulty("dies", str(tmp_path / "marker"))}
    options = {"host": "127.0.0.1", "processes": True, "dashboard_address": None, "threads_per_worker": 1}
    options["env"] = {"NUMBA_NUM_THREADS": "4"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=2, **options) as cluster,
    ):
        before = set(cluster.scheduler.workers)
        spread = run(tmp_path / "cluster", agents, seeds=3, scheduler=cluster.scheduler_address)
        assert len(before & set(cluster.scheduler.workers)) == 1
        threads = run(tmp_path / "threads", [Threads], scheduler=cluster.scheduler_address)
        assert replayed(scheduler=cluster.scheduler_address) == replayed()
        always = run(tmp_path / "always", [Faulty("dies")], seeds=[1], scheduler=cluster.scheduler_address)
        cluster.wait_for_workers(2)
    assert not spread.failures and len(rows(tmp_path / "cluster")) == 9
    assert values(spread) == values(run(tmp_path / "here", agents, seeds=3))
    assert [row.settings for row in threads.runs] == [{"threads": 1}] * 2
    assert "KilledWorker" in always.failures[0].error


def test_a_scheduler_without_workers_says_once_what_it_waits_for(capsys):
    checks = []

    def give_up_after_three_checks(done, runs):
        checks.append(done)
        if len(checks) == 3:
            raise KeyboardInterrupt

    with LocalCluster(n_workers=0, host="127.0.0.1", processes=True, dashboard_address=None) as cluster:
        with pytest.raises(KeyboardInterrupt):
            replayed(scheduler=cluster.scheduler_address, progress=give_up_after_three_checks)
        assert capsys.readouterr().err.count(f"Waiting for one to join: dask worker {cluster.scheduler_address}") == 1


def test_a_backtest_names_the_run_whose_worker_died():
    with pytest.raises(InputError, match=r"run '5'.* its process died"):
        replayed(planner=Faulty("dies", seed=1), jobs=2, warm_up=5)


ENDLESS_WORK = """
import signal
import time
from planners.workers import workers

# A shell that runs the tests in the background makes them ignore Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)

class Endless:
    def __init__(self):
        self.more_than_a_pipe_holds = bytes(1_000_000)

    def __call__(self):
        print("working", flush=True)
        time.sleep(600)

try:
    with workers(2, None, lambda: print("starting", flush=True)) as spread:
        list(spread([Endless() for _ in range(9)]))
except KeyboardInterrupt:
    pass
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it needs process groups")
@pytest.mark.parametrize(("moment", "ending"), [("starting", "ctrl-c"), ("starting", "kill"), ("working", "kill")])
def test_workers_end_with_the_command(moment, ending):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", ENDLESS_WORK], text=True, start_new_session=True, **pipes) as command:
        try:
            assert any(moment in line for line in command.stdout)
            if ending == "kill":
                command.kill()
            else:
                os.killpg(command.pid, signal.SIGINT)
            # The workers hold these pipes too, so this returns only once all of them have ended.
            _, errors = command.communicate(timeout=120)
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(command.pid, signal.SIGKILL)
            raise
    if ending == "ctrl-c":
        assert (command.returncode, errors) == (0, "")


def test_a_scheduler_that_does_not_answer_or_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        for wrong in address, address.replace("tcp", "tpc"), "127.0.0.1":
            with pytest.raises(InputError, match="cannot reach"):
                run(tmp_path, AGENTS, scheduler=wrong)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r'pip install "\.\[cluster\]"'):
            run(tmp_path, AGENTS, scheduler=address)
