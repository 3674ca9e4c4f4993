import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from click.testing import CliRunner

import planners
import skp_env
from planners import Budget, find_hard
from planners.bench.hard import orders, rules
from planners.bench.hard.annealing import Annealer, Objective
from planners.bench.hard.drafts import change_item, random_draft
from planners.bench.hard.judge import RULES
from planners.cli.app import app
from planners.ordering import fixed_order
from planners.registry import create
from planners.run import Watcher, watch
from skp_env import InputError
from skp_env.problem.rules import Stakes
from tests.reference import brute_force

STAKES = [
    {},
    {"overrun_cost": 100},
    {"overrun_cost": 20, "overtime_rate": 4},
    {"overrun_cost": 90, "overrun_pays": True},
]


def drafted(seed, items, stakes):
    """An annealer whose arrays are filled for a scrambled draft, and that draft as an instance."""
    rng = np.random.default_rng(seed)
    draft = random_draft(items, int(rng.integers(20, 32)), rng)
    for item in rng.integers(1, items, 2 * items):
        change_item(draft, item, rng)
    given = [stakes.get(key, 0) for key in ("overrun_cost", "overtime_rate", "overrun_pays")]
    objective = Objective(Stakes(float(given[0]), float(given[1]), bool(given[2])))
    return Annealer(draft, objective, rng), draft.instance("draft", stakes)


def value(planner, instance):
    return planners.evaluate(planner.plan(instance).policy, instance).mean


def share(names, instance):
    """The best share by brute force, and with none of the search's code."""
    return max(brute_force(instance, create(name).plan(instance).policy) for name in names) / brute_force(instance)


@pytest.mark.parametrize("stakes", STAKES, ids=str)
def test_the_twins_earn_what_the_real_rules_do(stakes):
    same_orders = 0
    for seed in range(25):
        annealer, instance = drafted(seed, 7, stakes)
        rows, arrays = annealer.rows, annealer.arrays
        rules.find_greedy_order(rows, arrays)
        rules.find_fixed_order(rows, arrays)
        greedy = orders.order_value(rows, arrays.by_ratio, False)
        assert greedy == pytest.approx(value(planners.Greedy(), instance), abs=1e-2)
        adaptive = value(planners.AdaptiveGreedy(), instance)
        assert rules.adaptive_greedy_value(rows, arrays) == pytest.approx(adaptive, rel=2e-3, abs=1e-2)
        plan = planners.FixedOrder().plan(instance)
        assert rules.strict_value(rows, arrays.fixed) == pytest.approx(fixed_order(plan).value, abs=2e-2)
        real = planners.evaluate(plan.policy, instance).mean
        assert orders.order_value(rows, plan.policy.order, False) == pytest.approx(real, abs=1e-2)
        same_orders += orders.order_value(rows, arrays.fixed, False) == pytest.approx(real, abs=1e-2)
    # Orders that tie for a runner who never passes over an item may differ for one who does.
    assert same_orders >= 23


@pytest.mark.parametrize("stakes", STAKES[:2], ids=str)
def test_the_order_that_holds_back_is_about_the_best_of_all_orders_and_never_above_the_optimum(stakes):
    for seed in range(10):
        annealer, instance = drafted(seed, 5, stakes)
        own = orders.order_value(annealer.rows, annealer.known.own, True)
        best = max(orders.order_value(annealer.rows, np.array(each), True) for each in itertools.permutations(range(5)))
        assert 0.97 * best <= own <= best <= brute_force(instance) + 1e-2


@pytest.mark.parametrize(("stakes", "most"), [({}, 0.75), ({"overrun_cost": 100}, 0.65)])
def test_it_finds_an_instance_on_which_all_the_rules_fall_far_short(stakes, most):
    instance = find_hard(budget=Budget(policies=3), **stakes)
    assert len(instance.items) == 8 and instance.overrun_cost == stakes.get("overrun_cost")
    assert instance.table.probabilities.min() >= 0.05 - 1e-12
    found = share(RULES, instance)
    assert found < most and f"{found:.1%}" in instance.notes[0]


