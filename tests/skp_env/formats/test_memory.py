from collections import namedtuple
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from skp_env import from_rows
from tests.skp_env.formats.helpers import noted, refused, rows_of

TUPLES = [("a", 0.1, 5), ("b", 1.234, 6), ("a", 3, 7)]
NAMES, SIZES, REWARDS = zip(*TUPLES, strict=True)
Run = namedtuple("Run", "reward size item")


class Frame:
    """As much of a data frame as is relied on."""

    columns = "item", "size", "reward"

    def __getitem__(self, key):
        return np.array([row[self.columns.index(key)] for row in TUPLES])


@pytest.mark.parametrize(
    "rows",
    [
        TUPLES,
        iter(TUPLES),
        np.array(TUPLES),
        [("Reward", "Size", "Item"), *(row[::-1] for row in TUPLES)],
        [Run(*row[::-1]) for row in TUPLES],
        [{"item": i, "size": s, "reward": r} for i, s, r in TUPLES],
        {"item": np.array(NAMES), "size": np.float32(SIZES), "reward": np.array(REWARDS)},
        np.array(TUPLES, [("item", "S1"), ("size", float), ("reward", int)]),
        [(i, Decimal(str(s)), Fraction(r)) for i, s, r in TUPLES],
        Frame(),
    ],
)
def test_every_shape_reads_the_same(rows):
    assert rows_of(from_rows(rows, capacity=9)) == {"a": [(0.1, 5), (3, 7)], "b": [(1.234, 6)]}


def test_a_numeric_array_names_items_by_number():
    assert rows_of(from_rows(np.array([[7, 1.5], [8, 2]]), capacity=9, reward=1)) == {"7": [(1.5, 1)], "8": [(2, 1)]}


def test_durations_of_python_and_numpy():
    rows = [("a", timedelta(seconds=90)), ("a", np.timedelta64(30 * 10**9, "ns"))]
    assert rows_of(from_rows(rows, capacity="1h", reward=1)) == {"a": [(1.5, 1), (0.5, 1)]}


@pytest.mark.parametrize("missing", [None, np.nan, np.float32("nan"), np.timedelta64("NaT")])
def test_a_missing_value_is_refused_or_counted(missing):
    rows = [*TUPLES, ("a", missing, 1)]
    refused(rows, "row 4", "--skip-incomplete", reader=from_rows, capacity=9)
    assert "1 of 4 rows" in noted(from_rows(rows, capacity=9, skip_incomplete=True))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "no rows"),
        ("log.csv", "list or an array"),
        ([1, 2], "row 1"),
        ([("a", 1)], "--reward 1"),
        ([("a", 1, 2, 3, 4)], "5 values"),
        ([("a", True, 2)], "'True'"),
        ([("a", 10**5000, 2)], "finite"),
        ({"item": ["a"], "size": [1, 2]}, "differ in length"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_rows_are_refused(rows, cause):
    refused(rows, cause, reader=from_rows, capacity=9)
