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
"""Up to this many items are drawn in full, with their names. More get one dot each."""

_DOTS_PER_ITEM = 12
"""An item with more sizes than this has neighbouring ones merged into one dot."""

_INDENT = 0.06
"""Each level of the tree is indented by this share of the picture's width."""

_FEWEST_TREE_LINES = 14
"""A smaller tree is spaced as if it had this many lines."""


def check_suffix(path: str | os.PathLike[str], hint: str = "") -> None:
    """Refuse a file name that is not that of a picture which we can write. `hint` ends the message."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"a picture's name must end in one of {', '.join(SUFFIXES)}{hint}")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure in the format that the file's name says. A failure leaves an older file whole."""
    check_suffix(path)
    with atomic_write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110, bbox_inches="tight")


def draw_items(axes: Axes, instance: Instance, colours: list[str] | None = None) -> None:
    """Plot the items' rewards against their sizes.

    With few items each size is a dot, whose area is its chance. With many, each item is one dot at its means.
    """
    table = instance.table
    count = len(instance.items)
    title = f"{count:,} items, capacity {instance.capacity:g}"
    if instance.name:
        title = f"{short(instance.name)}: {title}"

    if count > _NAMED_ITEMS:
        size_label = "mean size"
        _draw_means(axes, instance)
    else:
        size_label = "size"
        # Items that all pay the same would lie on one line, so each of them gets a line of its own.
        on_own_lines = count > 1 and table.reward_low.min() == table.reward_high.max()
        _draw_each(axes, instance, colours or _distinct_colours(count), on_own_lines)
        on_rewards = f"every item pays {table.reward_low[0]:g}" if on_own_lines else "bar: the range of rewards"
        title += f"\ndot: a size, with its chance as area; {on_rewards}"

    if instance.unit:
        size_label += f" ({short(instance.unit)})"
    axes.set_xlabel(size_label, parse_math=False)
    axes.set_title(title, size=10, parse_math=False)
    axes.margins(0.08)
    axes.spines[["top", "right"]].set_visible(False)


def _distinct_colours(count: int) -> list[Any]:
    """Return up to 20 colours: first ten strong ones, and then their pale partners."""
    palette = colormaps["tab20"]
    strong_first = [*range(0, 20, 2), *range(1, 20, 2)]
    return [palette(index) for index in strong_first[:count]]


def _distributions(instance: Instance) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each item's sizes, chances and gains. The sizes of an item that is a function count as equally likely."""
    table = instance.table
    for position, item in enumerate(instance.items):
        span = table.span(position)
        sizes = table.values[span]
        if item.function:
            chances = np.full(len(sizes), 1 / len(sizes))
            yield sizes, chances, chances * np.mean(item.reward_range)
        else:
            yield sizes, table.probabilities[span], table.gains[span]


def _draw_means(axes: Axes, instance: Instance) -> None:
    mean_sizes = []
    mean_rewards = []
    for sizes, chances, gains in _distributions(instance):
        mean_sizes.append(sizes @ chances)
        mean_rewards.append(gains.sum())
    dot_area = max(4, 30 - len(mean_sizes) / 20)
    axes.scatter(mean_sizes, mean_rewards, s=dot_area, alpha=0.6, lw=0)
    axes.set_ylabel("mean reward")


def _draw_each(axes: Axes, instance: Instance, colours: Sequence[Any], on_own_lines: bool) -> None:
    """Draw each item's sizes as dots, either at their mean rewards or on a line for that item."""
    for position, (sizes, chances, gains) in enumerate(_distributions(instance)):
        colour = colours[position]
        dot_starts = np.unique(np.linspace(0, len(sizes), _DOTS_PER_ITEM, endpoint=False).astype(int))
        dot_chances = np.add.reduceat(chances, dot_starts)
        dot_sizes = np.add.reduceat(chances * sizes, dot_starts) / dot_chances
        if on_own_lines:
            heights = np.full(len(dot_starts), -position)
        else:
            heights = np.add.reduceat(gains, dot_starts) / dot_chances
        axes.plot(dot_sizes, heights, color=colour, lw=1, alpha=0.5)
        axes.scatter(dot_sizes, heights, s=8 + 200 * dot_chances, color=colour, alpha=0.75, lw=0)
        if not on_own_lines:
            axes.vlines(sizes @ chances, *instance.items[position].reward_range, color=colour, lw=1, alpha=0.6)

    names = [short(name) for name in instance.table.names]
    if on_own_lines:
        axes.set_yticks(-np.arange(len(names)), names, size=8, parse_math=False)
        return
    axes.set_ylabel("reward")
    handles = [Line2D([], [], color=colour, marker="o") for colour in colours[: len(names)]]
    legend = axes.legend(handles, names, fontsize=8, ncols=1 if len(names) <= 10 else 2)
    for label in legend.get_texts():
        label.set_parse_math(False)


def _with_depths(case: Case, depth: int = 0) -> Iterator[tuple[int, Case]]:
    """Yield a case and all those below it, each with its depth, in the order in which they are drawn."""
    yield depth, case
    for child in case.cases:
        yield from _with_depths(child, depth + 1)


def draw_tree(axes: Axes, root: Case) -> None:
    """Draw each case on a line, indented under the case that leads to it. A likelier case has a thicker branch."""
    rows = list(_with_depths(root))
    latest_line_at_depth: dict[int, int] = {}
    for line, (depth, case) in enumerate(rows):
        latest_line_at_depth[depth] = line
        x = _INDENT * depth
        text = case.label
        if depth:
            text += "  "
            below_parent = latest_line_at_depth[depth - 1] + 0.4
            thickness = 0.6 + 2.4 * (case.chance or 0)
            axes.plot([x - 0.04, x - 0.04, x - 0.012], [below_parent, line, line], color="0.6", lw=thickness)
        colour = "C3" if case.condition == "overrun" else "0.3"
        label = axes.text(x, line, text, va="center", size=9, color=colour, parse_math=False)
        if case.action:
            box = {"boxstyle": "round,pad=0.25", "fc": "#dce9f5" if case.items else "0.93", "ec": "none"}
            axes.annotate(case.action, (1, 0.5), xycoords=label, va="center", size=9, bbox=box, parse_math=False)
    axes.set(xlim=(0, 1), ylim=(max(len(rows), _FEWEST_TREE_LINES), -1))
    axes.set_title("policy: the likeliest cases", size=10, loc="left")
    axes.axis("off")


def picture(subject: Plan | Instance, tree: Case | None = None) -> Figure:
    """Draw an instance's items, and for a plan its `outline` beside them. Pass that as `tree` if it is at hand.

    For an instance that was just forecast from a log, the picture shows what the forecast learnt.
    """
    if isinstance(subject, Instance) and subject.forecast:
        # Importing this loads SciPy, which only a forecast needs.
        from planners.display import forecast_picture

        return forecast_picture.picture(subject.forecast)
    if isinstance(subject, Instance):
        figure = Figure(figsize=(7, 5))
        draw_items(figure.subplots(), subject)
        return figure
    figure = Figure(figsize=(11.5, 6))
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.08, "width_ratios": [3, 2]})
    draw_items(left, subject.instance)
    draw_tree(right, tree or outline(subject))
    return figure
