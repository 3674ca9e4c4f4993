"""The best single list for given rewards, with a true upper bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Literal

import numpy as np

from planners.booking import moments
from planners.booking.candidates import candidates, first_copies
from planners.booking.local import offer_good_lists, promising_items
from planners.booking.problem import BookingProblem
from planners.booking.search import ListSearch
from planners.booking.shortlist import Shortlist, WeighedList
from planners.halting import Halted, never
from planners.run import ROUNDING
from skp_env.base.arrays import Array

DEFAULT_WORK = 2e11
"""The multiplications, or their like, after which `book` ends if it is given no seconds. They take some ten seconds."""

QUICK_WORK = 1e10
"""The work for a caller that books many lists. It takes at most about a second."""

CERTIFIED_GAP = 0.01
"""Bounds within this share of the upper one count as certified, as they do for `auto`."""

_MOST_SEARCHED = 150
"""Branch and bound is tried on up to this many candidates. With more it would hardly end, and its tables grow."""

_MOST_SEARCHED_COPIES = 400
"""It is tried on up to this many if they are of at most `_MOST_SEARCHED` kinds and the list is short."""

_SHORT_LIST = 30
"""On a list of up to this many items one exchange can matter by over 1%, so it gets more searching."""

_CORE_ITEMS = 32
"""Among too many candidates, a short list is searched for among its own items and this many promising ones."""

_SIDE_SEARCH_SHARE = 0.25
"""The share of the work that the search among those may take. The search for the safest of tied lists gets the same."""

_MOST_REWARD_UNITS = 10**7
"""Lists are taken to tie if all rewards are multiples of one unit, and the highest is at most this many of it."""

_REPORTS_BEFORE_MOMENTS = 300
"""A search that reports more often than this gets the bound from moments for its progress. A quick one saves it."""


@dataclass(frozen=True)
class BestList:
    """The best list that a search found.

    Attributes:
        items: The indices of its items, rising.
        value: It is worth at least this.
        upper: No list that has the musts and keeps to the limit is worth more, rounding and ties included.
        proved: Whether no list is better, but for a tie.
        upper_of_tie: If it is proved, no list is worth more than this, but for a tie.
        overrun: Its chance of overrunning is at most this.
        overtime: Its mean overtime is at most this, in the user's units.
        out_of_work: Whether the search used up its work.
    """

    items: Array
    value: float
    upper: float
    proved: bool
    upper_of_tie: float
    overrun: float
    overtime: float
    out_of_work: bool


def best_list(
    problem: BookingProblem,
    work: float = DEFAULT_WORK,
    halted: Halted = never,
    *,
    safest: bool = False,
    report: Callable[[float, float], None] | None = None,
) -> BestList | None:
    """Search for the best list. Return None if the musts alone are not sure to keep to the limit.

    Unless `halted` ends it, the result depends only on the problem and on `work`, never on the clock.

    Args:
        problem: The items and the stakes. `with_rewards` and `select` make variants of it cheaply.
        work: The multiplications, or their like, that the search may make. It may be infinite.
        halted: Ends the search early. There is a list and a true bound even if it does so at once.
        safest: Whether to spend more work on finding, among lists that tie, the one that overruns least.
        report: Hears of the best value and of the upper bound as the search goes on.

    >>> from skp_env import Instance, Item
    >>> day = Instance(10, [Item("hip", [4, 8], 6), Item("knee", [3, 5], 4), Item("eye", 2, 1)], max_overrun=0.25)
    >>> found = best_list(BookingProblem.of(day).with_rewards(np.array([1.0, 4.0, 2.0])), QUICK_WORK)
    >>> found.items.tolist(), found.value, found.proved
    ([1, 2], 6.0, True)
    """
    indices = candidates(problem, halted)
    problem = problem.select(indices)
    shortlist = Shortlist(problem, work, halted)
    if shortlist.best.low == -np.inf:
        return None

    moment_bound = cache(lambda: moments.upper_bound(problem))
    reports = 0

    def upper_with(unseen: float) -> float:
        upper = max(unseen, shortlist.upper + shortlist.tolerance)
        return float(upper + ROUNDING * abs(upper))

    def report_progress(unseen: float) -> None:
        nonlocal reports
        reports += 1
        if report is not None:
            if reports > _REPORTS_BEFORE_MOMENTS or problem.count > _MOST_SEARCHED:
                unseen = min(unseen, moment_bound())
            report(shortlist.best.low, upper_with(unseen))

    unseen = _search(problem, shortlist, report_progress)
    if unseen > shortlist.value_to_beat:
        unseen = min(unseen, moment_bound())

    best = shortlist.best
    if safest:
        best = _safest_of_ties(problem, shortlist, min(work, DEFAULT_WORK) * _SIDE_SEARCH_SHARE)
    picks = first_copies(problem, best.picks)
    return BestList(
        items=np.sort(indices[picks]),
        value=best.low,
        upper=upper_with(unseen),
        proved=bool(unseen <= shortlist.value_to_beat and shortlist.settled),
        upper_of_tie=max(best.high, shortlist.upper),
        overrun=float(best.risk.overrun),
        overtime=max(float(best.risk.overtime + problem.excess[picks].sum()) * problem.step, 0.0),
        out_of_work=shortlist.work_left < 0,
    )


def status_of(value: float, upper: float, proved: bool, why_halted: str) -> Literal["exact", "certified", "stopped"]:
    """Return the status of a result. A search that was cut short is not certified, however close its bounds."""
    if proved:
        return "exact"
    if not why_halted and upper - value <= CERTIFIED_GAP * abs(upper):
        return "certified"
    return "stopped"


def _search(problem: BookingProblem, shortlist: Shortlist, report: Callable[[float], None]) -> float:
    """Offer lists to the shortlist, and return a bound on all others. `report` hears of that bound on the way."""
    if not len(problem.optional):
        shortlist.settle()
        return -np.inf
    everything = problem.with_musts(problem.optional)
    all_rewards = float(problem.rewards[everything].sum())
    unseen = all_rewards
    report(unseen)
    if problem.count <= _MOST_SEARCHED:
        shortlist.offer(everything)
    if unseen > shortlist.value_to_beat:
        offer_good_lists(problem, shortlist)
        report(unseen)
    if unseen > shortlist.value_to_beat and not shortlist.halted():
        is_short = shortlist.best.picks.sum() <= _SHORT_LIST
        few_kinds = problem.kinds.max() < _MOST_SEARCHED and problem.count <= _MOST_SEARCHED_COPIES
        if is_short and len(problem.optional) > 2 * _CORE_ITEMS:
            _search_the_core(problem, shortlist)
        if problem.count <= _MOST_SEARCHED or (is_short and few_kinds):
            unseen = min(unseen, ListSearch(problem, shortlist).run(lambda bound: report(min(bound, all_rewards))))
    shortlist.settle()
    return unseen


def _search_the_core(problem: BookingProblem, shortlist: Shortlist) -> None:
    """Offer the best list that branch and bound finds among the most promising items. This proves nothing."""
    core = np.union1d(np.flatnonzero(shortlist.best.picks), promising_items(problem, _CORE_ITEMS))
    core_problem = problem.select(core)
    work = min(shortlist.work_left, DEFAULT_WORK) * _SIDE_SEARCH_SHARE
    core_shortlist = Shortlist(core_problem, work, shortlist.interrupted)
    core_shortlist.offer_until_sure(shortlist.best.picks[core])
    ListSearch(core_problem, core_shortlist).run(lambda bound: None)
    core_shortlist.settle()
    shortlist.spend(work - core_shortlist.work_left)
    shortlist.offer_until_sure(problem.with_musts(core[core_shortlist.best.picks]))


def _safest_of_ties(problem: BookingProblem, shortlist: Shortlist, work: float) -> WeighedList:
    """Return a list that pays as much as the best and overruns least.

    Where overruns are free and all rewards are multiples of one unit, many lists tie. A cost of half that unit for an
    overrun ranks them by their risk. The answer is checked, so a wrong guess of the unit cannot make the list worse.
    """
    best = shortlist.best
    if problem.has_costs or best.risk.overrun == 0 or not len(problem.optional) or shortlist.interrupted():
        return best
    unit = common_unit(problem.rewards[problem.optional])
    if unit is None:
        return best
    with_cost = replace(problem, cost=unit / 2)
    tied = Shortlist(with_cost, work, shortlist.interrupted)
    tied.offer_until_sure(best.picks)
    _search(with_cost, tied, lambda bound: None)
    value = float(problem.rewards[tied.best.picks].sum())
    gain = value - best.low
    is_safer = gain >= -shortlist.tolerance and tied.best.risk.overrun < best.risk.overrun
    if is_safer or gain > shortlist.tolerance:
        return tied.best._replace(low=value, high=value)
    return best


def common_unit(rewards: Array) -> float | None:
    """Return the largest unit of which all these positive rewards are multiples, or None if it would be tiny."""
    highest = float(rewards.max())
    units = 1
    for share in np.unique(rewards / highest).tolist():
        fraction = Fraction(share).limit_denominator(_MOST_REWARD_UNITS)
        units = math.lcm(units, fraction.denominator)
        if units > _MOST_REWARD_UNITS or abs(fraction - share) > 1e-14:
            return None
    return highest / units
