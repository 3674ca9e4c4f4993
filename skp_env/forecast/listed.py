"""The forecast for a list of cases, of which some may have an estimate and others none."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError
from skp_env.forecast import LEAST_ROWS
from skp_env.forecast.model import KnownBefore, PastRows, SizeModel
from skp_env.forecast.spread import QUANTILE_EDGES
from skp_env.problem.item import Item, Outcomes
from skp_env.problem.tabulate import MOST_SIZES

MOST_CASES = MOST_SIZES // (2 * len(QUANTILE_EDGES) + 2)
"""This many cases are sure to fit into an instance. Each has an outcome for each slice, of own and of borrowed rows."""


class Wording(NamedTuple):
    """The user's own words for what a forecast goes by.

    Attributes:
        headers: The header of the items, and then that of each column of `by`.
        levels: For each of those columns, the name of each level.
        unit: The unit of the sizes, if it is known.
        has_estimates: Whether the log has a column of estimates.
        log_has_items: Whether it has a column of items.
    """

    headers: Sequence[str]
    levels: Sequence[Sequence[str]]
    unit: str | None
    has_estimates: bool
    log_has_items: bool


class ListForecast:
    """The forecast of some cases from some past rows.

    A case with an estimate is forecast from the rows that have one. Any other is forecast from all rows, by a second
    model that knows no estimates.

    Attributes:
        names: The name of each case.
        cases: What is known of them.
        pays: What each pays. That is a number, or "size", or "logged" for the rows' own rewards.
        by_estimate: `[cases]`, whether a case's estimate is used.
    """

    def __init__(
        self, past: PastRows, names: list[str], cases: KnownBefore, pays: list[float | str], wording: Wording
    ) -> None:
        if len(past.sizes) < LEAST_ROWS:
            raise InputError(
                f"the log is too small for a forecast, which needs {LEAST_ROWS} rows and has {len(past.sizes)}"
            )
        if len(names) > MOST_CASES:
            raise InputError(f"there are {len(names):,} cases, and a forecast is made for at most {MOST_CASES:,}")
        self.past = past
        self.names = names
        self.cases = cases
        self.pays = pays
        self.wording = wording
        self.row_has_estimate = ~np.isnan(past.known.estimates)
        self.by_estimate = ~np.isnan(cases.estimates) & (self.row_has_estimate.sum() >= LEAST_ROWS)

    @cached_property
    def with_estimates(self) -> SizeModel:
        """The model of the rows that have an estimate. It needs `LEAST_ROWS` of those."""
        return SizeModel(self.past.select(self.row_has_estimate), uses_estimates=True)

    @cached_property
    def without_estimates(self) -> SizeModel:
        """The model of all rows."""
        return SizeModel(self.past, uses_estimates=False)

    @property
    def main_model(self) -> SizeModel:
        """The model with estimates if any case uses it, and otherwise the other."""
        return self.with_estimates if self.by_estimate.any() else self.without_estimates

    @cached_property
    def first_alike(self) -> Array:
        """`[cases]`, the position of the first case that is the same in all that is known. Such cases are copies."""
        estimates = np.where(self.by_estimate, self.cases.estimates, -1).tolist()
        keys = zip(map(tuple, self.cases.levels.tolist()), estimates, self.pays, strict=True)
        firsts: dict[object, int] = {}
        return np.array([firsts.setdefault(key, case) for case, key in enumerate(keys)])

    def models(self) -> Iterator[tuple[SizeModel, Array]]:
        """Yield each model that is needed, with the positions of its cases. Of copies, only the first is among them."""
        firsts = np.unique(self.first_alike)
        if len(cases := firsts[self.by_estimate[firsts]]):
            yield self.with_estimates, cases
        if len(cases := firsts[~self.by_estimate[firsts]]):
            yield self.without_estimates, cases

    @cached_property
    def outcomes(self) -> list[Outcomes]:
        """The outcomes of each case. Copies share one object."""
        made: dict[int, Outcomes] = {}
        for model, cases in self.models():
            forecasts = model.forecast(self.cases.select(cases), [self.pays[case] for case in cases])
            made.update(zip(cases.tolist(), forecasts, strict=True))
        return [made[first] for first in self.first_alike.tolist()]

    def items(self) -> list[Item]:
        """Return an item for each case."""
        return [Item(name, outcomes=outcomes) for name, outcomes in zip(self.names, self.outcomes, strict=True)]

    def refitted(self, rows: Array) -> "ListForecast":
        """Return the forecast of the same cases from only these of the past rows."""
        return ListForecast(self.past.select(rows), self.names, self.cases, self.pays, self.wording)
