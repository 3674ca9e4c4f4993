"""Instances and plans in words."""

from typing import TYPE_CHECKING

import numpy as np

from planners.analysis.bounds_text import down, up
from planners.analysis.drawing.outline import percent, short
from planners.cli.terminal import columns, spent
from planners.plan import Plan
from skp_env import Instance
from skp_env.base.errors import printable

if TYPE_CHECKING:
    from planners.analysis.summary import Summary

_LISTED_ITEMS = 20


def _span(low: float, high: float) -> str:
    return f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g}"


def _rows(instance: Instance) -> list[int]:
    return [item.logged_rows for item in instance.items]


def understood(instance: Instance, *, listing: bool = False) -> str:
    """The capacity, the unit, the resolution and the reader's notes; and the items, if asked or from a log."""
    count, unit, rows = len(instance.items), f" {printable(instance.unit)}" if instance.unit else "", _rows(instance)
    facts = [f"{count:,} item{'s' * (count > 1)}", f"capacity {instance.capacity:.10g}{unit}"]
    if instance.grid_step:
        facts.append(
            f"{'' if instance.resolution else 'continuous '}sizes rounded up to {instance.grid_step:.6g}{unit}"
        )
    elif any(rows):
        facts.append("sizes as logged, not rounded")
    if instance.max_risk is not None:
        facts.append(f"at most a {100 * instance.max_risk:.4g}% risk of overrunning at each start")
    lines = [(f"{short(instance.name)}: " if instance.name else "") + ", ".join(facts) + "."]
    lines += map(printable, instance.notes)
    return "\n".join([*lines, "", _listing(instance, rows)] if listing or any(rows) else lines)


def _listing(instance: Instance, rows: list[int]) -> str:
    table, lines = instance.table, [["item", "rows", "size", "mean size", "reward", "mean reward"]]
    for k, item in enumerate(instance.items[:_LISTED_ITEMS]):
        values, chances, gains = (column[table.span(k)] for column in (table.values, table.probabilities, table.gains))
        size, reward = ("?", "?") if item.function else (f"{values @ chances:.4g}", f"{gains.sum():.4g}")
        lines.append(
            [short(item.name), f"{rows[k]:,}", _span(*values[[0, -1]]), size, _span(*item.reward_range), reward]
        )
    text = columns(lines if any(rows) else [[line[0], *line[2:]] for line in lines])
    if rest := rows[_LISTED_ITEMS:]:
        text += f"\n... and {len(rest):,} more" + (
            f", with {_span(min(rest), max(rest))} rows each" if any(rest) else ""
        )
    return text


def certificate(plan: Plan) -> str:
    if plan.lower is None or plan.upper is None:
        return "none: this planner proves nothing"
    if plan.status == "exact":
        return "this plan is optimal"
    delta = None if plan.settings.get("known_model") else plan.settings.get("delta")
    sure = f", with probability at least {down(1 - delta, 12)}" if delta else ""
    return f"{down(plan.lower)} ≤ this plan ≤ the best possible ≤ {up(plan.upper)}{sure}"


def effort(plan: Plan) -> str:
    counts = spent(plan.samples, plan.policies)
    return f"{printable(plan.planner)}, {plan.status}: {', '.join([*counts, f'{plan.seconds:.2f} s'])}"


def report(plan: Plan, summary: "Summary") -> str:
    share = f"{summary.gain / summary.greedy:+.1%}" if summary.greedy > 0 else f"{summary.gain:+.4g}"
    rows = [
        ["Start with", printable(summary.first_item or "nothing: no item can start")],
        ["Expected reward", f"{summary.value:.6g}" + ("" if summary.exact else f" ± {summary.margin:.2g} (simulated)")],
        ["Nine times in ten", _span(*summary.spread)],
        ["Chance of overrunning", percent(summary.overflow)],
        ["Gain over greedy", f"{share} (greedy earns {summary.greedy:.6g})"],
        ["Guarantee", certificate(plan)],
    ]
    notes = [printable(plan.note)] if plan.note and plan.status != "exact" else []
    if summary.unrounded_upper is not None:
        cost = f": rounding cost at most {up(max(summary.unrounded_upper - plan.lower, 0), 3)}" if plan.lower else ""
        rows.append(["Without rounding", f"the best possible is at most {up(summary.unrounded_upper)}{cost}"])
    if summary.cross_validated is not None:
        rows.append(["On rows it has not seen", f"about {summary.cross_validated:.4g} (cross-validated)"])
    if summary.overflow > 0.25 and plan.instance.max_risk is None:
        notes.append(
            "Overrunning loses only the last item, so the plan risks it. --max-risk 0.1 makes it more careful."
        )
    if counts := [count for count in _rows(plan.instance) if count]:
        notes.append("The expected reward and the guarantee hold for the log's own rows.")
        allowed = " The cross-validated figure allows for that." * (summary.cross_validated is not None)
        notes.append(
            f"A plan fitted to few rows promises too much; a typical item here has {np.median(counts):,.0f}.{allowed}"
        )
        if single := counts.count(1):
            notes.append(f"{single:,} of the items have one row only, which cannot be checked against another.")
    return "\n".join([columns([*rows, ["Planner", effort(plan)]], left=2), *([""] if notes else []), *notes])
