"""Run the published benchmark, and put its rows, its plot and its table into docs/.

Runs that docs/benchmark/ already holds are not done again. A change to a planner's code needs --redo.
"""

import argparse
import json
import re
import shutil
from pathlib import Path

from planners import bench
from planners.bench import schedule as suite
from planners.bench.report import PLOTS, labels
from planners.bench.results.records import Reference, Result
from skp_env.base.files import atomic_write

DOCS = Path(__file__).parents[1] / "docs"
RESULTS = DOCS / "benchmark"
INSTANCES = "paper", "near-14", "heavy-14", "near-50", "heavy-50", "near-200"
SAMPLES = 1_000, 10_000, 100_000
SEEDS = 5
TABLE = re.compile(r"(?<=<!-- table -->\n).*(?=<!-- end of table -->)", re.DOTALL)


def markdown(results: bench.Results) -> str:
    lines = ["| | " + " | ".join(results.references) + " |", "|---" * (1 + len(results.references)) + "|"]
    lines += ["| 100% is | " + " | ".join(map(labels.reference_line, results.references.values())) + " |"]
    lines = [line.replace("*", "\\*") for line in lines]
    for budget in results.budgets:
        lines += ["", f"| {budget:,} samples | " + " | ".join(results.references) + " | seconds |"]
        lines += ["|---" * (2 + len(results.references)) + "|"]
        for agent in (name for name in suite.AGENTS if name in results.agents):
            cells = [results.cells[instance, agent, budget] for instance in results.references]
            scores = [f"{labels.score(cell)} <sub>{labels.interval(cell)}</sub>" for cell in cells]
            times = [cell.cpu_seconds or 0 for cell in cells]
            lines.append(
                f"| {agent} | {' | '.join(scores)} | {labels.seconds(min(times))}–{labels.seconds(max(times))} |"
            )
    return "\n".join(["", *lines, "", ""])


def forget(agents: list[str]) -> None:
    lines = (RESULTS / Result.format.file).read_bytes().splitlines(keepends=True)
    with atomic_write(RESULTS / Result.format.file) as file:
        file.writelines(line for line in lines if json.loads(line)["agent"] not in agents)
    (RESULTS / Reference.format.file).unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--redo", nargs="+", choices=suite.AGENTS, help="repeat these agents' runs, and the references")
    options = parser.parse_args()
    if options.redo:
        forget(options.redo)
    results = bench.run(RESULTS, INSTANCES, suite.AGENTS, SAMPLES, SEEDS, jobs=options.jobs)
    shutil.copyfile(RESULTS / PLOTS / "overview.png", DOCS / "images" / "benchmark.png")
    page = DOCS / "results" / "contest.md"
    page.write_text(TABLE.sub(lambda _: markdown(results), page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
