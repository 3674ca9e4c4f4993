"""Which items the search has to look at, and in which order. See "Candidates" in docs/theory/booking.md."""

import numpy as np

from planners.booking.moments import cantelli
from planners.booking.problem import BookingProblem, tail_sums
from planners.halting import Halted
from skp_env.base.arrays import Array

_MOST_KINDS_COMPARED = 300
"""Up to this many kinds of item, all pairs are tested for dominance. The time grows with the square."""


def candidates(problem: BookingProblem, halted: Halted) -> Array:
    """Return the indices of the musts and of enough other items to hold a best list.

    They are sorted by their own figures, so that neither names nor the user's order can change the result.
    Copies end up side by side, and an item comes before those that it dominates.
    """

    def figures(item: int) -> tuple[float, float, bytes, bytes, bool, float]:
        sizes = problem.sizes[item].tobytes()
        chances = problem.chances[item].tobytes()
        return problem.means[item], -problem.rewards[item], sizes, chances, problem.must[item], problem.true_means[item]

    useful = np.flatnonzero(problem.with_musts(problem.optional))
    ranked = np.array(sorted(useful.tolist(), key=figures), np.int64)
    return ranked[~_crowded_out(problem.select(ranked), halted)]


def first_copies(problem: BookingProblem, picks: Array) -> Array:
    """Return the same list made of the first copies of each kind, so that `hip` is booked before `hip #2`."""
    booked = np.bincount(problem.kinds[picks], minlength=problem.count)
    return _copy_numbers(problem) < booked[problem.kinds]


def dominance(problem: BookingProblem, halted: Halted) -> Array:
    """Return [items, items] flags, where [i, j] says that j need never be booked without i.

    That holds if i comes first, pays at least as much as j, and is never likelier to be large.
    """
    kinds = problem.kinds
    same_kind = (kinds[:, None] == kinds) & ~problem.must
    return np.triu(same_kind, 1) | _dominance_of_kinds(problem, halted)[np.ix_(kinds, kinds)]


def _copy_numbers(problem: BookingProblem) -> Array:
    """Return, for each item, how many copies of it come before it."""
    order = np.argsort(problem.kinds, kind="stable")
    sorted_kinds = problem.kinds[order]
    numbers = np.empty(problem.count, np.int64)
    numbers[order] = np.arange(problem.count) - np.searchsorted(sorted_kinds, sorted_kinds)
    return numbers


def _dominance_of_kinds(problem: BookingProblem, halted: Halted) -> Array:
    """Return `dominance` as [kinds, kinds]. A halt leaves some flags unset, which only makes the search slower."""
    items = np.unique(problem.kinds, return_index=True)[1]
    kinds = problem.select(items)
    possible = np.triu(~kinds.must[:, None] & ~kinds.must, 1)
    for figure in -kinds.rewards, kinds.smallest, kinds.largest:
        possible &= figure[:, None] <= figure

    tails = [tail_sums(chances) for chances in kinds.chances]
    dominates = np.zeros_like(possible)
    for i in range(kinds.count):
        if halted():
            break
        for j in np.flatnonzero(possible[i]):
            # P(size_j > t) changes only at j's sizes, so those are the places to compare.
            above = tails[i][np.searchsorted(kinds.sizes[i], kinds.sizes[j], side="right")]
            dominates[i, j] = (above <= tails[j][1:]).all()
    return dominates


def _crowded_out(problem: BookingProblem, halted: Halted) -> Array:
    """Flag the items for which there is no room beside the musts, their earlier copies and all that dominates them."""
    if not len(problem.optional):
        return np.zeros(problem.count, bool)
    own = np.column_stack([problem.means, problem.variances])
    before = own[problem.must].sum(axis=0) + _copy_numbers(problem)[:, None] * own
    if problem.kinds.max() < _MOST_KINDS_COMPARED:
        dominated_by = _dominance_of_kinds(problem, halted)[problem.kinds].T
        before += (dominated_by @ own)[problem.kinds]

    def least_overrun(moments: Array) -> Array:
        return cantelli(moments[:, 0] - problem.capacity, moments[:, 1], problem.capacity)

    breaks_limit = ~problem.allows(least_overrun(before + own))
    # Where the items before it already overrun, all of an item's size is overtime.
    does_not_pay = problem.rate * least_overrun(before) * problem.means > problem.rewards
    return ~problem.must & (breaks_limit | does_not_pay)
