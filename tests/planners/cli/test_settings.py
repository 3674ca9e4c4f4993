"""`--settings FILE.toml` does what the same flags do on the command line."""

import json
from pathlib import Path

import pytest

from planners.cli.app import app

LOG = "day,task,minutes,who\n" + "".join(
    f"{day},{task},{size + day % 3},{'ab'[day % 2]}\n"
    for day in range(12)
    for task, size in zip("xyz", (9, 20, 31), strict=True)
)
SETTINGS = """
item-column = "task"
size_column = "minutes"
run-column = "day"
reward = "size"
capacity = "0.75h"
max-overrun = "10%"
merge-names = true
wide = false
items = "today.csv"
begin = 08:30:00
warm-up = 4

[book]
out = "booked.json"
must = "x"

[plan]
out = "today.skp"
"""
FLAGS = (
    "--item-column task --size-column minutes --run-column day --reward size --capacity 0.75h --max-overrun 0.1 "
    "--merge-names --items week/today.csv"
)


@pytest.fixture
def week(skp):
    Path("week").mkdir()
    Path("log.csv").write_text(LOG)
    Path("week/today.csv").write_text("item\nx\nz\n")
    Path("week/s.toml").write_text(SETTINGS)
    return Path("week/s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_books_as_its_flags_do_and_its_paths_are_relative_to_it(skp, week, encoding):
    week.write_text(SETTINGS, encoding=encoding, newline="\r\n")
    printed = skp("book log.csv --settings week/s.toml").out
    assert printed == skp(f"book log.csv {FLAGS} --begin 08:30 --must x").out
    assert "08:30" in printed and Path("week/booked.json").exists()


def test_one_file_serves_plan_backtest_and_show(skp, week):
    for command, more in ("plan", ""), ("backtest", "--warm-up 4"):
        from_file = json.loads(skp(f"{command} log.csv --json --settings week/s.toml").out)
        typed = json.loads(skp(f"{command} log.csv --json {FLAGS} {more}").out)
        assert from_file | {"seconds": 0} == typed | {"seconds": 0}
    assert "Guarantee" in skp("show week/today.skp --settings week/s.toml").out


def test_the_command_line_wins_over_the_table_and_the_table_over_the_rest(skp, week):
    def booked(flags):
        return json.loads(skp(f"book log.csv --json --settings week/s.toml {flags}").out)["items"]

    assert sorted(booked("")) == ["x", "z"]
    week.write_text(SETTINGS.replace("[book]", "[book]\ncapacity = 15"))
    assert booked("") == ["x"]
    assert booked("--capacity 35 --must z") == ["z"]


def test_a_typed_flag_replaces_the_other_way_to_say_it(skp):
    Path("s.toml").write_text("epsilon = 0.1\n")
    assert "either" in skp("plan paper --epsilon 0.1 --gap 0.1", status=2).err
    skp("plan paper --settings s.toml --gap 0.1")


def test_where_may_be_a_table(skp, week):
    week.write_text('where = {who = "a"}\n' + SETTINGS)
    assert skp("show log.csv --settings week/s.toml").out == skp(f"show log.csv {FLAGS} --where who=a").out


def test_every_command_has_the_flag(skp):
    for name in app.commands:
        assert "--settings FILE" in skp(f"{name} --help").out


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("capacty = 5", "'capacty' is not a flag of any command"),
        ("[book]\nbegn = '8:00'", "'begn' is not a flag of any command"),
        ("[plan]\nbegin = '8:00'", "no flag of skp plan"),
        ("[boook]\nbegin = '8:00'", "'boook' is not a command"),
        ("settings = 's.toml'", "'settings' is not a flag"),
        ("capacity = 8h", "line 1"),
        ("max-seconds = 'soon'", "max-seconds: 'soon'"),
        ("max-overrun = 'low'", "max-overrun: 'low'"),
        ("capacity = [1, 2]", "one value"),
        ("capacity = true", "a number"),
        ("wide = 'yes'", "true or false"),
        ("max-risk = 1\nmax_risk = 1", "twice"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(skp, text, part):
    Path("s.toml").write_text(text)
    message = skp("plan paper --settings s.toml", status=2).err
    assert message.startswith("error: s.toml: ") and part in message


def test_a_missing_file_is_named(skp):
    assert "none.toml" in skp("plan paper --settings none.toml", status=2).err
