"""A backtest as one page, with pictures."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from planners.display import pages
from planners.display.outline import short
from planners.history.backtest import verdict
from planners.history.backtest.series import lags
from skp_env.base.arrays import Array
from skp_env.base.files import atomic_write

if TYPE_CHECKING:
    from planners.history.backtest.result import Backtest

_COLOURS = {
    "plan": "#0072b2",
    "promised": "#d55e00",
    "as-logged": "#999999",
    "shortest": "#009e73",
    "ratio": "#7b3294",
}

_WINDOWS = 12
"""A moving mean spans this part of the runs. More would show shorter spells, and more noise."""


def write(result: Backtest, path: str | os.PathLike[str]) -> None:
    def picture(draw: Callable[[Backtest], Figure]) -> str:
        return pages.embedded(pages.encode(draw(result), "svg"))

    text = pages.render(
        __package__,
        "backtest.html.j2",
        {"number": verdict.NumberFormat.of(*result.tracks.values()).number},
        result=result,
        sentences=verdict.sentences(result),
        table=verdict.table(result),
        rules=verdict.RULES,
        lead=picture(lead_figure),
        promises=picture(promise_figure),
        window=_window(result),
        lags=lags(result.runs),
    )
    with atomic_write(path) as file:
        file.write(text.encode("utf-8"))


def lead_figure(result: Backtest) -> Figure:
    """What the plan has gained over each rule, added up from run to run."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="black", linewidth=0.8)
    # Where all items pay the same, two rules are one, and a line of one would hide the other's.
    alike = defaultdict[bytes, list[str]](list)
    for name in result.quantiles:
        alike[result.tracks[name].values.tobytes()].append(name)
    for names in alike.values():
        total = np.append(0, result.lead_over(names[0]).values.cumsum())
        style: dict[str, Any] = {"color": _COLOURS[names[0]], "linewidth": 2.2 if result.best_rule in names else 1.2}
        axes.plot(np.arange(-1, result.runs), total, label="over " + "\nand ".join(names), **style)
    _finish(axes, result, "the plan's total lead")
    return figure


def promise_figure(result: Backtest) -> Figure:
    """Promised against happened, for the value and for overruns."""
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    values, overruns = figure.subplots(2, 1, sharex=True, height_ratios=[3, 2])
    values.plot(result.tracks["plan"].values, ".", color=_COLOURS["plan"], alpha=0.25, label="a single run")
    for name, label in ("plan", "happened"), ("promised", "promised"):
        for axes, series in zip((values, overruns), result.tracks[name], strict=True):
            marker = "o" if result.runs == 1 else ""
            axes.plot(_moving_mean(series, _window(result)), color=_COLOURS[name], marker=marker, label=label)
    if result.max_overrun is not None:
        overruns.axhline(result.max_overrun, color="black", linestyle=":", label="the limit")
    top = min(max(overruns.get_ylim()[1], 0.05), 1.03)
    overruns.set_ylim(-0.03 * top, top)
    overruns.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(values, result, "value a run")
    _finish(overruns, result, "share of runs that overrun")
    values.set_xlabel("")
    return figure


def _window(result: Backtest) -> int:
    """An odd number of runs."""
    return max(result.runs // _WINDOWS, 3) | 1


def _moving_mean(series: Array, window: int) -> Array:
    """Centred, and over fewer runs at the ends."""
    sums, centres = np.append(0, series.cumsum()), np.arange(len(series))
    first, stop = np.maximum(centres - window // 2, 0), np.minimum(centres + window // 2 + 1, len(series))
    return (sums[stop] - sums[first]) / (stop - first)


def _finish(axes: Axes, result: Backtest, label: str) -> None:
    marks = MaxNLocator(6, integer=True).tick_values(0, max(result.runs - 1, 1))
    runs = [int(mark) for mark in marks if 0 <= mark < result.runs]
    axes.set_xticks(runs, [short(result.run_names[run], 16) for run in runs], parse_math=False)
    axes.set(xlabel="run", ylabel=label)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
