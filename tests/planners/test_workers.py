import socket
import sys
import threading

import dask
import pytest
from distributed import LocalCluster
from joblib.externals.loky import get_reusable_executor

from planners import workers
from skp_env import InputError
from tests.planners.bench.helpers import Faulty, Threads, rows, run, values

pytestmark = pytest.mark.usefixtures("no_report")
AGENTS = {"uct": "uct", "random": "random"}


def holding(lock):
    return lambda seed: lock and Faulty("")


def test_processes_give_the_same_values_and_a_run_that_kills_one_fails_alone(tmp_path):
    agents = AGENTS | {"a2c": "a2c"}
    try:
        spread = values(run(tmp_path / "two", agents, jobs=2))
        results = run(
            tmp_path / "two", {"dies": Faulty("dies"), "stuck": holding(threading.Lock()), "greedy": "greedy"}, jobs=2
        )
    finally:
        get_reusable_executor().shutdown()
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
        always = run(tmp_path / "always", [Faulty("dies")], seeds=[1], scheduler=cluster.scheduler_address)
        cluster.wait_for_workers(2)
    assert not spread.failures and len(rows(tmp_path / "cluster")) == 9
    assert values(spread) == values(run(tmp_path / "here", agents, seeds=3))
    assert [row.settings for row in threads.runs] == [{"threads": 1}] * 2
    assert "KilledWorker" in always.failures[0].error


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
