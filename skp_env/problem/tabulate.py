"""From items to a Table, in which all sizes are ticks."""

from collections.abc import Sequence

import numpy as np

from skp_env.base.arrays import Array, spans
from skp_env.base.errors import InputError, quoted
from skp_env.problem.item import Item
from skp_env.problem.rounding import MOST_SIZES, Atoms, Rounding
from skp_env.problem.table import Table
from skp_env.problem.ticks import to_ticks

_SHARED_FROM = 1_000_000
"""Sizes that copies of items would add. From here on they share one row of the table, which takes plan format 2."""


def kinds_of(items: Sequence[Item]) -> tuple[Array, list[int]]:
    """For each item its kind, and where the first item of each kind is. Items are of one kind if they are copies."""
    numbers: dict[tuple[int, ...], int] = {}
    kinds = np.array([numbers.setdefault(item.identity, len(numbers)) for item in items])
    return kinds, np.unique(kinds, return_index=True)[1].tolist()


def tabulate(
    firsts: list[Item],
    kinds: Array,
    names: tuple[str, ...],
    rounding: Rounding,
    max_risk: float | None,
    overrun_pays: bool,
) -> Table:
    """From the first item of each kind, and each item's kind and name."""
    parts = _atoms(firsts, np.bincount(kinds).tolist(), rounding)
    values, probabilities, gains = (np.concatenate(part) for part in zip(*parts, strict=True))
    offsets = np.cumsum([0, *(len(part.values) for part in parts)])
    per_unit, full, ticks = to_ticks(rounding.capacity, values, offsets, kinds)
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
    low, high = np.array([item.reward_range for item in firsts])[kinds].T.copy()

    counts = np.diff(offsets)[kinds]
    shared = counts.sum() - len(ticks) >= _SHARED_FROM
    if not shared and len(firsts) < len(names):
        index, offsets = spans(offsets[kinds], counts), np.append(0, np.cumsum(counts))
        ticks, values, probabilities, gains = ticks[index], values[index], probabilities[index], gains[index]
    columns = offsets, ticks, values, needs[kinds], low, high, probabilities, gains
    return Table(names, full, per_unit, *columns, kinds=kinds if shared else None)


def _atoms(firsts: list[Item], copies: list[int], rounding: Rounding) -> list[Atoms]:
    parts, total = [], 0
    for item, count in zip(firsts, copies, strict=True):
        parts.append(rounding.atoms(item))
        total += count * len(parts[-1].values)
        if total > MOST_SIZES and max(copies) > 1:
            raise InputError(
                f"there are more than {MOST_SIZES:,} sizes, counting those of every copy of an item, which is the limit"
            )
        if total > MOST_SIZES:
            raise InputError(f"the items have more than {MOST_SIZES:,} distinct sizes in all; state a resolution")
    return parts


def needs_of(offsets: Array, ticks: Array, probabilities: Array, max_risk: float | None, overrun_pays: bool) -> Array:
    """For each row of sizes the fewest ticks with which it may start: its first size that is safe enough."""
    first = offsets[:-1].copy()
    if max_risk is not None:
        counts = np.diff(offsets)
        for count in np.unique(counts).tolist():
            # Rows of one length together, and each summed from its own end, where rare sizes keep their digits.
            rows = np.flatnonzero(counts == count)
            above = np.cumsum(probabilities[offsets[rows + 1, None] - np.arange(1, count)], axis=1)
            first[rows] += np.count_nonzero(above > max_risk * (1 + 1e-9), axis=1)
    # Below its smallest size an item is sure to overrun, which only max_risk 1 allows.
    return np.minimum(ticks[first], 1) if overrun_pays and max_risk in (None, 1) else ticks[first]
