"""What a backtest tells its reader below the verdict: warnings about the log, and notes on how it was replayed."""

from collections.abc import Iterator, Sequence

import numpy as np

from planners.history.backtest import series
from planners.history.backtest.verdict import NumberFormat
from skp_env.base.arrays import Array
from skp_env.formats.log.history import Log
from skp_env.formats.parsing.options import flag

_DRIFT_FROM = 3
"""The score, in standard deviations, that shows a drift. A lower one finds slighter drifts, and more false ones."""

_LEAST_RUNS_FOR_RANKS = 8
"""In fewer runs, ranks take so few values that two items often agree in every run by chance."""


def findings(errors: Array, correlations: Array, figures: NumberFormat, *, fading: bool, prior: bool) -> dict[str, str]:
    """Return the warnings that apply, each with its figures and its remedy.

    A warning shows where the log breaks the model, in which every size and reward is a fresh, independent draw.

    Args:
        errors: `[runs]`, each plan's real value less its promised one.
        correlations: What `series.correlations` returned.
        fading: Whether --half-life is in use already.
        prior: Whether --prior is in use already.
    """
    found = {}
    error = series.interval(errors)
    if error.high < 0:
        remedy = "a larger --prior" if prior else "--prior 1"
        found["optimistic"] = (
            f"The plans promised {figures.number(-errors.mean())} a run more than they gave (95% interval "
            f"{figures.span(-error.high, -error.low)}). Either times got worse, or the plans favoured items whose few "
            f"rows were lucky. For that, log more rows, or try {remedy}."
        )
    score = series.persistence(errors)
    if score > _DRIFT_FROM:
        remedy = "a shorter --half-life" if fading else "--half-life N"
        found["drift"] = (
            f"Good and bad runs come in spells (a score of {score:.1f}, where chance stays below {_DRIFT_FROM}), so "
            f"old rows mislead. Try {remedy}, which makes them fade."
        )
    correlation = series.interval(correlations)
    if len(correlations) >= _LEAST_RUNS_FOR_RANKS and correlation.low > 0:
        found["together"] = (
            f"When one item is slow, so are the others in its run (a rank correlation of {correlations.mean():.2f}, "
            f"95% interval {correlation.low:.2g} to {correlation.high:.2g}). No option mends this: a plan understates "
            "the spread of its results and its risk."
        )
    return found


def note_on_settings(log: Log) -> str:
    """Return a sentence with the capacity and the stakes."""
    settings = dict(log.settings)
    capacity = f"{settings.pop('capacity'):.10g}"
    unit = settings.pop("unit", None)
    if unit:
        capacity += f" {unit}"
    flags = []
    for key, value in settings.items():
        if value is True:
            flags.append(flag(key))
        elif value is not False:
            flags.append(f"{flag(key)} {value:g}")
    if flags:
        return f"Each run has a capacity of {capacity}, with {' '.join(flags)}."
    return f"Each run has a capacity of {capacity}."


def notes_on_lists(log: Log, lists: Sequence[Array], warm_up: int) -> Iterator[str]:
    """Yield sentences on the warm-up, and on items that are new or repeated.

    Args:
        lists: The indices of each run's rows, from the first run of the warm-up on.
    """
    first_runs = f"{warm_up:,} runs were" if warm_up > 1 else "run was"
    yield f"The first {first_runs} only learnt from; --warm-up changes that."
    if not any(log.rewards[rows].any() for rows in lists):
        yield f"Warning: every reward {log.reward_source} is 0, so no plan can gain anything."
    if log.today is not None:
        yield "Each run's list is its own rows of the items in --items, whatever their counts there."

    is_known = np.zeros(len(log.names), bool)
    new_items = 0
    repeats_by_run = []
    for number, rows in enumerate(lists):
        items, copies = np.unique(log.items[rows], return_counts=True)
        if number >= warm_up:
            new_items += int(np.count_nonzero(~is_known[items]))
            repeats_by_run.append(np.count_nonzero(copies > 1))
        is_known[items] = True
    if new_items:
        yield f"Items with no earlier row, which got the rows of all items, pooled: {new_items:,}."
    if any(repeats_by_run):
        yield (
            f"Items repeated within a run: {sum(repeats_by_run):,}, in {np.count_nonzero(repeats_by_run):,} of the "
            "runs. If they were retried because they failed, the list gives away what was not known when the run began."
        )
