import csv
from dataclasses import dataclass, replace

import numpy as np
import pytest

import planners
import skp_env
from planners import Budget, bench
from planners.bench import per_step
from skp_env import InputError, Instance, Item
from tests.planners.bench.helpers import ADAPTIVE, rows, run
from tests.reference import brute_force

pytestmark = pytest.mark.usefixtures("no_report")

COIN_FIRST = Instance(2, [Item("coin", {1: 0.25, 3: 0.75}, 100), Item("sure", 1, 1)], name="coin-first")
"""The order coin, sure earns 25.25. It has a second step in a quarter of its episodes."""


@dataclass
class InOrder:
    """Plays the items in their order, after `draws` draws. It reports none of them."""

    draws: int

    def plan(self, env, state=None, budget=None):
        skp_env.Simulator(env).draw("sure", self.draws)
        plan = planners.Greedy().plan(COIN_FIRST, state)
        return replace(plan, policy=planners.Policy(COIN_FIRST.table.ranges(), np.arange(2)))


def test_an_episode_is_charged_for_each_of_its_steps(tmp_path):
    (row,) = run(tmp_path, [InOrder(8)], [COIN_FIRST], seeds=1, samples_per_step=10).runs
    assert (row.value, row.margin, row.budget, row.samples) == (25.25, 0, 10, 8)
    assert row.samples_per_episode == pytest.approx(8 * 1.25, abs=0.3)


def test_one_step_over_the_budget_fails_the_run(tmp_path):
    (row,) = run(tmp_path, [InOrder(11)], [COIN_FIRST], seeds=1, samples_per_step=10).runs
    assert row.value is None and "11 samples, over the budget of 10" in row.error


def test_the_value_is_that_of_the_online_agent(tmp_path):
    instance = skp_env.generate(4, "heavy", 3)
    results = run(tmp_path, ["uct"], [instance], seeds=2, samples_per_step=20)
    for row in results.runs:
        agent = planners.Online(planners.UCT(seed=row.seed), instance, budget=Budget(samples=20))
        assert row.value == pytest.approx(brute_force(instance, agent))
        assert row.samples <= 20 < row.samples_per_episode <= 4 * 20


def test_too_many_states_are_scored_by_episodes(tmp_path, monkeypatch):
    monkeypatch.setattr(per_step, "_MOST_STATES", 1)
    (row,) = run(tmp_path, [InOrder(8)], [COIN_FIRST], seeds=1, samples_per_step=10).runs
    assert 0 < abs(row.value - 25.25) < 2 * row.margin
    assert row.samples_per_episode == pytest.approx(8 * (1 + row.value / 101), abs=0.05)


def test_only_planners_that_sample_plan_at_every_step_and_the_report_gives_their_cost(tmp_path):
    results = run(tmp_path, ["sample-greedy", "greedy", "random"], samples=[50], seeds=1, samples_per_step=9)
    assert [(row.budget, row.samples_per_step) for row in results.runs] == [(9, 9), (50, None), (50, None)]
    assert [row["version"] for row in rows(tmp_path)] == [3, 1, 1]
    assert bench.read(tmp_path).runs == results.runs
    cost = results.runs[0].samples_per_episode
    page = bench.write_report(results, tmp_path).read_text("utf-8")
    assert f"{cost:.0f} samples for each episode" in page
    with open(tmp_path / "table.csv", newline="") as file:
        assert [row["samples_per_episode"] for row in csv.DictReader(file)] == [str(cost), "", ""]


def test_a_run_that_planned_once_is_not_reused_for_one_that_plans_at_every_step(tmp_path):
    run(tmp_path, ["sample-greedy"], samples=[9], seeds=1)
    (row,) = run(tmp_path, ["sample-greedy"], samples=[9], seeds=1, samples_per_step=9).runs
    assert row.samples_per_episode > 9 and len(rows(tmp_path)) == 2


def test_both_ways_of_planning_can_be_compared(tmp_path):
    agents = {"once": "sample-greedy", "online": bench.Agent("sample-greedy", samples_per_step=9)}
    assert [row.samples_per_step for row in run(tmp_path, agents, seeds=1).runs] == [None, 9]


@pytest.mark.parametrize("samples", [0, 1.5, "many"])
def test_a_bad_budget_is_refused(tmp_path, samples):
    with pytest.raises(InputError, match="samples_per_step"):
        run(tmp_path, ["uct"], [ADAPTIVE], samples_per_step=samples)
