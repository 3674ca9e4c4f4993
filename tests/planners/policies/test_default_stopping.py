"""A planner that is written with public names alone works under every kind of stakes."""

import json
import re
import sys
from pathlib import Path

import pytest

import planners
import skp_env
from skp_env import Instance, Item

ITEMS = [Item("a", {3: 0.5, 6: 0.5}, 5), Item("b", {2: 0.5, 4: 0.5}, 2), Item("c", 1, 1)]


@pytest.mark.parametrize(
    "stakes",
    [
        {"overrun_cost": 100},
        {"overtime_rate": 7},
        {"overrun_pays": True},
        {"max_overrun": 0},
        {"overrun_cost": 1, "overtime_rate": 1, "overrun_pays": True, "max_overrun": 0.1},
    ],
)
def test_an_order_without_cutoffs_starts_only_what_is_sure_to_fit(stakes):
    instance = Instance(8, ITEMS, **stakes)
    policy = planners.Policy(skp_env.Simulator(instance).ranges, [0, 1, 2])
    result = planners.evaluate(policy, instance)
    # If a takes 3, then b and c both fit. If it takes 6, b might not, and only c is played.
    assert result.exact and result.mean == pytest.approx(5 + 0.5 * 3 + 0.5 * 1) and result.overflow == 0


def test_the_planner_of_the_guide_works_under_an_overrun_cost(skp, monkeypatch):
    guide = (Path(__file__).parents[3] / "docs/guide/benchmarking.md").read_text(encoding="utf-8")
    Path("guide_planner.py").write_text(re.search(r'title="cheapest.py"\n(.*?)```', guide, re.DOTALL)[1])
    monkeypatch.setattr(sys, "path", list(sys.path))
    skp("bench --instances paper --overrun-cost 5 --agents guide_planner:Cheapest --samples 60 --seeds 1 --out mine")
    [run] = map(json.loads, Path("mine/results.jsonl").read_text().splitlines())
    assert not run.get("error") and run["value"] > 0
