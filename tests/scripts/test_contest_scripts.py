import pytest

from planners import bench
from planners.bench import schedule
from scripts import publish_benchmark as publish


@pytest.fixture(scope="module")
def results():
    return bench.read(publish.RESULTS)


def test_the_published_tables_are_those_of_the_published_rows(results):
    assert publish.TABLES.search(publish.PAGE.read_text("utf-8"))[0] == publish.markdown(results)


def test_the_published_rows_are_all_the_runs_of_the_contest_at_today_s_revisions_and_settings(results):
    instances, runs = set(), set()
    for part in publish.NAMED, publish.DRAWN:
        reference_tasks, run_tasks = schedule.tasks(**part)
        instances |= {(task.blank.instance, task.blank.instance_hash) for task in reference_tasks}
        runs |= {(task.blank.agent, task.blank.hash, task.blank.seed) for task in run_tasks}
    stale = runs ^ {(run.agent, run.hash, run.seed) for run in results.runs}
    assert not {agent for agent, _, _ in stale}, "run scripts/publish_benchmark.py"
    assert {(one.instance, one.instance_hash) for one in results.references.values()} == instances


def test_every_published_run_has_a_share_and_kept_to_its_budget(results):
    assert not results.failures and all(run.samples <= run.budget for run in results.runs)
    assert all(standing.share is not None for standing in results.standings.values())
