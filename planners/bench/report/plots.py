"""The report's pictures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from planners.bench.report import groups, labels
from planners.bench.report.styles import style
from planners.bench.results.comparison import Estimate
from planners.bench.results.summary import Results
from planners.display.outline import short
from skp_env.base.arrays import Array

_QUICKEST = 1e-4
"""Seconds. A log axis needs a floor, and a coarse clock may give 0."""

_PROFILE_POINTS = 200
_PERCENTS = 100, 99, 97, 94, 90, 80, 70, 60, 40, 20, 0

Lines = dict[str, Any]
"""A line for each entry of the legend."""


def _label(name: str) -> str:
    return short(name, 40)


def _stretched(percent: Array) -> Array:
    """Good agents differ in the last few points, so those get more room."""
    return np.sign(percent - 100) * (np.sqrt(np.abs(percent - 100) + 0.25) - 0.5)


def _unstretched(place: Array) -> Array:
    return 100 + np.sign(place) * ((np.abs(place) + 0.5) ** 2 - 0.25)


def _stretch(axes: Axes, axis: Axis) -> None:
    """Make an axis of percents, once all is drawn."""
    least = axis.get_data_interval()[0]
    if not 0 <= least < 97:
        axis.set_major_locator(MaxNLocator(6))
        return
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("function", functions=(_stretched, _unstretched))
    axis.set_major_locator(FixedLocator(_PERCENTS if least > 40 else [100, 97, 90, 80, 60, 40, 20, 0]))
    axes.autoscale()


def _tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _ends(estimates: Sequence[Estimate], scale: float) -> Array:
    """The values, the lows and the highs."""
    return scale * np.array([[one.value] * 3 if one.low is None else one for one in estimates]).T


def _dashes(results: Results, agent: str) -> str:
    return "-" if any(run.samples for run in results.runs if run.agent == agent) else "--"


def _curve(axes: Axes, results: Results, agent: str, x: Sequence[float], ends: Array) -> Any:
    (line,) = axes.plot(x, ends[0], linestyle=_dashes(results, agent), **style(agent))
    axes.vlines(x, ends[1], ends[2], color=line.get_color(), linewidth=1, alpha=0.6)
    return line


def _cost_axis(axes: Axes, results: Results, across: str, lines: Lines) -> None:
    axes.set_xscale("log")
    if not lines:
        axes.set_xlim(1, 10)
    elif across == "budget" and len(results.budgets) <= 6:
        axes.set_xticks(results.budgets, [f"{budget:,}" for budget in results.budgets])
        axes.set_xticks([], minor=True)
    axes.set_xlabel("budget of samples" if across == "budget" else "processor seconds")
    _tidy(axes)


def _instance_panel(axes: Axes, results: Results, instance: str, across: str, *, shares: bool) -> Lines:
    reference, lines = results.references[instance], {}
    scale = 100 / reference.value if shares and reference.value else 1
    for agent in results.agents:
        if standings := [one for one in results.of(instance, agent) if one.value is not None]:
            x = [max(getattr(one, across), _QUICKEST) for one in standings]
            ends = _ends([Estimate(one.value, one.low, one.high) for one in standings], scale)
            lines[agent] = _curve(axes, results, agent, x, ends)
    if reference.value is not None:
        axes.axhline(scale * reference.value, color="black", linestyle=":", linewidth=1)
    _cost_axis(axes, results, across, lines)
    axes.set_ylabel("value")
    if shares and reference.value:
        axes.set_ylabel("% of v*" if reference.exact else "% of the upper bound")
        _stretch(axes, axes.yaxis)
    return lines


def _suite_panel(axes: Axes, group: groups.Group) -> Lines:
    lines = {}
    for agent in group.results.agents:
        if budgets := [budget for budget in group.comparisons if (agent, budget) in group.middles]:
            ends = _ends([group.middles[agent, budget] for budget in budgets], 100)
            lines[agent] = _curve(axes, group.results, agent, budgets, ends)
    axes.axhline(100, color="black", linestyle=":", linewidth=1)
    _cost_axis(axes, group.results, "budget", lines)
    axes.set_ylabel("interquartile mean, %")
    _stretch(axes, axes.yaxis)
    return lines


def _legend(figure: Figure, lines: Lines) -> None:
    if lines:
        # Set afterwards, since a legend leaves out labels that begin with an underscore.
        legend = figure.legend(list(lines.values()), ["-"] * len(lines), frameon=False, loc="outside right center")
        for text, name in zip(legend.get_texts(), lines, strict=True):
            text.set(text=_label(name), parse_math=False)


def instance_figure(results: Results, instance: str) -> Figure:
    """Value against samples and against seconds."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    _instance_panel(right, results, instance, "cpu_seconds", shares=False)
    right.set_ylabel("")
    _legend(figure, _instance_panel(left, results, instance, "budget", shares=False))
    line = labels.reference_line(results.references[instance])
    figure.suptitle(f"{_label(instance)} (dotted: {line})", parse_math=False, size=11)
    return figure


def overview_figure(results: Results) -> Figure:
    """Share of the reference against samples, a panel for each named instance and each suite."""
    named = results.within("")
    panels: list[str | groups.Group] = [*named.references, *groups.of_suites(results)]
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure, lines = Figure(figsize=(1.8 + 3.2 * columns, 0.3 + 3 * rows), layout="constrained"), Lines()
    for k, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, k)
        if isinstance(panel, str):
            lines |= _instance_panel(axes, named, panel, "budget", shares=True)
        else:
            lines |= _suite_panel(axes, panel)
        axes.set_title(_label(panel if isinstance(panel, str) else panel.title), parse_math=False, size=11)
    _legend(figure, lines)
    return figure


def group_figure(group: groups.Group) -> Figure:
    """For each budget the interquartile means, which also serve as the legend, and the performance profiles."""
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


def _middles_panel(axes: Axes, group: groups.Group, budget: int) -> None:
    agents = group.ranked(budget)[::-1]
    middles, lows, highs = _ends([group.middles[agent, budget] for agent in agents], 100)
    for y, agent in enumerate(agents):
        axes.hlines(y, lows[y], highs[y], color=style(agent)["color"], linewidth=7, alpha=0.35)
        axes.plot(middles[y], y, **style(agent))
    axes.set_yticks(range(len(agents)), list(map(_label, agents)), parse_math=False)
    axes.set(title=f"{budget:,} samples", xlabel="interquartile mean, % of the reference")
    axes.set_ylim(-0.6, len(agents) - 0.4)
    _tidy(axes)


def _profiles_panel(axes: Axes, group: groups.Group, budget: int) -> None:
    comparison = group.comparisons[budget]
    extremes = 100 * np.array([one.extremes for one in group.comparisons.values()])
    ends = _stretched(np.array([extremes.min() - 0.1, max(extremes.max(), 100)]))
    percents = _unstretched(np.linspace(ends[0], ends[1], _PROFILE_POINTS))
    for agent in comparison.agents:
        above, low, high = _ends([comparison.profile(agent, percents / 100)], 1)[:, :, 0].T
        axes.plot(percents, above, linestyle=_dashes(group.results, agent), markevery=0.25, **style(agent))
        axes.fill_between(percents, low, high, color=style(agent)["color"], alpha=0.15, linewidth=0)
    axes.set(title="performance profiles", xlabel="τ, % of the reference", ylabel="fraction of runs above τ")
    _tidy(axes)
