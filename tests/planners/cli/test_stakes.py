"""What the commands say of overruns, stopping and simulated figures."""

import json

import pytest

import skp_env
from skp_env import Instance, Item


@pytest.fixture
def day(skp):
    """'short' fits for sure. After it, 'long' overruns by 4 half of the time."""
    skp_env.save(Instance(10, [Item("short", 4, 6), Item("long", [5, 10], 4)], unit="minutes"), "day.json")
    return skp


def rows(text):
    return {key: value.strip() for key, gap, value in (line.partition("  ") for line in text.splitlines()) if gap}


def test_plan_gives_the_overrun_and_the_overtime(day):
    plan = json.loads(day("plan day.json --remaining 9 --overtime-rate 0.5 --json").out)
    assert [plan[key] for key in ("value", "overflow", "overflow_high", "overtime", "margin")] == [
        6.75,
        0.5,
        0.5,
        2.5,
        0,
    ]
    out = day("plan day.json --remaining 9 --overtime-rate 0.5 --overrun-cost 1").out
    assert "Stakes: an overrun costs 1 plus 0.5 for each minute over; the item that overruns pays nothing." in out
    assert rows(out)["Chance of overrunning"] == "50%" and rows(out)["Mean overtime"].startswith("2.5 minutes (5 when")


def test_a_likely_overrun_that_costs_nothing_gets_one_line_of_flags(day):
    assert "--max-overrun" not in day("plan day.json").out
    skp_env.save(Instance(10, [Item("a", {1: 0.25, 20: 0.75}, 1)]), "risky.json")
    for text in day("plan risky.json").out, day("plan risky.json --json").err:
        (line,) = [line for line in text.splitlines() if "--max-overrun" in line]
        assert "--overrun-cost" in line and "--overtime-rate" in line
    assert "--max-overrun" not in day("plan risky.json --overrun-cost 0").out


def test_every_command_knows_of_stopping(day):
    day("plan day.json --overrun-cost 10 --out p.skp")
    assert day("next p.skp --remaining 6 --done short").out == (
        "Stop: nothing that is left is worth the risk. "
        "The best item, 'long', would overrun with a chance of 50% and lose 3 on average.\n"
    )
    stop = json.loads(day("next p.skp --remaining 6 --done short --json").out)
    assert stop["item"] is None and "worth the risk" in stop["reason"]
    order = json.loads(day("order p.skp --json").out)
    assert (order["order"], order["value"], order["loss"]) == (["long", "short"], 7, 0)
    day("plan day.json --overrun-cost 10 --remaining 9 --out p.skp")
    order = day("order p.skp")
    assert order.out == "short\n" and "leaves out 1" in order.err
    assert "short → stop" in day("show p.skp").out
    assert "Stopped with 5 left" in day("rollout p.skp --narrate").out
    story = json.loads(day("rollout p.skp --narrate --json").out)
    assert story["stopped"] and [step["item"] for step in story["steps"]] == ["short"]


def test_next_names_the_limit_that_makes_it_stop(day):
    day("plan day.json --planner exact --max-overrun 0.1 --remaining 9 --out p.skp")
    assert "chance of overrunning within 10%" in day("next p.skp --remaining 5 --done short").out


def test_a_plan_that_stops_at_once(skp):
    skp_env.save(Instance(10, [Item("a", [1, 20], 1)], overrun_cost=5), "made.json")
    assert rows(skp("plan made.json --out p.skp").out)["Start with"] == "nothing: the plan stops at once"
    assert skp("order p.skp").out == "" and "\nstop\n" in skp("show p.skp").out
    assert json.loads(skp("rollout p.skp --json").out)["mean"] == 0


def test_a_loss_is_told_as_one(skp):
    skp_env.save(Instance(10, [Item("a", {1: 0.5, 12: 0.5}, 10)], overtime_rate=3), "made.json")
    skp("plan made.json --out p.skp")
    stories = "".join(skp(f"rollout p.skp --narrate --seed {seed}").out for seed in range(6))
    assert "a took 12 and overran by 2: a loss of 6.\nTotal reward -6." in stories


def test_a_rare_event_does_not_look_certain(skp):
    items = [*Item("small", [1, 2], 1).copies(150), Item("rare", {1: 1 - 1e-6, 5000: 1e-6}, 1)]
    skp_env.save(Instance(1000, items), "made.json")
    said = rows(skp("plan made.json --planner random --out p.skp").out)
    assert said["Expected reward"].startswith("151 ± 0.0") and "± 0 " not in said["Expected reward"]
    assert said["Chance of overrunning"].startswith("at most 0.0") and said["Mean overtime"] == "none seen"
    assert rows(skp("rollout p.skp --episodes 100").out)["Overran"] == "at most 3.7% (none in 100 simulated episodes)"


def test_rewards_that_are_all_zero_are_warned_of(skp):
    with open("log.csv", "w") as log:
        log.write("item,size,failed\na,1,0\na,2,0\nb,3,0\n")
    line = "plan log.csv --capacity 4 --reward-column failed"
    for text in skp(line).out, skp(line + " --json").err:
        assert any(line.startswith("Warning") and "'failed'" in line for line in text.splitlines())


def test_a_booked_list_is_not_said_to_stop(day):
    assert (
        "Stakes: an overrun costs 2. Every booked item is done, and pays.\n"
        in day("book day.json --overrun-cost 2").out
    )
