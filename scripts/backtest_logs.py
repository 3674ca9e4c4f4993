"""Backtests of adaptive plans on real logs, and false alarms on made-up ones, for docs/results."""

import argparse
import csv
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measure import table
from scipy.signal import lfilter

import planners
from planners.history.backtest import series
from skp_env.formats.parsing.options import flag

RIDES: dict[str, Any] = {
    "item_column": "ride",
    "size_column": "minutes",
    "run_column": "date",
    "reward": 1,
    "capacity": 180,
}
TESTS: dict[str, Any] = {
    "item_column": "Name",
    "size_column": "Duration",
    "reward_column": "Verdict",
    "run_column": "Cycle",
}
CAPACITIES = {"iof-rol": (1_250_000, 2_500_000), "deeplearning4j": (50, 150, 300, 600)}
"""For each test history, the capacities to try. The last is about what its median build takes."""

HEADER = "options", "plan", "promised", "best rule", "lead over it", "warnings", "CPU"


def row(source: Any, remark: str = "", **options: Any) -> list[str]:
    began = time.process_time()
    result = planners.backtest(source, **RIDES | options)
    seconds, rule = time.process_time() - began, result.rules[result.best_rule]
    flags = " ".join(f"{flag(key)} {value}" for key, value in options.items())
    plan, promised, best = (f"{each.mean:.2f} ({each.overrun:.0%})" for each in (result.plan, result.promised, rule))
    return [
        f"`{flags}`{remark}",
        plan,
        promised,
        f"{best}, {result.best_rule}",
        f"{result.plan.mean - rule.mean:.2f} ({rule.lead.low:z.2f} to {rule.lead.high:.2f})",
        ", ".join(result.warnings) or "none",
        f"{seconds:.0f} s",
    ]


def shuffled(path: Path) -> dict[str, Any]:
    """Each ride's waits, dealt out again among its days."""
    with path.open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    dates, rides, minutes = np.array(rows).T
    rng = np.random.default_rng(0)
    for ride in np.unique(rides):
        minutes[rides == ride] = rng.permutation(minutes[rides == ride])
    return dict(zip(header, (dates, rides, minutes.astype(float)), strict=True))


def rides(path: Path) -> Iterator[list[str]]:
    yield row(path, overrun_cost=4)
    yield row(path, overrun_cost=4, half_life=28)
    yield row(path, overrun_cost=4, last=28)
    yield row(path, max_overrun=0.1)
    yield row(shuffled(path), ", shuffled", overrun_cost=4)


def tests(folder: Path) -> Iterator[list[str]]:
    """For the plugin, the best rule and the plan, give the share of failures found and of builds that overran."""
    for name, capacities in CAPACITIES.items():
        for capacity in capacities:
            result = planners.backtest(folder / name / "history.csv", capacity=capacity, **TESTS)
            shares = {
                way: f"{result.failures[way].found:.1%} ({result.tracks[way].score().overrun:.0%})"
                for way in ("plan", *result.rules)
            }
            best = max(result.rules.keys() - {"plugin"}, key=lambda rule: (result.rules[rule].mean, rule))
            yield [name, f"{capacity:,}", shares["plugin"], f"{shares[best]}, {best}", shares["plan"]]


def series_row(runs: int, count: int = 4000) -> list[str]:
    rng = np.random.default_rng(runs)
    noise = rng.normal(size=(count, 50 + runs))
    independent, alike = noise[:, 50:], lfilter([1], [1, -0.5], noise)[:, 50:]
    days, items = np.indices((runs, 6)).reshape(2, -1)
    correlations = (series.correlations(items, days, rng.random(len(items))) for _ in range(count))
    shares = (
        *([low < 0 < high for low, high in map(series.interval, kind)] for kind in (independent, alike)),
        [series.persistence(each) > 3 for each in independent],
        [series.interval(each).low > 0 for each in correlations],
    )
    return [str(runs), *(f"{np.mean(each):.1%}" for each in shares)]


def false_alarms(logs: int = 150, runs: int = 100) -> list[str]:
    """Whole backtests of logs that keep to the model."""
    warnings = Counter[str]()
    days, items = np.indices((runs, 4)).reshape(2, -1)
    for seed in range(logs):
        sizes = np.random.default_rng(seed).lognormal(2 + items / 4, 0.5).round()
        rows = {"day": days, "item": items, "size": sizes, "reward": 2 + items}
        warnings.update(planners.backtest(rows, run_column="day", capacity=40, overrun_cost=4).warnings)
    return [f"{logs} logs of {runs} runs", *(str(warnings[word]) for word in ("optimistic", "drift", "together"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rides", type=Path, help="the theme park's log, with the columns date, ride and minutes")
    parser.add_argument("--tests", type=Path, help="the folder that holds iof-rol and deeplearning4j")
    parser.add_argument("--made-up", action="store_true", help="measure the intervals and the false alarms")
    given = parser.parse_args()
    if not any(vars(given).values()):
        parser.error("give at least one of --rides, --tests and --made-up")
    if given.rides:
        table(HEADER, rides(given.rides))
    if given.tests:
        table(("history", "capacity", "plugin", "best rule", "full plan"), tests(given.tests))
    if given.made_up:
        header = "runs", "covered, independent", "covered, alike", "false `drift`", "false `together`"
        table(header, map(series_row, (10, 30, 100, 300)))
        table(("", "optimistic", "drift", "together"), [false_alarms()])


if __name__ == "__main__":
    main()
