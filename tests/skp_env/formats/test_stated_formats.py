"""A flag that states a format is obeyed, or the file is refused with the cell named. Without it, doubt is an error."""

import pytest

from skp_env import from_rows, load
from skp_env.formats import read_log
from tests.skp_env.formats.helpers import noted, refused, sizes_of

SPAN = {"start_column": "in", "end_column": "out", "reward": 1, "capacity": 1e6}
RUNS = {"run_column": "day", "reward": 1, "capacity": 99}
HH_MM = {"time_format": "hh:mm"}


def spans(*pairs):
    return [{"item": "a", "in": start, "out": end} for start, end in pairs]


def days(*labels):
    return [{"day": label, "item": "a", "size": size} for size, label in enumerate(labels, 1)]


def sized(*cells, header="size"):
    return [{"item": "a", header: cell} for cell in cells]


@pytest.mark.parametrize(
    ("pairs", "options", "sizes"),
    [
        ([("2026-05-04 08.30", "2026-05-04 09.10")], {}, [40]),
        ([("2026-05-04T08,30", "2026-05-04T09.10.30")], {}, [40.5]),
        ([("04.05.2026 8.30", "4 May 2026 9.10 pm")], {"clock": 24}, [760]),
        ([("2026-05-04 08.30+02:00", "2026-05-04 08.30Z")], {}, [120]),
        ([("8.30 am", "1.10 pm")], {}, [280]),
        ([("8.3", "9.1"), (8.45, 9.0)], HH_MM, [40, 15]),
        ([("083000", "091030"), (235000, 1500)], HH_MM, [40.5, 25]),
        ([("083000", "091000")], {}, [40]),
        ([("08.10.15", "09.10.45")], HH_MM, [60.5]),
        ([("2026-05-04 08:30", "0910"), ("8:30", "9.10")], HH_MM, [40, 40]),
        ([("12.30", "1310")], {"time_format": "mm:ss", "unit": "s"}, [40]),
        ([(1_777_000_000, 1_777_000_600)], HH_MM | {"capacity": "8:00"}, [10]),
        ([("01.02.2026", "01.03.2026")], {"date_order": "mdy", "unit": "days"}, [1]),
        ([("26-01-30 23:00", "26-01-31 01:00")], {"date_order": "ymd"}, [120]),
        ([("310126", "010226")], {"date_order": "dmy", "unit": "days"}, [1]),
        (
            [("1:00", "2:30 PM"), ("11:30", "1:00"), ("12:30", "1:00"), ("9:00 pm", "1:00")],
            {"clock": 12},
            [90, 90, 30, 240],
        ),
        ([("2026-05-04 11:30", "2026-05-04 1:00")], {"clock": "12"}, [90]),
        ([("11:30", "1:00")], {"clock": 24}, [810]),
        ([("11:30", "1:00"), ("13:00", "14:00")], {}, [810, 60]),
        ([("11:30", "1:00 PM")], {}, [90]),
        ([("00:30 IST", "01:30 IST"), ("00:30 GMT", "02:30 BST"), ("00:30 CST", "03:00 CDT")], {}, [60, 60, 90]),
        ([("00:30 +01:00", "01:30 GMT")], {}, [120]),
    ],
)
def test_starts_and_ends_are_read_as_stated(pairs, options, sizes):
    assert sizes_of(from_rows(spans(*pairs), **SPAN | options)) == {"a": sizes}


