import pytest

import skp_env
from planners import Budget, OpStoK
from planners.run import Watcher, watch
from skp_env import Instance, Item

COIN = skp_env.generate(6, "coin", 5000)
"""Its sizes can be 0, so all six items may fit."""


def test_a_hopeless_search_says_so_before_it_bounds_a_policy(caplog):
    warnings_at_first_report = []

    def report(point):
        warnings_at_first_report.append(len(caplog.records))
        watcher.interrupted = True

    with watch(Watcher(report)) as watcher:
        plan = OpStoK().plan(COIN)
    assert warnings_at_first_report[0] == 1
    assert "Bracket" in caplog.messages[0] and plan.note.endswith(caplog.messages[0])


def test_the_policies_are_counted_along_the_greedy_policy():
    # Three of five items fit whatever their sizes are. So there are 5 roots, and then 4 × 4 children of one of them.
    instance = Instance(9, Item("a", [2, 3], 1).copies(5))
    plan = OpStoK().plan(instance, budget=Budget(policies=20))
    assert "it needs over 21 policies by depth 2, and has 20." in plan.note


def test_too_fine_an_epsilon_is_blamed_on_the_samples_and_a_short_search_logs_nothing(caplog):
    plan = OpStoK(epsilon=0.01).plan(skp_env.load("paper"), budget=Budget(samples=10_000))
    assert "samples at this epsilon, and has 10,000" in plan.note and not caplog.records


@pytest.mark.parametrize("family", ["near", "heavy", "coin"])
@pytest.mark.parametrize("seed", range(3))
def test_a_budget_that_is_just_enough_gets_no_warning(family, seed):
    instance = skp_env.generate(3, family, seed)
    needed = OpStoK().plan(instance)
    search = OpStoK().search(instance, budget=Budget(samples=needed.samples, policies=needed.policies))
    assert search.plan().status == "certified" and not search.advice
