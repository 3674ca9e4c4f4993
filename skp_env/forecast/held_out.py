"""What rows that a forecast has not seen say of its cases, for cross-validation.

Today's cases have no rows of their own. So a case keeps the centre that the forecast gave it, and gets the errors that
the same forecast makes on those unseen rows which are most like the case. If an item or a surgeon was lucky in the rows
of the fit, its unseen rows then show it.
"""

from itertools import product

import numpy as np

from skp_env.base.arrays import Array
from skp_env.forecast.listed import ListForecast
from skp_env.forecast.model import KnownBefore, PastRows, SizeModel
from skp_env.forecast.spread import WeightedValues
from skp_env.problem.item import Outcomes

_ROWS_PER_FURTHER_CASE = 3
"""Cases that draw on the same few rows share their luck. So a group needs this many rows for each further case."""


def held_out_outcomes(forecast: ListForecast, unseen: PastRows) -> list[Outcomes]:
    """Return the outcomes of each case by the unseen rows. Copies share one object."""
    made: dict[int, Outcomes] = {}
    copies = np.bincount(forecast.first_alike)
    for model, positions in forecast.models():
        rows = unseen.select(~np.isnan(unseen.known.estimates)) if model.uses_estimates else unseen
        if not len(rows.sizes):
            made.update((case, forecast.outcomes[case]) for case in positions.tolist())
            continue
        cases = forecast.cases.select(positions)
        centres, _ = model.centres(cases)
        # Where the fit's rows held no size of 0, such a size has the error −∞, which gives 0 again.
        with np.errstate(divide="ignore"):
            errors = model.log_sizes(rows.sizes) - model.centres(rows.known)[0]
        mean_rewards = model.mean_rewards(cases)
        for place, like in enumerate(_most_alike(model, cases, copies[positions], rows.known)):
            is_own = rows.known.levels[like, 0] == cases.levels[place, 0]
            rewards = np.where(is_own, rows.rewards[like], mean_rewards[place])
            sizes = WeightedValues(model.sizes(centres[place] + errors[like]), rows.weights[like], rewards).condensed()
            case = int(positions[place])
            made[case] = model.outcomes([sizes], centres[place], forecast.pays[case])
    return [made[first] for first in forecast.first_alike.tolist()]


def _most_alike(model: SizeModel, cases: KnownBefore, copies: Array, rows: KnownBefore) -> list[Array]:
    """For each case, return the positions of the rows in its narrowest group that has enough of them."""
    both = KnownBefore(*(np.concatenate(pair) for pair in zip(cases, rows, strict=True)))
    # All levels that the fit has not seen count as one, so that new cases get the errors of new rows.
    levels = [model.regression.place_among_seen(column, each) for column, each in enumerate(both.levels.T)]
    traits = np.column_stack([*levels, model.bands(both)])
    by_count = len(levels) - 1

    chosen = dict.fromkeys(range(len(copies)), np.arange(len(rows.estimates)))
    # The groups go from the widest to the narrowest, and the item counts most.
    for same_item, same_by, same_band in product([False, True], repeat=3):
        shared = traits[:, [same_item, *[same_by] * by_count, same_band]]
        if not shared.size:
            continue
        groups = np.unique(shared, axis=0, return_inverse=True)[1].ravel()
        of_cases, of_rows = np.split(groups, [len(copies)])
        further_cases = np.bincount(of_cases, copies)[of_cases] - 1
        row_counts = np.bincount(of_rows, minlength=groups.max() + 1)[of_cases]
        for case in np.flatnonzero(row_counts > _ROWS_PER_FURTHER_CASE * further_cases).tolist():
            chosen[case] = np.flatnonzero(of_rows == of_cases[case])
    return list(chosen.values())
