"""Simulated annealing on a draft, guided by the compiled estimates of the rules and of the optimum."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from planners.bench.hard import orders, rules
from planners.bench.hard.drafts import COLUMNS, Draft, below, change_item, copy_row
from planners.bench.hard.orders import NOISE, ItemRows, rough_kernel
from planners.bench.hard.rules import MAX_ORDERED_ITEMS, RuleArrays
from skp_env.base.arrays import Array
from skp_env.problem.rules import Stakes

MIN_VALUE = 60.0
"""An optimum below this is penalised. Otherwise a large share could be lost on an instance where little is at stake."""

_NOW_AND_THEN = 0.02
"""An item counts as played if that happens in at least this share of the episodes."""

_IDLE_PENALTY = 0.3
"""What the objective adds for each share of the items missing from `min_played`. More trades hardness for it."""

_RIVAL_ORDERS = 4
"""This many good orders are remembered. With fewer, the search finds drafts on which local search misses the best."""

_REFUSED = 1e6
"""The cost of a change that is refused before all its estimates are made."""

# The two values of `holds_back`. With a plain True and False, numba would compile each kernel once for each.
_HOLDING_BACK: Any = np.True_
_PASSING: Any = np.False_


class Objective(NamedTuple):
    """What the annealing minimises: the best share of v* among the chosen rules, plus some penalties.

    Attributes:
        stakes: What an overrun costs.
        greedy: Whether `greedy` is among the rules.
        adaptive_greedy: Whether `adaptive-greedy` is.
        fixed_order: Whether `fixed-order` is. Beyond `MAX_ORDERED_ITEMS` the best of all orders takes its place.
        best_order_weight: The share of the best of all orders is added with this weight. Unlike `fixed-order`, that
            order is chosen in the knowledge that items will be passed over.
        min_played: The share of the items that the optimum should play now and then.
    """

    stakes: Stakes
    greedy: bool = True
    adaptive_greedy: bool = True
    fixed_order: bool = True
    best_order_weight: float = 0.0
    min_played: float = 0.7


class Stage(NamedTuple):
    """One cooling of a draft.

    Attributes:
        items: The draft first grows to this many items. Small drafts are far quicker to improve.
        steps: How many changes are tried.
        hottest: The first temperature, in shares of v*. It falls geometrically.
        coldest: The last temperature.
        together: The chance that a change to an item is also made to all its copies.
    """

    items: int
    steps: int
    hottest: float = 0.01
    coldest: float = 0.001
    together: float = 0.4


class KnownOrders(NamedTuple):
    """The orders that are carried from step to step, since a small change to a draft changes them little.

    Attributes:
        own: `[items]`, the best order that holds back, which stands in for the optimal policy.
        rivals: `[_RIVAL_ORDERS, items]`, good orders that do not hold back.
        trial: `[items]`, a spare order.
    """

    own: Array
    rivals: Array
    trial: Array


class Annealer:
    """Changes `draft` in place, so that it comes nearer to `objective`.

    Attributes:
        cost: What the objective gives the draft as it is now. Without penalties, this is the best rule's share of v*.
    """

    def __init__(self, draft: Draft, objective: Objective, rng: np.random.Generator) -> None:
        count = len(draft.items)
        self.draft = draft
        self._objective = objective
        self._rng = rng
        self.rows = orders.empty_rows(draft)
        self.arrays = rules.rule_arrays(count)
        rivals = np.tile(np.arange(count), (_RIVAL_ORDERS, 1))
        self.known = KnownOrders(own=np.arange(count), rivals=rivals, trial=np.arange(count))
        for item in range(count):
            _refresh(draft, item, objective.stakes, self.rows, self.arrays)
        self.cost = self.settle()

    def settle(self, restarts: int = 2) -> float:
        """Search for all orders more thoroughly than a single step does, and return the cost of the draft."""
        known = self.known
        own_value = orders.improve(self.rows, known.own, True)
        if self._objective.best_order_weight or len(known.own) > MAX_ORDERED_ITEMS:
            rules.find_greedy_order(self.rows, self.arrays)
            shuffled = [self._rng.permutation(known.own) for _ in range(restarts)]
            for start in known.own, self.arrays.by_ratio, *known.rivals.copy(), *shuffled:
                known.trial[:] = start
                _remember(self.rows, known, orders.improve(self.rows, known.trial, False))
                if orders.improve(self.rows, known.trial, True) > own_value + NOISE:
                    known.own[:] = known.trial
                    own_value = orders.order_value(self.rows, known.own, True)
        self.cost = _cost(self.rows, self.arrays, known, self._objective, 0, _REFUSED)
        return self.cost

    def cool(self, stage: Stage, rounds: int = 20) -> Iterator[int]:
        """Take the stage's steps in this many rounds, and yield the number of steps after each."""
        steps = max(stage.steps // rounds, 1)
        scale = 1 + self._objective.best_order_weight
        state = self.draft, self.draft.copy(), self.rows, self.arrays, self.known, self.known.own.copy()
        for temperature in np.geomspace(stage.hottest, stage.coldest, rounds):
            _anneal(*state, self._objective, self.cost, steps, scale * temperature, stage.together, self._rng)
            self.settle()
            yield steps


@rough_kernel
def _refresh(draft: Draft, item: int, stakes: Stakes, rows: ItemRows, arrays: RuleArrays) -> None:
    orders.fill_rows(rows, item, draft.items[item], stakes)
    rules.fill_ratios(rows, item, arrays)


@rough_kernel
def _best_rival(rows: ItemRows, known: KnownOrders) -> float:
    """Move the best of the remembered orders to the front, and return its value."""
    best = orders.order_value(rows, known.rivals[0], _PASSING)
    for index in range(1, _RIVAL_ORDERS):
        value = orders.order_value(rows, known.rivals[index], _PASSING)
        if value > best:
            best = value
            for place in range(len(known.own)):
                first = known.rivals[0, place]
                known.rivals[0, place] = known.rivals[index, place]
                known.rivals[index, place] = first
    return best


@rough_kernel
def _remember(rows: ItemRows, known: KnownOrders, value: float) -> None:
    """Put the trial order in front of the remembered ones, if its `value` is higher than theirs."""
    if value > _best_rival(rows, known) + 10 * NOISE:
        for index in range(_RIVAL_ORDERS - 1, 0, -1):
            copy_row(known.rivals[index - 1], known.rivals[index])
        copy_row(known.trial, known.rivals[0])


@rough_kernel
def _cost(
    rows: ItemRows, arrays: RuleArrays, known: KnownOrders, objective: Objective, changed: int, limit: float
) -> float:
    """Return the cost of the draft in `rows`, or `_REFUSED` as soon as it is sure to be above `limit`.

    The cheap estimates come first, since most changes are refused. `changed` is the item that was changed last.
    """
    count = len(known.own)
    orders.place_best(rows, known.own, changed, _HOLDING_BACK)
    optimum = max(orders.order_value(rows, known.own, _HOLDING_BACK), NOISE)
    orders.start_episode(rows)
    played = 0.0
    for place in range(count):
        played += min(orders.take_turn(rows, known.own[place], place, _HOLDING_BACK) / _NOW_AND_THEN, 1.0)
    penalty = max(1 - optimum / MIN_VALUE, 0.0) + _IDLE_PENALTY * max(objective.min_played - played / count, 0.0)
    penalty *= 1 + objective.best_order_weight
    allowed = (limit - penalty) * optimum

    any_order = objective.fixed_order and count > MAX_ORDERED_ITEMS
    needs_best_order = any_order or objective.best_order_weight > 0
    best_order = _best_rival(rows, known) if needs_best_order else 0.0
    best_rule = best_order if any_order else 0.0
    rules.find_greedy_order(rows, arrays)
    if objective.greedy:
        best_rule = max(best_rule, orders.order_value(rows, arrays.by_ratio, _PASSING))
    if objective.fixed_order and not any_order:
        # The best order earns at least as much as the one that was found last, and passing over items seldom loses.
        at_least = max(best_rule, rules.strict_value(rows, arrays.fixed))
        if _weighted(objective, at_least, best_order) > allowed:
            return _REFUSED
    if _weighted(objective, best_rule, best_order) > allowed:
        return _REFUSED

    if needs_best_order:
        copy_row(known.rivals[0], known.trial)
        value = orders.place_best(rows, known.trial, changed, _PASSING)
        if _weighted(objective, best_rule, value) <= allowed and objective.best_order_weight > 0:
            # The annealing would soon settle where a quick search misses the best order, so this one is thorough.
            value = orders.improve(rows, known.trial, _PASSING)
        if value > best_order + 10 * NOISE:
            _remember(rows, known, value)
            best_order = value
        if any_order:
            best_rule = max(best_rule, best_order)
        if _weighted(objective, best_rule, best_order) > allowed:
            return _REFUSED

    if objective.adaptive_greedy:
        best_rule = max(best_rule, rules.adaptive_greedy_value(rows, arrays))
        if _weighted(objective, best_rule, best_order) > allowed:
            return _REFUSED

    if objective.fixed_order and not any_order:
        rules.find_fixed_order(rows, arrays)
        best_rule = max(best_rule, orders.order_value(rows, arrays.fixed, _PASSING))
    return _weighted(objective, best_rule, best_order) / optimum + penalty


@rough_kernel
def _weighted(objective: Objective, best_rule: float, best_order: float) -> float:
    return best_rule + objective.best_order_weight * max(best_order, best_rule)


@rough_kernel
def _differ(first: Array, second: Array) -> bool:
    differences = 0
    for column in range(COLUMNS):
        differences += first[column] != second[column]
    return differences > 0


@rough_kernel
def _anneal(
    draft: Draft,
    kept: Draft,
    rows: ItemRows,
    arrays: RuleArrays,
    known: KnownOrders,
    kept_order: Array,
    objective: Objective,
    cost: float,
    steps: int,
    temperature: float,
    together: float,
    rng: np.random.Generator,
) -> None:
    """Try `steps` changes to `draft`, whose cost is `cost`, and keep each by the Metropolis rule.

    `kept` is a copy of the draft, from which a refused change is undone. `kept_order` does the same for `known.own`.
    """
    count = len(draft.items)
    for _ in range(steps):
        limit = cost - temperature * math.log(1 - rng.random())
        copy_row(known.own, kept_order)
        item = below(count, rng)
        with_copies = rng.random() < together
        if rng.random() < 0.1:
            with_copies = False
            copy_row(draft.items[below(count, rng)], draft.items[item])
        else:
            change_item(draft, item, rng)
        for other in range(count):
            if other == item or (with_copies and not _differ(kept.items[other], kept.items[item])):
                copy_row(draft.items[item], draft.items[other])
                _refresh(draft, other, objective.stakes, rows, arrays)

        found = _cost(rows, arrays, known, objective, item, limit)
        accepted = found <= limit
        if accepted:
            cost = found
        else:
            copy_row(kept_order, known.own)
        for other in range(count):
            if not _differ(draft.items[other], kept.items[other]):
                continue
            if accepted:
                copy_row(draft.items[other], kept.items[other])
            else:
                copy_row(kept.items[other], draft.items[other])
                _refresh(draft, other, objective.stakes, rows, arrays)
