"""The report's pictures.

An instance's reference is its optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from planners.bench.report import groups, labels
from planners.bench.report.styles import style
from planners.bench.results.comparison import Statistic
from planners.bench.results.summary import Results
from planners.display.outline import short
from skp_env.base.arrays import Array

_LEAST_SECONDS = 1e-4
"""Shorter times are drawn here, since a coarse clock may give 0, and a log axis cannot show that."""

_PROFILE_POINTS = 200
"""A performance profile is drawn at this many thresholds. More make it sharper, and its file larger."""

_FINE_AXIS_MARKS = 100, 99, 97, 94, 90, 80, 70, 60, 40, 20, 0
_COARSE_AXIS_MARKS = 100, 97, 90, 80, 60, 40, 20, 0

LegendLines = dict[str, Any]
"""A matplotlib line for each agent, from which the legend is made."""


def _label(name: str) -> str:
    return short(name, 40)


def _stretched(percent: Array) -> Array:
    """Map a percentage to its place on an axis. Good agents differ near 100%, so that part gets more room."""
    return np.sign(percent - 100) * (np.sqrt(np.abs(percent - 100) + 0.25) - 0.5)


def _unstretched(place: Array) -> Array:
    """Invert `_stretched`."""
    return 100 + np.sign(place) * ((np.abs(place) + 0.5) ** 2 - 0.25)


def _stretch(axes: Axes, axis: Axis) -> None:
    """Stretch an axis of percentages towards 100, once everything is drawn. Narrow or negative ranges stay linear."""
    least = axis.get_data_interval()[0]
    if not 0 <= least < 97:
        axis.set_major_locator(MaxNLocator(6))
        return
    set_scale = axes.set_xscale if axis is axes.xaxis else axes.set_yscale
    set_scale("function", functions=(_stretched, _unstretched))
    axis.set_major_locator(FixedLocator(_FINE_AXIS_MARKS if least > 40 else _COARSE_AXIS_MARKS))
    axes.autoscale()


def _tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _with_ends(statistics: Sequence[Statistic], scale: float) -> Array:
    """Return [3, statistics]: the values, and the low and high ends. Without an interval both ends are the value."""
    rows = [[one.value] * 3 if one.low is None else one for one in statistics]
    return scale * np.array(rows).T


def _line_style(results: Results, agent: str) -> str:
    """Return matplotlib's style for an agent's line, which is dashed if the agent draws no samples."""
    return "-" if any(run.samples for run in results.runs if run.agent == agent) else "--"


def _curve(axes: Axes, results: Results, agent: str, x: Sequence[float], ends: Array) -> Any:
    """Draw an agent's values with a bar for each interval, and return the line."""
    values, lows, highs = ends
    (line,) = axes.plot(x, values, linestyle=_line_style(results, agent), **style(agent))
    axes.vlines(x, lows, highs, color=line.get_color(), linewidth=1, alpha=0.6)
    return line


def _cost_axis(axes: Axes, results: Results, across: str, lines: LegendLines) -> None:
    """Make the x axis. `across` is the field of a Standing that it shows: "budget" or "cpu_seconds"."""
    axes.set_xscale("log")
    if not lines:
        axes.set_xlim(1, 10)
    elif across == "budget" and len(results.budgets) <= 6:
        axes.set_xticks(results.budgets, [f"{budget:,}" for budget in results.budgets])
        axes.set_xticks([], minor=True)
    axes.set_xlabel("budget of samples" if across == "budget" else "processor seconds")
    _tidy(axes)


def _instance_panel(axes: Axes, results: Results, instance: str, across: str, *, shares: bool) -> LegendLines:
    """Draw each agent's value on one instance against its cost, with the reference as a dotted line."""
    reference = results.references[instance]
    lines = {}
    scale = 100 / reference.value if shares and reference.value else 1
    for agent in results.agents:
        standings = [one for one in results.of(instance, agent) if one.value is not None]
        if standings:
            x = [max(getattr(one, across), _LEAST_SECONDS) for one in standings]
            ends = _with_ends([Statistic(one.value, one.low, one.high) for one in standings], scale)
            lines[agent] = _curve(axes, results, agent, x, ends)
    if reference.value is not None:
        axes.axhline(scale * reference.value, color="black", linestyle=":", linewidth=1)
    _cost_axis(axes, results, across, lines)
    axes.set_ylabel("value")
    if shares and reference.value:
        axes.set_ylabel("% of v*" if reference.exact else "% of the upper bound")
        _stretch(axes, axes.yaxis)
    return lines


def _suite_panel(axes: Axes, group: groups.InstanceGroup) -> LegendLines:
    """Draw each agent's interquartile mean over a suite against its budget."""
    lines = {}
    for agent in group.results.agents:
        budgets = [budget for budget in group.comparisons if (agent, budget) in group.middles]
        if budgets:
            ends = _with_ends([group.middles[agent, budget] for budget in budgets], 100)
            lines[agent] = _curve(axes, group.results, agent, budgets, ends)
    axes.axhline(100, color="black", linestyle=":", linewidth=1)
    _cost_axis(axes, group.results, "budget", lines)
    axes.set_ylabel(f"interquartile mean, % of {group.reference_name}")
    _stretch(axes, axes.yaxis)
    return lines


