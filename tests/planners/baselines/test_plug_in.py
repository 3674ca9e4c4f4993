from collections import defaultdict

import pytest

from planners import Budget
from planners.baselines.plug_in import PlugIn
from skp_env import Instance, Item
from tests.reference import brute_force


@pytest.mark.parametrize("seed", range(5))
def test_it_draws_equally_and_is_optimal_for_what_it_drew(seed):
    drawn = defaultdict(list)

    def item(name, sizes):
        def draw(rng):
            drawn[name].append((float(rng.choice(sizes)), rng.random()))
            return drawn[name][-1]

        return Item.from_function(name, draw, sizes=sizes, reward_range=(0, 1))

    instance = Instance(10, [item("a", [2, 6]), item("b", [8]), item("c", [4, 9]), item("d", [1, 5])])
    plan = PlugIn(seed=seed).plan(instance, budget=Budget(samples=22))
    assert sorted(map(len, drawn.values())) == [5, 5, 6, 6] and plan.samples == 22
    as_if_true = Instance(10, [Item(name, outcomes=drawn[name]) for name in "abcd"])
    assert brute_force(as_if_true, plan.policy) == pytest.approx(brute_force(as_if_true))
