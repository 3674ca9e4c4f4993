"""Damaged copies of good input give an instance or an InputError: no other exception, and no warning."""

import os
import random
import re
from collections import Counter
from datetime import time, timedelta

import pytest

from skp_env import InputError, from_rows, load
from tests.skp_env.formats.helpers import refused, repacked, workbook

RUNS = int(os.environ.get("SKP_FUZZ_RUNS", "250"))

LOG = 'Title\nitem,size (min),reward,note\nrow,12.5,"1,200.5",x\nrow,1:05:00,7,\nplank,3,NA,"a\nb"\nswim,90 s,4,\n'
JSON = """{"version": 1, "name": "x", "unit": "min", "capacity": 60, "resolution": 0.5, "max_risk": 0.9, "items": [
{"name": "a", "size": {"values": [10, 14], "probabilities": [0.7, 0.3]}, "reward": [1, 2], "count": 2},
{"name": "b", "size": {"distribution": "normal", "mean": 4, "sd": 2, "low": 1, "high": 9},
 "reward": {"distribution": "beta", "a": 2, "b": 3, "low": 80, "high": 140}},
{"name": "c", "outcomes": [{"size": 20, "reward": 210, "probability": 1}]}]}"""
TABLE = [["item", "size", "reward"], ["a", 1.5, 2], ["b", time(0, 1, 30), "3"], ["a", (0.01, "[h]:mm:ss"), 4]]

XML = """<?xml version="1.0" encoding="ISO-8859-1"?><testsuites><testsuite name="s">
<testcase classname="a.B" name="c[&amp;]" time="1,204.5"><failure message="x"><![CDATA[y]]></failure></testcase>
<testcase name="d" time="0.5" status="run"/>
<testcase name="e" time="0"><skipped/></testcase></testsuite></testsuites>"""
SPANS = """day,room,item,in,out
13/05/2026,1,a,23:10,1:10 am
4 May 2026,1,b,2026-05-04T08:00+02:00,2026-05-04 08:30:00Z
2026-05-05,2,a,5/13/26 8:00,9:00
"""
AGEING = {"capacity": 9999, "last": 2, "half_life": 1, "prior": 1, "skip_incomplete": True}

PIECES = [
    *(piece.encode() for piece in ",;\t\n\r\"'{}[]:.-%# \0é\x1b０\u2028"),
    *b"0 1 -1 1e308 1e-320 1e99 1e-99 99999999999999999999 NaN NA".split(),
    *b"null true [] {} 12:30 1,234 item size Total n c".split(),
    *b"< > / & &#0; <a> <!DOCTYPE 0830 1.5 pm PT1S $".split(),
    b"\xff",
    b'""',
]
VALUES = [None, "", "a", "size", 0, 2, -1, 1.5, 1e308, float("inf"), True, b"\xff", 2j, [], {}, ("a",), timedelta(1)]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        tokens = re.findall(rb'"\w+"|[\w.]+|.', data, re.DOTALL) or [b""]
        k = rng.randrange(len(tokens))
        change = rng.choice([[], [rng.choice(PIECES)], [rng.choice(PIECES), tokens[k]], [rng.choice(tokens)]])
        tokens[k : k + rng.choice([1, 1, 1, 1, 3, 999])] = change
        data = b"".join(tokens)
    return data


def survive(attempt, runs):
    rng, ends = random.Random(0), Counter()
    for _ in range(runs):
        try:
            instance = attempt(rng)
        except InputError as error:
            assert str(error).isprintable()
            ends["refused"] += 1
        else:
            assert instance.table.needs.min() <= instance.table.capacity
            assert "".join(instance.notes).isprintable()
            ends["loaded"] += 1
    assert len(ends) == 2, "the damage must be neither always fatal nor always harmless"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (LOG, {"capacity": 99, "skip_incomplete": True}),
        ("item;size;reward;probability\na;1,5;2;50%\na;2;1.200,5;0,5\n", {"capacity": 99}),
        (JSON, {}),
        (XML, AGEING),
        ('{"a::b": 0.5, "c": 2, "d": 1e-3}', {"capacity": 9, "reward": "size"}),
        (
            SPANS,
            AGEING | {"start_column": "in", "end_column": "out", "run_column": "day", "where": "room=1", "reward": 1},
        ),
        (
            "item,in,out\na,830,910\nb,5,1700\n",
            {"capacity": 99, "start_column": "#2", "end_column": "#3", "unit": "s", "reward": 1},
        ),
        ("build,a (s),b (s),day\n1,30,2m,x\n2,,1.5,y\n", AGEING | {"wide": True, "run_column": "build", "reward": 1}),
        ('"item" "size" "reward"\n"1" "a b" 1.234 2\n"2" "c" 3 NA\n', {"capacity": 9, "skip_incomplete": True}),
        ("2\n6\n\n5 4\n6 3\n", {"noise": {0: 0.5, 2: 0.5}}),
        ("3 6\n5 4\n6 3.5\n7 2\n0 1 1\n", {"noise": "near"}),
        ("2\n0 5 4\n1 6 3\n6\n", {}),
        ("x\nn 2\nc 9\nz 11\ntime 0\n1,5,4,1\n2,6,3,1\n-----\n" * 2, {"block": 2}),
    ],
    ids=[
        "log",
        "probabilities",
        "json",
        "junit",
        "durations",
        "stamps",
        "numbers",
        "wide",
        "r",
        "kplib",
        "pairs",
        "triples",
        "blocks",
    ],
)
def test_text(write, content, options):
    survive(lambda rng: load(write(damaged(content.encode(), rng)), **options), RUNS)


def test_hints(write):
    rng = random.Random(0)
    for _ in range(RUNS // 4):
        refused(write(damaged(rng.choice([SPANS, "build,a,b\n1,2,3\n"]).encode(), rng)))


def test_three_files(write):
    write("9\n", "k_c"), write("1\n2\n3\n", "k_p")
    survive(lambda rng: load(write(damaged(b"4\n5\n6\n", rng), "k_w")), RUNS)


def test_list(write):
    log, content = write(LOG), b"item,count,reward\nrow,2,\nplank,1,5\n"
    survive(lambda rng: load(log, capacity=99, items=write(damaged(content, rng), "today")), RUNS)


def test_workbook(write):
    data = workbook(s=TABLE)

    def attempt(rng):
        part = rng.choice(["sheet1", "sheet1", "workbook", "styles", "sharedStrings"])
        return load(write(repacked(data, lambda name, xml: damaged(xml, rng) if part in name else xml)), capacity=99)

    survive(attempt, RUNS // 3)


def test_rows():
    def attempt(rng):
        rows = [["a", 1, 2], ["b", 3, 4]]
        for _ in range(rng.randint(1, 3)):
            rng.choice(rows)[rng.randrange(3)] = rng.choice(VALUES)
        return from_rows([*rows, rng.choice(VALUES)] if rng.random() < 0.2 else rows, capacity=9, skip_incomplete=True)

    survive(attempt, RUNS)
