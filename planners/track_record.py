"""What a test's past results say of its next run: how likely it is to fail, and how long it will take.

The pytest plugin chooses tests by these estimates, and a backtest replays the same choice.
"""

from dataclasses import dataclass

import numpy as np

from skp_env.base.arrays import Array

_PRIOR_WEIGHT = 0.5
"""Beside its own results, each test has this much of a result at the suite's failure rate. The newest has weight 1."""

_TIMED_RESULTS = 3
"""A test's time is judged by this many of its newest results. Fewer follow a change sooner, and are noisier."""

CAUTIOUS_QUANTILE = 0.8
"""A test is started only if this quantile of its times would end within the capacity."""

_CAUTIOUS_AMONG_TESTS = 0.9
"""A new test is started only if this quantile of its neighbours' times would end within the capacity."""


@dataclass(frozen=True)
class TrackRecords:
    """The estimates for every test. Each array has the shape [tests].

    Attributes:
        chance: The chance that the test fails in the next run. It is never 0.
        seconds: Its median time, or NaN if it has no result.
        cautious_seconds: A time that it seldom exceeds, or NaN if it has no result.
    """

    chance: Array
    seconds: Array
    cautious_seconds: Array


@dataclass(frozen=True)
class Expectations:
    """What is expected of each of today's tests. Each array has the shape [tests].

    Attributes:
        chance: The chance that the test fails.
        seconds: Its usual time, without its module's set-up.
        cautious_seconds: A time that it seldom exceeds, without its module's set-up.
        unclear_seconds: The part of that set-up which may really be this test's own time.
        setup_seconds: The time of its module's shared fixtures.
        past_failures: How often it failed in the reports.
        is_new: Whether no report has a time for it.
    """

    chance: Array
    seconds: Array
    cautious_seconds: Array
    unclear_seconds: Array
    setup_seconds: Array
    past_failures: Array
    is_new: Array


def expect(
    tests: Array, seconds: Array, failed: Array, came_first: Array, modules: Array, has_setup: Array
) -> Expectations | None:
    """Estimate today's tests, with the new ones and the set-ups. The result is None if no result has a time.

    Args:
        tests, seconds, failed: [results] As for `track_records`.
        came_first: [results] Whether it was the first of its module in its report.
        modules: [tests] The number of each test's module, from 0.
        has_setup: [modules] Whether the module has a fixture that its tests share.
    """
    timed = ~np.isnan(seconds)
    if not timed.any():
        return None
    count = len(modules)

    # A report charges a module's set-up to whichever of its tests came first. So a test's own time is taken from the
    # results in which it did not, and failing that from the module's other tests.
    charged = came_first & timed & has_setup[modules[tests]]
    records = track_records(tests, np.where(charged, np.nan, seconds), failed, count)
    when_charged = quantile_by_owner(tests[charged], seconds[charged], count, 0.5)
    always_charged = np.isnan(records.seconds) & ~np.isnan(when_charged)
    of_neighbours = np.fmin(_of_module(records.seconds, modules, 0.5), when_charged)
    own = np.where(always_charged, of_neighbours, records.seconds)
    excess = np.maximum(seconds[charged] - own[tests[charged]], 0)
    setups = np.nan_to_num(quantile_by_owner(modules[tests[charged]], excess, len(has_setup), 0.5))

    is_new = np.isnan(own)
    cautious = np.where(always_charged, own, records.cautious_seconds)
    return Expectations(
        chance=records.chance,
        seconds=np.where(is_new, _of_module_or_suite(own, modules, 0.5), own),
        cautious_seconds=np.where(is_new, _of_module_or_suite(own, modules, _CAUTIOUS_AMONG_TESTS), cautious),
        unclear_seconds=np.where(always_charged, when_charged - own, 0.0),
        setup_seconds=setups[modules],
        past_failures=np.bincount(tests, failed, count),
        is_new=is_new,
    )


def track_records(tests: Array, seconds: Array, failed: Array, test_count: int) -> TrackRecords:
    """Estimate each test's next run from the results so far.

    A result's age is the number of newer results of the same test. So a test that was left out of some runs keeps
    its record, and a result of age a has the weight 1 / (1 + a).

    Args:
        tests: [results] The test of each result, from 0 to `test_count` − 1. The oldest result is first.
        seconds: [results] How long each took, or NaN where that is not known.
        failed: [results] 1 for a failure, and otherwise 0.
        test_count: The number of tests, with those that have no result yet.
    """
    ages = _ages(tests, test_count)
    weights = 1 / (1 + ages)
    total_weights = np.bincount(tests, weights, test_count)
    failure_weights = np.bincount(tests, weights * failed, test_count)
    # Half a failure is added, so that a suite which has never failed still has a rate.
    suite_rate = (failure_weights.sum() + 0.5) / (total_weights.sum() + 1)
    chance = (failure_weights + _PRIOR_WEIGHT * suite_rate) / (total_weights + _PRIOR_WEIGHT)

    timed = np.flatnonzero(~np.isnan(seconds))
    timed = timed[_ages(tests[timed], test_count) < _TIMED_RESULTS]
    return TrackRecords(
        chance=chance,
        seconds=quantile_by_owner(tests[timed], seconds[timed], test_count, 0.5),
        cautious_seconds=quantile_by_owner(tests[timed], seconds[timed], test_count, CAUTIOUS_QUANTILE),
    )


def _of_module(seconds: Array, modules: Array, level: float) -> Array:
    """For each test, give a quantile of the known times in its module, or NaN if there is none."""
    known = ~np.isnan(seconds)
    return quantile_by_owner(modules[known], seconds[known], int(modules.max()) + 1, level)[modules]


def _of_module_or_suite(seconds: Array, modules: Array, level: float) -> Array:
    """As `_of_module`, but a module with no known time gets the quantile of the whole suite."""
    return np.nan_to_num(_of_module(seconds, modules, level), nan=float(np.nanquantile(seconds, level)))


def _ages(tests: Array, test_count: int) -> Array:
    """For each result, count the newer results of the same test."""
    by_test = np.argsort(tests, kind="stable")
    last_places = np.cumsum(np.bincount(tests, minlength=test_count)) - 1
    ages = np.empty(len(tests), int)
    ages[by_test] = last_places[tests[by_test]] - np.arange(len(tests))
    return ages


def quantile_by_owner(owners: Array, values: Array, owner_count: int, level: float) -> Array:
    """Give each owner the quantile of its own values, or NaN if it has none.

    A quantile that falls between two values is interpolated, as in `numpy.quantile`.
    """
    counts = np.bincount(owners, minlength=owner_count)
    present = counts > 0
    first_places = np.cumsum(counts) - counts
    places = (first_places + level * (counts - 1))[present]
    result = np.full(owner_count, np.nan)
    if len(values):
        result[present] = np.interp(places, np.arange(len(values)), values[np.lexsort((values, owners))])
    return result
