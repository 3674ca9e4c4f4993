import csv
import io
import itertools
import unicodedata

import numpy as np
import pytest

from skp_env import load
from skp_env.formats.parsing import limits, text
from tests.skp_env.formats.helpers import EXPORTS, noted, refused, rows_of, sizes_of

HEAD = "item,size,reward\n"
LOG = HEAD + "row,12.5,1200\ncafé,20,210\nrow,10,1350.5\nrow,12.5,1200\n"
ROWS = {"row": [(12.5, 1200), (10, 1350.5), (12.5, 1200)], "café": [(20, 210)]}


def test_rows_stay_unmerged_and_in_order(write):
    instance = load(write(LOG), capacity=60)
    assert rows_of(instance) == ROWS
    assert list(rows_of(instance)) == ["row", "café"]
    assert all(item.outcomes.logged for item in instance.items)
    assert instance.unit is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_way_of_saving_reads_the_same(write, encoding):
    table = [line.split(",") for line in LOG.splitlines()]
    ways = ",;\t|", ["\n", "\r\n", "\r", "\r\r\n"], [csv.QUOTE_MINIMAL, csv.QUOTE_ALL], ".,"
    for delimiter, end, quoting, mark in itertools.product(*ways):
        writer = csv.writer(saved := io.StringIO(), delimiter=delimiter, lineterminator=end, quoting=quoting)
        writer.writerows([[cell.replace(".", mark) for cell in row] for row in table])
        instance = load(write(saved.getvalue().encode(encoding)), capacity=60)
        assert rows_of(instance) == ROWS
        assert ("The text was read as" in noted(instance)) == (not encoding.startswith("utf-8"))
        assert ("decimal comma" in noted(instance)) == (mark == ",")


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("My log, 2025\n\nItem:,all\n" + LOG, "above the header: lines 1, 3"),
        ("2025\n" + LOG, "above the header: line 1"),
        ("sep=;\n" + LOG.replace(",", ";"), "above the header: line 1"),
        (LOG.replace("café", HEAD + "café"), "repeating the header: line 3"),
        (LOG + "Total,55,3960.5\n", "Line 6 was left out as a row of totals"),
        (LOG.replace("\n", ",\n") + ",55,3960.5,Total:\n", "Line 6 was left out as a row of totals"),
        (LOG.replace(HEAD, HEAD + ",min,kcal\n"), "Line 2 was read as a row of units"),
        (LOG.replace(HEAD, HEAD + ",,-\n"), "Line 2 was read as a row of units"),
        (LOG.replace("reward", "reward,mood"), "not used: 'mood'"),
        (LOG.replace("reward", "reward,mood"), "Shorter than the header"),
        (LOG.replace("\n", ",\n").replace("210,", '210,"good,\nand tired"'), "lines 3 to 4"),
        (LOG.replace(HEAD, " ITEM ,Size [min],Rewards (kcal)\n"), "size from 'Size [min]'"),
        (LOG.replace("\n", "\n\n  \n,,\n"), ""),
        (LOG.replace(",", " , "), ""),
        (LOG.replace("0\n", "0,\n"), ""),
        (f"```csv\n{LOG}```\n", ""),
        (unicodedata.normalize("NFD", LOG), ""),
        (LOG.replace("café", "\x1b[32mcafé\x1b[0m\0"), ""),
        (LOG.replace("20,", "２０,"), ""),
        ("\n".join(",".join(line.split(",")[::-1]) for line in LOG.splitlines()), ""),
    ],
)
def test_clutter_changes_nothing_and_what_is_left_out_is_noted(write, content, note):
    instance = load(write(content), capacity=60)
    assert rows_of(instance) == ROWS
    assert note in noted(instance)


def test_a_long_log_agrees_with_a_plain_reading(write, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 1000)
    rng, expected, lines = np.random.default_rng(0), {}, [HEAD]
    for _ in range(6000):
        name, size, reward = f"t{rng.integers(40)}", round(rng.lognormal(), rng.integers(17)), rng.integers(9).item()
        expected.setdefault(name, []).append((size, reward))
        lines.append(f"{name},{size},{reward}\n")
    assert rows_of(load(write("".join(lines)), capacity=60)) == expected
    refused(write("".join(lines) + "t1,x,1"), "line 6002", capacity=60)


