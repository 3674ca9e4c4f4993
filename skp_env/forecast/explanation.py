"""What a forecast learnt, in plain words."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.forecast import LEAST_ROWS
from skp_env.forecast.listed import ListForecast
from skp_env.forecast.model import SizeModel

_LEAST_EFFECT = 0.02
"""A column matters if its effects have at least this standard deviation on the log scale, which is about 2%."""

_LITTLE_KNOWN_FROM = 0.25
"""Little is known of a case whose centre has this variance, as a multiple of the errors'. Four rows give as much."""

_FAR_ESTIMATE = 1.5
"""Little is known either of a case whose estimate is beyond all logged ones by this factor."""

_NAMED = 5
"""A sentence names at most this many cases or levels."""


class ColumnEffects(NamedTuple):
    """What one column does to a size. The arrays are `[levels]`, from the shortest to the longest.

    Attributes:
        factors: What a size is multiplied by, compared with that of the average row.
        weights: The share of the rows that each level has.
        deviation: The standard deviation of the effects over the rows, on the log scale.
    """

    header: str
    names: list[str]
    factors: Array
    weights: Array
    deviation: float


def explanation(forecast: ListForecast) -> list[str]:
    """Return sentences on the estimates, on the columns, and on the cases that the log says little about."""
    model = forecast.main_model
    sentences = [
        f"Sizes are forecast from {len(model.rows.sizes):,} rows. Every bound and chance holds for that forecast."
    ]
    if model.uses_estimates:
        sentences += _on_estimates(model, forecast.wording.unit)
    sentences += map(_on_column, column_effects(forecast))
    sentences += _on_gaps(forecast)
    doubtful = [quoted(forecast.names[case]) for case in np.flatnonzero(little_known(forecast))]
    if doubtful:
        sentences.append(f"The log has few rows like these, so their forecasts are less sure: {_some(doubtful)}.")
    return sentences


def column_effects(forecast: ListForecast) -> list[ColumnEffects]:
    """Return the effects of each column that has more than one level in the log."""
    model = forecast.main_model
    regression = model.regression
    found = []
    for column, effects in enumerate(regression.effects):
        if len(effects) == 1:
            continue
        places = regression.place_among_seen(column, model.rows.known.levels[:, column])
        weights = np.bincount(places, model.rows.weights) / model.rows.weights.sum()
        centred = effects - weights @ effects
        order = np.argsort(centred, kind="stable")
        names = [forecast.wording.levels[column][level] for level in regression.seen[column][order]]
        deviation = math.sqrt(weights @ centred**2)
        header = forecast.wording.headers[column]
        found.append(ColumnEffects(header, names, np.exp(centred[order]), weights[order], deviation))
    return found


def little_known(forecast: ListForecast) -> Array:
    """Return `[cases]` whether the log has few rows that are like each case."""
    flags = np.zeros(len(forecast.names), bool)
    for model, positions in forecast.models():
        cases = forecast.cases.select(positions)
        _, variances = model.centres(cases)
        flags[positions] = variances >= _LITTLE_KNOWN_FROM
        if model.uses_estimates:
            logged = model.rows.known.estimates
            flags[positions] |= cases.estimates > _FAR_ESTIMATE * logged.max()
            flags[positions] |= cases.estimates < logged.min() / _FAR_ESTIMATE
    return flags[forecast.first_alike]


def _on_estimates(model: SizeModel, unit: str | None) -> Iterator[str]:
    """Say how the estimates compare with what happened."""
    rows = model.rows.select(model.rows.known.estimates > 0)
    if not len(rows.sizes):
        return
    estimates = rows.known.estimates
    low, middle, high = _quantiles(rows.sizes / estimates, rows.weights, [0.1, 0.5, 0.9])
    longer = np.average(rows.sizes > estimates, weights=rows.weights)
    yield (
        f"A typical case took {_figure(middle)} times its estimate, and eight in ten took {_figure(low)} to "
        f"{_figure(high)} times it. {longer:.0%} took longer than estimated."
    )
    small, large = _quantiles(estimates, rows.weights, [0.2, 0.8])
    if small < large:
        ends = estimates <= small, estimates >= large
        for_small, for_large = (
            rows.weights[end] @ rows.sizes[end] / (rows.weights[end] @ estimates[end]) for end in ends
        )
        in_unit = f" {unit}" if unit else ""
        yield (
            f"In all, the cases estimated at {small:.4g}{in_unit} or less took {_figure(for_small)} times their "
            f"estimates, and those at {large:.4g} or more took {_figure(for_large)} times."
        )


def _on_column(column: ColumnEffects) -> str:
    header = quoted(column.header)
    if column.deviation < _LEAST_EFFECT:
        return f"The column {header} made little difference."
    shortest, longest = (quoted(column.names[end]) if column.names[end] else "an empty cell" for end in (0, -1))
    return (
        f"The column {header} mattered, typically by {math.expm1(column.deviation):.0%}: "
        f"from {_figure(column.factors[0])} times the usual size for {shortest} "
        f"to {_figure(column.factors[-1])} for {longest}."
    )


def _on_gaps(forecast: ListForecast) -> Iterator[str]:
    """Count the cases without an estimate, and the levels that the log lacks."""
    wording = forecast.wording
    cases = forecast.cases
    unestimated = int(np.count_nonzero(~forecast.by_estimate))
    estimated_rows = int(forecast.row_has_estimate.sum())
    if wording.has_estimates and estimated_rows < LEAST_ROWS:
        yield f"Warning: no estimate is used, since {LEAST_ROWS} rows of the log need one, and {estimated_rows} have."
    elif wording.has_estimates and unestimated == len(forecast.names):
        yield "Warning: no case has an estimate, so none is used. Give today's cases and their estimates as --items."
    elif wording.has_estimates and unestimated:
        yield f"Cases without an estimate, which are forecast without estimates: {unestimated:,}."

    for column, header in enumerate(wording.headers):
        logged = np.unique(forecast.past.known.levels[:, column])
        new = np.setdiff1d(cases.levels[:, column], [*logged, -1])
        # A log without a column of items lacks them all, which is no news.
        if len(new) and (column > 0 or wording.log_has_items):
            names = [quoted(wording.levels[column][level]) for level in new]
            count = "1 value" if len(new) == 1 else f"{len(new):,} values"
            yield f"The log lacks {count} of {quoted(header)}, for which the other rows stand in: {_some(names)}."


def _quantiles(values: Array, weights: Array, chances: list[float]) -> list[float]:
    return np.quantile(values, chances, weights=weights, method="inverted_cdf").tolist()


def _figure(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 10 else f"{value:.3g}"


def _some(names: list[str]) -> str:
    rest = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")
