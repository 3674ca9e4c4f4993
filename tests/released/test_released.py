"""Programs written against a release keep working. Each folder here holds one's interface and its docs' examples."""

import json
from dataclasses import dataclass
from pathlib import Path

import click
import gymnasium as gym
import pytest

import skp_env
from planners.cli.app import app
from tests.examples import run_examples
from tests.released.interface import breaks, describe, snapshot

HERE = Path(__file__).parent
FIRST = HERE / "0.1.0" / "interface.json"

HARMLESS = {
    # An estimate that leant too low, and was corrected.
    "On rows it has not seen  about 465.8 (cross-validated)",
    # Both defaults are functions that always answer False.
    "names planners:evaluate parameters halted was <class 'bool'>, and is <function>",
}
"""Differences that break no program, each with its reason."""

REWORDED = {
    "In 80 runs, 21 to 100, the plan": [
        "This replays 80 days, 21 to 100",
        "with the plan it would have been worth 121.",
        "The best one (most reward for the time first) would have given 116 in reward a day",
    ],
    "The plan is better by 5 a run": [
        "The plan is better by 5 a day (4.1%), which is more than chance.",
        "most reward for the time first 116 3.8% 5 1 to 9",
    ],
    "The plan overran in 16% of runs": ["16% of days would have run over", "with 4% of days running over"],
    "The plan earned less and overran": [
        "The plan expected 6% of days to run over",
        "It expected 145 in reward a day after the cost of running over, and gave 121.",
        "So it gave less and ran over more often than it promised, by more than chance.",
    ],
    "The plan earned less than it promised": [
        "The plan expected 4% of days to run over",
        "It expected 131 in reward a day after the cost of running over, and gave 121.",
        "So it gave less than it promised, by more than chance.",
    ],
    "value a run overruns": ["net reward a day days over the plan's lead 95% range"],
    "as-logged 102": ["in the order logged, while time lasts 102 17.5% 19 11 to 28"],
    "shortest 101": ["shortest first 101 17.5% 20 11 to 29"],
    "ratio 116": ["most reward for the time first 116 3.8% 5 1 to 9"],
}
"""The backtest's verdict is prose for a manager, and programs read its JSON. For the start of each released line of
that verdict, these are the phrases that now give its figures."""


def is_still_said(line, printed):
    line = " ".join(line.split())
    phrases = next((phrases for start, phrases in REWORDED.items() if line.startswith(start)), [line])
    return all(phrase in " ".join(printed.split()) for phrase in phrases)


def broken(frozen):
    promised = json.loads(frozen.read_text(encoding="utf-8"))
    return list(breaks(promised, snapshot(HERE.parents[1], promised["names"])))


def in_release(path):
    return f"{path.parent.name}-{path.stem}"


@pytest.mark.parametrize("frozen", sorted(HERE.glob("*/interface.json")), ids=in_release)
def test_the_interface_is_kept(frozen):
    assert set(broken(frozen)) - HARMLESS == set()


@pytest.mark.parametrize("page", sorted(HERE.glob("*/*.md")), ids=in_release)
def test_the_examples_run_and_print_the_lines_that_they_showed(page, skp, monkeypatch):
    for shown, printed in run_examples(page, skp, monkeypatch):
        missing = {line for line in shown.splitlines() if not is_still_said(line, printed)}
        assert missing - HARMLESS == set()


def test_the_options_of_load_are_still_known():
    """They go through `**options`, so no signature shows them."""
    options = "capacity max_risk resolution unit time_format encoding item_column size_column reward_column reward"
    options += " items skip_incomplete merge_names decimal sheet block noise"
    assert skp_env.load("paper", **dict.fromkeys(options.split())) == skp_env.load("paper")


def test_damage_to_the_real_interface_is_found(monkeypatch):
    before = set(broken(FIRST))
    monkeypatch.delattr(skp_env, "generate")
    monkeypatch.delattr(skp_env.Item, "from_function")
    monkeypatch.delitem(app.commands, "demo")
    monkeypatch.delitem(gym.registry, "StochasticKnapsackRandom-v0")
    show = app.commands["show"]
    kept = [each for each in show.params if "--out" not in each.opts]
    monkeypatch.setattr(show, "params", [*kept, click.Option(["--new"], required=True)])
    assert set(broken(FIRST)) - before == {
        "names skp_env:generate is gone",
        "names skp_env:Item members from_function is gone",
        "commands demo is gone",
        "envs StochasticKnapsackRandom-v0 is gone",
        "commands show flags --out is gone",
        "commands show flags --new is new and required",
    }


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=1, c=2, d=3: 0, None),
        (lambda a, *, c=2: 0, "parameters b is gone"),
        (lambda a, *, b=1, c=2: 0, "positions 1 is gone"),
        (lambda a, c=2, b=1: 0, "positions 1 was b, and is c"),
        (lambda a, b=5, *, c=2: 0, "parameters b was 1, and is 5"),
        (lambda a, b, *, c=2: 0, "parameters b was 1, and is <required>"),
        (lambda a, b=1, *, c=2, d: 0, "parameters d is new and required"),
    ],
)
def test_a_signature_may_only_grow(later, fault):
    found = list(breaks(describe(lambda a, b=1, *, c=2: 0), describe(later)))
    assert fault in found if fault else found == []


def test_fields_and_attributes_count_as_members(monkeypatch):
    @dataclass
    class Sample:
        field: int

        def __post_init__(self):
            self.attribute = self._private = 0

    monkeypatch.setattr("tests.released.interface.PACKAGES", [__name__.partition(".")[0]])
    assert set(describe(Sample)["members"]) == {"field", "attribute"}
