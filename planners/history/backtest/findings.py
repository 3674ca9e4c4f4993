"""What a backtest tells its reader below the verdict: warnings about the log, and notes on how it was replayed."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from planners.display.outline import percent
from planners.history.backtest import series
from planners.history.backtest.result import Track
from planners.history.backtest.terms import NumberFormat, Terms, are_flags
from skp_env.base.arrays import Array
from skp_env.formats.log.history import ObservationLog
from skp_env.formats.parsing.options import flag

_DRIFT_FROM = 3
"""The score, in standard deviations, that shows a drift. A lower one finds slighter drifts, and more false ones."""

_LEAST_RUNS_FOR_RANKS = 8
"""In fewer runs, ranks take so few values that two items often agree in every run by chance."""


def findings(log: ObservationLog, lists: Sequence[Array], tracks: Mapping[str, Track], terms: Terms) -> dict[str, str]:
    """Return the warnings that apply, each with its figures and its remedy.

    A warning shows where the log breaks the model, in which every size and reward is a fresh, independent draw.

    Args:
        lists: The indices of each run's rows, from the first run of the warm-up on.
        tracks: Those of "plan" and "promised" are compared.
    """
    found = {}
    errors = tracks["plan"].less(tracks["promised"])
    shortfall = ""
    # A booked list's rewards are often known beforehand, and then its promise is about overruns alone.
    if terms.book and series.interval(errors.overruns).low > 0:
        shortfall = (
            f"The plans expected {percent(tracks['promised'].overruns.mean())} of {terms.overrunners} to run over, "
            f"but {percent(tracks['plan'].overruns.mean())} did."
        )
    elif series.interval(errors.values).high < 0:
        amount = NumberFormat.of(tracks["plan"].values, tracks["promised"].values).number(-errors.values.mean())
        shortfall = f"The plans promised {amount} {terms.pay} a {terms.run} more than they gave."
    if shortfall:
        found["optimistic"] = (
            f"{shortfall} Either things got worse with time, or the plans favoured {terms.item}s whose short record "
            f"was lucky. {_remedy_for_luck(log, terms)}"
        )

    if series.persistence(errors.overruns if terms.book else errors.values) > _DRIFT_FROM:
        remedy = "a shorter --half-life" if log.half_life else "--half-life N"
        found["drift"] = (
            f"Good and bad {terms.run}s come in spells, so old ones are a poor guide to the next. "
            f"Try {remedy}, which makes them count for less."
        )

    rows = np.concatenate(lists)
    run_of_row = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
    correlations = series.correlations(log.items[rows], run_of_row, log.sizes[rows])
    if len(correlations) >= _LEAST_RUNS_FOR_RANKS and series.interval(correlations).low > 0:
        found["together"] = (
            f"When one {terms.item} is slow, the others in its {terms.run} tend to be slow too (a correlation of "
            f"{correlations.mean():.2g}). A plan does not allow for that, so its own figure for the risk may be too "
            "low. The replayed figures do include it."
        )
    return found


def _remedy_for_luck(log: ObservationLog, terms: Terms) -> str:
    """Name an option that is not in use yet, and that makes a short record count for less."""
    if log.reward_option is None and not log.fixed_rewards and not terms.book:
        return f"Log more rows, or try {'a larger --prior' if log.prior else '--prior 1'}."
    if not log.forecasts:
        return "Log more rows, or try --forecast, with --estimate-column if the log has estimates."
    return "Log more rows, or name a further column that bears on the time with --by."


def note_on_settings(log: ObservationLog, terms: Terms) -> str:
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
    holder = "room" if terms.rooms > 1 else "run"
    if flags:
        return f"Each {holder} has a capacity of {capacity}, with {' '.join(flags)}."
    return f"Each {holder} has a capacity of {capacity}."


def notes_on_lists(log: ObservationLog, lists: Sequence[Array], warm_up: int, terms: Terms) -> Iterator[str]:
    """Yield sentences on the warm-up, and on items that are new or repeated.

    Args:
        lists: The indices of each run's rows, from the first run of the warm-up on.
    """
    first_runs = f"{warm_up:,} runs were" if warm_up > 1 else "run was"
    yield f"The first {first_runs} only learnt from; --warm-up changes that."
    if not any(log.rewards[rows].any() for rows in lists):
        yield f"Warning: every reward {log.reward_source} is 0, so no plan can gain anything."
    elif not terms.failures and not terms.book and are_flags(log):
        yield "Every reward is 0 or 1. If a 1 is a failed test, --failures reports the share of failures found."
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
    if new_items and not log.forecasts:
        yield f"Items with no earlier row, which got the rows of all items, pooled: {new_items:,}."
    if terms.failures and any(repeats_by_run):
        yield (
            f"Tests repeated within a run: {sum(repeats_by_run):,}, in {np.count_nonzero(repeats_by_run):,} of the "
            "runs. If they were retried because they failed, the list gives away what was not known when the run began."
        )