def _legend(figure: Figure, lines: LegendLines) -> None:
    if lines:
        # The names are set afterwards, since a legend leaves out labels that begin with an underscore.
        legend = figure.legend(list(lines.values()), ["-"] * len(lines), frameon=False, loc="outside right center")
        for text, name in zip(legend.get_texts(), lines, strict=True):
            text.set(text=_label(name), parse_math=False)


def instance_figure(results: Results, instance: str) -> Figure:
    """Draw each agent's value on one instance, against samples and against seconds."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    _instance_panel(right, results, instance, "cpu_seconds", shares=False)
    right.set_ylabel("")
    _legend(figure, _instance_panel(left, results, instance, "budget", shares=False))
    line = labels.reference_line(results.references[instance])
    if results.references[instance].value is not None:
        line = f"dotted: {line}"
    figure.suptitle(f"{_label(instance)} ({line})", parse_math=False, size=11)
    return figure


def overview_figure(results: Results) -> Figure:
    """Draw the share of the reference against samples, in a panel for each named instance and each suite."""
    named = results.within("")
    panels: list[str | groups.InstanceGroup] = [*named.references, *groups.of_suites(results)]
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(1.8 + 3.2 * columns, 0.3 + 3 * rows), layout="constrained")
    lines: LegendLines = {}
    for k, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, k)
        if isinstance(panel, str):
            lines |= _instance_panel(axes, named, panel, "budget", shares=True)
        else:
            lines |= _suite_panel(axes, panel)
        axes.set_title(_label(panel if isinstance(panel, str) else panel.title), parse_math=False, size=11)
    _legend(figure, lines)
    return figure


def group_figure(group: groups.InstanceGroup) -> Figure:
    """Draw a row for each budget: the interquartile means, which are also the legend, and the profiles."""
    height = max(2.4, 1.1 + 0.19 * len(group.results.agents))
    figure = Figure(figsize=(10, height * len(group.comparisons)), layout="constrained")
    rows = figure.subplots(len(group.comparisons), 2, sharex="col", squeeze=False)
    for budget, (left, right) in zip(group.comparisons, rows, strict=True):
        _middles_panel(left, group, budget)
        _profiles_panel(right, group, budget)
    for axes in rows.flat:
        axes.tick_params(labelbottom=True)
    _stretch(rows[0, 1], rows[0, 1].xaxis)
    return figure


def _middles_panel(axes: Axes, group: groups.InstanceGroup, budget: int) -> None:
    """Draw each agent's interquartile mean with its interval, over a faint tick for its share on each instance."""
    agents = group.ranked(budget)[::-1]
    middles, lows, highs = _with_ends([group.middles[agent, budget] for agent in agents], 100)
    for y, agent in enumerate(agents):
        standings = [group.results.standings.get((name, agent, budget)) for name in group.results.references]
        percents = [100 * one.share for one in standings if one and one.share is not None]
        axes.plot(percents, [y] * len(percents), "|", color=style(agent)["color"], alpha=0.35, markersize=6)
        axes.hlines(y, lows[y], highs[y], color=style(agent)["color"], linewidth=7, alpha=0.35)
        axes.plot(middles[y], y, **style(agent))
    per_step = {run.agent for run in group.results.runs if run.samples_per_step == budget}
    names = [f"{_label(agent)} (per step)" if agent in per_step else _label(agent) for agent in agents]
    axes.set_yticks(range(len(agents)), names, parse_math=False)
    axes.set_title(f"{budget:,} samples")
    axes.set_xlabel(f"interquartile mean, % of {group.reference_name} (ticks: single instances)")
    axes.set_ylim(-0.6, len(agents) - 0.4)
    _tidy(axes)


def _profiles_panel(axes: Axes, group: groups.InstanceGroup, budget: int) -> None:
    """Draw the fraction of each agent's runs that lie above each share."""
    comparison = group.comparisons[budget]
    extremes = 100 * np.array([one.extremes for one in group.comparisons.values()])
    ends = _stretched(np.array([extremes.min() - 0.1, max(extremes.max(), 100)]))
    percents = _unstretched(np.linspace(ends[0], ends[1], _PROFILE_POINTS))
    for agent in comparison.agents:
        above, low, high = _with_ends([comparison.profile(agent, percents / 100)], 1)[:, :, 0].T
        axes.plot(percents, above, linestyle=_line_style(group.results, agent), markevery=0.25, **style(agent))
        axes.fill_between(percents, low, high, color=style(agent)["color"], alpha=0.15, linewidth=0)
    axes.set(title="performance profiles", xlabel=f"τ, % of {group.reference_name}", ylabel="fraction of runs above τ")
    _tidy(axes)
