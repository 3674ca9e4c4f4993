import numpy as np
import pytest

import skp_env
from planners import bench
from planners.bench import schedule
from scripts import make_suites
from scripts import publish_benchmark as publish
from skp_env.catalog import suites
from tests.reference import brute_force


@pytest.fixture(scope="module")
def results():
    return bench.read(publish.RESULTS)


def test_the_published_tables_are_those_of_the_published_rows(results):
    page = publish.PAGE.read_text("utf-8")
    assert all(table.search(page) for table in publish.TABLES.values())
    assert publish.with_tables(page, results) == page


def test_the_published_rows_are_all_the_runs_of_the_contest_at_today_s_revisions_and_settings(results):
    instances, runs = set(), set()
    for part in publish.PARTS:
        reference_tasks, run_tasks = schedule.tasks(**part)
        instances |= {(task.blank.instance, task.blank.instance_hash) for task in reference_tasks}
        runs |= {(task.blank.agent, task.blank.hash, task.blank.seed) for task in run_tasks}
    stale = runs ^ {(run.agent, run.hash, run.seed) for run in results.runs}
    assert not {agent for agent, _, _ in stale}, "run scripts/publish_benchmark.py"
    assert {(one.instance, one.instance_hash) for one in results.references.values()} == instances


def test_every_published_run_has_a_share_and_kept_to_its_budget(results):
    assert not results.failures and all(run.samples <= run.budget for run in results.runs)
    assert all(standing.share is not None for standing in results.standings.values())


def test_the_script_makes_the_same_kind_of_instance_as_the_suites_hold():
    design = make_suites.DESIGNS["hard-8-stakes"]._replace(relatives=2)
    first, second = make_suites.family(design, make_suites.Recipe(0.7), np.random.default_rng(0))
    assert list(make_suites.DESIGNS.keys() ^ set(suites.SUITES)) == []
    assert first["items"] != second["items"] and set(suites.KnownValue._fields) <= first.keys()
    assert brute_force(suites.decode(second)) == pytest.approx(second["lower"]) and second["best_rule"] <= 0.7


@pytest.mark.parametrize("options", [{}, {"most_items": 12}], ids=["eight items", "enlarged"])
def test_the_open_problem_trains_and_scores(monkeypatch, options):
    pytest.importorskip("torch")
    from scripts import open_problem

    monkeypatch.setattr(open_problem, "CHECKED", 2)
    monkeypatch.setattr(skp_env, "suite", lambda name: suites.suite(name)[:4])
    monkeypatch.setattr(open_problem, "known_values", lambda name: suites.known_values(name)[:4])
    monkeypatch.setattr(open_problem, "EPISODES", 2)
    record, training = open_problem.run("hard-8-train", "itself", 0.01, 0, width=8, **options)
    assert [len(found) for found in record["shares"].values()] == [2, 4, 4, 4]
    assert "hard-50: " in open_problem.describe(record)
    instance = suites.suite("hard-8")[0]
    value = brute_force(instance, training.agent.plan(instance).policy)
    assert record["shares"]["hard-8"][0] == pytest.approx(value / brute_force(instance))
    assert open_problem.variant(instance, np.random.default_rng(0)).items != instance.items
    rng = np.random.default_rng(0)
    counts = {len(open_problem.enlarged(instance, [instance], 10, rng).items) for _ in range(30)}
    assert counts == {8, 9, 10}