def sizes_log(cells, delimiter=";", header="size"):
    return f"item{delimiter}{header}\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells)


def read_sizes(path, **options):
    instance = load(path, capacity=1e7, reward=1, **options)
    return instance.items[0].outcomes.sizes.tolist(), instance.unit


@pytest.mark.parametrize(
    ("cells", "delimiter", "options", "sizes"),
    [
        (["1,234.5", "2,000"], ",", {}, [1234.5, 2000]),
        (["1.234,5", "2.000"], ";", {}, [1234.5, 2000]),
        (["1,234", "0,5"], ",", {}, [1.234, 0.5]),
        (["1.234", "0.125"], ";", {}, [1.234, 0.125]),
        (["1.234", "2"], ",", {}, [1.234, 2]),
        (["1\u00a0234,5", "1\u202f000"], ";", {}, [1234.5, 1000]),
        (["1'234.5", "1,234,567", "1,23,456"], ";", {}, [1234.5, 1234567, 123456]),
        (["1,5", "2.5", "1E+02"], ";", {}, [1.5, 2.5, 100]),
        (["1,234"], ";", {"decimal": "comma"}, [1.234]),
        (["1,234"], ";", {"decimal": "."}, [1234]),
        (["1.234"], ",", {"decimal": ","}, [1234]),
        (["$1,200.00", "$ 3", "4"], ",", {}, [1200, 3, 4]),
        (["$1,200"], ",", {}, [1200]),
        (["12 €", "1.200,50€"], ";", {}, [12, 1200.5]),
        (["CHF 1'200.50"], ";", {}, [1200.5]),
    ],
)
def test_the_decimal_mark_is_told_from_the_file(write, cells, delimiter, options, sizes):
    assert read_sizes(write(sizes_log(cells, delimiter)), **options) == (sizes, None)


def test_another_column_can_settle_the_decimal_mark(write):
    assert rows_of(load(write("item;size;reward\na;2,5;1.200\n"), capacity=9)) == {"a": [(2.5, 1200)]}


def test_unused_columns_of_numbers_come_before_the_divider():
    options = {"item_column": "Title", "size_column": "Time", "reward_column": "Calories", "capacity": "100m"}
    instance = load(EXPORTS / "watch-marks.csv", **options)
    assert rows_of(instance) == {"long run": [(95, 1400), (85, 1200)], "spin": [(45, 500)]}
    assert "like '18,20' in the column 'Distance'" in noted(instance)
    assert rows_of(load(EXPORTS / "watch-marks.csv", decimal="point", **options))["long run"] == [(95, 1.4), (85, 1.2)]


@pytest.mark.parametrize(
    ("reward", "others", "expected"),
    [
        ('"1,400"', "61.20,x", 1400),
        ('"1,400"', '"61,20",x', 1.4),
        ("1.400", '"61,2 %",x', 1400),
        ("1.400", '"see 1,5",01.02.2026', 1.4),
        ("1.400", "192.168.100.200,x", 1.4),
        ("14", '61.20,"61,20"', 14),
        ("1.400", '61.20,"61,20"', None),
    ],
)
def test_unused_columns_are_asked_only_about_an_ambiguous_cell(write, reward, others, expected):
    path = write(f"item,size,reward,x,y\na,2,{reward},{others}\n")
    if expected is None:
        refused(path, "'1.400'", "'61.20' in the column 'x'", "'61,20' in the column 'y'", "--decimal", capacity=9)
    else:
        assert rows_of(load(path, capacity=9)) == {"a": [(2, expected)]}


def test_twin_headers_are_one_column_if_they_agree(write):
    path, options = EXPORTS / "twin-headers.csv", {"item_column": "Activity Name", "reward": 1, "capacity": 3000}
    assert sizes_of(load(path, size_column="Elapsed Time", **options)) == {"loop": [1800, 2400], "hill": [1200]}
    assert sizes_of(load(path, size_column="#8", **options))["hill"] == [2000]
    apart = write(path.read_text().replace("2400.0", "2401.0"))
    refused(apart, "'#3'", "'#6'", "line 3", size_column="Elapsed Time", **options)


