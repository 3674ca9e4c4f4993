"""Run the published contest, and put its rows, its picture and its tables into docs/.

Runs that docs/benchmark/ already holds are not done again. Raising a planner's revision has its runs repeated.
"""

import argparse
import json
import re
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from planners import bench
from planners.bench import schedule
from planners.bench.hard.judge import RULES
from planners.bench.report import labels
from planners.bench.report.styles import style
from planners.bench.results.records import FALLBACK, Reference, Result
from planners.display import pictures
from skp_env.base.files import atomic_write

DOCS = Path(__file__).parents[1] / "docs"
RESULTS = DOCS / "benchmark"
PAGE = DOCS / "results" / "contest.md"
PICTURE = DOCS / "images" / "benchmark.png"

SUITES = "hard-8", "hard-14", "hard-50", "hard-8-stakes", "hard-14-stakes"
WITHOUT_STAKES = "hard-8", "hard-14", "hard-50"
SMALLEST = "hard-8", "hard-8-stakes"
NAMED = "paper", "near-14", "heavy-14", "near-50", "heavy-50", "near-200"
BUDGETS = 1_000, 10_000, 100_000

PLANNERS = "bracket", "plug-in", "uct"
LEARNERS = "maskable-ppo", "itemwise-ppo"
ONLINE = "uct at every step"


def _on_suites(suites: tuple[str, ...], agents: Any, samples: tuple[int, ...]) -> dict[str, Any]:
    return {"instances": None, "suite": suites, "agents": agents, "samples": samples, "seeds": 1}


PARTS = (
    _on_suites(SUITES, (*RULES, "random"), BUDGETS[:1]),
    _on_suites(SUITES, (*PLANNERS, *LEARNERS), BUDGETS[:2]),
    _on_suites(WITHOUT_STAKES, ("opstok",), BUDGETS[:2]),
    {"instances": NAMED, "suite": None, "agents": schedule.AGENTS, "samples": BUDGETS, "seeds": 3},
    _on_suites(SMALLEST, {ONLINE: bench.Agent("uct", samples_per_step=BUDGETS[0])}, BUDGETS[:1]),
    _on_suites(SMALLEST[:1], ("opstok",), BUDGETS[2:]),
    _on_suites(SMALLEST, (*PLANNERS, *LEARNERS), BUDGETS[2:]),
)
"""The arguments of each call of `bench.run`. OpStoK takes no stakes, and the rules need only one budget."""

HARD_AGENTS = "bracket", "plug-in", "opstok", "uct", ONLINE, *LEARNERS, *RULES[::-1], "random"
TABLES = {
    name: re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end of {name} -->)", re.DOTALL) for name in ("hard", "named")
}


def mean_share(results: bench.Results, agent: str, budget: int) -> float | None:
    """Return the mean share of the reference over an agent's runs with one budget, or None if it has none."""
    shares = []
    for run in results.runs:
        reference = results.references[run.instance].value
        if run.agent == agent and run.budget == budget and run.value is not None and reference:
            shares.append(run.value / reference)
    return fmean(shares) if shares else None


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [f"|{'|'.join(cells)}|\n" for cells in [header, ["---"] * len(header), *rows]]
    return "\n" + "".join(lines) + "\n"


def _draws(results: bench.Results, agent: str) -> bool:
    return any(run.samples for run in results.runs if run.agent == agent)


def hard_table(results: bench.Results) -> str:
    """Return the table with a column for each hard suite, and a row for each agent and budget."""
    suites = [results.within(name) for name in SUITES]
    rows = []
    for agent in HARD_AGENTS:
        for budget in BUDGETS:
            shares = [mean_share(suite, agent, budget) for suite in suites]
            if any(share is not None for share in shares):
                samples = f"{budget:,}" if _draws(results, agent) else "none"
                rows.append([agent, samples, *map(_percent, shares)])
    return _table(["agent", "samples", *SUITES], rows)


def named_table(results: bench.Results) -> str:
    """Return the table of every agent on the named instances, with a column for each budget."""
    named = results.within("")
    rows = []
    for agent in schedule.AGENTS:
        runs = [run for run in named.runs if run.agent == agent]
        fallbacks = sum(run.note == FALLBACK for run in runs)
        name = f"{agent} ({FALLBACK} in {fallbacks} of {len(runs)} runs)" if fallbacks else agent
        shares = [_percent(mean_share(named, agent, budget)) for budget in BUDGETS]
        seconds = fmean(run.cpu_seconds or 0 for run in runs if run.budget == BUDGETS[-1])
        rows.append([name, *shares, labels.seconds(seconds)])
    return _table(["agent", *(f"{budget:,}" for budget in BUDGETS), "seconds"], rows)


