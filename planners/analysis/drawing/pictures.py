"""Matplotlib pictures of an instance and of a plan."""

import os
import warnings
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from planners.analysis.drawing.outline import Case, outline, short
from planners.plan import Plan
from skp_env import InputError, Instance
from skp_env.base.files import atomic_write

SUFFIXES = ".png", ".svg", ".pdf"

_NAMED_ITEMS = 20
_DOTS_PER_ITEM = 12


def check_suffix(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"a picture's name must end in one of {', '.join(SUFFIXES)}")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_suffix(path)
    with atomic_write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110, bbox_inches="tight")


def draw_items(axes: Axes, instance: Instance, colours: list[str] | None = None) -> None:
    """Few items: each size as a dot, by its chance, at its mean reward. Many: one dot each, at the means."""
    table, count = instance.table, len(instance.items)
    sizes, rewards, handles = [], [], []
    for k, item in enumerate(instance.items):
        values, chances, gains = (column[table.span(k)] for column in (table.values, table.probabilities, table.gains))
        if item.function:
            chances = np.full(len(values), 1 / len(values))
            gains = chances * np.mean(item.reward_range)
        sizes.append(float(values @ chances))
        rewards.append(float(gains.sum()))
        if count <= _NAMED_ITEMS:
            colour = colours[k] if colours else colormaps["tab20"](2 * k % 20 + k // 10)
            starts = np.unique(np.linspace(0, len(values), _DOTS_PER_ITEM, endpoint=False).astype(int))
            mass, size, gain = (np.add.reduceat(column, starts) for column in (chances, chances * values, gains))
            axes.plot(size / mass, gain / mass, color=colour, lw=1, alpha=0.5)
            axes.scatter(size / mass, gain / mass, s=8 + 200 * mass, color=colour, alpha=0.75, lw=0)
            axes.vlines(sizes[-1], *item.reward_range, color=colour, lw=1, alpha=0.6)
            handles.append(Line2D([], [], color=colour, marker="o"))
    if count > _NAMED_ITEMS:
        axes.scatter(sizes, rewards, s=max(4, 30 - count / 20), alpha=0.6, lw=0)
    else:
        for label in axes.legend(handles, list(map(short, table.names)), fontsize=8, ncols=1 + count // 11).get_texts():
            label.set_parse_math(False)
    mean = "mean " * (count > _NAMED_ITEMS)
    axes.set_xlabel(f"{mean}size" + (f" ({short(instance.unit)})" if instance.unit else ""), parse_math=False)
    axes.set_ylabel(f"{mean}reward")
    title = f"{short(instance.name or 'instance')}: {count:,} items, capacity {instance.capacity:g}"
    legend = "" if mean else "\ndot: a size, with its chance as area; bar: the range of rewards"
    axes.set_title(title + legend, size=10, parse_math=False)
    axes.margins(0.08)
    axes.spines[["top", "right"]].set_visible(False)


def _rows(case: Case, depth: int = 0) -> list[tuple[int, Case]]:
    return [(depth, case), *(row for child in case.cases for row in _rows(child, depth + 1))]


def draw_tree(axes: Axes, root: Case) -> None:
    """A case to a line, indented under the one that leads to it."""
    rows, line_of = _rows(root), dict[int, int]()
    for line, (depth, case) in enumerate(rows):
        line_of[depth], x = line, 0.06 * depth
        if depth:
            width = 0.6 + 2.4 * (case.chance or 0)
            axes.plot([x - 0.04, x - 0.04, x - 0.012], [line_of[depth - 1] + 0.4, line, line], color="0.6", lw=width)
        colour = "C3" if case.condition == "overrun" else "0.3"
        label = axes.text(x, line, case.label + "  " * bool(depth), va="center", size=9, color=colour, parse_math=False)
        if case.action:
            box = {"boxstyle": "round,pad=0.25", "fc": "#dce9f5" if case.items else "0.93", "ec": "none"}
            axes.annotate(case.action, (1, 0.5), xycoords=label, va="center", size=9, bbox=box, parse_math=False)
    axes.set(xlim=(0, 1), ylim=(max(len(rows), 14), -1))
    axes.set_title("policy: the likeliest cases", size=10, loc="left")
    axes.axis("off")


def picture(subject: Plan | Instance, tree: Case | None = None) -> Figure:
    """An instance's items, and beside them a plan's `outline`, which may be passed as `tree` if it is at hand."""
    if isinstance(subject, Instance):
        figure = Figure(figsize=(7, 5))
        draw_items(figure.subplots(), subject)
        return figure
    figure = Figure(figsize=(11.5, 6))
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.08, "width_ratios": [3, 2]})
    draw_items(left, subject.instance)
    draw_tree(right, tree or outline(subject))
    return figure