@pytest.mark.parametrize("top", ["", "what,how long,pay\n", "My log\n\nwhat,how long,pay\n"])
def test_columns_by_position_lose_no_row_with_a_header_or_without(write, top):
    path = write(LOG.replace(HEAD, top) + "x,NA,NA\n")
    positions = {"item_column": "#1", "size_column": "#2", "reward_column": "#3"}
    assert rows_of(load(path, capacity=60, skip_incomplete=True, **positions)) == ROWS


@pytest.mark.parametrize(
    "content",
    [
        '"item" "size" "reward"\n"1" "leg, press" 1.5 2\n"7" "a \\"b\\"" 1.234 4\n',
        '"item" "size" "reward"\n"x" "leg, press" 1,5 2\n"y" "a ""b""" 1,234 4\n',
        '"item"   "size" "reward" \n"leg, press"  1.5  2 \n"a ""b""" 1.234 4 \n',
        '"item","size","reward"\n"1","leg, press",1.5,2\n"2","a ""b""",1.234,4\n',
        'item\tsize\treward\n1\tleg, press\t1.5\t2\n2\ta "b"\t1.234\t4\n',
    ],
)
def test_what_r_writes_is_read(write, content):
    assert rows_of(load(write(content), capacity=9)) == {"leg, press": [(1.5, 2)], 'a "b"': [(1.234, 4)]}


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["2", "1,234"], ","),
        (["2", "1,234"], ";"),
        (["2", "1.234"], ";"),
        (["2", "1.234 €"], ","),
        (["1,5", "1.234", "2.5"], "\t"),
    ],
)
def test_an_ambiguous_number_names_its_line_and_the_flag(write, cells, delimiter):
    refused(write(sizes_log(cells, delimiter)), "line 3", cells[1], "--decimal", capacity=9, reward=1)


@pytest.mark.parametrize(
    ("header", "cells", "options", "sizes", "unit"),
    [
        ("size", ["1:05:00", "0:00:30"], {}, [65, 0.5], "minutes"),
        ("size", ["1:05:00", "7"], {"unit": "s"}, [3900, 7], "seconds"),
        ("size", ["12:30", "1:05:00"], {"time_format": "mm:ss"}, [12.5, 65], "minutes"),
        ("size", ["12:30"], {"time_format": "hh:mm", "unit": "hours"}, [12.5], "hours"),
        ("size", ["90 s", "1,5h", "1h 5min"], {}, [1.5, 90, 65], "minutes"),
        ("Size (mm:ss)", ["12:30"], {}, [12.5], "minutes"),
        ("size_s", ["2m", "5"], {}, [120, 5], "seconds"),
        ("Size in hours", ["2"], {}, [2], "hours"),
        ("size", ["PT20M", "P1DT1H", "PT1,5S", "P1W"], {}, [20, 1500, 0.025, 10080], "minutes"),
        ("size_ms", ["250us", "250\u00b5s", "250 \u03bcs", "1500ns"], {}, [0.25, 0.25, 0.25, 0.0015], "milliseconds"),
        ("size (\u00b5s)", ["7", "1.1ms"], {}, [7, 1100], "microseconds"),
        ("size (kg)", ["2"], {}, [2], "kg"),
        ("min_wait", ["2"], {"size_column": "Min wait"}, [2], None),
    ],
)
def test_durations_and_units(write, header, cells, options, sizes, unit):
    assert read_sizes(write(sizes_log(cells, header=header)), **options) == (sizes, unit)


def test_settings_may_be_durations(write):
    instance = load(write(LOG), unit="minutes", capacity="1h30m", resolution="300s", max_risk=0.2)
    assert (instance.capacity, instance.resolution, instance.max_risk) == (90, 5, 0.2)
    assert instance.table.values.tolist() == [10, 15, 20]


