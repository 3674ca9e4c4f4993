"""The report's pictures."""

import io
import warnings
from itertools import cycle, product
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planners.analysis.drawing.outline import short
from planners.bench import labels
from planners.bench.summary import Cell, Results

_COLOURS = "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31", "#222222", "#999999"
_MARKERS = "osD^vP<>X*"
_QUICKEST = 1e-4
"""Seconds. A log axis needs a floor, and a coarse clock may give 0."""


def _label(name: str) -> str:
    return short(name, 40)


def _draw(axes: Axes, results: Results, instance: str, across: str, *, shares: bool) -> dict[str, Any]:
    """One panel. Returns a line for each entry of the legend."""
    reference, lines = results.references[instance], {}
    scale = 100 / reference.value if shares and reference.value else 1
    styles = ((_COLOURS[k], _MARKERS[(k + shift) % 10]) for shift, k in product(range(10), range(10)))
    for agent, (colour, marker) in zip(results.agents, cycle(styles)):
        cells = [cell for cell in results.of(instance, agent) if cell.value is not None]
        if not cells:
            continue
        x = [max(getattr(cell, across), _QUICKEST) for cell in cells]
        low, mean, high = scale * np.array([_range(cell) for cell in cells]).T
        dashes = "-" if any(cell.samples for cell in cells) else "--"
        (lines[agent],) = axes.plot(x, mean, dashes, color=colour, marker=marker, markersize=4.5, linewidth=1.3)
        axes.vlines(x, low, high, color=colour, linewidth=1, alpha=0.6)
    if reference.value is not None:
        axes.axhline(scale * reference.value, color="black", linestyle=":", linewidth=1)
    axes.set_xscale("log")
    if not lines:
        axes.set_xlim(1, 10)
    elif across == "budget" and len(results.budgets) <= 6:
        axes.set_xticks(results.budgets, [f"{budget:,}" for budget in results.budgets])
        axes.set_xticks([], minor=True)
    axes.set_xlabel("budget of samples" if across == "budget" else "processor seconds")
    of = "v*" if reference.exact else "the upper bound"
    axes.set_ylabel(f"% of {of}" if shares and reference.value else "value")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return lines


def _range(cell: Cell) -> list[float | None]:
    return [cell.value] * 3 if cell.low is None else [cell.low, cell.value, cell.high]


def _legend(figure: Figure, lines: dict[str, Any], **placing: Any) -> None:
    if lines:
        # Set afterwards, since a legend leaves out labels that begin with an underscore.
        legend = figure.legend(list(lines.values()), ["-"] * len(lines), frameon=False, **placing)
        for text, name in zip(legend.get_texts(), lines, strict=True):
            text.set(text=_label(name), parse_math=False)


def instance_figure(results: Results, instance: str) -> Figure:
    """Value against samples and against seconds."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    _draw(right, results, instance, "cpu_seconds", shares=False)
    right.set_ylabel("")
    _legend(figure, _draw(left, results, instance, "budget", shares=False), loc="outside right center")
    line = labels.reference_line(results.references[instance])
    figure.suptitle(f"{_label(instance)} (dotted: {line})", parse_math=False, size=11)
    return figure


def overview_figure(results: Results) -> Figure:
    """Share of the reference against samples, a panel per instance."""
    count = len(results.references)
    columns = min(count, 3)
    rows = -(-count // columns)
    figure, lines = Figure(figsize=(1.8 + 3.2 * columns, 0.3 + 3 * rows), layout="constrained"), dict[str, Any]()
    for k, instance in enumerate(results.references, 1):
        axes = figure.add_subplot(rows, columns, k)
        lines |= _draw(axes, results, instance, "budget", shares=True)
        axes.set_title(_label(instance), parse_math=False, size=11)
    _legend(figure, lines, loc="outside right center")
    return figure


def encode(figure: Figure, kind: str) -> bytes:
    """As "svg" or "png", with the same bytes for the same figure."""
    file = io.BytesIO()
    stamps = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
    with warnings.catch_warnings(), mpl.rc_context({"svg.hashsalt": "skp"}):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(file, format=kind, dpi=130, metadata=stamps)
    return file.getvalue()
