import re
from datetime import time, timedelta

import pytest

from skp_env import load
from skp_env.formats import read_log
from skp_env.formats.parsing import limits
from tests.skp_env.formats.helpers import noted, refused, repacked, rows_of, workbook

HEAD = ["item", "size", "reward"]
TABLE = [HEAD, ["row", 1.234, 1200], [101, "2,5", "1.350,5"]]
ROWS = {"row": [(1.234, 1200)], "101": [(2.5, 1350.5)]}


def test_the_table_is_found_on_any_sheet_and_anywhere_on_it(write):
    shifted = [["My log"], [], *([None, *row] for row in TABLE)]
    shifted[-1] += [None, "a remark"]
    instance = load(write(workbook(about=[["Read me"]], runs=shifted, empty=[]), "no-ending"), capacity=60)
    assert rows_of(instance) == ROWS
    assert "sheet 'runs'" in noted(instance)


def test_two_tables_need_a_choice(write):
    path = write(workbook(March=[HEAD, ["a", 1, 2]], April=TABLE))
    refused(path, "'March', 'April'", "--sheet", capacity=60)
    refused(path, "Did you mean 'April'", capacity=60, sheet="Apirl")
    for sheet in "april", 2, "2":
        assert rows_of(load(path, capacity=60, sheet=sheet)) == ROWS


@pytest.mark.parametrize(
    ("cell", "options", "minutes"),
    [
        (time(1, 5), {}, 65),
        (time(0, 0, 7, 500_000), {"decimal": "comma"}, 0.125),
        (timedelta(hours=26, seconds=30), {}, 1560.5),
        ((12.5 / 1440, "mm:ss"), {}, 12.5),
        ((65 / 1440, "[mm]:ss"), {}, 65),
        ((65 / 1440, "[$-F400]h:mm:ss\\ AM/PM"), {}, 65),
        ((1560.5 / 1440, "h:mm:ss"), {}, 1560.5),
        ((59.5 + 1 / 86400, "h:mm:ss"), {"unit": "minutes"}, (59.5 * 86400 + 1) / 60),
        ((60.5 + 1 / 86400, "h:mm:ss"), {}, (60.5 * 86400 + 1) / 60),
        ((61.5 + 1 / 86400, "h:mm:ss"), {}, (61.5 * 86400 + 1) / 60),
        *(((30 / 1440, built_in), {}, 30) for built_in in (32, 33, 34, 35, 55, 56, 75, 76)),
        ((1.5, 32), {}, 2160),
        ((30 / 1440, 'h"時"mm"分"'), {}, 30),
        ((90 / 1440, '[m]" min"'), {}, 90),
        ((12.5 / 24, "h:mm"), {"time_format": "mm:ss"}, 12.5),
        ((12.5 / 24, "h:mm"), {"time_format": "hh:mm"}, 750),
        ((25.5 / 24, "[h]:mm:ss"), {"time_format": "mm:ss"}, 25.5),
    ],
)
def test_a_time_cell_is_a_duration(write, cell, options, minutes):
    instance = load(write(workbook(s=[HEAD, ["a", cell, 1]])), capacity=99_999, **options)
    assert (rows_of(instance), instance.unit) == ({"a": [(minutes, 1)]}, "minutes")


@pytest.mark.parametrize(
    ("cell", "parts"),
    [
        ((12.5 / 24, "h:mm"), ["'12:30'", "--time-format"]),
        ((45_000, "yyyy-mm-dd"), ["2023-03-15"]),
        *(((45_000, built_in), ["2023-03-15"]) for built_in in (27, 31, 34, 57, 58)),
        ((-0.5, "h:mm:ss"), ["negative"]),
        ((1e9, "yyyy-mm-dd"), ["missing"]),
        (True, ["'True'"]),
        ("=1+1", ["missing"]),
        ("#DIV/0!", ["--skip-incomplete"]),
    ],
)
def test_a_bad_cell_names_its_row(write, cell, parts):
    refused(write(workbook(s=[HEAD, ["a", 1, 1], [], ["a", cell, 1]])), "row 4", "'size'", *parts, capacity=9)


def test_cells_of_dates_and_times_are_starts_ends_and_runs(write):
    rows = [
        ["day", "item", "in", "out"],
        [(46_001, 31), "a", (46_001.75, "yyyy-mm-dd h:mm"), (46_002.25, "d/m/yy h:mm")],
        [(46_000, "d-mmm"), "a", (23 / 24, "h:mm"), (0, "h:mm")],
        [(46_000, "d-mmm"), "a", (46_000.5, "h:mm"), (46_001.75, "h:mm")],
        [(46_000, "d-mmm"), "a", time(8, 0, 30), (0.375, 32)],
    ]
    options = {"start_column": "in", "end_column": "out", "run_column": "day", "reward": 1, "capacity": 99}
    log = read_log(write(workbook(s=rows)), **options)
    assert (log.sizes.tolist(), log.run_names) == ([720, 60, 1800, 59.5], ("2025-12-09", "2025-12-10"))
    assert read_log(write(workbook(s=rows)), where="day=2025-12-10", **options).sizes.tolist() == [720]


def test_rows_beyond_a_wrongly_stated_range_are_read(write):
    data = repacked(workbook(s=TABLE), lambda _, xml: re.sub(rb'ref="A1:C3"', b'ref="A1:C2"', xml))
    assert b'ref="A1:C2"' in data
    assert rows_of(load(write(data), capacity=60)) == ROWS


def test_a_damaged_workbook_is_refused(write):
    data = workbook(s=TABLE)
    refused(write(data[:-100]), "damaged", capacity=60)
    refused(write(repacked(data, lambda _, xml: xml.replace(b"</sheetData>", b"<"))), "damaged", capacity=60)


@pytest.mark.parametrize(("limit", "value"), [("MOST_UNPACKED_BYTES", 1000), ("MOST_SHEET_CELLS", 8)])
def test_a_workbook_past_a_limit_is_refused(write, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    refused(write(workbook(s=TABLE)), "the limit", capacity=60)
