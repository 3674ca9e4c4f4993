from dataclasses import replace

import numpy as np
import pytest

import planners
import skp_env
from planners import RL, Budget
from planners.rl.itemwise import experience
from planners.rl.itemwise.experience import Experience
from skp_env import InputError, Instance, Item
from tests.reference import brute_force


def made_up_steps(pay_for_overrun):
    """Of three items, in a capacity of 10. An item pays its number and 1."""
    rng = np.random.default_rng(0)
    items, left = rng.integers(3, size=300), rng.integers(11, size=300)
    sizes = rng.choice([0, 2, 5], 300) * (items + 1)
    return np.array([items, sizes, left, np.where(sizes <= left, items + 1, pay_for_overrun(items + 1, sizes - left))])


@pytest.mark.parametrize("pay", [lambda r, x: 0 * x, lambda r, x: -4 + 0 * x, lambda r, x: r - 2 - 0.5 * x])
def test_the_statistics_are_plain_means_and_the_price_of_an_overrun_is_inferred(pay, monkeypatch):
    monkeypatch.setattr(experience, "PRIOR", 0)
    steps, seen = made_up_steps(pay), Experience(3, 10)
    for part in np.array_split(steps, 3, axis=1):
        seen.add(part)
        statistics = seen.statistics()
    assert {0, 2, 4, 5, 6, 10} <= set(statistics.levels)
    for row, level in enumerate(statistics.levels):
        for item in range(3):
            sizes = steps[1, steps[0] == item]
            paid, taken = (
                np.where(sizes <= level, item + 1, pay(item + 1, sizes - level)),
                np.minimum(sizes, level) / 10,
            )
            expected = paid.mean(), np.mean(sizes > level), taken.mean(), taken.std()
            assert [column[row, item] for column in statistics[1:5]] == pytest.approx(expected, abs=1e-6)


def test_an_item_never_drawn_looks_like_the_others_and_many_sizes_make_few_levels():
    seen = Experience(2, 10_000)
    seen.add(np.array([np.zeros(1000), np.arange(1000), np.full(1000, 10_000), np.full(1000, 3)]))
    statistics = seen.statistics()
    assert statistics.reward[:, 1] == pytest.approx(statistics.reward[:, 0]) and statistics.draws.tolist() == [1000, 0]
    assert experience.MOST_LEVELS <= len(statistics.levels) < 1.5 * experience.MOST_LEVELS


def test_a_safe_item_is_not_charged_for_the_overruns_of_another():
    instance = Instance(2, [Item("ruin", [2, 9], 1), Item("safe", 2, 5)], overrun_cost=1e6)
    assert RL("itemwise-ppo").plan(instance, budget=Budget(samples=200)).policy.next_item(2) == "safe"


def test_learning_improves_on_the_starting_index():
    # The best ratio leaves room for nothing more, and the two others fill the capacity.
    trap = Instance(10, [Item("lure", 6, 6.3), Item("a", 5, 5), Item("b", 5, 5)])
    budget, settings = Budget(samples=2000), {"n_envs": 50, "n_steps": 4, "pace": 0.3}
    untrained = RL("itemwise-ppo", learning_rate=0, **settings).plan(trap, budget=budget)
    trained = RL("itemwise-ppo", **settings).plan(trap, budget=budget)
    assert (brute_force(trap, untrained.policy), brute_force(trap, trained.policy)) == (6.3, 10)


def test_it_is_told_nothing_of_what_it_has_not_seen_and_no_unit_matters():
    def scores(scale, unseen):
        items = [Item("a", {scale: 0.5, 3 * scale: 0.5}, 2 / scale), Item("b", 2 * scale, 3 / scale)]
        instance = Instance(4 * scale, [*items, Item("never", 9 * scale, unseen)])
        return RL("itemwise-ppo").plan(instance, budget=Budget(samples=300)).policy.scores

    assert np.array_equal(scores(1, 1), scores(1, 500))
    assert scores(2**-20, 1)[-1] == pytest.approx(scores(1, 1)[-1], rel=1e-3)


def test_its_plan_is_stored_and_a_damaged_one_refused(tmp_path):
    instance = skp_env.generate(30, "heavy", 1)
    plan = RL("itemwise-ppo").plan(instance, budget=Budget(samples=1000))
    plan.save(tmp_path / "plan.skp")
    policies = plan.policy, planners.load(tmp_path / "plan.skp").policy, planners.Greedy().plan(instance).policy
    ours, stored, greedy = (planners.evaluate(policy, instance, episodes=2000).mean for policy in policies)
    assert ours == stored > greedy
    for damage in {"levels": plan.policy.levels[::-1]}, {"scores": plan.policy.scores[:, 1:]}:
        with pytest.raises(InputError, match="not consistent"):
            replace(plan.policy, **damage)


def test_its_own_settings_are_checked():
    with pytest.raises(InputError, match="sharpness"):
        RL("itemwise-ppo", sharpness=-1)
    with pytest.raises(InputError, match="sharpness"):
        RL("ppo", sharpness=1)
    with pytest.raises(InputError, match="net_arch"):
        RL("itemwise-ppo", policy_kwargs={"net_arch": [8]}).plan(skp_env.load("paper"))
