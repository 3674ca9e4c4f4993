"""Writing the page: the command, its keyword twin, the file's size, and what is refused."""

from pathlib import Path

import numpy as np
import pytest

import planners
import skp_env
from planners.display.day import page, tables
from skp_env import InputError, Instance, Item


def test_the_command_writes_what_the_function_returns(skp, workout):
    workout.save("today.skp")
    printed = skp("show today.skp --out Day.HTML")
    assert printed.out.startswith("Wrote Day.HTML") and printed.err == ""
    assert Path("Day.HTML").read_bytes().decode() == planners.day_page(workout)
    assert "://" not in planners.day_page(workout)


def test_the_command_says_how_to_get_a_clock(skp):
    skp("plan paper --out paper.skp")
    assert "--unit" in skp("show paper.skp --out day.html").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("workout --out day.html", "workout is an instance"),
        ("ratio.skp --out day.html", "ratio policy has none. Plan again with --planner auto"),
        ("random.skp --out day.html", "random policy has none"),
        ("ratio.skp --out nowhere/day.html", "there is no folder"),
        ("ratio.skp --out day.txt", ".html"),
    ],
)
def test_a_refusal_names_its_cause_and_keeps_the_old_page(skp, line, cause):
    planners.AdaptiveGreedy().plan(skp_env.load("paper")).save("ratio.skp")
    planners.Random().plan(skp_env.load("paper")).save("random.skp")
    Path("day.html").write_text("old")
    assert cause in skp(f"show {line}", status=2).err
    assert Path("day.html").read_text() == "old"


def test_only_a_plan_is_taken(workout):
    with pytest.raises(InputError, match="needs a Plan"):
        planners.day_page(workout.policy)


@pytest.mark.parametrize("most_bytes", [1000, 20_000], ids=["the table", "the whole page"])
def test_a_plan_that_is_too_large_names_the_flag(monkeypatch, workout, most_bytes):
    monkeypatch.setattr(tables, "MOST_BYTES", most_bytes)
    with pytest.raises(InputError, match=r"too large.*--resolution"):
        planners.day_page(workout)


def test_too_many_items_are_refused():
    plan = planners.Greedy().plan(Instance(5, Item("a", [1, 2], 1).copies(page.MOST_ITEMS + 1)))
    with pytest.raises(InputError, match=r"up to 10,000 items.*--items"):
        planners.day_page(plan)


def test_fourteen_items_in_tenths_of_a_minute_take_under_two_megabytes():
    # Equal ratios make the choice change often along a row of the table.
    sizes = np.round(np.random.default_rng(0).uniform(5, 30, (14, 10)), 1)
    plan = planners.Exact().plan(Instance(120, [Item(f"{k}", list(row), row.mean()) for k, row in enumerate(sizes)]))
    assert plan.policy.actions.shape == (2**14, 1201) and len(planners.day_page(plan)) < 2e6
