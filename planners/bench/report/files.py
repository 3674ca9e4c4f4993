"""Writing a report's files: the page, the table and the plots.

A standing sums up the runs of one agent on one instance with one budget, over all seeds. An instance's reference is its
optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

import csv
import io
import json
import math
import os
import re
from collections import defaultdict
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

from planners.bench.report import groups, labels
from planners.bench.results.records import TOO_RISKY
from planners.bench.results.summary import Results
from planners.bounds_text import down, up
from skp_env.base.errors import printable
from skp_env.base.files import atomic_write

PAGE = "report.html"
TABLE = "table.csv"
PLOTS = "plots"

_COLUMNS = (
    *("instance", "agent", "told", "budget", "seeds", "failed", "value", "low", "high", "share", "share_low"),
    *("share_high", "margin", "samples", "seconds", "cpu_seconds", "certified", "lower", "upper", "reference"),
    *("reference_is", "regret", "note", "suite", "samples_per_episode"),
)
"""The columns of table.csv. A new one goes last, since some programs read them by position."""


def write_report(results: Results, folder: str | os.PathLike[str]) -> Path:
    """Write report.html, table.csv and plots/ into `folder`, and return the page's path."""
    from planners.bench.report import plots
    from planners.display import pages

    folder = Path(folder)
    numbers = count(1)

    def save(figure: Any, name: str) -> str:
        """Write a figure into plots/, and return it in the form that the page embeds."""
        picture = pages.encode(figure, "svg")
        safe_name = re.sub("[^A-Za-z0-9]+", "-", name)[:40].strip("-")
        _write(folder / PLOTS / f"{next(numbers)}-{safe_name}.svg", picture)
        return pages.embedded(picture)

    (folder / PLOTS).mkdir(parents=True, exist_ok=True)
    _write(folder / TABLE, _table(results).encode("utf-8"))
    _write(folder / PLOTS / "overview.png", pages.encode(plots.overview_figure(results), "png"))
    named = results.within("")
    pictures = {name: save(plots.instance_figure(named, name), name) for name in named.references}
    pictured_groups = []
    for group in groups.all_of(results):
        picture = save(plots.group_figure(group), group.title) if group.comparisons else ""
        pictured_groups.append((group, picture))
    _write(folder / PAGE, _page(results, pictures=pictures, groups=pictured_groups).encode("utf-8"))
    return folder / PAGE


def _write(path: Path, data: bytes) -> None:
    with atomic_write(path) as file:
        file.write(data)


def _inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _table(results: Results) -> str:
    """Return the text of table.csv, which has a row for each standing."""
    text = io.StringIO()
    # All text is quoted, or a spreadsheet that splits at semicolons would find a formula inside a name.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for standing in results.standings.values():
        reference = results.references[standing.instance]
        kind = None
        if reference.value is not None:
            kind = "optimum" if reference.exact else "upper bound"
        row = asdict(standing) | {"reference": reference.value, "reference_is": kind, "suite": reference.suite}
        writer.writerow(_inert(row[column]) for column in _COLUMNS)
    return text.getvalue()


def _settings(results: Results) -> list[tuple[str, str, str]]:
    """Return a row for each agent and each of its distinct settings: the agent, where they held, and the settings."""
    places = defaultdict(set)
    for run in results.runs:
        if not run.error:
            settings = json.dumps({key: value for key, value in run.settings.items() if key != "seed"})
            places[run.agent, settings].add((run.instance, run.budget))
    rows = []
    for (agent, settings), where in places.items():
        instances = {instance for instance, _ in where}
        budgets = sorted({budget for _, budget in where})
        parts: list[str] = []
        if len(instances) < len(results.references):
            names = [reference.suite or name for name, reference in results.references.items() if name in instances]
            parts += dict.fromkeys(names)
        if budgets != results.budgets:
            parts += [f"{budget:,} samples" for budget in budgets]
        rows.append((agent, "; ".join(parts) or "everywhere", settings))
    return sorted(rows, key=lambda row: results.agents.index(row[0]))


def _leaders(results: Results) -> set[tuple[str, str, int]]:
    """Return the keys of the standings with the highest mean on their instance and budget.

    A policy that breaks max_overrun cannot lead.
    """
    values = {}
    best: dict[tuple[str, int], float] = {}
    for key, standing in results.standings.items():
        if standing.value is not None and TOO_RISKY not in standing.note:
            values[key] = standing.value
            column = standing.instance, standing.budget
            best[column] = max(best.get(column, -math.inf), standing.value)
    return {
        (instance, agent, budget)
        for (instance, agent, budget), value in values.items()
        if math.isclose(value, best[instance, budget])
    }


def _page(results: Results, **values: Any) -> str:
    """Return the text of report.html. `values` are further variables of its template."""
    from planners.display import pages

    versions = defaultdict[str, set[str]](set)
    for run in results.runs:
        for package, version in run.versions.items():
            versions[package].add(str(version))
    return pages.render(
        "planners.bench.report",
        "report.html.j2",
        {"down": down, "up": up, "count": "{:,.0f}".format, "percent": "{:.1%}".format},
        results=results,
        named=results.within(""),
        leaders=_leaders(results),
        versions=versions,
        settings=_settings(results),
        seeds=sorted({run.seed for run in results.runs}),
        notes=" ".join({run.note for run in results.runs}),
        labels=labels,
        **values,
    )
