"""The generated families."""

import math

import numpy as np
import pytest

import skp_env
from skp_env.catalog.families import FAMILIES

AROUND_BASE_SIZES = "near", "heavy", "coin", "unrelated", "linked"


@pytest.mark.parametrize("family", AROUND_BASE_SIZES)
@pytest.mark.parametrize("count", [1, 30])
def test_families_have_their_sizes(family, count):
    for item in skp_env.generate(count, family, 5).items:
        sizes = (item.outcomes.sizes if family == "linked" else item.size.values).tolist()
        a = sizes[-1] / (5 if family == "heavy" else 2)
        assert 4 <= a <= 40
        assert sizes[:-1] == ([0] if family in ("heavy", "coin") else [math.ceil(a / 2), a])
        if family == "linked":
            assert np.ptp(item.outcomes.rewards / item.outcomes.sizes) < 0.01
        elif family != "unrelated":
            assert 0.69 <= item.reward.expectation() / a <= 1.31


@pytest.mark.parametrize("family", FAMILIES)
def test_every_count_gives_that_many_items_which_can_all_start(family):
    for count in 1, 2, 3, 30:
        table = skp_env.generate(count, family, count).table
        assert len(table.names) == count and table.needs.max() <= table.capacity


@pytest.mark.parametrize(("family", "most"), [("weighty", 4), ("long-shot", 1)])
def test_a_few_items_pay_a_large_share_and_may_take_most_of_the_capacity(family, most):
    for seed in range(10):
        instance = skp_env.generate(60, family, seed)
        large = [item for item in instance.items if item.size.high >= 0.8 * instance.capacity]
        assert 1 <= len(large) <= most
        assert min(item.reward.expectation() for item in large) >= 0.25 * instance.capacity


def test_flaky_items_are_tiny_or_too_large():
    instance = skp_env.generate(60, "flaky")
    assert all(item.size.low <= 3 and item.size.high > instance.capacity for item in instance.items)
