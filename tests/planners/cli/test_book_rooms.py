"""`skp book --rooms` and the sheets, on a week that is small enough to work out by hand."""

import csv
import datetime
import json
import re
from pathlib import Path

import openpyxl
import pytest

import planners
import skp_env
from planners.run import Watcher, watch

LOG = "item,size (min)\nhip,100\nhip,140\neye,30\neye,50\n"
WAITING = """id,item,team,due,note
007,hip,bones,2026-05-04,=1+1
=A1,eye,bones,,"two
lines"
<b>Zoë,hip,bones,,-5
0042,eye,eyes,,\x1b[0m
"""
ROOMS = "room,date,capacity,begin,team\n01,5 May 2026,2h,23:00,bones\n@B,4 May 2026,3h,08:00,bones\n"

WEEK = "book log.csv --items waiting.csv --id-column id --reward size --max-overrun 0.3 --rooms rooms.csv --match team"
"""A hip overruns two hours too often, and two overrun three. With an eye, one does so in one case of four."""


@pytest.fixture(autouse=True)
def files(skp):
    for name, text in {"log.csv": LOG, "waiting.csv": WAITING, "rooms.csv": ROOMS}.items():
        Path(name).write_text(text, "utf-8")


@pytest.fixture
def one_room_open():
    """The room of 5 May is then too short for any case, so the eye joins the hip that is due."""
    Path("rooms.csv").write_text(ROOMS.replace("2h", "20m"), "utf-8")


def test_json_has_the_rooms_in_the_timetables_order(skp, one_room_open):
    result = json.loads(skp(f"{WEEK} --json --out result.txt").out)
    starts = [{"item": "=A1", "median": 0, "p90": 0}, {"item": "007", "median": 30, "p90": 50}]
    empty = {"items": [], "value": 0, "overrun": 0, "overtime": 0, "starts": []}
    full = {"items": ["=A1", "007"], "value": 160, "overrun": 0.25, "overtime": 2.5, "starts": starts}
    assert result == {
        "value": 160,
        "upper": 160,
        "status": "exact",
        "unbooked": ["<b>Zoë", "0042"],
        "reasons": {"<b>Zoë": "no time left", "0042": "matches no room (team 'eyes')"},
        "rooms": [{"room": "01", "date": "2026-05-05", **empty}, {"room": "@B", "date": "2026-05-04", **full}],
    }
    assert json.loads(Path("result.txt").read_text("utf-8")) == result


def test_the_report_lists_the_cases_unless_a_sheet_does(skp, one_room_open):
    printed = " ".join(skp(WEEK).out.split())
    assert "2 rooms of 20 to 180 minutes from 2026-05-04 to 2026-05-05" in printed
    assert "=A1 08:00 08:00 007 08:30 08:50" in printed and "@B, Mon 2026-05-04, bones 2 10:40 25%" in printed
    assert "matches no room (team 'eyes'): 0042" in printed and "no assignment is better" in printed
    assert "in this order" not in skp(f"{WEEK} --out week.csv").out


def test_the_csv_file_has_a_row_for_each_case_and_no_formula(skp, one_room_open):
    skp(f"{WEEK} --out week.CSV")
    with open("week.CSV", encoding="utf-8-sig", newline="") as file:
        headers, *rows = csv.reader(file)
    assert headers[:6] == ["date", "room", "order", "id", "median start", "90th percentile start"]
    assert headers[6:10] == ["item", "team", "due", "note"]
    assert [row[:6] for row in rows[:2]] == [
        ["2026-05-04", "'@B", "1", "'=A1", "08:00", "08:00"],
        ["2026-05-04", "'@B", "2", "007", "08:30", "08:50"],
    ]
    assert [row[9:] for row in rows] == [
        ["two\nlines", "10:40", "0.25", ""],
        ["'=1+1", "10:40", "0.25", ""],
        ["-5", "", "", "no time left"],
        ["\\x1b[0m", "", "", "matches no room (team 'eyes')"],
    ]
    assert Path("week.CSV").read_bytes().startswith(b"\xef\xbb\xbf")


def test_the_workbook_keeps_names_as_text_and_times_as_times(skp, one_room_open):
    skp(f"{WEEK} --out week.xlsx")
    workbook = openpyxl.load_workbook("week.xlsx")
    cases, rooms, unbooked = (list(tab.values) for tab in workbook)
    monday = datetime.datetime(2026, 5, 4)
    time = datetime.time
    assert cases[1][:6] == (monday, "@B", 1, "=A1", time(8), time(8))
    assert cases[2] == (monday, "@B", 2, "007", time(8, 30), time(8, 50), "hip", "bones", "2026-05-04", "=1+1")
    assert rooms[1] == (monday, "@B", 2, time(8), time(11), time(10, 40), time(11, 10), 0.25, 2.5, "bones")
    assert rooms[2][1:5] == ("01", 0, time(23), time(23, 20))
    assert [row[:2] for row in unbooked[1:]] == [("<b>Zoë", "no time left"), ("0042", "matches no room (team 'eyes')")]
    assert "f" not in {cell.data_type for tab in workbook for row in tab.rows for cell in row}


