import json
import signal
from pathlib import Path

import pytest

import planners
from planners.history.backtest.quick import Quick

WIDE = "build,lint,unit,browser\n1,30,200,610\n2,35,,580\n3,30,240,900\n4,30,210,600\n"
LOG = "wide.csv --wide --run-column build --reward 1 --capacity 850"


@pytest.fixture(autouse=True)
def wide(skp):
    Path("wide.csv").write_text(WIDE)


def test_json_has_these_keys_and_is_what_python_gives(skp):
    printed = skp(f"backtest {LOG} --overrun-cost 1 --json")
    found = json.loads(printed.out)
    assert list(found) == ["runs", "plan", "promised", "rules", "warnings", "by_run", "actual", "coverage"]
    assert list(found["plan"]) == list(found["promised"]) == list(found["actual"]) == ["mean", "overrun"]
    assert {name: list(rule) for name, rule in found["rules"].items()} == {
        name: ["mean", "overrun", "lead"] for name in ("as-logged", "shortest", "ratio")
    }
    assert found["by_run"][:2] == [
        {"run": "2", "value": 2, "overrun": False, "promised": 2},
        # With 580 left, the browser tests are as likely to cost 1 as to pay 1.
        {"run": "3", "value": 2, "overrun": False, "promised": 3},
    ]
    options = {"wide": True, "run_column": "build", "reward": 1, "capacity": 850, "overrun_cost": 1}
    result = planners.backtest("wide.csv", **options, out="page.html")
    assert found == result.as_dict() and str(result) in printed.err and Path("page.html").exists()


def test_a_folder_of_reports_needs_no_run_column(skp):
    Path("reports").mkdir()
    cases = '<testcase name="slow" time="8"/><testcase name="flaky" time="5"><failure/></testcase>'
    for build in 9, 10, 11:
        Path(f"reports/build-{build}.xml").write_text(f"<testsuite>{cases}</testsuite>")
    found = json.loads(skp("backtest reports --capacity 10s --json").out)
    assert [run["value"] for run in found["by_run"]] == [1, 1] and "build-10" in found["by_run"][0]["run"]
    assert (found["rules"]["as-logged"]["mean"], found["rules"]["ratio"]["mean"]) == (0, 1)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", Quick()),
        ("--planner auto", planners.Auto()),
        ("--gap 0.1", planners.Auto(gap=0.1)),
        ("--planner bracket --seed 3 --delta 0.1", planners.Bracket(seed=3, delta=0.1)),
    ],
)
def test_the_planner_gets_its_settings_and_its_budget(skp, monkeypatch, flags, expected):
    calls = []

    def plan(self, env, state, budget):
        calls.append((self, budget))
        return planners.Greedy().plan(env)

    monkeypatch.setattr(type(expected), "plan", plan)
    skp(f"backtest {LOG} {flags} --max-samples 500 --warm-up 3")
    assert calls == [(expected, planners.Budget(samples=500))]


def test_ctrl_c_drops_the_plan_that_it_cut_short_and_reports_the_rest(skp, monkeypatch):
    calls, original = [], Quick.plan

    def plan(*arguments):
        calls.append(None)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(Quick, "plan", plan)
    printed = skp(f"backtest {LOG}").out
    assert printed.startswith("Interrupted: these are the runs done so far. This replays 2 builds, 2 to 3,")


@pytest.mark.parametrize(
    ("setting", "flags", "note"),
    [
        ('items = "waiting.csv"\nid-column = "patient"', "--book", "waiting list in the settings is not used"),
        ('items = "waiting.csv"\nid-column = "patient"', "", "waiting list in the settings is not used"),
        ('rooms = "timetable.csv"\nmatch = "service"', "--book", "timetable in the settings is not used"),
        ("rooms = 3", "", "only --book replays rooms"),
        ('planner = "greedy"', "--book", "'planner' is not used"),
    ],
)
def test_settings_that_are_meant_for_booking_next_week_are_passed_over(skp, setting, flags, note):
    Path("waiting.csv").write_text("patient,item\n007,lint\n008,lint\n")
    Path("week.toml").write_text(setting)
    line = f"backtest {LOG} --max-overrun 0.1 --json {flags}"
    printed = skp(f"{line} --settings week.toml")
    assert printed.out == skp(line).out and note in printed.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{LOG} --out wide.csv", "would overwrite the input"),
        (f"{LOG} --out nowhere/page.html", "there is no folder"),
        (f"{LOG} --book", "say what an overrun means"),
        (f"{LOG} --book --max-overrun 0.1 --planner auto", "takes no --planner"),
        (f"{LOG} --rooms 2", "--rooms needs --book"),
        (f"{LOG} --book --max-overrun 0.1 --rooms 0", "--rooms must be a whole number of at least 1"),
        (f"{LOG} --book --max-overrun 0.1 --rooms week.csv", "a timetable says nothing of past runs"),
        (f"{LOG} --failures", "--failures needs rewards from the log"),
        ("paper", "log"),
        ("workout", "needs --run-column"),
    ],
)
def test_bad_input_is_refused_before_any_work(skp, line, message):
    assert message in skp(f"backtest {line}", 2).err
