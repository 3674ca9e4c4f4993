"""A policy as a small tree of its likeliest cases, however large the policy is."""

import heapq
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from planners.evaluation.forward import Layer, advance, first_layer
from planners.plan import Plan
from planners.policies import NONE, Policy
from skp_env.base.arrays import Array
from skp_env.base.errors import printable
from skp_env.problem.table import Table

_MOST_BRANCHES = 4
"""A case shows at most this many of the cases that follow it. The rest share one line."""

_NAMES_IN_A_RUN = 4
"""Of a longer run of items, only the first names and the last are shown."""

_NAME_WIDTH = 32

_SURE = 0.9995
"""A run of items goes on while the policy makes the same choice with at least this chance."""

_MOST_STATES = 1000
"""More states than this are merged with their neighbours, which saves time and blurs the edges of the cases."""

_NEGLIGIBLE_STATE = 1e-9
"""Before merging, a state is dropped if its chance is below this share of the likeliest one's."""

_FLAGS_PER_CALL = 200_000
"""The most states times items in one call to the policy. With more, a sample of the states is asked first."""

_FEWEST_STATES_PER_CALL = 5

_WORK = 7e8
"""The limit on states times items for the whole tree, which takes a second or two. Then the tree ends in '…'."""

_STEP_WORK = 300_000
_BRANCH_WORK = 100
"""The work of a step however few its states are, and the work of following one size from one state."""


@dataclass
class Case:
    """A node of the tree: when `condition` holds, do `items` in turn.

    Attributes:
        condition: Such as "3 to 5 left". It is empty for the root.
        chance: The chance of this case, given the case above it. It is None if that is not known.
        items: The names of the items, shortened.
        cases: The cases that can follow the items.
        tail: What follows the items if no case does: "stop", or "…" where the tree is cut off.
    """

    condition: str
    chance: float | None
    items: list[str] = field(default_factory=list)
    cases: list["Case"] = field(default_factory=list)
    tail: str = ""

    @property
    def action(self) -> str:
        """The items and the tail, joined by arrows."""
        names = list(self.items)
        if len(names) > _NAMES_IN_A_RUN:
            names[_NAMES_IN_A_RUN - 1 : -1] = [f"({len(names) - _NAMES_IN_A_RUN} more)"]
        if self.tail:
            names.append(self.tail)
        return " → ".join(names)

    @property
    def label(self) -> str:
        """The condition, with its chance if that is known."""
        return self.condition if self.chance is None else f"{self.condition} ({percent(self.chance)})"


def percent(chance: float) -> str:
    """Write a chance as a whole percentage. Only what is impossible or certain, but for rounding, gets 0% or 100%.

    >>> percent(0.001), percent(0.5), percent(0.999)
    ('<1%', '50%', '>99%')
    """
    if 1e-12 < chance < 0.005:
        return "<1%"
    if 0.995 <= chance < 1 - 1e-9:
        return ">99%"
    return f"{chance:.0%}"


def short(name: str, width: int = _NAME_WIDTH) -> str:
    """Cut a long name in the middle, since names that share a long beginning, as those of tests do, differ at the end.

    >>> short("tests/test_cart.py::test_total", 18)
    'tests/…:test_total'
    """
    text = printable(name)
    if len(text) <= width:
        return text
    head = width // 3
    tail = width - head - 1
    return f"{text[:head]}…{text[-tail:]}"


class _OpenCase(NamedTuple):
    """A case whose items are still to be found. On a heap the likeliest comes first, and then the earliest."""

    negated_chance: float
    line: int
    depth: int
    case: Case
    states: Layer


def outline(plan: Plan, most_lines: int = 24, most_depth: int = 4) -> Case:
    """Return the root of a tree of the plan's likeliest cases.

    The cases are opened in the order of their chances, for as long as the limits allow. A run of items that does not
    depend on their sizes is one case.
    """
    table = plan.instance.table
    chances_known = not plan.instance.functions
    if not chances_known:
        # Equal chances serve to find the cases, and are not shown.
        counts = np.diff(table.offsets)
        table = replace(table, probabilities=np.repeat(1 / counts, counts))
    walk = _Walk(plan.policy, table)

    root = Case("", None)
    heap = [_OpenCase(-1.0, line=0, depth=0, case=root, states=first_layer(*table.locate(plan.state)))]
    lines = 1
    while heap:
        _, _, depth, case, states = heapq.heappop(heap)
        branches, overflow = walk.run(case, states)
        new_lines = min(len(branches), _MOST_BRANCHES + 1) + (1 if overflow else 0)
        if walk.work >= 0 and not new_lines:
            case.tail = "stop"
            continue
        if walk.work < 0 or depth >= most_depth or lines + new_lines > most_lines:
            case.tail = "…"
            continue

        total = states.chance.sum()
        branches.sort(key=_total_chance, reverse=True)
        # The likeliest branches are shown, from the one with most left to the one with least.
        for branch in sorted(branches[:_MOST_BRANCHES], key=lambda branch: -branch.remaining[0]):
            chance = _total_chance(branch)
            child = Case(_what_is_left(branch, table), chance / total)
            case.cases.append(child)
            heapq.heappush(heap, _OpenCase(-chance, lines + len(case.cases), depth + 1, child, branch))
        if others := sum(map(_total_chance, branches[_MOST_BRANCHES:])):
            case.cases.append(Case("other cases", others / total, tail="…"))
        if overflow:
            case.cases.append(Case("overrun", overflow / total))
        if not chances_known:
            for child in case.cases:
                child.chance = None
        lines += len(case.cases)
    return root


