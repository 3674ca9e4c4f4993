import dataclasses
import gzip
import subprocess
import sys
from typing import Any

import click
import gymnasium as gym
import pytest
from click.testing import CliRunner

import planners
from planners.cli.flags.reading import with_reader_options
from skp_env import catalog, from_rows, load
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.options import ReaderOptions
from tests.skp_env.formats.helpers import refused, workbook

OPTIONS = [field.name for field in dataclasses.fields(ReaderOptions)]
GENERAL = {"capacity": "9:30", "time_format": "mm:ss", "unit": "min", "max_risk": 0.5, "resolution": "30s"}
GENERAL |= {"day_length": 8}
STAKES = {"overrun_cost": 0, "overtime_rate": 2, "overrun_pays": True, "max_overrun": 0.5, "setup": "90s"}
ANY_LOG = {"reward": 0, "items": ["a"], "allow_new": True, "prior": 1, "skip_incomplete": True, "merge_names": True}
ANY_LOG |= {"forecast": True, "id_column": "item"}
RUNS = {"last": 1, "half_life": 1}
TABLES = {
    "item_column": "item",
    "size_column": "size",
    "start_column": "from",
    "end_column": "to",
    "reward_column": "reward",
    "run_column": "reward",
    "wide": True,
    "where": "item=a",
    "decimal": "point",
    "date_order": "dmy",
    "clock": 24,
    "estimate_column": "reward",
    "by": "from",
}
LOG_OPTIONS = ANY_LOG | RUNS | TABLES
SPECIAL = LOG_OPTIONS | {"encoding": "utf-8", "sheet": 1, "block": 1, "noise": "coin"}
SPAN = {"start_column": "from", "end_column": "to"}
COMPANIONS = (
    dict.fromkeys([*SPAN, "clock"], SPAN) | {key: {"run_column": "reward"} for key in RUNS} | {"wide": {"reward": 1}}
)
TABLE = [["item", "size", "reward", "from", "to"], ["a", 1, 2, "3:00 pm", "3:04 pm"]]


def make(instance, **options):
    return gym.make("StochasticKnapsack-v0", instance=instance, **options)


@pytest.mark.parametrize(
    ("content", "applying"),
    [
        ('{"items": [{"name": "a", "size": 1, "reward": 2}]}', ["encoding"]),
        ("item,size,reward,from,to\na,1,2,3:00 pm,3:04 pm\n", [*LOG_OPTIONS, "encoding"]),
        ('<testsuite><testcase name="a" time="1"/></testsuite>', [*ANY_LOG, *RUNS, "decimal", "encoding"]),
        ('{"a": 1}', [*ANY_LOG, "encoding"]),
        (workbook(s=TABLE), [*LOG_OPTIONS, "sheet"]),
        ("1 5\n2 1\n", ["encoding", "noise"]),
        ("x\nn 1\nc 5\n1,2,1,1\n", ["encoding", "noise", "block"]),
        (TABLE, LOG_OPTIONS),
        (load("paper"), []),
    ],
    ids=["json", "csv", "junit", "durations", "xlsx", "classic", "blocks", "rows", "instance"],
)
def test_no_option_is_ignored(write, content, applying):
    source = write(content) if isinstance(content, str | bytes) else content
    reader = from_rows if content is TABLE else load
    needs = {"reward": 1} if content == '{"a": 1}' else {}
    for option, value in SPECIAL.items():
        given = (
            (needs if option in applying else {})
            | {option: value}
            | (COMPANIONS.get(option, {}) if "wide" in applying or option in SPAN else {})
        )
        if option == "id_column":
            given["items"] = ["a"]
        if option in applying and option in ("forecast", "estimate_column", "by"):
            refused(source, "too small for a forecast", reader=reader, capacity=9, **given)
        elif option in applying:
            assert reader(source, capacity=9, **given).capacity == 9
        else:
            refused(source, "does not apply", reader=reader, capacity=9, **given)
    instance = reader(source, **dict.fromkeys(OPTIONS) | GENERAL | needs)
    assert (instance.capacity, instance.unit, instance.max_risk, instance.resolution) == (9.5, "minutes", 0.5, 0.5)
    staked = reader(source, **GENERAL | STAKES | needs)
    assert {key: getattr(staked, key) for key in STAKES} == STAKES | {"setup": 1.5}
    assert sorted([*GENERAL, *STAKES, *SPECIAL]) == sorted(OPTIONS)


def test_the_docstring_of_load_names_every_option():
    assert [option for option in OPTIONS if f"`{option}`" not in load.__doc__] == []


@pytest.mark.parametrize("value", [5, None])
def test_a_misspelt_option_is_named(value):
    refused("paper", "'capcity'", "Did you mean 'capacity'", reader=make, capcity=value)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("value", [-1, float("nan"), b"x", "\x1b?", object()])
def test_a_senseless_value_of_any_option_is_refused(option, value):
    refused("workout", **{option: value})


def test_every_option_has_a_flag_and_only_those_given_arrive():
    seen = []

    @click.command()
    @click.argument("path")
    @click.option("--seed", default=0)
    @with_reader_options
    def command(path: str, reader: dict[str, Any], seed: int = 0):
        seen.append((path, seed, reader))

    flags = {parameter.name: parameter.opts for parameter in command.params}
    assert [flags[option] for option in OPTIONS] == [["--" + option.replace("_", "-")] for option in OPTIONS]
    CliRunner().invoke(command, ["x", "--capacity", "10m", "--reward", "0", "--skip-incomplete", "--seed", "3"])
    assert seen == [("x", 3, {"capacity": "10m", "reward": 0, "skip_incomplete": True})]
    CliRunner().invoke(command, ["x", "--max-overrun", "10%", "--reward", "size", "--where", "a=1", "--where", "a=2"])
    assert seen[1][2] == {"max_overrun": 0.1, "reward": "size", "where": ("a=1", "a=2")}


def test_the_workout_log_loads_by_name():
    instance = make("workout").unwrapped.instance
    assert (instance.name, instance.capacity, instance.unit) == ("workout", 60, "minutes")
    assert "rowing" in instance.table.names
    assert load("workout", capacity="45m").capacity == 45
    refused(catalog.path("workout"), "--capacity")


def test_a_file_wins_over_a_catalog_name_but_a_folder_does_not(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("1 5\n2 1\n", "paper")
    (tmp_path / "workout").mkdir()
    assert (load("paper").capacity, load("workout").capacity) == (5, 60)


def test_an_unknown_name_gets_a_suggestion(write):
    refused("workuot", "Did you mean 'workout'")
    refused("qqqq", "paper, ")
    refused(write("", "runs.csv").with_name("rnus.csv"), "Did you mean 'runs.csv'")


def test_what_is_no_instance_is_called_by_its_name(write, tmp_path):
    planners.Greedy().plan(make("paper")).save(tmp_path / "today.skp")
    refused(tmp_path / "today.skp", "a plan")
    refused(tmp_path, "cannot be read")
    refused(write(gzip.compress(b"item,size")), "compressed")
    refused(write(b"\xd0\xcf\x11\xe0" + bytes(99)), ".xls ")
    refused(write(bytes(range(256))), "not text")
    refused(TABLE, "from_rows")
    refused("a\0b", "no file")


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    refused(tmp_path / "huge.csv", "256 MB")


def test_readers_are_imported_only_when_used():
    code = (
        "import sys, skp_env; print(*(m for m in sys.modules if m.startswith('skp_env.formats.'))); "
        "skp_env.load('workout'); print('openpyxl' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "skp_env.formats.loading",
        "False",
    ]
