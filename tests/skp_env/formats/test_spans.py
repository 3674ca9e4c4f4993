from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skp_env import from_rows, load
from tests.skp_env.formats.helpers import EXPORTS, noted, refused, sizes_of

OPTIONS = {"start_column": "in", "end_column": "out", "reward": 1, "capacity": 1e6}


def table(*pairs):
    return [{"item": "a", "in": start, "out": end} for start, end in pairs]


def test_a_night_case_ends_on_the_next_day():
    columns = {"item_column": "Procedure", "start_column": "Wheels in", "end_column": "Wheels out"}
    instance = load(EXPORTS / "start-end.csv", reward=1, capacity="2h30m", **columns)
    assert (sizes_of(instance), instance.capacity) == ({"hernia": [70, 50], "knee": [90, 120]}, 150)
    assert "next day (1 of 4 rows, first on line 5)" in noted(instance)


@pytest.mark.parametrize(
    ("start", "end", "options", "size"),
    [
        ("8:00", "8:00", {}, 0),
        ("11:30 AM", "12:15 p.m.", {}, 45),
        ("11 pm", "12:15am", {}, 75),
        ("23:00:30", "24:00", {}, 59.5),
        ("8h30", "9h10", {}, 40),
        ("0830", "910", {}, 40),
        ("08.30", "09.10", {}, 40),
        (2350, 5, {"time_format": "hh:mm"}, 15),
        (830, 910, {"unit": "s"}, 80),
        (0.1, 0.3, {}, 0.2),
        ("12:30", "75:00", {"time_format": "mm:ss"}, 62.5),
        ("2026-03-29T01:30+01:00", "2026-03-29 03:30:00 +0200", {}, 60),
        ("2026-05-04 08:00:00 UTC", "2026-05-04T08:00:00.250Z", {"unit": "ms"}, 250),
        ("2026-05-04 23:00", "01:00", {}, 120),
        ("2024-02-28", "2024-03-01", {"unit": "days"}, 2),
        (20240228, 20240301, {"unit": "days"}, 2),
        ("202402282330", "202402290010", {}, 40),
        ("01/02/2026 23:00", "02/02/2026 01:00", {"date_order": "dmy"}, 120),
        ("01/02/2026 08:00", "01/02/2026 09:00", {}, 60),
        ("12/5/26 23:00", "13/5/26 1:00", {}, 120),
        ("01.02.2026 23:00", "02.02.2026 01:00", {}, 120),
        ("Monday, May 4th, 2026 at 11:00 PM", "05-May-26 01:00", {}, 120),
        ("2026年5月4日 23:00", "2026/5/5 1:00", {}, 120),
        (1_777_000_000, 1_777_000_090.3, {"unit": "s"}, 90.3),
        (1_777_000_000_000, 1_777_000_090_000, {}, 1.5),
        (datetime(2026, 5, 4, 8, tzinfo=UTC), datetime(2026, 5, 4, 9, tzinfo=UTC), {}, 60),
        (np.datetime64("2026-05-04T08:00", "ns"), np.datetime64("2026-05-04T09:00"), {}, 60),
        (46156.3333333333, 46156.3819444444, {}, 70),
        ("3/8/2026 1:30 AM EST", "3/8/2026 3:30 AM EDT", {}, 60),
        (time(23), time(1), {}, 120),
        (date(2026, 5, 4), date(2026, 5, 5), {}, 1440),
    ],
)
def test_the_size_is_the_time_between(start, end, options, size):
    assert sizes_of(from_rows(table((start, end)), **OPTIONS, **options)) == {"a": [size]}


@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)),
    st.integers(0, 10**7),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S", "%a, %d %B %Y %H:%M:%S"]),
)
def test_what_strftime_writes_is_read_back(start, seconds, layout):
    cells = (moment.strftime(layout) for moment in (start, start + timedelta(seconds=seconds)))
    order = {"date_order": "mdy"} if "/" in layout else {}
    assert sizes_of(from_rows(table(cells), **OPTIONS | {"capacity": 1e7}, unit="s", **order)) == {"a": [seconds]}


@pytest.mark.parametrize(
    ("pairs", "parts"),
    [
        ([("2026-05-04 09:00", "2026-05-04 08:00")], ["row 1", "is before the start"]),
        ([(5, 3)], ["row 1", "is before the start"]),
        ([("2026-05-04 08:00Z", "2026-05-04 09:00")], ["time zone"]),
        ([("01/02/2026 23:00", "02/02/2026 01:00")], ["'01/02/2026 23:00'", "--date-order"]),
        ([("13/02/2026", "14/02/2026"), ("02/13/2026", "02/14/2026")], ["row 1", "row 2", "dmy", "mdy"]),
        ([("8:00", "9:00"), ("8:00", "soon")], ["row 2", "'out'", "'soon'"]),
        ([("2026-02-30", "2026-03-01")], ["'2026-02-30'"]),
        ([("8:00", "9:00"), ("8:00", None)], ["row 2", "'out'", "--skip-incomplete"]),
        ([(830, 910)], ["--time-format hh:mm", "--unit"]),
    ],
)
def test_a_refusal_names_the_cause(pairs, parts):
    refused(table(*pairs), *parts, reader=from_rows, **OPTIONS)


def test_the_flags_go_together_and_a_stamp_is_no_size():
    rows, options = table(("2026-05-04 08:00", "2026-05-04 09:00")), {"reader": from_rows, "reward": 1, "capacity": 9}
    refused(rows, "--end-column", start_column="in", **options)
    refused(rows, "not both", reader=from_rows, size_column="in", **OPTIONS)
    refused(rows, "--start-column and --end-column", size_column="in", **options)
