import json
from pathlib import Path

import pytest

import skp_env


@pytest.fixture
def log(skp):
    Path("log.csv").write_text("item,size (min),reward\nhip,4,6\nhip,8,6\nknee,3,4\nknee,5,4\n[b]eye,2,1.5\n", "utf-8")
    return "log.csv --capacity 10"


def test_json_is_one_object_with_the_stated_keys(skp, log):
    assert json.loads(skp(f"book {log} --max-overrun 0.5 --must knee --json").out) == {
        "items": ["knee", "hip"],
        "value": 10,
        "upper": 10,
        "status": "exact",
        "overrun": 0.5,
        "overtime": 1,
        "starts": [{"item": "knee", "median": 0, "p90": 0}, {"item": "hip", "median": 3, "p90": 5}],
    }


def test_the_report_has_the_order_the_risk_and_the_advice(skp, log):
    printed = " ".join(skp(f"book {log} --overrun-cost 1").out.split())
    assert "[b]eye 0 0 knee 2 2 hip 5 7" in printed and "Chance of overrunning 75%" in printed
    assert "2.25 minutes" in printed and "no list is better" in printed and "--overtime-rate" in printed
    assert "--overtime-rate" in skp(f"book {log} --overrun-cost 1 --json").err


def test_starts_can_be_clock_times(skp, log):
    printed = " ".join(skp(f"book {log} --overrun-cost 1 --begin 23:54").out.split())
    assert "knee 23:56 23:56 hip 23:59 00:01 +1d" in printed
    assert "--unit" in skp("book paper --max-overrun 0.1 --begin 8:00", status=2).err


def test_the_booked_items_are_saved_for_planning(skp, log):
    skp(f"book {log} --max-overrun 0.25 --out booked.json")
    booked = skp_env.load("booked.json")
    assert (booked.table.names, booked.capacity, booked.max_overrun) == (("[b]eye", "hip"), 10, 0.25)
    assert "overwrite" in skp(f"book {log} --max-overrun 0.25 --out log.csv", status=2).err


def test_a_search_that_is_cut_short_prints_its_bounds(skp):
    assert "≤ this list ≤ the best list ≤" in skp("book near-50 --max-overrun 0.1 --max-seconds 0").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--max-overrun"),
        ("--max-overrun 0.1 --must hip --must knee", "'knee' cannot be booked beside 'hip'"),
        ("--max-overrun 10", "probability"),
        ("--overtime-rate -1", "negative"),
    ],
)
def test_bad_input_exits_with_its_cause(skp, log, flags, message):
    assert message in skp(f"book {log} {flags}", status=2).err


def test_a_tiny_chance_is_not_printed_as_none(skp):
    items = [
        skp_env.Item("m", 5, 1),
        skp_env.Item("i", {1: 1, 6: 1e-18}, 2),
        skp_env.Item("j", {1: 1, 6: 1e-30}, 1.999),
    ]
    skp_env.save(skp_env.Instance(10, items, max_overrun=1e-20), "rare.json")
    printed = " ".join(skp("book rare.json --must m").out.split())
    assert "Expected value 2.999 Chance of overrunning 1e-28%" in printed