@pytest.mark.parametrize(
    ("pairs", "options", "parts"),
    [
        ([("0830", "0910"), ("1200", "1260")], HH_MM, ["row 2", "'out'", "'1260'"]),
        ([("0830", "0910"), ("1200", "1260")], HH_MM | {"unit": "min", "capacity": "8:00"}, ["'1260'"]),
        ([("0830", "0910"), ("1200", "1260")], {}, ["'1260'"]),
        ([("8.3", "9.7")], HH_MM, ["'9.7'", "--time-format"]),
        ([(8, 9)], HH_MM, ["'8'", "--time-format"]),
        ([(1_777_000_000, 1_777_000_600)], HH_MM, ["'1777000000'"]),
        ([("12.3", "13.1")], {"time_format": "mm:ss"}, ["'12.3'"]),
        ([(8.3, 9.15)], {}, ["--time-format hh:mm", "--unit"]),
        ([("08.10.15", "09.10.45")], {}, ["--time-format hh:mm", "--date-order"]),
        ([("2026-05-04 08.5", "2026-05-04 09.5")], {}, ["'2026-05-04 08.5'"]),
        ([("2026-05-04 08:30.5", "2026-05-04 09:00")], {}, ["'2026-05-04 08:30.5'"]),
        ([("13.02.2026", "14.02.2026")], {"date_order": "mdy"}, ["'13.02.2026'", "mdy"]),
        ([("01/02/2026", "02/02/2026")], {"date_order": "ymd"}, ["'01/02/2026'", "ymd"]),
        ([("310126", "320126")], {"date_order": "dmy"}, ["'320126'"]),
        ([("1:00", "2:30 PM")], {}, ["row 1", "--clock 12", "--clock 24"]),
        ([("8:00", "9:00"), ("11:30", "1:00")], {}, ["row 2", "--clock 12"]),
        ([("2026-05-04 11:30", "2026-05-04 1:00")], {}, ["is before", "--clock 12"]),
        ([("11:30", "13:00")], {"clock": 12}, ["'13:00'", "--clock 12"]),
        ([(5, 7)], {"clock": 12}, ["row 1", "--clock"]),
        ([("00:30 IST", "01:30 GMT")], {}, ["'00:30 IST'", "offset"]),
        ([("2026-05-04 00:30 UTC", "2026-05-04 09:30 CST")], {}, ["offset"]),
        ([(1_200_000_000, 1_200_000_500)], {"unit": "ms"}, ["row 1", "Unix times", "(milliseconds)"]),
        ([(46_000.1, 46_000.5)], {"unit": "s"}, ["row 1", "serial numbers"]),
        ([("0005", "0120")], {"unit": "s"}, ["0005", "--time-format"]),
    ],
)
def test_a_start_or_an_end_in_doubt_is_refused(pairs, options, parts):
    refused(spans(*pairs), *parts, reader=from_rows, **SPAN | options)


def test_a_unit_in_the_header_makes_plain_numbers():
    options = SPAN | {"start_column": "in (ms)", "end_column": "out (ms)"}
    for start, end, size in (1_200_000_000, 1_200_000_500, 500), ("0005", "0120", 115):
        assert sizes_of(from_rows([{"item": "a", "in (ms)": start, "out (ms)": end}], **options)) == {"a": [size]}
    rows = [{"item": "a", "in (ms)": 1, "out (s)": 2}]
    refused(rows, "different units", reader=from_rows, **options | {"end_column": "out (s)"})


SPLIT = "item,Start Date,Start Time,End Date,End Time\na,2026-05-04,08:00,2026-05-05,09:00\n"
FOUR = "--start-column 'Start Date' --start-column 'Start Time' --end-column 'End Date' --end-column 'End Time'"


@pytest.mark.parametrize(
    "content",
    [SPLIT, SPLIT.replace(":", ""), SPLIT.replace("2026-05-04", "46146"), SPLIT.replace("04,", "04 00:00:00,")],
)
@pytest.mark.parametrize("start", [["Start Date", "Start Time"], ("#3", "#2")])
def test_a_date_and_its_time_may_be_in_two_columns(write, content, start):
    options = SPAN | {"start_column": start, "end_column": ["End Date", "End Time"]}
    assert sizes_of(load(write(content), **options)) == {"a": [25 * 60]}
    gap = content.splitlines()[1].split(",")
    gap[3] = ""
    refused(write(content + ",".join(gap)), "line 3", "'End Date'", "missing", **options)


def test_two_columns_are_suggested_and_their_absence_is_a_warning(write, skp):
    path = write(SPLIT)
    assert refused(path, reward=1, capacity=9999).endswith(FOUR)
    skp(f"show {path} --reward 1 --capacity 9999 {FOUR} --clock 24 --day-length 8h")
    times_only = SPAN | {"start_column": "Start Time", "end_column": "End Time"}
    assert "Warning: the dates in 'Start Date' and 'End Date'" in noted(load(path, **times_only))
    two_dates = SPAN | {"start_column": ["Start Date", "End Date"], "end_column": "End Time"}
    refused(path, "no time of day", **two_dates)


