import errno
import json
import os
import signal
import subprocess
import sys

import pytest

import planners
import skp_env
from planners import registry
from planners.history.certify import certify
from skp_env import Instance, Item
from skp_env.catalog.families import FAMILIES

COMMAND = [sys.executable, "-m", "planners.cli"]


def test_plan_save_and_roll_out(skp):
    plan = json.loads(skp("plan paper --planner opstok --epsilon 0.5 --delta 0.2 --out p.skp --json").out)
    assert (plan["planner"], plan["status"], plan["first_item"]) == ("opstok", "certified", "red")
    assert plan["lower"] <= plan["value"] == pytest.approx(4.4254, abs=1e-4) and plan["value"] <= plan["upper"]
    assert plan["samples"] == planners.load("p.skp").samples and plan["policies"] > 0 and plan["seconds"] > 0
    played = json.loads(skp("rollout p.skp --episodes 5000 --seed 1 --json").out)
    assert played["low"] <= plan["value"] <= played["high"]
    assert "probability at least 0.8" in skp("rollout p.skp").out
    story = skp("rollout p.skp --narrate").out.splitlines()
    assert story[1].startswith("red took 3 and paid") and story[-1].startswith("Total reward")


@pytest.mark.parametrize("name", registry.PLANNERS)
def test_every_planner_by_name(skp, name):
    plan = json.loads(skp(f"plan adaptive --planner {name} --max-samples 100 --delta 0.1 --json").out)
    assert plan["planner"] == name and plan["samples"] <= 100 and 0 < plan["value"] <= 16.7


def test_a_day_with_a_log(skp):
    out = skp("plan workout --out today.skp").out
    for phrase in (
        "10 items, capacity 60 minutes",
        "Start with  ",
        "Nine times in ten",
        "overrunning",
        "cross-validated",
    ):
        assert phrase in out
    assert skp("next today.skp --remaining 41.5 --done rowing").out == "swimming (100% chance of fitting)\n"
    assert skp("next today.skp --remaining 41m30s --done rowing --json").out.startswith('{"item": "swimming"')
    assert skp("next today.skp --remaining 1").out.startswith("Stop")
    order = skp("order today.skp")
    assert sorted(order.out.splitlines()) == sorted(skp_env.load("workout").table.names) and "loses" in order.err
    assert "left (" in skp("show today.skp --out today.png").out
    with open("today.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"


def test_a_plan_from_mid_episode_remembers_what_was_done(skp):
    plan = json.loads(skp("plan paper --remaining 4 --done red --out p.skp --json").out)
    assert (plan["first_item"], plan["value"]) == ("yellow", pytest.approx(1.799, abs=1e-3))
    assert skp("next p.skp --remaining 4").out == skp("next p.skp --remaining 4 --done red").out
    assert "red" not in skp("order p.skp").out


def test_generate_writes_what_the_function_returns(skp):
    skp("generate --items 5 --family heavy --seed 3 --out made.json")
    assert skp_env.load("made.json") == skp_env.generate(5, "heavy", 3)


def test_rounding_is_reported(skp):
    skp_env.save(Instance(1, Item("a", {"distribution": "uniform", "low": 0, "high": 1}, 1).copies(2)), "made.json")
    assert "rounding cost at most 0.002\n" in skp("plan made.json").out


def test_names_stay_text(skp):
    skp_env.save(Instance(3, [Item("[bold]x[/]\x1b[2J\n", [1, 4], 1)], name="\x1b]0;x\x07"), "made.json")
    for line in (
        "plan made.json --out p.skp",
        "show p.skp",
        "order p.skp",
        "next p.skp --remaining 3",
        "rollout p.skp --narrate",
    ):
        out = skp(line).out
        assert "[bold]x[/]\\x1b[2J\\n" in out and "\x1b" not in out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plan missing.json", "missing.json"),
        ("plan paper --planner opstock", "Did you mean 'opstok'"),
        ("plan paper --epsilon 1 --gap 0.1", "either"),
        ("plan paper --planner opstok --gap 0.1", "use --epsilon"),
        ("plan paper --delta 2", "delta"),
        ("plan workout --max-reward 3", "--certify"),
        ("plan workout --certify --planner exact", "--planner"),
        ("plan workout --certify", "--max-reward"),
        ("plan paper --max-seconds nan", "seconds"),
        ("plan paper --capacity 1", "nothing can ever fit"),
        ("plan paper --remaining 8", "more than the capacity"),
        ("plan paper --done red", "--remaining"),
        ("plan paper --out nowhere/p.skp", "no folder"),
        ("plan made.json --out made.json", "overwrite the input"),
        ("plan near-50 --planner exact", "--planner auto"),
        ("plan p.skp", "plan"),
        ("next p.skp --remaining 3 --done purpel", "Did you mean 'purple'"),
        ("next p.skp --remaining -1", "negative"),
        ("next made.json --remaining 3", "not a plan file"),
        ("rollout missing.skp", "missing.skp"),
        ("show p.skp --out p.txt", ".png"),
        ("show p.skp --capacity 3", "--capacity"),
        ("generate --family heavvy --out x.json", "Did you mean 'heavy'"),
        ("generate --items 1000000 --out x.json", "limit"),
    ],
)
def test_bad_input_exits_with_2_and_the_cause(skp, line, cause):
    skp_env.save(skp_env.load("paper"), "made.json")
    planners.Greedy().plan(skp_env.load("paper")).save("p.skp")
    error = skp(line, status=2).err
    assert cause in error.splitlines()[-1] and error.lower().count("error:") == 1


