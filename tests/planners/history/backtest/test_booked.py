"""Backtests of booked lists, against hand calculations and against `book` itself."""

import numpy as np
import pytest

import planners
from planners.history.backtest import backtest
from skp_env import InputError, from_rows

HEADER = ("day", "item", "size", "reward")
BY_HAND = [
    *[(1, "a", 4, 5), (1, "b", 5, 4), (1, "c", 6, 1)],
    *[(2, "a", 4, 5), (2, "b", 7, 4), (2, "c", 6, 1)],
    *[(3, "c", 7, 1), (3, "b", 5, 4), (3, "a", 3, 5)],
]


def booked(rows, capacity, header=HEADER, **options):
    return backtest([header, *rows], **{"run_column": "day", "capacity": capacity, "book": True} | options)


def operations(days, seed=0, scale=1.0):
    """Two rooms a day with four cases each. The estimates are a fifth too low."""
    rng = np.random.default_rng([seed, days[0]])
    rows = []
    for day in days:
        for case in range(8):
            kind = (day + case) % 3
            estimate = 20 + 10 * kind + 5 * (case % 4)
            size = round(1.25 * estimate * scale * rng.lognormal(0, 0.25))
            rows.append((day, case // 4, "xyz"[kind], "pq"[case % 2], estimate, size))
    return rows


OPERATIONS = ("day", "room", "item", "surgeon", "estimate", "size")
FORECAST = {"estimate_column": "estimate", "by": "surgeon", "reward": "estimate"}


def test_a_booked_backtest_by_hand():
    result = booked(BY_HAND, 10, overrun_cost=2, overtime_rate=1)
    # Day 2: a and b took 9, so they are booked; they take 11. Day 3: they overrun by 1 on one day in two.
    assert result.by_run == [("2", 6, True, pytest.approx(9)), ("3", 9, False, pytest.approx(7.5))]
    assert result.promised.overrun == pytest.approx(0.25)
    # All rows took 17 and 15, and paid 10.
    assert result.tracks["actual"].values.tolist() == [1, 3] and result.actual.overrun == 1
    # The rule starts with no record and books nothing. On day 2 it would have done best with a and b, which
    # it books up to a share of 1.45. On day 3 their means are 4 and 6, and c does not fit beside them.
    assert list(result.rules) == ["mean"] and result.tracks["mean"].values.tolist() == [0, 9]
    assert result.quantiles["mean"][1] == 1.45
    # Of the six sizes, b's 7 and c's 7 are longer than any before. Only 5 and 3 are below the longest.
    assert (result.coverage, result.strict_coverage) == (pytest.approx(4 / 6), pytest.approx(2 / 6))


def test_what_happened_is_in_an_adaptive_backtest_too_with_the_setup():
    result = booked(BY_HAND, 18, book=False, setup=1, overtime_rate=0.5)
    assert result.as_dict()["actual"] == {"mean": 9.5, "overrun": 0.5}


@pytest.mark.parametrize("options", [{"reward": 1}, FORECAST])
def test_each_promise_is_that_of_book_from_the_earlier_rows(options):
    rows = operations(range(8))
    stakes = {"capacity": 200, "max_overrun": 0.2, "overtime_rate": 0.01}
    result = booked(rows, header=OPERATIONS, warm_up=6, **stakes, **options)
    for day, run in zip((6, 7), result.by_run, strict=True):
        today = {f"case {k}": row for k, row in enumerate(rows) if row[0] == day}
        waiting = [("id", *OPERATIONS[2:5]), *((name, *row[2:5]) for name, row in today.items())]
        earlier = [OPERATIONS, *(row for row in rows if row[0] < day)]
        booking = planners.book(from_rows(earlier, items=waiting, id_column="id", **stakes, **options))
        assert run.promised == pytest.approx(booking.value)
        if options == FORECAST:
            overtime = max(sum(today[name][5] for name in booking.items) - 200, 0)
            assert run.value == pytest.approx(sum(today[name][4] for name in booking.items) - 0.01 * overtime)
            assert run.overrun == (overtime > 0)


def test_the_rule_by_estimates_learns_how_far_to_trust_them():
    rows = [(day, "job", estimate, 2 * estimate) for day in range(8) for estimate in (9, 1, 2, 3, 4)]
    header = ("day", "item", "estimate", "size")
    result = booked(rows, 20, header, estimate_column="estimate", reward="estimate", max_overrun=0, warm_up=4)
    assert list(result.rules) == ["mean", "estimate"]
    # The four short jobs fill the day. The boldest share that leaves the long one out is 0.9, as 19 is 0.95.
    assert set(result.tracks["estimate"].values) == {10} and set(result.quantiles["estimate"]) == {0.9}


@pytest.mark.parametrize("book", [True, False])
@pytest.mark.parametrize("options", [{"reward": 1}, FORECAST | {"half_life": 3}])
def test_no_later_row_and_no_other_room_of_the_day_changes_a_promise(book, options):
    def replay(rows):
        reading = {"run_column": ["day", "room"], "max_overrun": 0.2, "warm_up": 10, "book": book, "resolution": 5}
        return booked(rows, 120, OPERATIONS, **reading, **options)

    def decisions(result):
        promises = np.array(result.tracks["promised"])[:, :2]
        return promises.tolist(), [cautions[:2].tolist() for cautions in result.quantiles.values()]

    past = operations(range(5))
    first = replay(past + operations([5]))
    second = replay(operations([6], scale=0.2) + past + operations([5], seed=1, scale=3))
    assert (first.runs, second.runs) == (2, 4) and decisions(first) == decisions(second)
    assert second.tracks["plan"].overruns[:2].sum() > first.tracks["plan"].overruns.sum()


def test_the_warm_up_lasts_until_there_is_enough_to_learn_from():
    rows = operations(range(3))
    options = {"max_overrun": 0.2, "warm_up": 1}
    assert booked(rows, 120, OPERATIONS, run_column=["day", "room"], reward=1, **options).runs == 4
    assert booked(rows, 120, OPERATIONS, **FORECAST, **options).run_names == ["2"]
    with pytest.raises(InputError, match="too small"):
        booked(rows[:16], 120, OPERATIONS, **FORECAST, **options)
    with pytest.raises(InputError, match="none has an earlier run"):
        booked(rows[:8], 120, OPERATIONS, run_column=["day", "room"], reward=1, **options)
