"""The page, the table and the plots, as files."""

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

PAGE, TABLE, PLOTS = "report.html", "table.csv", "plots"

_COLUMNS = (
    *("instance", "agent", "told", "budget", "seeds", "failed", "value", "low", "high", "share", "share_low"),
    *("share_high", "margin", "samples", "seconds", "cpu_seconds", "certified", "lower", "upper", "reference"),
    *("reference_is", "regret", "note", "suite"),
)
"""Of table.csv. A new one goes last, for those who read by position."""


def write_report(results: Results, folder: str | os.PathLike[str]) -> Path:
    """Write report.html, table.csv and plots/ into `folder`, and return the page's path."""
    from planners.bench.report import plots
    from planners.display import pages

    folder, numbers = Path(folder), count(1)

    def kept(figure: Any, name: str) -> str:
        picture = pages.encode(figure, "svg")
        _write(folder / PLOTS / f"{next(numbers)}-{re.sub('[^A-Za-z0-9]+', '-', name)[:40].strip('-')}.svg", picture)
        return pages.embedded(picture)

    (folder / PLOTS).mkdir(parents=True, exist_ok=True)
    _write(folder / TABLE, _table(results).encode("utf-8"))
    _write(folder / PLOTS / "overview.png", pages.encode(plots.overview_figure(results), "png"))
    named = results.within("")
    pictures = {name: kept(plots.instance_figure(named, name), name) for name in named.references}
    compared = [
        (group, kept(plots.group_figure(group), group.title) if group.comparisons else "")
        for group in groups.all_of(results)
    ]
    _write(folder / PAGE, _page(results, pictures=pictures, groups=compared).encode("utf-8"))
    return folder / PAGE


def _write(path: Path, data: bytes) -> None:
    with atomic_write(path) as file:
        file.write(data)


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _table(results: Results) -> str:
    text = io.StringIO()
    # All text is quoted, or a spreadsheet that splits at semicolons would find a formula inside a name.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for standing in results.standings.values():
        reference = results.references[standing.instance]
        kind = None if reference.value is None else "optimum" if reference.exact else "upper bound"
        row = asdict(standing) | {"reference": reference.value, "reference_is": kind, "suite": reference.suite}
        writer.writerow(_inert(row[column]) for column in _COLUMNS)
    return text.getvalue()


def _settings(results: Results) -> list[tuple[str, str, str]]:
    """Each agent's distinct settings, and where they held."""
    places = defaultdict(set)
    for run in results.runs:
        if not run.error:
            settings = json.dumps({key: value for key, value in run.settings.items() if key != "seed"})
            places[run.agent, settings].add((run.instance, run.budget))
    rows = []
    for (agent, settings), where in places.items():
        instances = {instance for instance, _ in where}
        names = (reference.suite or name for name, reference in results.references.items() if name in instances)
        budgets = sorted({budget for _, budget in where})
        parts = [] if len(instances) == len(results.references) else list(dict.fromkeys(names))
        parts += [] if budgets == results.budgets else [f"{budget:,} samples" for budget in budgets]
        rows.append((agent, "; ".join(parts) or "everywhere", settings))
    return sorted(rows, key=lambda row: results.agents.index(row[0]))


def _leaders(results: Results) -> set[tuple[str, str, int]]:
    """The standings with the highest mean of their instance and budget, among those that keep to the rules."""
    values = {
        key: one.value for key, one in results.standings.items() if one.value is not None and TOO_RISKY not in one.note
    }
    best = defaultdict[tuple[str, int], float](lambda: -math.inf)
    for (instance, _, budget), value in values.items():
        best[instance, budget] = max(best[instance, budget], value)
    return {key for key, value in values.items() if math.isclose(value, best[key[0], key[2]])}


def _page(results: Results, **values: Any) -> str:
    from planners.display import pages

    versions = defaultdict[str, set[str]](set)
    for run in results.runs:
        for package, version in run.versions.items():
            versions[package].add(str(version))
    return pages.render(
        __name__,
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
