import re
import sys

from planners import bench
from planners.rl.settings import TUNED
from scripts import generalise, publish_benchmark, tune_rl


def test_the_published_table_is_that_of_the_published_rows():
    results = bench.read(publish_benchmark.RESULTS)
    page = (publish_benchmark.DOCS / "results" / "contest.md").read_text("utf-8")
    assert publish_benchmark.TABLE.search(page)[0] == publish_benchmark.markdown(results)
    assert len(results.cells) == len(results.references) * len(results.agents) * len(publish_benchmark.SAMPLES)
    assert all(cell.seeds == publish_benchmark.SEEDS for cell in results.cells.values())
    assert all(run.samples <= run.budget for run in results.runs)


def test_the_documented_settings_are_the_tuned_and_published_ones():
    page = (publish_benchmark.DOCS / "reference" / "agents.md").read_text("utf-8")
    for algorithm, by_budget in TUNED.items():
        for budget, settings in by_budget.items():
            assert " | ".join([f"| {algorithm}", f"{budget:,}", *map(str, settings.values())]) in page
    for run in bench.read(publish_benchmark.RESULTS).runs:
        assert run.agent not in TUNED or TUNED[run.agent][run.budget].items() <= run.settings.items()


def test_tuning_puts_an_agent_that_learns_above_one_that_does_not(monkeypatch):
    monkeypatch.setattr(tune_rl, "INSTANCES", tune_rl.INSTANCES[:1])
    candidates = [{"learning_rate": rate, "n_steps": 20, "minibatches": 2, "n_epochs": 4} for rate in (0.0, 0.003)]
    assert tune_rl.ranked("maskable-ppo", 1000, candidates) == candidates[::-1]


def test_an_agent_trained_on_new_instances_beats_random_on_unseen_ones(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["generalise", "--steps", "3000", "--instances", "10", "--items", "8"])
    generalise.main()
    shares = {
        name: float(share) for name, share in re.findall(r"^\| (\S+) \| ([\d.]+)%", capsys.readouterr().out, re.M)
    }
    assert shares["random"] + 3 < shares["maskable-ppo"] <= 100
