"""Today's list with a row for each case, the columns that a forecast goes by, and several columns of runs."""

import openpyxl
import pytest

from skp_env import from_rows, load
from skp_env.formats import read_log
from tests.skp_env.formats.helpers import noted, refused, rows_of

LOG = "Procedure,Surgeon,Estimate,Minutes\n" + "hip,Ash,90,100\nknee,Birch,60,80\nhip,Birch,80,110\n" * 5
COLUMNS = {"item_column": "Procedure", "size_column": "Minutes", "capacity": "8h"}
FORECAST = COLUMNS | {"estimate_column": "Estimate", "by": "Surgeon", "reward": "estimate", "id_column": "MRN"}
LIST = "MRN,Procedure,Surgeon,Estimate\n007,hip,Ash,90\n008,knee,Birch,45\n"


@pytest.fixture
def files(tmp_path):
    def save(log=LOG, today=LIST):
        (tmp_path / "log.csv").write_text(log, encoding="utf-8")
        (tmp_path / "today.csv").write_text(today, encoding="utf-8")
        return {"path": tmp_path / "log.csv", "items": tmp_path / "today.csv"}

    return save


def test_each_case_keeps_its_name_and_its_place(files):
    today = "MRN,Procedure,Ward,County,count\n007,hip,4,Kent,\n=A1,knee,5,Fife,2\n009,hip,4,Kent,1\n010,hip,,,0\n"
    instance = load(**files(today=today), **COLUMNS, reward=1, id_column="MRN")
    assert instance.table.names == ("007", "=A1", "=A1 #2", "009") and instance.copy_of == (0, 1, 1, 0)
    assert instance.listing.rows["009"] == ("line 4", ("009", "hip", "4", "Kent", "1"))
    assert load(**files(today=today), **COLUMNS, reward=1).table.names == ("hip", "knee", "knee #2", "hip #2")


def test_cases_of_one_item_may_pay_differently():
    today = [("item", "reward"), ("a", 5), ("a", None), ("a", 9), ("a", 5)]
    instance = from_rows([("a", 1, 2), ("a", 3, 4)], items=today, capacity=9)
    assert list(rows_of(instance).values()) == [[(1, 5), (3, 5)], [(1, 2), (3, 4)], [(1, 9), (3, 9)], [(1, 5), (3, 5)]]
    assert instance.copy_of == (0, 1, 2, 0)


def test_an_id_that_a_workbook_shows_with_leading_zeros_keeps_them(files, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["MRN", "Procedure"])
    book.active.append([101, "hip"])
    book.active["A2"].number_format = "00000"
    book.save(tmp_path / "today.xlsx")
    given = files() | {"items": tmp_path / "today.xlsx"}
    assert load(**given, **COLUMNS, reward=1, id_column="MRN").table.names == ("00101",)


@pytest.mark.parametrize(
    "today",
    [
        "Estimate;Surgeon;Procedure;MRN\r\n90,0; ash ;hip;007\r\n45,0;BIRCH;knee;008\r\n",
        "Waiting list\n\nMRN,Procedure,Surgeon,Estimate (min)\n007,hip,Ash,1h30m\n008,knee,Birch,45\nTotal,,,135\n",
    ],
)
def test_a_list_as_people_save_it_reads_like_a_clean_one(files, today):
    clean = load(**files(), **FORECAST)
    assert load(**files(today=today), **FORECAST) == clean


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        ({"log": LOG.replace("Surgeon", "Surgeons")}, ["log.csv", "line 1", "no column 'Surgeon' for --by"]),
        ({"log": LOG.replace("Estimate", "Guess")}, ["log.csv", "line 1", "for --estimate-column"]),
        ({"today": LIST.replace("Surgeon", "Doctor")}, ["today.csv", "line 1", "no column 'Surgeon' for --by"]),
        ({"today": LIST.replace("MRN", "No")}, ["today.csv", "line 1", "for --id-column"]),
        ({"log": LOG + "hip,Ash,-5,100\n"}, ["log.csv", "line 17", "estimate", "negative"]),
        ({"today": LIST + "009,hip,Ash,-5\n"}, ["today.csv", "line 4", "estimate", "negative"]),
        ({"log": LOG + "hip,Ash,,100\n"}, ["log.csv", "line 17", "'Estimate'", "--skip-incomplete"]),
        ({"today": LIST + "009,hip,Ash,\n"}, ["today.csv", "line 4", "--reward estimate"]),
        ({"today": LIST + "007,hip,Ash,5\n"}, ["today.csv", "'007'", "line 2", "line 4"]),
        ({"today": LIST + ",hip,Ash,5\n"}, ["today.csv", "line 4", "id is missing"]),
        ({"today": LIST + "009,hip,Ash,2 kg\n"}, ["today.csv", "line 4", "'2 kg'"]),
        ({"log": LOG.replace("Estimate", "Estimate (h)")}, ["log.csv", "line 2", "in hours", "in minutes"]),
        ({"today": LIST.replace("Estimate", "Estimate (h)")}, ["today.csv", "line 2", "in hours", "in minutes"]),
        ({"today": LIST.replace(",90", ",1.5").replace(",45", ",1")}, ["today.csv", "line 2", "another unit"]),
        ({"log": LOG.replace(",90,", ",1.5,").replace(",80,", ",1.3,")}, ["log.csv", "line", "different units"]),
    ],
)
def test_bad_input_is_refused_with_its_file_and_line(files, change, parts):
    given = files(**change)
    refused(given.pop("path"), *parts, **given, **FORECAST)


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"reward": "estimate"}, "needs --estimate-column"),
        ({"reward": 1, "id_column": "MRN"}, "needs --items"),
        ({"reward": "estimate", "estimate_column": "Estimate"}, "--items FILE"),
        ({"reward": 1, "estimate_column": "Minutes"}, "both the size and the estimate"),
        ({"reward": 1, "by": "Minutes"}, "known beforehand"),
    ],
)
def test_options_that_make_no_sense_are_refused(files, options, part):
    refused(files()["path"], part, **COLUMNS, **options)


def test_a_row_without_an_estimate_counts_unless_it_is_to_pay_it(files):
    given = files(log=LOG + "hip,Ash,,100\n")
    assert len(load(**given, **FORECAST | {"reward": 1}).forecast.past.sizes) == 16
    assert len(load(**given, **FORECAST, skip_incomplete=True).forecast.past.sizes) == 15


def test_a_column_that_looks_like_estimates_is_pointed_out(files):
    assert "give --estimate-column Estimate." in noted(load(files()["path"], **COLUMNS, reward=1))
    of_money = files(log=LOG.replace("Estimate", "Expected revenue"))["path"]
    assert "--estimate-column" not in noted(load(of_money, **COLUMNS, reward=1))


def test_runs_in_two_columns_are_ordered_and_aged_by_the_first():
    rows = [("day", "room", "item", "size"), (2, "B", "a", 4), (1, "B", "a", 1), (2, "A", "a", 3), (1, "A", "a", 2)]
    reading = {"run_column": ["day", "room"], "reward": 1, "capacity": 9}
    log = read_log(rows, **reading, half_life=1)
    assert log.run_names == ("1, A", "1, B", "2, A", "2, B") and log.runs.tolist() == [3, 1, 2, 0]
    assert log.instance().items[0].outcomes.probabilities == pytest.approx([1 / 3, 1 / 6, 1 / 3, 1 / 6])
    assert log.instance(before=3).items[0].outcomes.sizes.tolist() == [1, 2]
    refused([*rows, (3, "", "a", 1)], "row 5", "'room'", reader=from_rows, **reading)
