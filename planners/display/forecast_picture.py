"""A picture of what a forecast learnt: the estimates against what happened, the columns, and today's cases."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from planners.display.outline import short
from skp_env.base.arrays import Array
from skp_env.forecast.explanation import ColumnEffects, column_effects, little_known
from skp_env.forecast.listed import ListForecast
from skp_env.forecast.model import SizeModel

_MOST_DOTS = 4000
"""A longer log is drawn by an evenly spaced sample of its rows."""

_MOST_LEVELS = 12
_MOST_CASES = 30
_MOST_COLUMNS = 3
"""The picture names at most this many levels of a column, cases and columns. More would not be legible."""

_ROWS_PER_POINT = 15
_MOST_POINTS = 10
"""Each point on the line of typical sizes needs `_ROWS_PER_POINT` rows. The line has at most `_MOST_POINTS`."""

_CHANCES = [0.1, 0.5, 0.9]
_BLUE = "#1f6fb2"
_ORANGE = "#c55a11"


def picture(forecast: ListForecast) -> Figure:
    """Draw the estimates if there are any, the columns that had most effect, and each case's forecast."""
    model = forecast.main_model
    columns = sorted(column_effects(forecast), key=lambda column: -column.deviation)[:_MOST_COLUMNS]
    widths = [1.2] * model.uses_estimates + [0.9] * bool(columns) + [1.1]
    figure = Figure(figsize=(4.3 * sum(widths), 6), layout="constrained")
    panels = iter(figure.add_gridspec(1, len(widths), width_ratios=widths))
    unit = f" ({short(forecast.wording.unit)})" if forecast.wording.unit else ""

    if model.uses_estimates:
        _draw_estimates(figure.add_subplot(next(panels)), model, unit)
    if columns:
        heights = [2 + min(len(column.names), _MOST_LEVELS) for column in columns]
        cells = next(panels).subgridspec(len(columns), 1, height_ratios=heights)
        first = None
        for place, column in enumerate(columns):
            axes = figure.add_subplot(cells[place], sharex=first)
            first = first or axes
            _draw_column(axes, column)
    _draw_cases(figure.add_subplot(next(panels)), forecast, unit)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_estimates(axes: Axes, model: SizeModel, unit: str) -> None:
    """Plot each row's size against its estimate, with the quantiles of the sizes for rows of like estimates."""
    estimates = model.rows.known.estimates
    sizes = model.rows.sizes
    sample = slice(None, None, -(-len(sizes) // _MOST_DOTS))
    opacity = 0.5 if len(sizes) < 500 else 0.15
    axes.scatter(estimates[sample], sizes[sample], s=10, color="0.3", alpha=opacity, lw=0, label="a row of the log")
    ends = [estimates.min(), estimates.max()]
    axes.plot(ends, ends, color=_ORANGE, ls="--", label="exactly as estimated")

    points = min(len(sizes) // _ROWS_PER_POINT + 1, _MOST_POINTS)
    groups = np.searchsorted(np.quantile(estimates, np.linspace(0, 1, points + 1)[1:-1]), estimates)
    members = [groups == group for group in np.unique(groups)]
    places = [np.median(estimates[rows]) for rows in members]
    low, middle, high = np.transpose([np.quantile(sizes[rows], _CHANCES) for rows in members])
    axes.plot(places, middle, color=_BLUE, marker="o", label="what half of them took at most")
    axes.fill_between(places, low, high, color=_BLUE, alpha=0.2, lw=0, label="what eight in ten took")

    # A size of 0 has no place on a log scale, so the scale is linear near 0 if there is one.
    scale = {"value": "symlog", "linthresh": model.shift} if model.shift else {"value": "log"}
    axes.set_xscale(**scale)
    axes.set_yscale(**scale)
    _label_plainly(axes.xaxis, estimates)
    _label_plainly(axes.yaxis, sizes)
    axes.set_xlabel(f"estimate{unit}", parse_math=False)
    axes.set_ylabel(f"what it took{unit}", parse_math=False)
    axes.set_title("How the estimates compare with what happened", size=10, loc="left")
    axes.legend(fontsize=8, loc="upper left")


def _label_plainly(axis: Axis, values: Array) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    positive = values[values > 0]
    if len(positive) and positive.max() < 300 * positive.min() and axis.get_scale() == "log":
        axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def _draw_column(axes: Axes, column: ColumnEffects) -> None:
    """Draw what the commonest levels of a column add to a size or take from it."""
    shown = np.sort(np.argsort(-column.weights, kind="stable")[:_MOST_LEVELS])
    percents = 100 * (column.factors[shown] - 1)
    axes.barh(np.arange(len(shown)), percents, color=[_ORANGE if percent > 0 else _BLUE for percent in percents])
    names = [short(column.names[level], 24) or "(empty)" for level in shown]
    axes.set_yticks(np.arange(len(shown)), names, size=8, parse_math=False)
    axes.axvline(0, color="0.3", lw=0.8)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:+.3g}%" if value else "usual"))
    axes.locator_params(axis="x", nbins=4)
    which = f"\n(the {len(shown)} commonest of {len(column.names):,})" if len(shown) < len(column.names) else ""
    axes.set_title(f"Effect of {short(column.header, 20)}{which}", size=10, loc="left", parse_math=False)


def _draw_cases(axes: Axes, forecast: ListForecast, unit: str) -> None:
    """Draw the range and the median of each of the first cases, beside its estimate."""
    count = min(len(forecast.names), _MOST_CASES)
    lines = -np.arange(count)
    quantiles = [
        np.quantile(each.sizes, _CHANCES, weights=each.probabilities, method="inverted_cdf")
        for each in forecast.outcomes[:count]
    ]
    low, middle, high = np.transpose(quantiles)
    is_doubtful = little_known(forecast)[:count]
    for chosen, colour, label in (~is_doubtful, _BLUE, "eight times in ten"), (is_doubtful, "0.5", "little known"):
        if chosen.any():
            axes.hlines(lines[chosen], low[chosen], high[chosen], color=colour, lw=4, alpha=0.45, label=label)
    axes.scatter(middle, lines, color=_BLUE, s=18, zorder=3, label="median")
    if forecast.by_estimate[:count].any():
        axes.scatter(forecast.cases.estimates[:count], lines, color=_ORANGE, marker="|", s=70, label="estimate")
    axes.set_yticks(lines, [short(name, 24) for name in forecast.names[:count]], size=8, parse_math=False)
    axes.set_xlim(left=0)
    axes.set_xlabel(f"size{unit}", parse_math=False)
    which = f"the first {count} of {len(forecast.names):,} cases" if count < len(forecast.names) else "each case"
    axes.set_title(f"The forecast for {which}", size=10, loc="left")
    axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False)