def test_one_column_of_dates_may_serve_both_ends(write):
    options = SPAN | {"start_column": ["day", "in"], "end_column": ["day", "out"]}
    assert sizes_of(load(write("item,day,in,out\na,2026-05-04,23:00,01:00\n"), **options)) == {"a": [120]}
    refused(write("item,day,in,out\na,2026-05-04,8.5,9.5\n"), "'8.5'", **options)


@pytest.mark.parametrize(
    ("labels", "options", "runs", "warns"),
    [
        (["01.02.2026", "01.03.2026", "02.01.2026"], {"date_order": "mdy"}, [0, 1, 2], False),
        (["01.02.2026", "01.03.2026", "02.01.2026"], {}, [1, 2, 0], False),
        (["26-02-01", "26-01-30", "26-01-31"], {"date_order": "ymd"}, [2, 0, 1], False),
        (["13/02/26", "01/03/26", "14/02/26"], {}, [0, 2, 1], False),
        (["01022026", "31012026"], {"date_order": "dmy"}, [1, 0], False),
        (["1.2.26", "2.1.26"], {"date_order": "dmy"}, [1, 0], False),
        (["1.1", "1.9", "1.10"], {}, [0, 1, 2], True),
        (["30.01", "31.01", "01.02"], {}, [0, 1, 2], True),
        (["30.12", "31.12", "02.01"], {}, [0, 1, 2], True),
        (["1", "1.0", "1.5", "2"], {}, [0, 0, 1, 2], False),
        (["3.5", "2.5"], {}, [1, 0], True),
        ([51, 52, 1], {}, [1, 2, 0], True),
        ([2, 3, 1, 2], {}, [1, 2, 0, 1], False),
        (["999", "1.000"], {"decimal": "comma"}, [0, 1], False),
    ],
)
def test_runs_are_ordered_as_stated(labels, options, runs, warns):
    log = read_log(days(*labels), **RUNS | options)
    assert (log.runs.tolist(), "Warning" in noted(log)) == (runs, warns)


@pytest.mark.parametrize(
    ("labels", "options", "parts"),
    [
        (["26-01-30", "26-01-31", "26-02-01"], {}, ["'26-01-30'", "--date-order ymd"]),
        (["26.01.30", "26.01.31", "26.02.01"], {}, ["--date-order ymd"]),
        (["2026-03-05", "2026-02-30", "2026-02-27"], {}, ["row 2", "'day'", "'2026-02-30'"]),
        (["2026-03-05", "2026-03-04", "yesterday"], {}, ["row 3", "'yesterday'"]),
        (["30/01/26", "32/01/26"], {}, ["row 2", "'32/01/26'"]),
        (["01.02.2026", "01.13.2026"], {}, ["'01.13.2026'", "--date-order mdy"]),
        (["30.01", "01.02"], {"date_order": "dmy"}, ["'30.01'", "year"]),
        (["13.01.2026"], {"date_order": "mdy"}, ["'13.01.2026'", "mdy"]),
        (["2026-05-04 03:00 IST", "2026-05-04 01:00 GMT"], {}, ["offset"]),
    ],
)
def test_a_run_in_doubt_is_refused(labels, options, parts):
    refused(days(*labels), *parts, reader=from_rows, **RUNS | options)


@pytest.mark.parametrize(
    ("labels", "value", "options", "kept"),
    [
        (["3.1", "3.10", "3.100"], "3.10", {}, [2]),
        (["3,1", "3,10"], "3,1", {}, [1]),
        (["1", "1.0", "1.5"], "1", {}, [1, 2]),
        ([2.5, 3.5], "2.50", {}, [1]),
        (["1.000", "1"], "1000", {"decimal": "comma"}, [1]),
        (["2026-02-01 08:00", "2026-02-01", "2026-02-02 08:00"], "2026-02-01", {}, [1, 2]),
        (["2026-02-01 08:00", "2026-02-01 09:00"], "2026-02-01 9:00", {}, [2]),
        (["2026-02-01", "2026-02-28 08:00", "2026-03-01", ""], "2026-02", {}, [1, 2]),
        (["13/02/2026", "01/02/2026"], "2026-02-13", {}, [1]),
        (["46083", 46083.5, "46084"], "2026-03-02", {}, [1, 2]),
        (["13/02/2026", "01/02/2026", "02/01/2026"], "2026-02-01", {}, [2]),
        (["01/02/2026 8:00", "02/01/2026 8:00"], "01/02/2026", {}, [1]),
        (["01.02.2026", "02.01.2026"], "2026-02-01", {"date_order": "mdy"}, [2]),
    ],
)
def test_where_keeps_labels_apart_and_a_day_together(labels, value, options, kept):
    instance = from_rows(days(*labels), where=f"day={value}", reward=1, capacity=9, **options)
    assert sizes_of(instance) == {"a": kept}


