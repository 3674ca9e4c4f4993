"""A planner that is written with public names alone works under every kind of stakes."""

import pytest

import planners
import skp_env
from skp_env import Instance, Item

ITEMS = [Item("a", {3: 0.5, 6: 0.5}, 5), Item("b", {2: 0.5, 4: 0.5}, 2), Item("c", 1, 1)]


@pytest.mark.parametrize(
    "stakes",
    [
        {"overrun_cost": 100},
        {"overtime_rate": 7},
        {"overrun_pays": True},
        {"max_overrun": 0},
        {"overrun_cost": 1, "overtime_rate": 1, "overrun_pays": True, "max_overrun": 0.1},
    ],
)
def test_an_order_without_cutoffs_starts_only_what_is_sure_to_fit(stakes):
    instance = Instance(8, ITEMS, **stakes)
    policy = planners.Policy(skp_env.Simulator(instance).ranges, [0, 1, 2])
    result = planners.evaluate(policy, instance)
    # If a takes 3, then b and c both fit. If it takes 6, b might not, and only c is played.
    assert result.exact and result.mean == pytest.approx(5 + 0.5 * 3 + 0.5 * 1) and result.overflow == 0
