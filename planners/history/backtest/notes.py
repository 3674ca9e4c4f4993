"""What a reader should know of how a backtest was made."""

from collections.abc import Iterator, Sequence

import numpy as np

from planners.history.backtest.quick import Quick
from planners.history.backtest.replay import Record
from planners.plan import Planner
from skp_env.base.arrays import Array
from skp_env.formats.log.history import Log
from skp_env.formats.parsing.options import flag


def on_settings(log: Log, planner: Planner) -> str:
    given = dict(log.settings)
    capacity = f"{given.pop('capacity'):.10g} {given.pop('unit', None) or ''}".strip()
    flags = [flag(key) + ("" if value is True else f" {value:g}") for key, value in given.items() if value is not False]
    by = "" if isinstance(planner, Quick) else f" The planner is {type(planner).__name__}."
    return f"Each run has a capacity of {capacity}{', with ' * bool(flags)}{' '.join(flags)}.{by}"


def on_lists(log: Log, lists: Sequence[Array], warm_up: int) -> Iterator[str]:
    """`lists` holds the rows of each run, with those of the warm-up."""
    first = f"{warm_up:,} runs were" if warm_up > 1 else "run was"
    yield f"The first {first} only learnt from; --warm-up changes that."
    if not any(log.rewards[rows].any() for rows in lists):
        yield f"Warning: every reward {log.reward_source} is 0, so no plan can gain anything."
    if log.today is not None:
        yield "Each run's list is its own rows of the items in --items, whatever their counts there."
    known, new, repeats = np.zeros(len(log.names), bool), [], []
    for rows in lists:
        items, copies = np.unique(log.items[rows], return_counts=True)
        new.append(np.count_nonzero(~known[items]))
        repeats.append(np.count_nonzero(copies > 1))
        known[items] = True
    if count := sum(new[warm_up:]):
        yield f"Items with no earlier row, which got the rows of all items, pooled: {count:,}."
    if count := sum(repeats[warm_up:]):
        yield (
            f"Items repeated within a run: {count:,}, in {np.count_nonzero(repeats[warm_up:]):,} of the runs. If they "
            "were retried because they failed, the list gives away what was not known when the run began."
        )


def on_plans(records: Sequence[Record]) -> Iterator[str]:
    of = f"of {len(records):,} runs"
    if count := sum(record.hurried for record in records):
        yield (
            f"To save time, {count:,} {of} were planned with less effort than skp plan takes: smaller tables, "
            "on a coarser grid chosen from earlier runs. --planner auto takes the full effort."
        )
    if count := sum(record.replanned for record in records):
        yield f"In {count:,} {of} a new size led off the plan, which was then made again, as skp next does."
    if count := sum(record.nothing_fits for record in records):
        yield f"In {count:,} {of} no item could start, going by the earlier rows. They count as 0 for all."
