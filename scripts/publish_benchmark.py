"""Run the published contest, and put its rows, its plots and its tables into docs/.

Runs that docs/benchmark/ already holds are not done again. Raising a planner's revision has its runs repeated.
"""

import argparse
import json
import re
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

from planners import bench
from planners.bench import schedule
from planners.bench.report import groups, labels, plots
from planners.bench.results.records import FALLBACK, Reference, Result
from planners.display.pages import encode
from skp_env.base.files import atomic_write

DOCS = Path(__file__).parents[1] / "docs"
RESULTS, PAGE = DOCS / "benchmark", DOCS / "results" / "contest.md"
NAMED: dict[str, Any] = {
    "instances": ("paper", "near-14", "heavy-14", "near-50", "heavy-50", "near-200"),
    "suite": None,
    "agents": schedule.AGENTS,
    "samples": (1_000, 10_000, 100_000),
    "seeds": 5,
}
DRAWN: dict[str, Any] = {
    "instances": None,
    "suite": ("near:14:4", "heavy:14:4", "lognormal:14:4", "unrelated:40:4", "weighty:40:4"),
    "agents": tuple(name for name in schedule.AGENTS if name not in ("opstok", "ppo", "dqn", "a2c")),
    "samples": (1_000, 10_000),
    "seeds": 3,
}
LEADERS = "bracket", "plug-in", "itemwise-ppo", "sample-greedy"
TABLES = re.compile(r"(?<=<!-- tables -->\n).*(?=<!-- end of tables -->)", re.DOTALL)


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines).replace("*", "\\*")


def drawn(results: bench.Results) -> groups.Group:
    return groups.Group("All suites", results.within(*results.suites))


def all_agents(results: bench.Results) -> str:
    named, suite, rows = results.within(""), drawn(results), []
    comparisons = [named.compare(budget) for budget in named.budgets]
    for agent in schedule.AGENTS:
        runs = [run for run in named.runs if run.agent == agent]
        fallbacks = sum(run.note == FALLBACK for run in runs)
        name = f"{agent} ({FALLBACK} in {fallbacks} of {len(runs)} runs)" if fallbacks else agent
        means = [f"{comparison.mean(agent).value:.1%}" for comparison in comparisons]
        found = [suite.middles.get((agent, budget)) for budget in suite.comparisons]
        middles = [f"{one.value:.1%} <sub>{labels.percent_interval(one)}</sub>" if one else "" for one in found]
        seconds = fmean(run.cpu_seconds or 0 for run in runs if run.budget == named.budgets[-1])
        rows.append([name, labels.told(named, agent), *means, *middles, labels.seconds(seconds)])
    budgets = [f"six, {budget:,}" for budget in named.budgets] + [f"suite, {budget:,}" for budget in suite.comparisons]
    return table(["agent", "is told", *budgets, "seconds"], rows)


def leaders(named: bench.Results) -> str:
    rows = [["", "100% is", *map(labels.reference_line, named.references.values())]]
    for budget in named.budgets:
        for agent in LEADERS:
            standings = [named.standings[instance, agent, budget] for instance in named.references]
            scores = [f"{labels.score(one)} <sub>{labels.interval(one)}</sub>" for one in standings]
            rows.append([f"{budget:,}", agent, *scores])
    return table(["samples", "agent", *named.references], rows)


def markdown(results: bench.Results) -> str:
    return f"\n{all_agents(results)}\nThe leaders on each of the six:\n\n{leaders(results.within(''))}\n"


def keep_only(results: bench.Results) -> None:
    """Drop the rows that newer ones have replaced."""
    for kind, records in (Result, results.runs), (Reference, results.references.values()):
        lines = (json.dumps(kind.format.encode(asdict(record))) + "\n" for record in records)
        with atomic_write(RESULTS / kind.format.file) as file:
            file.write("".join(lines).encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--new-references", action="store_true", help="find the references again, if bounds improved")
    options = parser.parse_args()
    if options.new_references:
        (RESULTS / Reference.format.file).unlink(missing_ok=True)
    named, suite = (bench.run(RESULTS, **part, jobs=options.jobs) for part in (NAMED, DRAWN))
    results = bench.Results(named.runs + suite.runs, {**named.references, **suite.references})
    keep_only(results)
    bench.write_report(results, RESULTS)
    (DOCS / "images" / "benchmark.png").write_bytes(encode(plots.overview_figure(named), "png"))
    (DOCS / "images" / "suite.png").write_bytes(encode(plots.group_figure(drawn(results)), "png"))
    PAGE.write_text(TABLES.sub(lambda _: markdown(results), PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