def with_tables(page: str, results: bench.Results) -> str:
    """Return the text of the page, with its tables made from these results."""
    page = TABLES["hard"].sub(lambda _: hard_table(results), page)
    return TABLES["named"].sub(lambda _: named_table(results), page)


_DOT_AREAS = dict(zip(BUDGETS, (14, 48, 120), strict=True))
_DRAWN_AGENTS = tuple(agent for agent in HARD_AGENTS if agent != "random")
"""Random play loses under stakes, and an axis that reached so far would crowd the others."""


def _draw_suite(axes: Axes, suite: bench.Results) -> None:
    """Draw a line of dots for each agent, one for each budget. The room above the best rule is shaded."""
    best_rule = max(mean_share(suite, rule, BUDGETS[0]) or 0 for rule in RULES)
    axes.axvspan(100 * best_rule, 100, color="#eef4fa", lw=0)
    for row, agent in enumerate(_DRAWN_AGENTS):
        colour = style(agent.split()[0])["color"]
        shares = {budget: mean_share(suite, agent, budget) for budget in BUDGETS}
        dots = {budget: 100 * share for budget, share in shares.items() if share is not None}
        rows = [row] * len(dots)
        if _draws(suite, agent):
            axes.plot(list(dots.values()), rows, color=colour, lw=1, alpha=0.6)
            areas = [_DOT_AREAS[budget] for budget in dots]
            axes.scatter(list(dots.values()), rows, areas, color=colour, alpha=0.75, lw=0, clip_on=False)
        else:
            axes.scatter(list(dots.values()), rows, 30, color="0.25", marker="x")
    axes.set_title(suite.suites[0], size=11)
    axes.grid(axis="y", alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def picture(results: bench.Results) -> Figure:
    """Return a panel for each hard suite, with every agent's mean share."""
    figure = Figure(figsize=(10.5, 3.9), layout="constrained")
    panels = figure.subplots(1, len(SUITES), sharex=True, sharey=True)
    for axes, name in zip(panels, SUITES, strict=True):
        _draw_suite(axes, results.within(name))
    panels[0].set_yticks(range(len(_DRAWN_AGENTS)), _DRAWN_AGENTS)
    panels[0].invert_yaxis()
    figure.supxlabel(
        "Mean share of the optimum in percent; for hard-50, of an upper bound. Shaded: the room above the best rule.",
        size=10,
    )
    keys = [
        Line2D([], [], color="0.4", marker="o", markersize=area**0.5, lw=0, label=f"{budget:,} samples")
        for budget, area in _DOT_AREAS.items()
    ]
    keys.append(Line2D([], [], color="0.25", marker="x", lw=0, label="told the true model"))
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure


def keep_only(results: bench.Results) -> None:
    """Write the folder's rows afresh, without those that newer ones have replaced.

    To keep the file small, a row has the versions of the libraries only if they differ from those of the row above.
    """
    runs = []
    versions: dict[str, str] = {}
    for run in results.runs:
        row = asdict(run)
        if run.versions == versions:
            row["versions"] = {}
        versions = run.versions or versions
        runs.append(row)
    references = [asdict(reference) for reference in results.references.values()]
    for kind, rows in (Result, runs), (Reference, references):
        lines = (json.dumps(kind.format.encode(row), separators=(",", ":")) + "\n" for row in rows)
        with atomic_write(RESULTS / kind.format.file) as file:
            file.write("".join(lines).encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--new-references", action="store_true", help="find the references again, if bounds improved")
    options = parser.parse_args()
    if options.new_references:
        (RESULTS / Reference.format.file).unlink(missing_ok=True)

    runs: list[Result] = []
    references: dict[str, Reference] = {}
    for part in PARTS:
        found = bench.run(RESULTS, **part, jobs=options.jobs)
        runs += found.runs
        references |= found.references
    results = bench.Results(tuple(runs), references)
    keep_only(results)
    bench.write_report(results, RESULTS)
    pictures.save(picture(results), PICTURE)
    PAGE.write_text(with_tables(PAGE.read_text("utf-8"), results), "utf-8")


if __name__ == "__main__":
    main()
