"""The quick effort, which backtests and cross-validation use, against `auto`."""

import pytest

import skp_env
from planners import Auto
from planners.solving import QUICK, solve
from tests.reference import model_of

AUTO_ON_HEAVY_50 = 459.1
"""`auto` takes a quarter of a minute on this instance, and test_bracket.py holds it to this value."""


def check_quick(instance, value_of_auto=None):
    quick = solve(model_of(instance), QUICK)
    # `auto` earns no more than any upper bound, so it need not run where that bound is close.
    if quick.lower < 0.98 * quick.upper:
        assert quick.lower >= 0.98 * (value_of_auto or Auto().plan(instance).lower)


@pytest.mark.parametrize("name", skp_env.catalog.names())
def test_quick_is_within_two_percent_of_auto_on_the_built_in_instances(name):
    check_quick(skp_env.load(name), AUTO_ON_HEAVY_50 if name == "heavy-50" else None)


@pytest.mark.parametrize(("items", "seed"), [(30, 100), (30, 101), (60, 102), (60, 103), (300, 104), (3000, 105)])
def test_quick_is_within_two_percent_of_auto_on_the_weighty_family(items, seed):
    check_quick(skp_env.generate(items, "weighty", seed))
