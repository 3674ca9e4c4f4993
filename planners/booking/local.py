"""A good list without a proof: a greedy one, improved by exchanging items.

All of this runs on estimates. A list counts only once the shortlist has weighed it.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from planners.booking.moments import normal_stop_loss
from planners.booking.problem import BookingProblem
from planners.booking.running import FFT_NOISE, GRAINS_PER_ITEM, RunningTotal
from planners.booking.shortlist import Shortlist
from skp_env.base.arrays import Array

_AVERSIONS = 0, 1, 4, 16, 256
"""Each greedy order ranks by reward per (mean + aversion × variance / capacity). More find better lists, slowly."""

_ALWAYS_TRIED = 200
"""This many items of the first order are tried even if time is up, so that there is always a list to show."""

_MARGINS = 0, 0.5, 1.5, 4, 16, 256
"""The standard deviations that a list from the normal approximation keeps spare, in turn, until it is sure to do."""

_MOST_SKIPS = 30
"""A greedy list passes over this many items that break the limit before it ends. Exchanges try the rest."""

_LEAST_GRAINS = 4096
"""The capacity is cut into at least this many grains. More make the estimates closer, and slower."""

_MOST_EXCHANGES = 30
"""The exchanges that are made from one greedy list. More gain ever less."""

_LAST_ITEMS = 10
"""Exchanges may drop this many items from the end of a list. The time grows with the square."""

_WIDEST_ITEMS = 3
"""They may also drop this many of the list's items with the highest variance."""

_THOROUGH_FROM = 40
"""With this many candidates branch and bound may not end, so pairs are exchanged too, and from several greedy lists."""

_MOST_STARTS = 3
"""The greedy lists that are then improved. More escape more local optima, and cost in proportion."""

_LONG_LIST = 50
"""One item hardly matters to a list of more than this many, so only the best greedy list of that length is improved."""

_PAIR_ITEMS = 64
"""Pairs come from this many items with the best ratios, and from the best in each of as many classes of size."""

_PAIR_GRAINS = 384
"""The grid on which pairs are compared. The time grows with its square."""

_PAIRS_CHECKED = 4
"""This many of the pairs that look best on that grid are estimated more closely."""

_CAUTIONS = 1, 0.999, 0.99, 0.9, 0.5, 0.01
"""Shares of the limit to aim at, in turn, until the list that the estimates lead to is sure to keep to it."""

_WORK_PER_SIZE = 500
"""The work, in multiplications, of trying one size of one item in an exchange."""


class _Draft(NamedTuple):
    """A list's optional items, in the order in which they were added, and its estimated value without the musts."""

    value: float
    items: list[int]


def ranked(problem: BookingProblem, aversion: float) -> Array:
    """Return the optional items by falling reward per (mean + aversion × variance / capacity)."""
    items = problem.optional
    burdens = problem.means[items] + aversion * problem.variances[items] / problem.capacity
    ratios = burdens / (problem.rewards[items] / problem.rewards[items].max())
    # In single precision, ratios that differ only by rounding stay in the items' order.
    return items[np.argsort(np.minimum(ratios, 1e38).astype(np.float32), kind="stable")]


def promising_items(problem: BookingProblem, count: int) -> Array:
    """Return the `count` optional items that stand highest in any of the greedy orders."""
    in_turn = np.column_stack([ranked(problem, aversion) for aversion in _AVERSIONS]).ravel()
    first_places = np.unique(in_turn, return_index=True)[1]
    return in_turn[np.sort(first_places)[:count]]


def offer_good_lists(problem: BookingProblem, shortlist: Shortlist) -> None:
    """Offer the shortlist a greedy list at once, and then better ones until the search is halted."""
    if len(problem.optional) > _ALWAYS_TRIED:
        _offer_by_normal_approximation(problem, shortlist)
    search = _ExchangeSearch(problem, shortlist)
    drafts = [search.greedy(ranked(problem, _AVERSIONS[0]), always_tried=_ALWAYS_TRIED)]
    for aversion in _AVERSIONS[1:]:
        if not shortlist.halted():
            drafts.append(search.greedy(ranked(problem, aversion), always_tried=0))

    distinct = {frozenset(draft.items): draft for draft in drafts}
    drafts = sorted(distinct.values(), key=lambda draft: -draft.value)
    several = search.thorough and len(drafts[0].items) <= _LONG_LIST
    for draft in drafts[: _MOST_STARTS if several else 1]:
        items = draft.items
        for caution in _CAUTIONS:
            items = search.improved(items, problem.limit * caution)
            if shortlist.offer_until_sure(problem.with_musts(items)):
                break
            if shortlist.halted():
                shortlist.offer(problem.with_musts(items[:-1]))
                break
        if shortlist.halted():
            return


