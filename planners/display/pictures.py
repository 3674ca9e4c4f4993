"""Matplotlib pictures of an instance and of a plan."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from planners.display.outline import Case, outline, short
from planners.plan import Plan
from skp_env import InputError, Instance
from skp_env.base.arrays import Array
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
    """Few items: each size as a dot, by its chance, at its mean reward. Many: one dot each, at the means.

    Few that all pay the same would lie on one line, so each of those gets a line of its own.
    """
    table, count = instance.table, len(instance.items)
    title, mean = f"{count:,} items, capacity {instance.capacity:g}", "mean " * (count > _NAMED_ITEMS)
    axes.set_ylabel(f"{mean}reward")
    if count > _NAMED_ITEMS:
        sizes, rewards = np.transpose(
            [(values @ chances, gains.sum()) for values, chances, gains in _columns(instance)]
        )
        axes.scatter(sizes, rewards, s=max(4, 30 - count / 20), alpha=0.6, lw=0)
    else:
        by_name = count > 1 and table.reward_low.min() == table.reward_high.max()
        _draw_each(axes, instance, colours or [colormaps["tab20"](2 * k % 20 + k // 10) for k in range(count)], by_name)
        rest = f"every item pays {table.reward_low[0]:g}" if by_name else "bar: the range of rewards"
        title += f"\ndot: a size, with its chance as area; {rest}"
    axes.set_xlabel(f"{mean}size" + (f" ({short(instance.unit)})" if instance.unit else ""), parse_math=False)
    axes.set_title(f"{short(instance.name)}: {title}" if instance.name else title, size=10, parse_math=False)
    axes.margins(0.08)
    axes.spines[["top", "right"]].set_visible(False)


def _columns(instance: Instance) -> Iterator[tuple[Array, Array, Array]]:
    """Each item's sizes, chances and gains. A function's sizes are taken as equally likely."""
    table = instance.table
    for k, item in enumerate(instance.items):
        values, chances, gains = (column[table.span(k)] for column in (table.values, table.probabilities, table.gains))
        if item.function:
            chances = np.full(len(values), 1 / len(values))
            gains = chances * np.mean(item.reward_range)
        yield values, chances, gains


def _draw_each(axes: Axes, instance: Instance, colours: Sequence[Any], by_name: bool) -> None:
    names = [short(name) for name in instance.table.names]
    for k, (values, chances, gains) in enumerate(_columns(instance)):
        starts = np.unique(np.linspace(0, len(values), _DOTS_PER_ITEM, endpoint=False).astype(int))
        mass, size, gain = (np.add.reduceat(column, starts) for column in (chances, chances * values, gains))
        heights = np.full(len(mass), -k) if by_name else gain / mass
        axes.plot(size / mass, heights, color=colours[k], lw=1, alpha=0.5)
        axes.scatter(size / mass, heights, s=8 + 200 * mass, color=colours[k], alpha=0.75, lw=0)
        if not by_name:
            axes.vlines(size.sum(), *instance.items[k].reward_range, color=colours[k], lw=1, alpha=0.6)
    if by_name:
        axes.set_yticks(-np.arange(len(names)), names, size=8, parse_math=False)
        axes.set_ylabel("")
    else:
        handles = [Line2D([], [], color=colour, marker="o") for colour in colours[: len(names)]]
        for label in axes.legend(handles, names, fontsize=8, ncols=1 + len(names) // 11).get_texts():
            label.set_parse_math(False)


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
