import pytest

from planners import bench
from planners.bench.instances import parse_suite
from skp_env import InputError
from skp_env.catalog import suites
from tests.planners.bench.helpers import run

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(autouse=True)
def small_suite(monkeypatch):
    """Two instances whose one item pays 10 half the time. The stored values are not v*, so their use shows."""
    common = {"capacity": 2, "items": [[10, 1, 50, 3, 50]], "kind": "made up", "best_rule": 0.5, "best_order": 1}
    records = [common | {"name": "solved", "lower": 20, "upper": 20}]
    records.append(common | {"name": "bounded", "capacity": 1, "lower": 8, "upper": 10})
    monkeypatch.setattr(suites, "_records", lambda name: records)


def test_the_stored_optimum_or_upper_bound_is_the_reference(tmp_path):
    results = run(tmp_path, ["greedy"], instances=None, seeds=1, suite="hard-8")
    assert [(one.value, one.exact) for one in results.references.values()] == [(20, True), (10, False)]
    assert [one.share for one in results.standings.values()] == [0.25, 0.5]
    assert bench.read(tmp_path).suites == ["hard-8"]


def test_an_option_that_changes_the_instances_has_them_solved_again(tmp_path):
    results = run(tmp_path, ["greedy"], instances=None, seeds=1, suite=parse_suite("hard-8", overrun_cost=4))
    assert [one.value for one in results.references.values()] == pytest.approx([3, 3])


def test_an_unknown_suite_is_refused_with_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=r"unknown suite 'hard8'.*FAMILY:ITEMS:COUNT.*hard-14"):
        run(tmp_path, ["greedy"], suite="hard8")
