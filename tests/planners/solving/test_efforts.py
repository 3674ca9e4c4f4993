"""The quick effort, which backtests and cross-validation use, against `auto`."""

import pytest

import skp_env
from planners.solving import QUICK, THOROUGH, solve
from tests.reference import model_of


def check_quick(instance):
    model = model_of(instance)
    quick = solve(model, QUICK)
    # `auto` earns no more than any upper bound, so it need not run where that bound is close.
    if quick.lower < 0.98 * quick.upper:
        # This is `auto`'s search for a policy, without the seconds that it spends on the upper bound alone.
        assert quick.lower >= 0.98 * solve(model, THOROUGH).lower


@pytest.mark.parametrize("name", skp_env.catalog.names())
def test_quick_is_within_two_percent_of_auto_on_the_built_in_instances(name):
    check_quick(skp_env.load(name))


@pytest.mark.parametrize(("items", "seed"), [(30, 100), (30, 101), (60, 102), (60, 103), (300, 104), (3000, 105)])
def test_quick_is_within_two_percent_of_auto_on_the_weighty_family(items, seed):
    check_quick(skp_env.generate(items, "weighty", seed))
