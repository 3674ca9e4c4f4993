import csv
import json
import subprocess
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner

from planners.bench import schedule
from planners.cli.commands.bench import bench
from skp_env import InputError, generate
from tests.reference import brute_force


def invoke(*arguments):
    return CliRunner().invoke(bench, list(map(str, arguments)), catch_exceptions=False)


def test_it_runs_logs_and_prints_names_as_text(tmp_path):
    log = tmp_path / "[red]=1+1 <b>:smile:.csv"
    log.write_text("item,size,reward\na,1,5\na,3,5\nb,2,2\n")
    result = invoke(
        "--instances",
        log,
        "--capacity",
        2,
        "--agents",
        "greedy, uct",
        "--samples",
        "1e2",
        "--seeds",
        2,
        "--out",
        tmp_path,
    )
    assert result.exit_code == 0
    assert "[red]=1+1 <b>:smile:: v* = 2.5" in result.stdout and "100.0%" in result.stdout
    assert "5/5" in result.stderr and "5/5" not in result.stdout
    assert len((tmp_path / "results.jsonl").read_text().splitlines()) == 4 and (tmp_path / "report.html").exists()


def test_without_the_rl_extra_the_default_agents_run_and_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "find_spec", lambda package: None)
    result = invoke("--instances", "paper", "--samples", 50, "--seeds", 1, "--out", tmp_path)
    rows = [json.loads(line) for line in (tmp_path / "results.jsonl").read_text().splitlines()]
    assert [row["agent"] for row in rows if not row["error"]] == [
        "opstok",
        "bracket",
        "plug-in",
        "sample-greedy",
        "uct",
        "adaptive-greedy",
        "fixed-order",
        "greedy",
        "random",
    ]
    assert 'pip install ".[rl]"' in result.stderr


def test_a_budget_that_is_no_number_is_named(tmp_path):
    with pytest.raises(InputError, match="'lots'"):
        invoke("--samples", "10,lots", "--out", tmp_path)


def test_importing_the_command_loads_nothing_heavy():
    script = "import sys, planners.cli.commands.bench; print({'numpy', 'planners.bench'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_suites_with_stakes_and_a_planner_from_this_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_rule.py").write_text("import planners\nclass Rule(planners.Greedy): ...")
    suites = "--suite", "near:3:2", "--suite", "coin:3:1", "--overrun-cost", 9
    result = invoke(*suites, "--agents", "my_rule:Rule,greedy", "--samples", 9, "--seeds", 1, "--out", "out")
    del sys.modules["my_rule"]
    assert "Suite near:3: the interquartile mean over 2 instances" in result.stdout
    with open("out/table.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["suite"], row["agent"]) for row in rows[::2]] == [
        (s, "my_rule:Rule") for s in ("near:3", "near:3", "coin:3")
    ]
    assert float(rows[0]["reference"]) == pytest.approx(brute_force(replace(generate(3, "near", 5000), overrun_cost=9)))
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(text in page for text in ("All suites", "Interquartile mean", "Probability of improvement"))
