"""A policy as a small tree of its likeliest cases, however large the policy is."""

import heapq
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from planners.evaluation.forward import Layer, advance, first_layer
from planners.evaluation.tracing import part
from planners.plan import Plan
from planners.policies import NONE, Policy
from skp_env.base.arrays import Array
from skp_env.base.errors import printable
from skp_env.problem.table import Table

_MOST_BRANCHES = 4
_NAMES_IN_A_RUN = 4
_NAME_WIDTH = 32
_SURE = 0.9995

_MOST_STATES = 1000
"""More are merged with their neighbours, which blurs the edges of the cases."""

_FLAGS_PER_CALL = 200_000
"""States times items. Of more states a sample is asked first, and the others only if those disagree."""

_WORK = 7e8
"""Flags for the whole tree: a second or two. Where they run out, the tree ends in '…'."""

_STEP_WORK = 300_000
_BRANCH_WORK = 100


@dataclass
class Case:
    """When `condition` holds, do `items` in turn. `chance` is given the case above; None where that is unknown."""

    condition: str
    chance: float | None
    items: list[str] = field(default_factory=list)
    cases: list["Case"] = field(default_factory=list)
    tail: str = ""
    """What follows the items, if no case does."""

    @property
    def action(self) -> str:
        names = self.items
        if len(names) > _NAMES_IN_A_RUN:
            names = [*names[: _NAMES_IN_A_RUN - 1], f"({len(names) - _NAMES_IN_A_RUN} more)", names[-1]]
        return " → ".join([*names, self.tail] if self.tail else names)

    @property
    def label(self) -> str:
        return self.condition if self.chance is None else f"{self.condition} ({percent(self.chance)})"


def percent(chance: float) -> str:
    """Never 0% or 100% for what is not so."""
    if 1e-12 < chance < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= chance < 1 - 1e-9 else f"{chance:.0%}"


def short(name: str, width: int = _NAME_WIDTH) -> str:
    """Cut in the middle, since names that share a long beginning, as tests do, differ at the end."""
    text, start = printable(name), width // 3
    return text if len(text) <= width else f"{text[:start]}…{text[start + 1 - width :]}"


def outline(plan: Plan, most_lines: int = 24, most_depth: int = 4) -> Case:
    """Cases are opened likeliest first. A run of items that does not depend on the sizes stands as one."""
    table, known = plan.instance.table, not plan.instance.functions
    if not known:
        counts = np.diff(table.offsets)
        table = replace(table, probabilities=np.repeat(1 / counts, counts))
    root, walk = Case("", None), _Walk(plan.policy, table)
    heap, lines = [(-1.0, 0, 0, root, first_layer(*table.locate(plan.state)))], 1
    while heap:
        _, _, depth, case, layer = heapq.heappop(heap)
        total = layer.chance.sum()
        branches, overflow = walk.run(case, layer)
        if walk.work < 0:
            case.tail = "…"
            continue
        if not branches and not overflow:
            case.tail = "stop"
            continue
        if depth >= most_depth or lines + min(len(branches), _MOST_BRANCHES + 1) + bool(overflow) > most_lines:
            case.tail = "…"
            continue
        branches.sort(key=lambda branch: -branch.chance.sum())
        for branch in sorted(branches[:_MOST_BRANCHES], key=lambda branch: -branch.remaining[0]):
            low, high = branch.remaining[[0, -1]] / table.per_unit
            left = f"{low:.5g} left" if low == high else f"{low:.5g} to {high:.5g} left"
            case.cases.append(Case(left, branch.chance.sum() / total if known else None))
            heapq.heappush(heap, (-branch.chance.sum(), lines + len(case.cases), depth + 1, case.cases[-1], branch))
        if others := sum(branch.chance.sum() for branch in branches[_MOST_BRANCHES:]):
            case.cases.append(Case("other cases", others / total if known else None, tail="…"))
        if overflow:
            case.cases.append(Case("overrun", overflow / total if known else None))
        lines += len(case.cases)
    return root


@dataclass
class _Walk:
    """Follows a policy through layers whose states all have the same items used."""

    policy: Policy
    table: Table
    work: float = _WORK

    def run(self, case: Case, layer: Layer) -> tuple[list[Layer], float]:
        """Add items to `case` until the states part ways. Returns those ways, and the chance of an overflow before."""
        total, overflow = layer.chance.sum(), 0.0
        item = self._choices(part(layer, slice(1)))[0]
        while item != NONE and self.work >= 0:
            case.items.append(short(self.table.names[item]))
            span = self.table.span(item)
            self.work -= _STEP_WORK + _BRANCH_WORK * len(layer.which) * (span.stop - span.start)
            layer, _, lost = advance(self.table, layer, np.full(len(layer.which), item))
            overflow += lost
            if not len(layer.which):
                return [], overflow
            layer = _merged(layer)
            items = self._choices(layer)
            edges = np.flatnonzero(np.diff(items, prepend=-2, append=-2))
            ways = [(items[a], part(layer, slice(a, b))) for a, b in pairwise(edges)]
            item, layer = max(ways, key=lambda way: way[1].chance.sum())
            if layer.chance.sum() < _SURE * total:
                return [way for _, way in ways], overflow
        return [], 0.0

    def _choices(self, layer: Layer) -> Array:
        count, at_once = len(layer.which), max(_FLAGS_PER_CALL // len(self.table.names), 5)
        if count > at_once:
            shares = np.linspace(1 - _SURE, _SURE, at_once) * layer.chance.sum()
            sample = self._choices(part(layer, np.searchsorted(np.cumsum(layer.chance), shares)))
            if (sample == sample[0]).all():
                return np.full(count, sample[0])
            parts = (part(layer, slice(first, first + at_once)) for first in range(0, count, at_once))
            return np.concatenate([self._choices(each) for each in parts])
        self.work -= count * len(self.table.names)
        return self.policy.choose(layer.remaining, layer.sets[layer.which])


def _merged(layer: Layer) -> Layer:
    """At most `_MOST_STATES`, each at the mean of those that it stands for, so that a long run does not drift."""
    if len(layer.which) <= _MOST_STATES:
        return layer
    layer = part(layer, np.flatnonzero(layer.chance >= 1e-9 * layer.chance.max()))
    above = layer.remaining - layer.remaining[0]
    starts = np.flatnonzero(np.diff(above // (above[-1] // _MOST_STATES + 1), prepend=-1))
    chance = np.add.reduceat(layer.chance, starts)
    means = np.rint(np.add.reduceat(layer.chance * above, starts) / chance).astype(np.int64)
    return Layer(layer.sets, layer.which[starts], layer.remaining[0] + means, chance)


def as_text(case: Case, indent: str = "") -> str:
    lines = [] if indent or case.condition else [case.action]
    for child in case.cases:
        last = child is case.cases[-1]
        lines.append(f"{indent}{'└─' if last else '├─'} {child.label}{': ' if child.action else ''}{child.action}")
        if child.cases:
            lines.append(as_text(child, indent + ("   " if last else "│  ")))
    return "\n".join(lines)
