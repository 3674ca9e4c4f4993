"""A backtest as one page with pictures, for a reader who has not seen the command. The method comes last."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from planners.display import pages
from planners.display.outline import percent, short
from planners.history.backtest import verdict
from skp_env.base.arrays import Array
from skp_env.base.files import atomic_write

if TYPE_CHECKING:
    from planners.history.backtest.result import Backtest

_COLOURS = {
    "actual": "#8c8c8c",
    "plan": "#0072b2",
    "promised": "#d55e00",
    "plugin": "#009e73",
    "as-logged": "#e69f00",
    "shortest": "#cc79a7",
    "ratio": "#7b3294",
    "recent": "#56b4e9",
    "mean": "#7b3294",
    "estimate": "#e69f00",
}

_WARNINGS = {
    "optimistic": "The plans promised too much",
    "drift": "Things change over time",
    "together": "Delays come together",
}
"""The heading of each warning."""

_WINDOWS = 12
"""A moving mean spans this part of the runs. More would show shorter spells, and more noise."""

_MOST_CAPACITIES_DRAWN = 8
"""Runs that took more capacities than this are drawn on a logarithmic axis, so that the others can be seen."""


class Bar(NamedTuple):
    """One bar of a comparison. Its `width` is a percentage of the longest."""

    label: str
    text: str
    width: float
    colour: str


def write(result: Backtest, path: str | os.PathLike[str]) -> None:
    """Write the page. A failure leaves an older file whole."""

    def picture(figure: Figure) -> str:
        return pages.embedded(pages.encode(figure, "svg"))

    pictures = {"lead": picture(lead_figure(result)), "promises": picture(promise_figure(result))}
    if result.workloads:
        pictures["runs"] = picture(failures_figure(result) if result.terms.failures else lengths_figure(result))
    text = pages.render(
        __package__,
        "backtest.html.j2",
        {"number": verdict.number_format(result).number, "percent": percent},
        result=result,
        terms=result.terms,
        scope=verdict.scope(result),
        statements=dict(verdict.statements(result)),
        comparisons=comparisons(result),
        table=verdict.table(result),
        labels={name: verdict.label(result, name) for name in result.tracks},
        warnings={_WARNINGS[word]: finding for word, finding in result.findings.items()},
        pictures=pictures,
        window=_window(result),
    )
    with atomic_write(path) as file:
        file.write(text.encode("utf-8"))


def comparisons(result: Backtest) -> dict[str, list[Bar]]:
    """Return the figures that make up the trade, as groups of bars under their headings."""
    terms = result.terms
    if not result.workloads:
        return {}
    names = [name for name in ("actual", "plan", "plugin") if name in result.workloads]

    def bars(values: list[float], texts: list[str]) -> list[Bar]:
        longest = max(values) or 1
        return [
            Bar(verdict.label(result, name), text, round(100 * value / longest, 1), _COLOURS[name])
            for name, value, text in zip(names, values, texts, strict=True)
        ]

    def shares(values: list[float]) -> list[Bar]:
        return bars(values, list(map(percent, values)))

    if terms.failures:
        scores = result.failures
        sizes = [float(result.workloads[name].size.mean()) * terms.rooms for name in names]
        return {
            f"time a {terms.run}": bars(sizes, list(map(terms.length, sizes))),
            "failures found": shares([scores[name].found or 0 for name in names]),
            f"failing {terms.run}s caught": shares([scores[name].caught or 0 for name in names]),
        }
    earned = [float(result.workloads[name].earned.mean()) for name in names]
    overruns = [result.tracks[name].score().overrun for name in names]
    return {
        terms.pay_heading: bars(earned, list(map(verdict.number_format(result).number, earned))),
        f"{terms.overrunners} that run over {terms.limit}": shares(overruns),
    }


def lengths_figure(result: Backtest) -> Figure:
    """Draw how long each run took, beside how long it would have taken with the plan."""
    terms = result.terms
    capacity = terms.capacity or 1
    unit, scale = terms.shown_unit(capacity)
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    both = figure.subplots(1, 2, sharey=True)
    for axes, name in zip(both, ("actual", "plan"), strict=True):
        sizes = result.workloads[name].size / scale
        is_over = sizes > capacity / scale * (1 + 1e-9)
        runs = np.arange(result.runs)
        axes.plot(runs[~is_over], sizes[~is_over], ".", color=_COLOURS[name])
        axes.plot(runs[is_over], sizes[is_over], ".", color=_COLOURS["promised"])
        axes.axhline(capacity / scale, color="black", linewidth=1)
        axes.set_title(verdict.label(result, name).capitalize(), loc="left", fontweight="bold")
        _finish(axes, result, marks=3)
    if result.workloads["actual"].size.max() > _MOST_CAPACITIES_DRAWN * capacity:
        both[0].set_yscale("symlog", linthresh=capacity / scale)
        doublings = np.arange(np.log2(result.workloads["actual"].size.max() / capacity) + 1).astype(int)
        marks = np.append([0, 0.5], 2.0 ** doublings[:: len(doublings) // 7 + 1]) * capacity / scale
        both[0].set_yticks(marks, [f"{mark:,.10g}" for mark in marks])
    both[0].set_ylim(bottom=0)
    whose = "the average room" if terms.rooms > 1 else f"the {terms.run}"
    both[0].set_ylabel(f"length of {whose} ({unit})", parse_math=False)
    return figure


def failures_figure(result: Backtest) -> Figure:
    """Draw the failures that were found, added up from run to run."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes = figure.subplots()
    for name in "actual", "plan", "plugin":
        if name in result.workloads:
            total = np.append(0, result.workloads[name].earned.cumsum())
            axes.plot(np.arange(-1, result.runs), total, color=_COLOURS[name], label=verdict.label(result, name))
    _finish(axes, result, "failures found so far")
    return figure