def _offer_by_normal_approximation(problem: BookingProblem, shortlist: Shortlist) -> None:
    """Offer the start of the order by ratio that would be best if totals were normal, which is quick to find."""
    order = ranked(problem, aversion=1)

    def totals(per_item: Array) -> Array:
        return per_item[problem.must].sum() + np.append(0, np.cumsum(per_item[order]))

    deviations = np.sqrt(np.maximum(totals(problem.variances), 1e-18))
    spare = (problem.capacity - totals(problem.means)) / deviations
    sure_to_fit = totals(problem.largest) <= problem.top
    for margin in *_MARGINS, 1e30:
        overrun = np.where(sure_to_fit, 0, np.maximum(ndtr(margin - spare), 1e-300))
        overtime = np.where(sure_to_fit, 0, deviations * normal_stop_loss(spare - margin))
        length = int(problem.value(totals(problem.rewards), overrun, overtime).argmax())
        before = shortlist.best.low
        if shortlist.offer(problem.with_musts(order[:length])).low >= before:
            return


class _ExchangeSearch:
    """Builds greedy lists, and improves a list by dropping up to two items and adding up to two."""

    def __init__(self, problem: BookingProblem, shortlist: Shortlist) -> None:
        self._problem = problem
        self._shortlist = shortlist
        self.thorough = len(problem.optional) >= _THOROUGH_FROM

        usual_length = np.searchsorted(np.cumsum(problem.means[ranked(problem, 0)]), problem.capacity)
        grains = max(_LEAST_GRAINS, GRAINS_PER_ITEM * int(usual_length + problem.must.sum()))
        negligible = FFT_NOISE
        if problem.rare_chances_matter:
            negligible = min(FFT_NOISE / 10, problem.least_relevant_chance * 1e-6)
        nothing = RunningTotal(grain=problem.top // grains + 1, cap=problem.top, negligible=negligible)
        self._musts = self._plus(nothing, np.flatnonzero(problem.must))

    def greedy(self, order: Array, always_tried: int) -> _Draft:
        """Take the items in this order, but for those that break the limit, and stop where the value is highest."""
        problem = self._problem
        total = self._musts
        taken: list[int] = []
        reward = 0.0
        best_value = self._value(problem, total, reward)
        best_length = 0
        for place, item in enumerate(order.tolist()):
            if place - len(taken) > _MOST_SKIPS or (place >= always_tried and self._shortlist.halted()):
                break
            longer = total.plus(problem.sizes[item], problem.chances[item])
            value = self._value(problem, longer, reward + problem.rewards[item])
            if value == -np.inf:
                continue
            total = longer
            taken.append(item)
            reward += problem.rewards[item]
            if value > best_value:
                best_value = value
                best_length = len(taken)
        return _Draft(best_value, taken[:best_length])

    def improved(self, items: list[int], limit: float) -> list[int]:
        """Make the best exchange until none gains, with `limit` in the place of the problem's own."""
        problem = self._problem
        if self._shortlist.halted():
            return items
        stakes = replace(problem, limit=limit)
        widest = sorted(items, key=lambda item: -problem.variances[item])[:_WIDEST_ITEMS]
        loose = [item for item in items if item in widest or item in items[-_LAST_ITEMS:]]
        firm = [item for item in items if item not in loose]
        firm_total = self._plus(self._musts, firm)
        value = self._value(stakes, self._plus(firm_total, loose), problem.rewards[loose].sum())

        for _ in range(_MOST_EXCHANGES):
            if self._shortlist.halted():
                break
            outside = np.setdiff1d(problem.optional, firm + loose)
            to_beat = value + self._shortlist.tolerance
            best = self._best_single_exchange(stakes, firm_total, loose, outside)
            if best.value <= to_beat and self.thorough and len(outside) > 1:
                best = self._best_pair_exchange(stakes, firm_total, loose, outside, to_beat)
            if best.value > to_beat:
                value, loose = best
            elif value == -np.inf and loose:
                loose = loose[:-1]
            else:
                break
            if len(loose) > _LAST_ITEMS + _WIDEST_ITEMS:
                firm.append(loose.pop(0))
                firm_total = self._plus(firm_total, firm[-1:])
                value -= problem.rewards[firm[-1]]
        return firm + loose

    def _plus(self, total: RunningTotal, items: Iterable[int]) -> RunningTotal:
        """Add items to a total. A halt cuts a long sum short, and the estimates that follow are then poor."""
        for count, (sizes, chances) in enumerate(self._problem.distributions(items)):
            if count >= _ALWAYS_TRIED and self._shortlist.halted():
                break
            total = total.plus(sizes, chances)
        return total

    @staticmethod
    def _value(stakes: BookingProblem, total: RunningTotal, reward: float) -> float:
        return float(stakes.value(reward, *total.risk(stakes.capacity)))

    def _after_drops(
        self, total: RunningTotal, loose: list[int], most: int
    ) -> Iterable[tuple[list[int], RunningTotal]]:
        """Yield the items that are kept, and the total with them, for each way to drop up to `most` of `loose`."""
        prefixes = [total]
        for item in loose:
            prefixes.append(self._plus(prefixes[-1], [item]))
        seen = set()
        for count in range(most + 1):
            for places in combinations(range(len(loose)), count):
                dropped_kinds = tuple(sorted(self._problem.kinds[loose[place]] for place in places))
                if dropped_kinds in seen or self._shortlist.halted():
                    continue
                seen.add(dropped_kinds)
                kept = [item for place, item in enumerate(loose) if place not in places]
                first = min(places, default=len(loose))
                yield kept, self._plus(prefixes[first], kept[first:])

    def _best_single_exchange(
        self, stakes: BookingProblem, firm_total: RunningTotal, loose: list[int], outside: Array
    ) -> _Draft:
        """Return the best that `loose` can become by dropping at most one item and adding at most one."""
        problem = self._problem
        one_of_each = outside[np.unique(problem.kinds[outside], return_index=True)[1]]
        # Option 0 is to add nothing.
        options = [(np.zeros(1), np.ones(1)), *problem.distributions(one_of_each)]
        rewards = np.append(0, problem.rewards[one_of_each])
        sizes = np.concatenate([sizes for sizes, _ in options])
        chances = np.concatenate([chances for _, chances in options])
        owners = np.repeat(np.arange(len(options)), [len(sizes) for sizes, _ in options])

        best = _Draft(-np.inf, loose)
        for kept, total in self._after_drops(firm_total, loose, most=1):
            self._shortlist.spend(_WORK_PER_SIZE * len(sizes))
            overrun, overtime = (np.bincount(owners, chances * each) for each in total.risk(problem.capacity - sizes))
            values = stakes.value(problem.rewards[kept].sum() + rewards, overrun, overtime)
            option = int(values.argmax())
            if values[option] > best.value:
                added = [int(one_of_each[option - 1])] if option else []
                best = _Draft(float(values[option]), kept + added)
        return best

    def _best_pair_exchange(
        self, stakes: BookingProblem, firm_total: RunningTotal, loose: list[int], outside: Array, to_beat: float
    ) -> _Draft:
        """Return the best that `loose` can become by dropping at most two items and adding one or two."""
        problem = self._problem
        items = self._items_for_pairs(outside)
        grain = int(problem.largest[items].max()) // _PAIR_GRAINS + 1
        # The last row is the empty item, so that single items are among the pairs.
        rows = _on_grid([*problem.distributions(items), (np.zeros(1), np.ones(1))], grain)
        rewards = np.append(problem.rewards[items], 0)
        pair_rewards = np.add.outer(rewards, rewards)
        pair_rewards[np.tril_indices(len(rewards))] = -np.inf
        width = rows.shape[1]

        def mean_over_pairs(by_sum: Array) -> Array:
            return rows @ np.ascontiguousarray(sliding_window_view(by_sum, width)) @ rows.T

        best = _Draft(to_beat, loose)
        for kept, total in self._after_drops(firm_total, loose, most=2):
            self._shortlist.spend(2 * rows.size * (width + len(rows)))
            overrun, overtime = total.risk(problem.capacity - grain * np.arange(2 * width - 1))
            reward = problem.rewards[kept].sum()
            pair_overtime = mean_over_pairs(overtime) if problem.rate else 0.0
            values = stakes.value(reward + pair_rewards, mean_over_pairs(overrun), pair_overtime).ravel()
            better = np.flatnonzero(values > best.value)
            for pair in better[np.argsort(-values[better], kind="stable")[:_PAIRS_CHECKED]].tolist():
                added = [int(items[row]) for row in divmod(pair, len(rows)) if row < len(items)]
                value = self._value(stakes, self._plus(total, added), reward + problem.rewards[added].sum())
                if value > best.value:
                    best = _Draft(value, kept + added)
                    break
        return best

    def _items_for_pairs(self, outside: Array) -> Array:
        """Choose the items with the best ratios, and the best of each size, which fill gaps. None comes thrice."""
        problem = self._problem
        order = promising_items(problem, problem.count)
        order = order[np.isin(order, outside)]
        first = np.unique(problem.kinds[order], return_index=True)[1]
        later = np.delete(np.arange(len(order)), first)
        second = later[np.unique(problem.kinds[order[later]], return_index=True)[1]]
        order = order[np.union1d(first, second)]
        means = problem.means[order]
        size_classes = (means / (means.max() or 1) * _PAIR_ITEMS).astype(int)
        return np.union1d(order[:_PAIR_ITEMS], order[np.unique(size_classes, return_index=True)[1]])


def _on_grid(items: list[tuple[Array, Array]], grain: int) -> Array:
    """Return [items, grains] chances, where each size is split between the two nearest grains to keep its mean."""
    width = max(int(sizes[-1]) for sizes, _ in items) // grain + 2
    rows = np.zeros((len(items), width))
    for row, (sizes, chances) in zip(rows, items, strict=True):
        lower = (sizes // grain).astype(int)
        upper_share = sizes % grain / grain
        row += np.bincount(lower, chances * (1 - upper_share), width)
        row += np.bincount(lower + 1, chances * upper_share, width)
    return rows