def test_the_seed_decides_the_instance():
    first, again, other = (find_hard("greedy", 4, seed, budget=Budget(policies=1)) for seed in (1, 1, 2))
    assert first == again and first.items != other.items


@dataclass
class Richest:
    """Plays the items by falling reward. It raises KeyboardInterrupt at its plan number `stop_at`."""

    stop_at: int = -1

    def plan(self, env, state=None, budget=None):
        self.stop_at -= 1
        if self.stop_at == 0:
            raise KeyboardInterrupt
        run = planners.run.Run("richest", {}, env, state, budget)
        model = run.model()
        return run.finish(model.in_order(np.argsort(-model.reward_high, kind="stable")))


def test_it_finds_where_a_planner_of_the_user_fails():
    def found(policies):
        instance = find_hard([Richest()], items=4, budget=Budget(policies=policies))
        return brute_force(instance, Richest().plan(instance).policy) / brute_force(instance)

    assert found(200) < min(found(5) - 0.05, 0.6)


def test_it_finds_where_a_model_of_the_random_env_fails():
    contrib = pytest.importorskip("sb3_contrib")
    import gymnasium as gym

    env = gym.make("StochasticKnapsackRandom-v0", instances=skp_env.suite("hard-8"), observation="full")
    model = contrib.MaskablePPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)
    instance = find_hard(model, budget=Budget(policies=2))
    found = planners.evaluate(model, instance).mean / planners.Exact().plan(instance).lower
    assert f"{found:.1%}" in instance.notes[0] and found < 0.9
    with pytest.raises(InputError, match="there are 5 items"):
        find_hard(model, items=5)


def test_the_clock_and_ctrl_c_end_the_search_with_the_hardest_so_far():
    ticks = itertools.count()
    lines = []
    with watch(Watcher(clock=lambda: next(ticks))):
        instance = find_hard(items=12, budget=Budget(seconds=10), progress=lines.append)
    assert len(instance.items) == 12 and "10.0 seconds" in instance.notes[1].replace(" 10 ", " 10.0 ")
    assert 0 < len(lines) < 12 and "of 5 instances judged" in lines[-1]
    with watch(Watcher(interrupted=True)):
        assert find_hard().notes[1] == "Interrupted."
    interrupting = Richest(stop_at=3)
    assert find_hard(lambda seed: interrupting, items=3).notes[1] == "Interrupted."


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"against": []}, "no agents"),
        ({"against": ["gredy"]}, "unknown planner"),
        ({"against": "opstok", "overrun_cost": 1}, "opstok cannot plan with overrun_cost"),
        ({"items": 1}, "items"),
        ({"items": 61}, "at most 60 items"),
        ({"seed": -1}, "seed"),
        ({"overrun_cost": -1}, "overrun_cost"),
        ({"budget": 5}, "planners.Budget"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        find_hard(**arguments)


def test_the_command_writes_what_the_function_returns(tmp_path):
    out = tmp_path / "hard.json"
    flags = "--hard --against greedy,fixed-order --overrun-cost 100 --max-policies 1 --seed 3"
    result = CliRunner().invoke(app, ["generate", *flags.split(), "--out", str(out)], catch_exceptions=False)
    instance = find_hard(["greedy", "fixed-order"], seed=3, overrun_cost=100, budget=Budget(policies=1))
    assert skp_env.load(out) == instance and instance.notes[0] in result.stdout
    for flags, message in ("--against greedy", "--against needs --hard"), ("--hard --family near", "either"):
        with pytest.raises(InputError, match=message):
            CliRunner().invoke(app, ["generate", *flags.split(), "--out", str(out)], catch_exceptions=False)
    CliRunner().invoke(app, ["generate", "--overrun-cost", "0", "--out", str(out)], catch_exceptions=False)
    assert len(skp_env.load(out).items) == 14 and skp_env.load(out).overrun_cost == 0