def _total_chance(states: Layer) -> float:
    return float(states.chance.sum())


def _what_is_left(states: Layer, table: Table) -> str:
    low, high = states.remaining[[0, -1]] / table.per_unit
    return f"{low:.5g} left" if low == high else f"{low:.5g} to {high:.5g} left"


@dataclass
class _Walk:
    """A walk along a policy, through layers whose states have the same items used. It may still spend `work`."""

    policy: Policy
    table: Table
    work: float = _WORK

    def run(self, case: Case, layer: Layer) -> tuple[list[Layer], float]:
        """Add items to `case` for as long as nearly all the states make the same choice.

        Returns:
            The states that then make each choice, and the chance of overrunning before that. Both are empty if the
            policy stops.
        """
        total = _total_chance(layer)
        overflow = 0.0
        item = self._choices(layer.part(slice(1)))[0]
        while item != NONE and self.work >= 0:
            case.items.append(short(self.table.names[item]))
            self.work -= _STEP_WORK + _BRANCH_WORK * len(layer.which) * int(self.table.counts[item])
            layer, _, overrunning = advance(self.table, layer, np.full(len(layer.which), item))
            overflow += overrunning
            if not len(layer.which):
                return [], overflow

            layer = _merged(layer)
            choices = self._choices(layer)
            edges = [0, *(np.flatnonzero(np.diff(choices)) + 1), len(choices)]
            branches = [layer.part(slice(first, end)) for first, end in pairwise(edges)]
            likeliest = int(np.argmax([_total_chance(branch) for branch in branches]))
            item = choices[edges[likeliest]]
            layer = branches[likeliest]
            if _total_chance(layer) < _SURE * total:
                return branches, overflow
        return [], 0.0

    def _choices(self, layer: Layer) -> Array:
        """Return `[states]`, the policy's choices. If a sample of many states agrees, it speaks for all."""
        count = len(layer.which)
        at_once = max(_FLAGS_PER_CALL // len(self.table.names), _FEWEST_STATES_PER_CALL)
        if count <= at_once:
            self.work -= count * len(self.table.names)
            return self.policy.choose(layer.remaining, layer.sets[layer.which])
        quantiles = np.linspace(1 - _SURE, _SURE, at_once) * _total_chance(layer)
        sample = self._choices(layer.part(np.searchsorted(np.cumsum(layer.chance), quantiles)))
        if (sample == sample[0]).all():
            return np.full(count, sample[0])
        parts = [layer.part(slice(first, first + at_once)) for first in range(0, count, at_once)]
        return np.concatenate([self._choices(part) for part in parts])


def _merged(layer: Layer) -> Layer:
    """Merge neighbours into at most `_MOST_STATES` states. Each lies at its group's mean, so a run does not drift."""
    if len(layer.which) <= _MOST_STATES:
        return layer
    layer = layer.part(np.flatnonzero(layer.chance >= _NEGLIGIBLE_STATE * layer.chance.max()))
    above_lowest = layer.remaining - layer.remaining[0]
    group_width = above_lowest[-1] // _MOST_STATES + 1
    starts = np.flatnonzero(np.diff(above_lowest // group_width, prepend=-1))
    chance = np.add.reduceat(layer.chance, starts)
    means = np.rint(np.add.reduceat(layer.chance * above_lowest, starts) / chance).astype(np.int64)
    return Layer(layer.sets, layer.which[starts], layer.remaining[0] + means, chance)


def as_text(root: Case) -> str:
    """Draw the tree with a line of text for each case."""
    return "\n".join([root.action, *_lines_below(root, indent="")])


def _lines_below(case: Case, indent: str) -> list[str]:
    lines = []
    for child in case.cases:
        is_last = child is case.cases[-1]
        twig = "└─" if is_last else "├─"
        text = f"{child.label}: {child.action}" if child.action else child.label
        lines.append(f"{indent}{twig} {text}")
        lines += _lines_below(child, indent + ("   " if is_last else "│  "))
    return lines