def test_the_page_draws_each_start_to_scale_and_takes_no_text_as_markup(skp, one_room_open):
    skp(f"{WEEK} --out week.html")
    page = Path("week.html").read_text("utf-8")
    assert "&lt;b&gt;Zoë" in page and "<b>Zo" not in page and "\x1b" not in page
    assert page.index("Monday 4 May 2026") < page.index("Tuesday 5 May 2026") < page.index("Not booked")
    spreads = re.findall(r'class="spread" x1="([\d.]+)%" x2="([\d.]+)%"', page)
    closes = float(re.search(r'class="closes" x1="([\d.]+)%"', page)[1])
    begins = float(spreads[0][0])
    minutes = [180 * (float(end) - begins) / (closes - begins) for spread in spreads for end in spread]
    assert minutes == pytest.approx([0, 0, 30, 50, 130, 190], abs=0.1)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "html"])
def test_a_single_list_has_a_sheet_too(skp, ending):
    skp(f"book log.csv --reward 1 --capacity 1h --max-overrun 0 --begin 23:30 --out day.{ending}")
    instance = skp_env.load("log.csv", reward=1, capacity="1h", max_overrun=0)
    planners.write_sheet(planners.book(instance), instance, f"twin.{ending}", begin="23:30")
    if ending == "xlsx":
        text, twin = (
            str([list(tab.values) for tab in openpyxl.load_workbook(name)]) for name in ("day.xlsx", "twin.xlsx")
        )
    else:
        text, twin = (Path(f"{name}.{ending}").read_text("utf-8") for name in ("day", "twin"))
    assert text == twin and max(text.index("eye"), text.index("00:10 +1d")) < text.index("hip")


def test_a_number_of_rooms_needs_no_timetable(skp):
    printed = skp("book log.csv --items waiting.csv --reward 1 --capacity 3h --max-overrun 0.3 --rooms 2 --json")
    rooms = json.loads(printed.out)["rooms"]
    assert [(room["room"], room["date"], len(room["items"])) for room in rooms] == [("1", None, 2), ("2", None, 2)]
    assert "no dates, so the column 'due' is not used" in printed.err


def test_an_interrupted_search_has_an_assignment():
    instance = skp_env.load("near-50", max_overrun=0.1, capacity=100)
    with watch(Watcher(interrupted=True)):
        found = planners.book(instance, rooms=4)
    assert found.status == "stopped" and "Interrupted" in found.note and 0 < found.value < found.upper


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("rooms.csv", "2h", "", "rooms.csv: line 2: room '01' has no capacity"),
        ("rooms.csv", "3h", "0", "rooms.csv: line 3, column 'capacity': the room has no capacity"),
        ("rooms.csv", "4 May", "31 April", "rooms.csv: line 3, column 'date'"),
        ("rooms.csv", "08:00", "dawn", "rooms.csv: line 3, column 'begin': 'dawn' is no time of day"),
        ("rooms.csv", "team", "unit", "rooms.csv: line 1: there is no column 'team' for --match"),
        ("waiting.csv", "team", "unit", "waiting.csv: line 1: there is no column 'team' for --match"),
        ("waiting.csv", "2026-05-04", "soon", "waiting.csv: line 2, column 'due': 'soon' is no date"),
        ("rooms.csv", "3h", "1h", "waiting.csv: line 2: case '007' has to be booked, but is too long"),
        ("waiting.csv", "eyes,", "eyes,2026-05-05", "line 6: case '0042' has to be booked, but matches no room"),
        ("waiting.csv", ",,-5", ",2026-05-04,", "(line 2) have to be booked and can only go into room @B on"),
    ],
)
def test_bad_input_names_its_file_and_line(skp, name, old, new, message):
    Path(name).write_text(Path(name).read_text("utf-8").replace(old, new), "utf-8")
    assert message in skp(WEEK, status=2).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out week.xls", "Name it .xlsx"),
        ("--out week.ods", "Name it .xlsx"),
        ("--out week.pdf", "Name it .html"),
        ("--out rooms.csv", "overwrite"),
        ("--rooms 0", "at least 1"),
        ("--rooms 2.5", "there is no file '2.5'"),
        ("--rooms 501", "at most 500"),
        ("--rooms 2 --capacity 3h", "give --rooms FILE in place of a number"),
    ],
)
def test_bad_flags_are_refused(skp, flags, message):
    assert message in skp(f"{WEEK} {flags}", status=2).err
