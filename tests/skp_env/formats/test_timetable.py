import datetime

import openpyxl
import pytest

from skp_env import InputError
from skp_env.formats.timetable import read_timetable

MAY_4 = datetime.date(2026, 5, 4)
MAY_13 = datetime.date(2026, 5, 13)
EXPECTED = [("01", MAY_4, "450 minutes", datetime.time(8)), ("B", MAY_13, "240 minutes", datetime.time(13, 30))]


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "rooms.csv").write_text(text, "utf-8")
        return read_timetable(tmp_path / "rooms.csv", **options)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "room,date,capacity,begin\n01,2026-05-04,7h30m,08:00\nB,2026-05-13,4h,13:30\n",
        "Week 19\n\nRoom;Date;Capacity (hours);Begin\n01;04.05.2026;7,5;08.00\nB;13.05.2026;4;13.30\nTotal;;11,5;\n",
        "\ufeffBegin,Capacity,Date,Room\r\n8 am,7:30,5/4/26, 01 \r\n1:30 PM,4:00,5/13/26,B\r\n,,,\r\n",
    ],
)
def test_a_timetable_reads_alike_however_it_was_saved(read, text):
    assert [row[:4] for row in read(text).rows] == EXPECTED


def test_a_workbook_has_dates_and_times_of_its_own(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["room", "date", "capacity", "begin"])
    workbook.active.append(["01", MAY_4, datetime.time(7, 30), datetime.time(8)])
    workbook.active.append(["B", datetime.datetime(2026, 5, 13), datetime.timedelta(hours=4), datetime.time(13, 30)])
    workbook.save(tmp_path / "rooms.xlsx")
    assert [row[:4] for row in read_timetable(tmp_path / "rooms.xlsx").rows] == EXPECTED


def test_a_row_of_totals_is_no_room(read):
    timetable = read("room,capacity,team\nA,3,x \nB,5,y\nTotal,8,\n")
    assert [row.cells for row in timetable.rows] == [("A", "3", "x"), ("B", "5", "y")]
    assert "line 4 was left out" in timetable.notes[0]


def test_dates_that_could_be_either_need_their_order(read):
    text = "room,date\nA,04/05/2026\nA,05/06/2026\nA,07/05/2026\n"
    with pytest.raises(InputError, match="--date-order"):
        read(text)
    assert read(text, date_order="dmy").rows[0].date == MAY_4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("room,date\nA,2026-05-04\nA,4 May 2026\n", "line 3: room 'A' is already on line 2"),
        ("room,date\nA,2026-05-04\nB,\n", "line 3: room 'B' has no date"),
        ("room,capacity\nA,-1\n", "line 2, column 'capacity'"),
        ("room,capcity\nA,1\n", "Did you mean 'capacity'"),
        ("theatre,capacity\nA,1\n", "a column 'room'"),
    ],
)
def test_errors_name_the_file_and_the_place(read, text, message):
    with pytest.raises(InputError, match=rf"rooms\.csv: .*{message}"):
        read(text)
