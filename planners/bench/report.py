"""The page, the table and the plots, as files."""

import base64
import csv
import io
import json
import os
import re
from collections import defaultdict
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from planners.analysis.bounds_text import down, up
from planners.bench import labels
from planners.bench.summary import Cell, Results
from skp_env.base.errors import printable
from skp_env.base.files import atomic_write

PAGE, TABLE, PLOTS = "report.html", "table.csv", "plots"


def write_report(results: Results, folder: str | os.PathLike[str]) -> Path:
    """Write report.html, table.csv and plots/ into `folder`, and return the page's path."""
    from planners.bench import plots

    folder = Path(folder)
    (folder / PLOTS).mkdir(parents=True, exist_ok=True)
    _write(folder / TABLE, _table(results).encode("utf-8"))
    _write(folder / PLOTS / "overview.png", plots.encode(plots.overview_figure(results), "png"))
    pictures = {}
    for k, instance in enumerate(results.references, 1):
        picture = plots.encode(plots.instance_figure(results, instance), "svg")
        _write(folder / PLOTS / f"{k}-{re.sub('[^A-Za-z0-9]+', '-', instance)[:40].strip('-')}.svg", picture)
        pictures[instance] = "data:image/svg+xml;base64," + base64.b64encode(picture).decode()
    _write(folder / PAGE, _page(results, pictures).encode("utf-8"))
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
    writer.writerow([*(key.name for key in fields(Cell)), "reference", "reference_is"])
    for cell in results.cells.values():
        reference = results.references[cell.instance]
        kind = None if reference.value is None else "optimum" if reference.exact else "upper bound"
        writer.writerow(map(_inert, [*asdict(cell).values(), reference.value, kind]))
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
        instances = [name for name in results.references if any(name == place[0] for place in where)]
        budgets = sorted({budget for _, budget in where})
        parts = [] if len(instances) == len(results.references) else instances
        parts += [] if budgets == results.budgets else [f"{budget:,} samples" for budget in budgets]
        rows.append((agent, "; ".join(parts) or "everywhere", settings))
    return sorted(rows, key=lambda row: results.agents.index(row[0]))


def _page(results: Results, pictures: dict[str, str]) -> str:
    import jinja2

    versions, best = defaultdict[str, set[str]](set), defaultdict[tuple[str, int], float](float)
    for run in results.runs:
        for package, version in run.versions.items():
            versions[package].add(str(version))
    for cell in results.cells.values():
        best[cell.instance, cell.budget] = max(best[cell.instance, cell.budget], cell.value or 0)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("planners.bench", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )
    templates.filters |= {"down": down, "up": up, "count": "{:,.0f}".format}
    return templates.get_template("report.html.j2").render(
        results=results,
        pictures=pictures,
        best=best,
        versions=versions,
        settings=_settings(results),
        seeds=sorted({run.seed for run in results.runs}),
        labels=labels,
    )
