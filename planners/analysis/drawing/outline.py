"""A policy as a small tree of its likeliest cases, however large the policy is."""

import heapq
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from planners.evaluation.forward import Layer, advance, first_layer, thinned
from planners.plan import Plan
from planners.policies import NONE
from skp_env.base.errors import printable
from skp_env.problem.table import Table

_MOST_BRANCHES = 4
_MOST_STATES = 400
_NAMES_IN_A_RUN = 4
_NAME_WIDTH = 32
_SURE = 0.9995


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
    text = printable(name)
    return text if len(text) <= width else text[: width - 1] + "…"


def outline(plan: Plan, most_lines: int = 24, most_depth: int = 4) -> Case:
    """Cases are opened likeliest first. A run of items that does not depend on the sizes stands as one."""
    table, known = plan.instance.table, not plan.instance.functions
    if not known:
        counts = np.diff(table.offsets)
        table = replace(table, probabilities=np.repeat(1 / counts, counts))
    root = Case("", None)
    heap, lines = [(-1.0, 0, 0, root, first_layer(*table.locate(plan.state)))], 1
    while heap:
        _, _, depth, case, layer = heapq.heappop(heap)
        total = layer.chance.sum()
        branches, overflow = _run(plan, table, case, layer)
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


def _run(plan: Plan, table: Table, case: Case, layer: Layer) -> tuple[list[Layer], float]:
    """Add items to `case` until the states part ways. Returns those ways, and the chance of an overflow on the way."""
    total, overflow = layer.chance.sum(), 0.0
    items = plan.policy.choose(layer.remaining, layer.sets[layer.which])
    while items[0] != NONE:
        case.items.append(short(table.names[items[0]]))
        layer, _, lost = advance(table, layer, items)
        overflow += lost
        if not len(layer.which):
            return [], overflow
        layer = thinned(layer, _MOST_STATES)
        items = plan.policy.choose(layer.remaining, layer.sets[layer.which])
        edges = np.flatnonzero(np.diff(items, prepend=-2, append=-2))
        ways = [(items[a], Layer(layer.sets, *(part[a:b] for part in layer[1:]))) for a, b in pairwise(edges)]
        item, likeliest = max(ways, key=lambda way: way[1].chance.sum())
        if likeliest.chance.sum() < _SURE * total:
            return [way for _, way in ways], overflow
        layer, items = likeliest, np.full(len(likeliest.which), item)
    return [], 0.0


def as_text(case: Case, indent: str = "") -> str:
    lines = [] if indent or case.condition else [case.action]
    for child in case.cases:
        last = child is case.cases[-1]
        lines.append(f"{indent}{'└─' if last else '├─'} {child.label}{': ' if child.action else ''}{child.action}")
        if child.cases:
            lines.append(as_text(child, indent + ("   " if last else "│  ")))
    return "\n".join(lines)