def lead_figure(result: Backtest) -> Figure:
    """Draw what the plan has gained over the best rule, added up from run to run."""
    figure = Figure(figsize=(10, 3), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="black", linewidth=0.8)
    total = np.append(0, result.lead_over(result.best_rule).values.cumsum())
    axes.plot(np.arange(-1, result.runs), total, color=_COLOURS["plan"])
    _finish(axes, result, f"the plan's lead so far\n({result.terms.pay})")
    return figure


def promise_figure(result: Backtest) -> Figure:
    """Draw what the plans expected beside what they gave. The value is left out where it was known in advance."""
    terms = result.terms
    errors = result.lead_over("promised").values
    value_varies = not np.allclose(errors, 0, atol=1e-6 * abs(result.tracks["plan"].values).max())
    figure = Figure(figsize=(10, 5 if value_varies else 3), layout="constrained")
    panels = figure.subplots(2 if value_varies else 1, sharex=True, squeeze=False)[:, 0]
    overruns = panels[0]
    marker = "o" if result.runs == 1 else ""
    for name, label in ("promised", "expected"), ("plan", "in the replay"):
        track = result.tracks[name]
        for axes, series in zip(panels, (track.overruns, track.values), strict=False):
            axes.plot(_moving_mean(series, _window(result)), color=_COLOURS[name], marker=marker, label=label)
    if result.max_overrun is not None:
        overruns.axhline(result.max_overrun, color="black", linestyle=":", label="the limit")
    top = min(max(overruns.get_ylim()[1], 0.05), 1.03)
    overruns.set_ylim(-0.03 * top, top)
    overruns.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(overruns, result, f"{terms.overrunners} that run over")
    if value_varies:
        _finish(panels[1], result, f"net {terms.pay_heading}" if terms.has_costs else terms.pay_heading)
        overruns.set_xlabel("")
    return figure


def _window(result: Backtest) -> int:
    """Return the number of runs in a moving mean, which is odd."""
    return max(result.runs // _WINDOWS, 3) | 1


def _moving_mean(series: Array, window: int) -> Array:
    """Return the means of centred windows, which have fewer runs at the ends."""
    sums = np.append(0, series.cumsum())
    centres = np.arange(len(series))
    first = np.maximum(centres - window // 2, 0)
    stop = np.minimum(centres + window // 2 + 1, len(series))
    return (sums[stop] - sums[first]) / (stop - first)


def _finish(axes: Axes, result: Backtest, label: str = "", marks: int = 6) -> None:
    """Label the axes, with about this many runs' names as marks, and add a legend if any line has a name."""
    places = MaxNLocator(marks, integer=True).tick_values(0, max(result.runs - 1, 1))
    runs = [int(place) for place in places if 0 <= place < result.runs]
    axes.set_xticks(runs, [short(result.run_names[run], 16) for run in runs], parse_math=False)
    axes.set_xlabel(result.terms.run)
    axes.set_ylabel(label, parse_math=False)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
