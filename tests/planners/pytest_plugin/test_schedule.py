"""The plugin's estimates and schedule, against plain calculations."""

import numpy as np
import pytest

from planners import suite_schedule as schedule
from planners.track_record import track_records


def made_up_suite(seed):
    rng = np.random.default_rng(seed)
    setups = rng.choice([0, 3.0], 12)
    tests = []
    for number in range(200):
        module = int(rng.integers(12))
        seconds = float(rng.lognormal(0, 1))
        chance = float(rng.beta(0.3, 3)) + 1e-4
        tests.append(schedule.Candidate(f"t{number}", f"m{module}", "", "", chance, seconds, seconds, setups[module]))
    return tests


def test_track_records_match_a_calculation_test_by_test():
    rng = np.random.default_rng(0)
    tests = rng.integers(5, size=90)
    seconds = rng.random(90)
    failed = (rng.random(90) < 0.3) * 1.0
    records = track_records(tests, seconds, failed, 6)
    weights = [1 / np.arange((tests == test).sum(), 0, -1) for test in range(6)]
    failures = [weights[test] @ failed[tests == test] for test in range(6)]
    rate = (sum(failures) + 0.5) / (sum(map(sum, weights)) + 1)
    for test in range(5):
        assert records.chance[test] == pytest.approx((failures[test] + rate / 2) / (weights[test].sum() + 0.5))
        assert records.seconds[test] == pytest.approx(np.median(seconds[tests == test][-3:]))
        assert records.cautious_seconds[test] == pytest.approx(np.quantile(seconds[tests == test][-3:], 0.8))
    assert records.chance[5] == pytest.approx(rate) and np.isnan(records.seconds[5])


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_is_close_to_the_best_set_of_tests(seed):
    from scipy.optimize import LinearConstraint, milp

    tests = made_up_suite(seed)
    schedule.choose(tests, 80, 1)
    assert schedule.seconds_of(tests) <= 80
    # The integer programme has a variable for each test, and then one for each module's set-up.
    setups = {test.group: test.setup_seconds for test in tests}
    needs = np.array([[test.group == module for module in setups] for test in tests], float)
    constraints = [
        LinearConstraint(np.hstack([np.eye(len(tests)), -needs]), ub=0),
        LinearConstraint([*(test.seconds for test in tests), *setups.values()], ub=80),
    ]
    gains = np.array([test.chance for test in tests] + [0] * len(setups))
    best = -milp(-gains, constraints=constraints, integrality=np.ones(len(gains)), bounds=(0, 1)).fun
    assert sum(test.chance for test in tests if test.chosen) >= 0.98 * best


@pytest.mark.parametrize("count", [2, 3, 7])
def test_shares_are_disjoint_even_and_blind_to_the_order_of_collection(count):
    tests = made_up_suite(count)
    shares = schedule.shares(tests, count)
    assert sorted(test.name for share in shares for test in share) == sorted(test.name for test in tests)
    assert schedule.shares(tests[::-1], count) == shares
    lengths = [schedule.seconds_of(share) for share in shares]
    assert max(lengths) <= 1.2 * min(lengths)


def test_modules_are_split_only_where_the_shares_would_be_uneven():
    def suite(sizes):
        numbered = [(module, test) for module, size in enumerate(sizes) for test in range(size)]
        return [schedule.Candidate(f"{m}-{t}", str(m), "", "", 0.1, 1, 1, 0) for m, t in numbered]

    assert [len({test.group for test in share}) for share in schedule.shares(suite([10] * 6), 3)] == [2, 2, 2]
    assert [len(share) for share in schedule.shares(suite([58, 1, 1]), 3)] == [20, 20, 20]


@pytest.mark.parametrize("bonded", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_every_worker_is_filled_and_starts_with_its_longest_test(seed, bonded):
    tests = made_up_suite(seed)
    for test in tests:
        test.bond = test.group if bonded else ""
    queues, _ = schedule.queues(schedule.choose(tests, 40, 3), 3)
    for queue in queues:
        own = [test for batch in queue for test in batch if test.chosen]
        assert 34 <= schedule.seconds_of(own) <= 46
        assert own[0].seconds == max(test.seconds for test in own)
    if bonded:
        modules = [{test.group for batch in queue for test in batch} for queue in queues]
        assert sum(map(len, modules)) == len(set().union(*modules))
