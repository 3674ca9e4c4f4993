"""Building the Table of an instance from its items.

A tick is the unit in which all of an instance's sizes are whole numbers. A kind is an item together with its declared
copies.
"""

from collections.abc import Sequence

import numpy as np

from skp_env.base.arrays import Array, spans
from skp_env.base.errors import InputError, quoted
from skp_env.problem.item import Item
from skp_env.problem.rounding import MOST_SIZES, Atoms, Rounding
from skp_env.problem.table import Table
from skp_env.problem.ticks import to_ticks

_SHARED_FROM = 1_000_000
"""If copies would repeat this many sizes, they share their rows. That saves memory, but needs plan format 2."""


def kinds_of(items: Sequence[Item]) -> tuple[Array, list[int]]:
    """Return the kind of each item, and the position of the first item of each kind. Only copies share a kind."""
    kind_by_identity: dict[tuple[int, ...], int] = {}
    kinds = np.array([kind_by_identity.setdefault(item.identity, len(kind_by_identity)) for item in items])
    _, firsts = np.unique(kinds, return_index=True)
    return kinds, firsts.tolist()


def tabulate(
    firsts: list[Item],
    kinds: Array,
    names: tuple[str, ...],
    rounding: Rounding,
    max_risk: float | None,
    overrun_pays: bool,
) -> Table:
    """Build a table, without its stakes.

    Args:
        firsts: The first item of each kind.
        kinds: [items]. The kind of each item, as an index into `firsts`.
        names: The name of each item.
    """
    # At first the flat arrays have one row for each kind.
    rows = _atoms_of_all(firsts, np.bincount(kinds).tolist(), rounding)
    values = np.concatenate([row.values for row in rows])
    probabilities = np.concatenate([row.probabilities for row in rows])
    gains = np.concatenate([row.gains for row in rows])
    offsets = np.cumsum([0, *(len(row.values) for row in rows)])

    per_unit, capacity, ticks = to_ticks(rounding.capacity, values, offsets, kinds)
    lost = np.flatnonzero((ticks == 0) & (values > 0))
    if len(lost):
        name = firsts[np.searchsorted(offsets, lost[0], side="right") - 1].name
        raise InputError(
            f"item {quoted(name)}, size: {values[lost[0]]:g} is too small to add up exactly beside the capacity "
            f"{rounding.capacity:g}; make it 0, or state a resolution"
        )

    functions = [item.name for item in firsts if item.function]
    if functions and max_risk is not None:
        raise InputError(
            f"item {quoted(functions[0])} is a function, so max_risk cannot know how likely it is to overrun"
        )
    needs = needs_of(offsets, ticks, probabilities, max_risk, overrun_pays)
    reward_ranges = np.array([item.reward_range for item in firsts])

    counts = np.diff(offsets)[kinds]
    copies_share_rows = counts.sum() - len(ticks) >= _SHARED_FROM
    if len(firsts) < len(names) and not copies_share_rows:
        # Give each copy a row of its own.
        index = spans(offsets[kinds], counts)
        offsets = np.append(0, np.cumsum(counts))
        ticks = ticks[index]
        values = values[index]
        probabilities = probabilities[index]
        gains = gains[index]
    return Table(
        names=names,
        capacity=capacity,
        per_unit=per_unit,
        offsets=offsets,
        ticks=ticks,
        values=values,
        needs=needs[kinds],
        reward_low=reward_ranges[kinds, 0],
        reward_high=reward_ranges[kinds, 1],
        probabilities=probabilities,
        gains=gains,
        kinds=kinds if copies_share_rows else None,
    )


def _atoms_of_all(firsts: list[Item], copies: list[int], rounding: Rounding) -> list[Atoms]:
    """List the sizes of each kind of item, and refuse as soon as they are too many with its number of `copies`."""
    rows = []
    total = 0
    for item, count in zip(firsts, copies, strict=True):
        rows.append(rounding.atoms(item))
        total += count * len(rows[-1].values)
        if total > MOST_SIZES and max(copies) > 1:
            raise InputError(
                f"there are more than {MOST_SIZES:,} sizes, counting those of every copy of an item, which is the limit"
            )
        if total > MOST_SIZES:
            raise InputError(f"the items have more than {MOST_SIZES:,} distinct sizes in all; state a resolution")
    return rows


def needs_of(offsets: Array, ticks: Array, probabilities: Array, max_risk: float | None, overrun_pays: bool) -> Array:
    """Compute the fewest ticks with which each row of sizes may start. The arrays are those of a `Table`.

    That is the row's smallest size, or under `max_risk` its first size that is exceeded with at most that chance.
    """
    needed_size = offsets[:-1].copy()
    if max_risk is not None:
        counts = np.diff(offsets)
        # Rows of one length are handled together. Each is summed from its end, so that rare sizes keep their digits.
        for count in np.unique(counts).tolist():
            rows = np.flatnonzero(counts == count)
            largest_first = offsets[rows + 1, None] - np.arange(1, count)
            chance_above = np.cumsum(probabilities[largest_first], axis=1)
            needed_size[rows] += np.count_nonzero(chance_above > max_risk * (1 + 1e-9), axis=1)
    # With less than its smallest size left an item is sure to overrun, which no max_risk below 1 allows.
    if overrun_pays and max_risk in (None, 1):
        return np.minimum(ticks[needed_size], 1)
    return ticks[needed_size]
