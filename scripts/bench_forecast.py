"""The figures of forecasts in docs/results/real-logs.md: backtests of booked lists, and the speed of a large fit."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measure import in_fresh_process, table

import planners
import skp_env
from planners.history.backtest import Backtest

RISK = {"max_overrun": 0.1}
QUESTIONS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "sip": (
        "sip/tasks.csv",
        {"item_column": "SubCategory", "size_column": "HoursActual", "run_column": "Week", "capacity": 40},
        {"estimate_column": "HoursEstimate", "by": "AssignedToID", "reward": "estimate"},
    ),
    "hangu": (
        "hangu/visits.csv",
        {"item_column": "Visit.No", "size_column": "ServTime", "run_column": "Session", "capacity": 10_800},
        {"by": "M.Cancer", "reward": 1},
    ),
    "theme-park": (
        "theme-park/days.csv",
        {"item_column": "ride", "size_column": "minutes", "run_column": "date", "capacity": 180, "half_life": 28},
        {"forecast": True, "reward": 1},
    ),
}
"""For each real log: its file, how it is read, and the options of its forecast."""

HEADER = "log", "sizes from", "value", "overruns", "promised", "by means", "by estimates", "at or below", "below", "CPU"


def row(name: str, sizes_from: str, source: Any, **options: Any) -> list[str]:
    """Backtest the booked lists of one log."""
    began = time.process_time()
    result: Backtest = planners.backtest(source, book=True, **options)
    seconds = time.process_time() - began
    rules = {name: f"{rule.mean:.2f} ({rule.overrun:.1%})" for name, rule in result.rules.items()}
    return [
        name,
        sizes_from,
        f"{result.plan.mean:#.4g}",
        f"{result.plan.overrun:.1%}",
        f"{result.promised.overrun:.1%}",
        rules["mean"],
        rules.get("estimate", ""),
        f"{result.coverage:.1%}",
        f"{result.strict_coverage:.1%}",
        f"{seconds:.0f} s",
    ]


def real_logs(folder: Path, names: list[str]) -> Iterator[list[str]]:
    """Backtest each log from its items' own rows, and then from a forecast."""
    for name in names:
        file, reading, forecast = QUESTIONS[name]
        paid = {"reward_column": forecast["estimate_column"]} if "estimate_column" in forecast else {"reward": 1}
        yield row(name, "own rows", folder / file, **reading, **paid, **RISK)
        yield row(name, "forecast", folder / file, **reading, **forecast, **RISK)


def operations(seed: int, days: int = 500) -> dict[str, Any]:
    """Make up a log of 60 procedures, of which most are rare. Each of 8 surgeons has a pace and a bias."""
    rng = np.random.default_rng(seed)
    count = 10 * days
    popularity = 1 / np.arange(1, 61)
    procedure = rng.choice(60, count, p=popularity / popularity.sum())
    surgeon = rng.integers(8, size=count)
    # The surgeon sees how hard a case is, and the procedure's name does not show that.
    foreseeable = rng.normal(4.4, 0.5, 60)[procedure] + rng.normal(0, 0.25, count)
    size = np.exp(foreseeable + rng.normal(0, 0.1, 8)[surgeon] + 0.2 * rng.standard_t(6, count))
    estimate = np.exp(foreseeable + rng.normal(-0.1, 0.12, 8)[surgeon] + rng.normal(0, 0.12, count))
    return {
        "day": np.arange(count) // 10,
        "item": procedure,
        "surgeon": surgeon,
        "estimate": 15 * np.ceil(estimate / 15),
        "size": np.ceil(size),
    }


def made_up_operations() -> Iterator[list[str]]:
    """Each minute of operating pays 1, and each minute beyond eight hours costs 3."""
    stakes = {"run_column": "day", "capacity": 480, "overtime_rate": 3, "reward": "size"}
    for seed in range(3):
        log = operations(seed)
        yield row(f"operations {seed + 1}", "own rows", log, **stakes)
        yield row(f"operations {seed + 1}", "forecast", log, **stakes, estimate_column="estimate", by="surgeon")


def speed_row(rows: int, items: int, surgeons: int) -> list[str]:
    """Time a forecast of one case of each item, beside reading the same log for the items' own rows."""
    rng = np.random.default_rng(0)
    item = np.arange(rows) % items
    surgeon = rng.integers(surgeons, size=rows)
    estimate = rng.lognormal(4, 0.6, rows).round()
    effects = rng.normal(0, 0.3, items)[item] + rng.normal(0, 0.1, surgeons)[surgeon]
    size = (estimate * np.exp(effects + rng.normal(0, 0.3, rows))).round(1)
    log = {"item": item, "surgeon": surgeon, "estimate": estimate, "size": size}
    today = {key: log[key][:items] for key in ("item", "surgeon", "estimate")}
    seconds = []
    for options in {}, {"estimate_column": "estimate", "by": "surgeon"}:
        began = time.process_time()
        skp_env.from_rows(log, items=today, capacity=480, reward=1, **options)
        seconds.append(time.process_time() - began)
    own, forecast = seconds
    return [f"{rows:,}", f"{items:,} + {surgeons:,}", f"{forecast:.1f} s", f"{forecast / own:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=Path, help="the folder that holds sip, hangu and theme-park")
    parser.add_argument("--only", nargs="+", choices=QUESTIONS, default=list(QUESTIONS), help="which of those")
    parser.add_argument("--made-up", action="store_true", help="backtest made-up operations")
    parser.add_argument("--speed", action="store_true", help="time large forecasts")
    given = parser.parse_args()
    if not (given.logs or given.made_up or given.speed):
        parser.error("give at least one of --logs, --made-up and --speed")
    if given.speed:
        cases = (100_000, 1980, 20), (100_000, 1000, 1000), (400_000, 1980, 20)
        header = "rows", "items + surgeons", "CPU", "times that of own rows", "peak memory"
        measured = (in_fresh_process(speed_row, *case) for case in cases)
        table(header, ([*cells, f"{peak:.0f} MB"] for cells, peak in measured))
    if given.logs:
        table(HEADER, real_logs(given.logs, given.only))
    if given.made_up:
        table(HEADER, made_up_operations())


if __name__ == "__main__":
    main()
