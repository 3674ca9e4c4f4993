import csv
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import planners
import skp_env
from planners import bench, registry
from planners.bench import schedule, tasks
from planners.bench.report import files
from planners.evaluation import Evaluation
from skp_env import Instance, Item
from tests.planners.bench.helpers import rows, run

ITEMS = [Item("safe", 1, 2), Item("risky", [1, 3], 4)]


class Reckless:
    """Never stops."""

    def plan(self, env, state=None, budget=None):
        table = env.instance.table
        return SimpleNamespace(policy=planners.Policy(table.ranges(), np.arange(1), cutoffs=table.needs), samples=0)


def test_a_loss_is_a_negative_share_and_an_optimum_of_0_has_values_and_regrets(tmp_path, no_report):
    instances = {"dear": Instance(2, ITEMS, overrun_cost=10), "nil": Instance(2, ITEMS[1:], overrun_cost=10)}
    run(tmp_path, [Reckless, "greedy"], instances, seeds=2)
    assert {row["version"] for row in rows(tmp_path) if row["value"] < 0} == {2}
    page = bench.write_report(bench.read(tmp_path), tmp_path).read_text("utf-8")
    with open(tmp_path / "table.csv", newline="") as file:
        found = [(row["value"], row["share"], row["regret"]) for row in csv.DictReader(file)]
    assert found == [("-1.0", "-0.5", "3.0"), ("2.0", "1.0", "0.0"), ("-3.0", "", "3.0"), ("0.0", "", "0.0")]
    assert "<td>-50.0%<small>-50.0 to -50.0</small>" in page and '<td class="best">0<' in page


def test_a_policy_that_breaks_max_overrun_is_marked_and_does_not_lead(tmp_path, no_report):
    results = run(tmp_path, [Reckless, "exact"], {"i": Instance(2, ITEMS, max_overrun=0.1)}, seeds=1)
    assert [(row.value, row.note) for row in results.runs] == [(4, "over max_overrun"), (2, "")]
    assert files._leaders(results) == {("i", "exact", 50)}


@pytest.mark.parametrize(("overflow", "marked"), [(0.09, False), (0.11, False), (0.15, True)])
def test_a_simulated_risk_is_allowed_its_noise(overflow, marked):
    assert tasks._too_risky(Evaluation(1, 0, 2, False, 1000, overflow), 0.1) == marked


def test_the_default_agents_are_those_that_take_the_stakes():
    paper = skp_env.load("paper")
    agents = schedule.default_agents([paper, replace(paper, overtime_rate=1)])
    assert "opstok" not in agents and "opstok" in schedule.default_agents([paper]) and "greedy" in agents
    assert all("overtime_rate" in registry.entry(name).supports for name in agents)
