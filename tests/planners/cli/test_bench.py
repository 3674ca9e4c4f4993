import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from planners.bench import schedule
from planners.cli.bench import bench
from skp_env import InputError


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
        "uct",
        "greedy",
        "random",
    ]
    assert 'pip install ".[rl]"' in result.stderr


def test_a_budget_that_is_no_number_is_named(tmp_path):
    with pytest.raises(InputError, match="'lots'"):
        invoke("--samples", "10,lots", "--out", tmp_path)


def test_importing_the_command_loads_nothing_heavy():
    script = "import sys, planners.cli.bench; print({'numpy', 'planners.bench'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
