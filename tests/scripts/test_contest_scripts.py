import pytest

from planners import bench
from planners.bench import schedule
from scripts import publish_benchmark as publish


@pytest.fixture(scope="module")
def results():
    return bench.read(publish.RESULTS)


def test_the_published_tables_are_those_of_the_published_rows(results):
    assert publish.TABLES.search(publish.PAGE.read_text("utf-8"))[0] == publish.markdown(results)


def test_the_published_rows_are_those_of_today_s_revisions_and_settings(results):
    attempts = schedule.tasks(**publish.NAMED)[1]
    stale = {(run.agent, run.hash, run.seed) for run in results.within("").runs}
    stale ^= {(attempt.blank.agent, attempt.blank.hash, attempt.blank.seed) for attempt in attempts}
    assert not {agent for agent, _, _ in stale}, "run scripts/publish_benchmark.py"
    assert not results.failures and all(run.samples <= run.budget for run in results.runs)
