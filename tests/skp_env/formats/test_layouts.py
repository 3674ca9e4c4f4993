import shlex

import pytest

from skp_env import from_rows, load
from skp_env.formats import read_log
from tests.skp_env.formats.helpers import EXPORTS, noted, refused, sizes_of, workbook

WIDE = {"wide": True, "reward": 1, "capacity": 850}
SIZES = {"lint": [30, 35, 30], "unit": [200, 240], "browser": [610, 580, 900]}
ROOMS = "item,size,room,kind\na,1,1,x\na,2,2,x\na,3,1.0,y\na,broken,3,X\na,5,,a=b\n"


def test_a_wide_table_is_read_row_by_row():
    log = read_log(EXPORTS / "wide.csv", run_column="build", **WIDE)
    assert sizes_of(log.instance()) == SIZES
    assert (log.items.tolist(), log.runs.tolist()) == ([0, 1, 2, 0, 2, 0, 1, 2], [0, 0, 0, 1, 1, 2, 2, 2])
    assert "Warning: 'build' was taken as an item" in noted(load(EXPORTS / "wide.csv", **WIDE))


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("Nightly\nlint;unit;browser;Sum\n30;200;610;840\n35;NA;580;615\n;;\n30;240;900;1170\nTotal;440;2090\n", None),
        ("day,lint (s),unit (s),browser (s),remark\nMo,30,200,610,\nTu,35,,580,slow\nWe,30,4m,900,\n", "seconds"),
        (workbook(s=[list(SIZES), ["ms"] * 3, [30, 200, 610], [35, None, 580], [30, 240, 900]]), "milliseconds"),
    ],
    ids=["cluttered", "units", "xlsx"],
)
def test_without_a_run_column_each_row_is_a_run(write, content, unit):
    instance = load(write(content), **WIDE)
    assert (sizes_of(instance), instance.unit) == (SIZES, unit)
    assert sizes_of(load(write(content), last=2, **WIDE))["lint"] == [35, 30]


def test_decimal_commas_do_not_pass_for_the_divider_of_a_wide_table(write):
    assert sizes_of(load(write("a;b\n1,5;2,5\n3,5;4\n"), **WIDE)) == {"a": [1.5, 3.5], "b": [2.5, 4]}


def test_the_items_of_a_wide_table_may_be_numbers(write):
    for instance in load(write("101,102\n1,2\n3,4\n"), **WIDE), from_rows([[101, 102], [1, 2], [3, 4]], **WIDE):
        assert sizes_of(instance) == {"101": [1, 3], "102": [2, 4]}


@pytest.mark.parametrize(
    ("content", "options", "parts"),
    [
        ("a,b\n1,2\n3,slow\n", {}, ["line 3, column 'b'", "'slow'"]),
        ("a (s),b (min)\n1,2\n", {}, ["'s'", "'min'", "different units"]),
        ("a,b\ns,min\n1,2\n", {}, ["'s'", "'min'", "different units"]),
        ("a,b\n1,2\n", {"reward": None}, ["--reward 1"]),
        ("a,b\n1,2\n", {"item_column": "a"}, ["--wide", "not both"]),
        ("a,b\n1,2\n", {"run_column": "build"}, ["'build'", "--run-column"]),
    ],
)
def test_a_bad_wide_table_is_refused(write, content, options, parts):
    refused(write(content), *parts, **WIDE | options)


@pytest.mark.parametrize(
    ("where", "sizes"),
    [
        ("room=1", [1, 3]),
        (["Room=1", "#3=2"], [1, 2, 3]),
        (["room=1", "room=2", "kind=x"], [1, 2]),
        ({"room": [1, 2], "kind": "y"}, [3]),
        ("room=", [5]),
        ("kind=a=b", [5]),
        ({"size": 2}, [2]),
    ],
)
def test_where_means_or_within_a_column_and_and_between_columns(write, where, sizes):
    instance = load(write(ROOMS), where=where, reward=1, capacity=9)
    assert sizes_of(instance) == {"a": sizes}
    assert f"Kept the {len(sizes)} of 5 rows" in noted(instance)


@pytest.mark.parametrize(
    ("where", "parts"),
    [
        ("rooom=1", ["--where", "Did you mean 'room'"]),
        ("room=7", ["no row has '7'", "'1', '2'"]),
        (["room=2", "kind=y"], ["leaves nothing"]),
        ("room", ["COLUMN=VALUE"]),
        ("room!=1", ["only ="]),
    ],
)
def test_a_bad_condition_is_refused(write, where, parts):
    refused(write(ROOMS), *parts, where=where, reward=1, capacity=9)


def test_positions_name_the_values_of_rows_that_have_no_header():
    options = {"size_column": "#1", "item_column": "#2", "run_column": "#4", "last": 1, "capacity": 9}
    assert sizes_of(from_rows([(5, "a", 1, 2), (6, "a", 1, 1)], **options)) == {"a": [5]}


