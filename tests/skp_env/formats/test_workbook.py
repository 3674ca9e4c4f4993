import io
import re
import zipfile
from datetime import time, timedelta

import openpyxl
import pytest
from openpyxl.chart import BarChart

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


def with_results(result, rows, computed=False):
    """A workbook whose formulas have this saved result. Unless they were computed, it asks for that on opening."""

    def change(_, xml):
        xml = re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % result, xml)
        return xml.replace(b'fullCalcOnLoad="1"', b"") if computed else xml

    return repacked(workbook(s=rows), change)


def test_a_formula_that_was_never_computed_is_missing(write):
    rows = [HEAD, ["a", 0, 1], ["a", "=1+1", 1]]
    path = write(with_results(0, rows))
    refused(path, "row 3", "'size'", "open the workbook", "save it", capacity=9)
    assert rows_of(load(path, capacity=9, skip_incomplete=True)) == {"a": [(0, 1)]}
    assert rows_of(load(write(with_results(0, rows, computed=True)), capacity=9)) == {"a": [(0, 1), (0, 1)]}
    assert rows_of(load(write(with_results(2, rows)), capacity=9)) == {"a": [(0, 1), (2, 1)]}


def test_an_uncomputed_formula_does_not_pass_for_an_empty_cell(write):
    wide = {"wide": True, "reward": 1, "capacity": 9}
    refused(write(with_results(0, [["a", "b"], [1, "=1+1"]])), "'b'", "save it", **wide)
    assert rows_of(load(write(with_results(0, [["a", "Total"], [1, "=A2"]])), **wide)) == {"a": [(1, 1)]}
    today = write(with_results(0, [["item", "count"], ["rowing", "=1+1"]]))
    refused("workout", "'count'", "save it", items=today)


def as_shared(data):
    """The workbook with its texts in the shared table, where Excel keeps them."""
    texts = []

    def share(found):
        texts.append(found[1])
        return b't="s"><v>%d</v>' % (len(texts) - 1)

    inline = re.compile(rb't="inlineStr"><is>(.*?)</is>')
    kind = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    part = b'<Override PartName="/xl/texts.xml" ContentType="%s"/><Override' % kind
    data = io.BytesIO(repacked(data, lambda _, xml: inline.sub(share, xml).replace(b"<Override", part, 1)))
    with zipfile.ZipFile(data, "a") as archive:
        start = b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        archive.writestr("xl/texts.xml", start + b"".join(b"<si>%s</si>" % text for text in texts) + b"</sst>")
    return data.getvalue()


def test_escapes_in_names_are_undone(write):
    rows = [HEAD, ["leg_x000D_ press", 1, 1], ["leg press", 2, 1], ["a_x005F_x0041_", 3, 1]]
    expected = {"leg press": [(1, 1), (2, 1)], "a_x0041_": [(3, 1)]}
    assert rows_of(load(write(workbook(s=rows)), capacity=9)) == expected
    assert rows_of(load(write(as_shared(workbook(s=rows))), capacity=9)) == expected


def test_sheets_are_numbered_as_the_user_sees_their_tabs(write):
    sheets = {title: [HEAD, [title, 1, 1]] for title in ("hidden", "second", "third")}
    book = openpyxl.load_workbook(io.BytesIO(workbook(**sheets)))
    book["hidden"].sheet_state = "hidden"
    book.create_chartsheet("chart", 0).add_chart(BarChart())
    book.save(data := io.BytesIO())
    path = write(data.getvalue())
    for sheet, title in (2, "second"), (3, "third"), ("hidden", "hidden"):
        assert list(rows_of(load(path, capacity=9, sheet=sheet))) == [title]
    refused(path, "the chart 'chart'", capacity=9, sheet=1)