def test_a_plan_that_cannot_be_saved_is_still_printed(skp, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    printed = skp("plan paper --out p.skp", status=2)
    assert "4.42535" in printed.out and "could not be saved to p.skp: No space" in printed.err


def test_demo(skp):
    out = skp("demo").out
    rows = {line.split()[0]: line.split()[1:] for line in out.split("\n\n")[-2].splitlines()}
    assert rows["OpStoK"][:3] == ["certified", "4.4254", "100.0%"] and rows["Greedy"][1] == "4.3361"
    assert float(rows["MaskablePPO"][1]) > 4.3 and rows["MaskablePPO"][4] == "10,000"
    assert "├─ 4 left (96%): yellow" in out


def test_next_and_help_load_nothing_heavy(skp):
    skp("plan near-50 --gap 0.02 --out p.skp")
    for words, heavy in ("next p.skp --remaining 363", "numba torch scipy matplotlib"), ("--help", "numpy rich"):
        result = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *words.split()], capture_output=True)
        loaded = {line.split()[-1] for line in result.stderr.decode().splitlines()}
        assert result.returncode == 0 and "click" in loaded and not loaded & set(heavy.split())


def test_ctrl_c_keeps_the_best_plan_so_far(tmp_path):
    words = "plan paper --planner bracket --epsilon 1e-9 --max-samples 100000000000 --json --out"
    command = [*COMMAND, *words.split(), tmp_path / "p.skp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "samples, " in line)
        process.send_signal(signal.SIGINT)
        plan = json.loads(process.communicate(timeout=120)[0])
    assert (plan["status"], plan["note"]) == ("stopped", "Interrupted.")
    assert 0 < planners.load(tmp_path / "p.skp").lower == plan["lower"] <= 4.42536


def test_copies_are_listed_on_one_line(skp):
    skp_env.save(Instance(9, [*Item("hip", [1, 2], 3).copies(30), Item("hip #31", 1, 3)]), "made.json")
    assert [line.split("  ")[0] for line in skp("show made.json").out.splitlines()[3:]] == ["hip × 30", "hip #31"]


def test_generate_lists_its_families(skp):
    assert all(f"\n  {family} " in skp("generate --help").out for family in FAMILIES)


def test_certify_says_what_its_bounds_are_about(skp):
    line = "plan workout --certify --max-reward 500 --delta 0.1"
    plan, direct = json.loads(skp(line + " --json").out), certify(skp_env.load("workout"), 0.1, 500)
    assert (plan["lower"], plan["upper"], plan["cross_validated"]) == (direct.lower, direct.upper, None)
    assert plan["measure_next"] == list(direct.measure_next) != []
    out = skp(line).out
    assert "at least 0.9, for the distribution that the rows came from" in out and "Measure next" in out