@pytest.mark.parametrize(
    ("content", "options", "parts"),
    [
        (LOG, {"capacity": None}, ["--capacity"]),
        (LOG, {"capacity": "10m"}, ["--unit"]),
        (LOG, {"decimal": "comma"}, ["line 2", "'12.5'", "--decimal comma"]),
        (LOG, {"size_column": "sise"}, ["--size-column", "Did you mean 'size'"]),
        (LOG, {"size_column": "item"}, ["both"]),
        (LOG, {"reward": 1, "reward_column": "reward"}, ["not both"]),
        (LOG.replace("size", "size (s)"), {"unit": "minutes"}, ["seconds", "--unit"]),
        (LOG.replace("size", "size (mm:ss)"), {"time_format": "hh:mm"}, ["mm:ss", "--time-format"]),
        ("item,size (kg),reward\na,1h,1\n", {}, ["kg", "durations"]),
        ("item,size\na,1\n", {}, ["--reward 1", "--reward-column"]),
        ("Task,Run time,Points\na,1,2\n", {}, ["--item-column Task --size-column 'Run time' --reward-column Points"]),
        ("item,size (min),size (max),reward\na,1,2,3\n", {}, ["line 1", "--size-column"]),
        ("a,1,2\nb,3,4\n", {}, ["header"]),
        (HEAD, {}, ["no rows"]),
        (" \n", {}, ["empty"]),
        (LOG + "a,12:30,1\n", {}, ["line 6", "'12:30'", "--time-format"]),
        (LOG + "a,-1,1\n", {}, ["line 6", "'size'", "negative"]),
        (LOG + "a,1,1e999\n", {}, ["line 6", "'reward'", "finite"]),
        (LOG + "a,P1M,1\n", {}, ["line 6", "'P1M'"]),
        (LOG + "a,1,$1\na,1,2 €\n", {}, ["line 7", "currency"]),
        (HEAD + "1,12,5,100\n2,3,5,7\n", {}, ["line 2", "4 cells"]),
        ("item size reward note\na 1 2 x\nb 2 x\n", {}, ["line 3", "3 cells", "NA"]),
        ("item,size,size,reward\na,1.400,1400,1\n", {}, ["'#2'", "'#3'"]),
        (LOG, {"size_column": "#4"}, ["no column '#4'"]),
        (LOG, {"reward": "points"}, ["'size'", "--reward-column"]),
        (LOG + "a,1,10m\n", {}, ["line 6", "'reward'"]),
        (LOG + "a,about 5,1\n", {"skip_incomplete": True}, ["line 6", "'about 5'"]),
        (LOG + "a,12,5,100\n", {}, ["line 6", "4 cells"]),
        ("item,size,reward,note\na,12,5,100,\n", {}, ["line 2", "5 cells"]),
        ('item,size,reward,note\na,1,2,"oops\nb,3,4,\nc,5,6,\n', {}, ["line 2", "quote"]),
        ('day,item,size,reward\n",a,1,2\n",b,3,4\n', {}, ["line 2", "quote"]),
        (LOG + '"' + "x" * 200_000, {}, ["line 6", "quote"]),
        (LOG + "," * 20_000, {}, ["16,384 cells on line 6"]),
        (LOG.encode() + b"caf\xe9,1,1\n", {}, ["line 6", "--encoding"]),
        (LOG, {"encoding": "hex"}, ["--encoding", "'hex'"]),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_refusal_names_the_cause(write, content, options, parts):
    refused(write(content), *parts, **{"capacity": 60} | options)


def test_another_encoding_can_be_named(write):
    assert rows_of(load(write((HEAD + "бег,1,2").encode("cp1251")), capacity=9, encoding="cp1251")) == {"бег": [(1, 2)]}


@pytest.mark.parametrize("missing", ["", " ", "NA", "n/a", "NaN", "NULL", "#N/A", "#VALUE!"])
@pytest.mark.parametrize("row", ["{},1,1", "gone,{},1", "gone,1,{}"])
def test_a_missing_value_is_refused_or_counted(write, missing, row):
    path = write(LOG + f"{row.format(missing)}\n" * 2)
    refused(path, "line 6", "--skip-incomplete", capacity=60)
    instance = load(path, capacity=60, skip_incomplete=True)
    assert rows_of(instance) == ROWS
    assert "2 of 6 rows" in noted(instance)
    assert ("no complete row: 'gone'" in noted(instance)) == row.startswith("gone")


def test_a_constant_reward_replaces_the_column(write):
    instance = load(write(HEAD + "a,1,NA\na,2,x\n"), capacity=9, reward=3)
    assert rows_of(instance) == {"a": [(1, 3), (2, 3)]}
    assert "not used: 'reward'" in noted(instance)


def test_the_size_can_be_the_reward(write):
    assert rows_of(load(write("item,size\na,2\n"), capacity=9, reward_column="size")) == {"a": [(2, 2)]}


def test_a_row_can_pay_its_size_in_the_unit_of_the_sizes(write):
    assert rows_of(load(write(HEAD + "a,1h,7\na,90s,7\n"), capacity=99, reward="size")) == {"a": [(60, 60), (1.5, 1.5)]}


def test_nothing_to_gain_is_a_warning_that_names_the_column(write):
    options = {"capacity": 9, "reward_column": "Verdict"}
    assert "Warning: every reward in the column 'Verdict' is 0" in noted(
        load(write("item,size,Verdict\na,1,0\n"), **options)
    )
    assert "Warning" not in noted(load(write("item,size,Verdict\na,1,0\na,1,1\n"), **options))


def test_probabilities_make_a_distribution_and_not_a_sample(write):
    instance = load(write("item,size,reward,Probability\na,1,5,25%\na,2,6,0.75\na,3,7,0\n"), capacity=9)
    outcomes = instance.items[0].outcomes
    assert (outcomes.probabilities.tolist(), outcomes.logged) == ([0.25, 0.75], False)
    assert "1 of 3 rows for a probability of 0" in noted(instance)
    refused(write("item,size,reward,probability\na,1,5,0.5\na,2,6,0.4\n"), "'a'", "sum to 0.9", capacity=9)


def test_similar_names_are_pointed_out_and_merged_on_request(write):
    path = write(HEAD + "Leg press,1,1\nleg  press.,2,2\n")
    apart = load(path, capacity=9)
    assert len(apart.items) == 2
    assert "--merge-names" in noted(apart)
    assert rows_of(load(path, capacity=9, merge_names=True)) == {"Leg press": [(1, 1), (2, 2)]}
    assert rows_of(load(path, capacity=9, merge_names=True, items=["LEG PRESS"])) == {"LEG PRESS": [(1, 1), (2, 2)]}


def test_too_many_rows_are_refused_before_any_is_read(write):
    refused(write(HEAD + "a,x,1" + "\n" * limits.MOST_ROWS), "5,000,000 lines", capacity=9)


def test_too_many_items_are_refused(write):
    refused(write(HEAD + "".join(f"{k},1,1\n" for k in range(100_001))), "100,000 items", capacity=9)


@pytest.mark.parametrize("sizes", [[1 / 3, 2 / 3], [12.333333333333334, 0.1 + 0.2], [2**0.5, np.pi]])
def test_endless_decimals_keep_every_digit(write, sizes):
    assert read_sizes(write(sizes_log(sizes, ",")))[0] == sizes


def test_each_error_on_a_real_log_leads_to_the_next_step(public):
    path = public / "theme-park" / "waits.csv"
    flags = refused(path, "--capacity").partition("Perhaps: ")[2].split()
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    options |= {"reward": float(options["reward"]), "capacity": "4h"}
    refused(path, "line 2", "'NA'", "--skip-incomplete", **options)
    instance = load(path, skip_incomplete=True, **options)
    with open(path, newline="") as file:
        rows, expected = list(csv.reader(file))[1:], {}
    for _, _, ride, wait in rows:
        if wait != "NA":
            expected.setdefault(ride, []).append((float(wait), 1))
    assert rows_of(instance) == expected
    assert (len(expected), instance.capacity, instance.unit) == (12, 240, "minutes")
    assert f"{sum(row[3] == 'NA' for row in rows)} of {len(rows)} rows" in noted(instance)