def test_where_points_out_what_it_nearly_kept(write):
    assert "left out 'X'" in noted(load(write(ROOMS), where="kind=x", reward=1, capacity=9))


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (EXPORTS / "start-end.csv", "--item-column Procedure --start-column 'Wheels in' --end-column 'Wheels out'"),
        (EXPORTS / "wide.csv", "--wide --run-column build"),
        (EXPORTS / "twin-headers.csv", "--item-column 'Activity Name' --size-column 'Elapsed Time'"),
        ("date,test 1,test 2\n2026-05-04,1,2\n", "--wide --run-column date"),
        ("First Name,Task,Start time,Wait\nAl,a,08:00,5\nBo,b,09:00,7\n", "--item-column Task --size-column Wait"),
        ("Name,Job,Duration,Seconds\n,a,,5\n,b,,7\n", "--item-column Job --size-column Seconds"),
        ("Task,Time,Took\na,2026-05-04 08:00,5\n", "--item-column Task --size-column Took"),
        (
            "Task,Start time,End time\na,08:00,09:00\n",
            "--item-column Task --start-column 'Start time' --end-column 'End time'",
        ),
        ('"size" "x"\n"a" 1 2\n"b" 3 4\n', "--item-column '#1'"),
        ("Task,Time,Time\na,1,2\n", "--item-column Task --size-column '#2'"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_hint_is_tried_on_the_cells_and_works(write, skp, content, flags):
    path = write(content) if isinstance(content, str) else content
    assert refused(path, reward=1, capacity=9999).partition("Perhaps: ")[2] == flags
    skp(f"show {shlex.quote(str(path))} --reward 1 --capacity 9999 {flags}")


def test_no_size_is_suggested_where_no_column_holds_any(write):
    message = refused(write("First Name,Start time,Minutes\nAl,08:00,\nBo,09:00,\n"), reward=1, capacity=9)
    assert "Perhaps" not in message


BY_DAY = "day,item,size\n1,a,10\n1,b,20\n{}\n2,a,11\n2,b,21\n{}\n"


@pytest.mark.parametrize(
    ("totals", "options"),
    [
        (["1,Total,30", "2,Total,32"], {}),
        (["1,Total,30", "2,Total,32\n,Grand total,62"], {}),
        (["1,Daily total:,33", "2,Daily total:,35"], {"run_column": "day"}),
        (["Total,,30", "Total,,32"], {}),
        (["1 Total,all,30", "Average,all,16"], {"run_column": "day"}),
        (["1,Total for 2026-05-04,30", "2,Subtotal,32"], {}),
    ],
)
def test_rows_of_totals_are_left_out_with_a_note(write, totals, options):
    instance = load(write(BY_DAY.format(*totals)), reward=1, capacity=99, **options)
    assert sizes_of(instance) == {"a": [10, 11], "b": [20, 21]}
    assert "rows of totals: line 4, line 7" in noted(instance)


def test_an_item_that_only_sounds_like_a_total_stays(write):
    instance = load(write(BY_DAY.format("1,Total knee,30\n1,sum,3", "2,sum,4\n2,Total knee,32")), reward=1, capacity=99)
    assert sizes_of(instance) == {"a": [10, 11], "b": [20, 21], "Total knee": [30, 32], "sum": [3, 4]}
    assert "Warning: 'sum' on line 5 was taken as an item" in noted(instance)


@pytest.mark.parametrize("first", ["build", ""])
@pytest.mark.parametrize("total", ["Total (s)", "total_s", "Total time"])
def test_the_totals_of_a_wide_table_are_left_out(write, first, total):
    content = f"{first},a (s),Total hip (s),{total}\n1,1,2,3\nTotal,1,2,3\n2,4,5,9\nTotal,4,5,9\n"
    log = read_log(write(content), run_column=first or None, **WIDE)
    assert (sizes_of(log.instance()), len(log.run_names)) == ({"a": [1, 4], "Total hip": [2, 5]}, 2)
    assert f"columns of totals: '{total}'" in noted(log)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("date,a,b\n{},1,2\n{},3,4\n", WIDE),
        ("commit,date,item,size\nf00,{},a,1\nba5,{},a,2\n", {"run_column": "commit", "reward": 1, "capacity": 9}),
    ],
)
def test_dates_that_contradict_the_order_of_the_file_are_a_warning(write, content, options):
    assert "Warning" not in noted(load(write(content.format("2026-05-04", "2026-05-05")), **options))
    newest_first = write(content.format("2026-05-05", "2026-05-04"))
    assert "'date' has '2026-05-05' before '2026-05-04'" in noted(load(newest_first, **options))
    assert read_log(newest_first, **options | {"run_column": "date"}).run_names == ("2026-05-04", "2026-05-05")


@pytest.mark.parametrize("delimiter", ",;")
def test_a_wide_table_past_the_limit_is_refused_for_that(write, delimiter):
    content = delimiter.join(f"t{k}" for k in range(16_385)) + "\n" + delimiter.join("1" * 16_385)
    refused(write(content), "16,384 cells on line 1", **WIDE)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("or-utilization/cases.csv", "'CPT Description' --start-column 'Wheels In' --end-column 'Wheels Out'"),
        ("deeplearning4j/history.csv", "--item-column Name --size-column Duration --reward-column Verdict"),
        ("sip/tasks.csv", "--size-column HoursActual"),
    ],
)
def test_a_hint_prefers_what_happened_to_what_was_planned(public, name, flags):
    refused(public / name, flags, capacity=99)


def test_the_label_of_a_total_may_be_in_any_column_of_a_wide_table(write):
    instance = load(write("a,b,remark\n1,2,total failure\n3,4,\n4,6,Total\n"), **WIDE)
    assert sizes_of(instance) == {"a": [1, 3], "b": [2, 4]}