@pytest.mark.parametrize(
    ("labels", "value", "options", "parts"),
    [
        (["3.1"], "3.10", {}, ["no row has '3.10'"]),
        (["01/02/2026", "02/01/2026"], "2026-02-01", {}, ["'01/02/2026'", "--date-order"]),
        (["2026-02-01", "2026-02-30"], "2026-02-01", {}, ["row 2", "'2026-02-30'"]),
        (["01/02/2026", "13/02/2026"], "2026-01-02", {"date_order": "mdy"}, ["row 2", "'13/02/2026'"]),
        (["2026-02-13"], "13/02/2026", {"date_order": "mdy"}, ["'13/02/2026'", "mdy"]),
    ],
)
def test_a_condition_in_doubt_is_refused(labels, value, options, parts):
    refused(days(*labels), *parts, reader=from_rows, where=f"day={value}", reward=1, capacity=9, **options)


@pytest.mark.parametrize(
    ("cells", "options", "sizes", "warns"),
    [
        (["18:25 min", "1:05:00", "40 sec", "1:05 h"], {}, [18 + 25 / 60, 65, 40 / 60, 65], False),
        (["1d 2h"], {"unit": "h"}, [26], True),
        (["1d 2h", "P1DT2H", "1 day, 2:00:00"], {"unit": "h", "day_length": "8h"}, [10, 10, 10], False),
        (["1d 2h"], {"unit": "days", "day_length": 8}, [1.25], False),
        (["30 seconds"], {"unit": "s", "capacity": "1d"}, [30], True),
        (["1:02.50", "45.31"], {"time_format": "mm:ss", "unit": "s"}, [62.5, 45.31], False),
        (["1.30"], HH_MM | {"unit": "h", "capacity": "8:00"}, [1.3], False),
    ],
)
def test_sizes_are_read_as_stated(cells, options, sizes, warns):
    instance = from_rows(sized(*cells), **{"reward": 1, "capacity": 999} | options)
    assert sizes_of(instance) == {"a": pytest.approx(sizes, rel=1e-14)}
    assert ("--day-length" in noted(instance)) == warns


def test_the_length_of_a_day_holds_for_settings_too():
    assert load("workout", capacity="2d", day_length="7:30").capacity == 900
    refused("workout", "--day-length", "24", day_length=480)


@pytest.mark.parametrize(
    ("rows", "options", "parts"),
    [
        (sized("1.30"), HH_MM, ["row 1", "'1.30'", "--time-format"]),
        (sized("0130"), HH_MM | {"unit": "min"}, ["'0130'"]),
        (sized("12:30", "12.45"), {"time_format": "mm:ss"}, ["row 2", "'12.45'", "--unit"]),
        (sized("1.30", header="size (h:mm)"), {}, ["'1.30'", "the header"]),
        (sized("P1W"), {"day_length": 8}, ["'P1W'", "--day-length"]),
        (sized("1,5h"), {"decimal": "point"}, ["'1,5h'", "--decimal point"]),
        (sized("1", header="size (s)"), {"unit": "h"}, ["'size (s)'", "--unit"]),
        (sized("1"), {"clock": 12}, ["--clock", "--start-column"]),
    ],
)
def test_a_size_against_a_stated_format_is_refused(rows, options, parts):
    refused(rows, *parts, reader=from_rows, reward=1, capacity=999, **options)


def test_a_stated_encoding_and_mark_come_before_what_is_detected(write):
    options = {"reward": 1, "capacity": 9999, "encoding": "cp1252", "decimal": "comma"}
    path = write("item,size\né,1.500\n")
    assert sizes_of(load(path, items=write("item\né\n", "today.csv"), **options)) == {"Ã©": [1500]}
    report = '<?xml version="1.0" encoding="koi8-r"?><testsuite><testcase name="é" time="1.500"/></testsuite>'
    assert sizes_of(load(write(report), **options)) == {"Ã©": [1500]}
    refused(write(b"item,size\n\xe9,1\n"), "line 2", **options | {"encoding": "utf-8"})
