"""What skp plan says of its plan, in words and as JSON."""

from typing import Any

import numpy as np

from planners.bounds_text import up
from planners.cli.output import figures, wording
from planners.cli.output.terminal import columns
from planners.history.certify import Certificate
from planners.history.summary import Summary
from planners.history.validation import Validated
from planners.plan import Plan
from skp_env.base.errors import printable

_OFTEN = 0.5
"""A chance of overrunning above which a user who set no stakes is told of them."""


def as_data(plan: Plan, summary: Summary) -> dict[str, Any]:
    result, validated = summary.evaluation, summary.validated
    facts = ["planner", "status", "lower", "upper", "samples", "policies", "seconds", "note", "overrun_price"]
    if isinstance(plan, Certificate):
        facts += ["measure_next", "more_rows"]
    return {
        **{key: getattr(plan, key) for key in facts},
        **{key: getattr(summary, key) for key in ("value", "margin", "first_item", "greedy", "unrounded_upper")},
        **{key: getattr(result, key) for key in ("episodes", "overflow", "overtime")},
        "overflow_high": figures.overflow_limits(result)[1],
        "cross_validated": validated and validated.value,
        "cross_validated_margin": validated and validated.margin,
        "cross_validated_overflow": validated and validated.overflow,
    }


def as_text(plan: Plan, summary: Summary) -> str:
    instance, net = plan.instance, bool(plan.instance.overrun_cost or plan.instance.overtime_rate)
    basis = ", net of what overruns cost" * net + ", on the log's own rows" * isinstance(plan, Certificate)
    rows = [
        ["Start with", _first_item(plan, summary)],
        ["Expected reward", figures.mean(summary.value, summary.margin) + basis],
        ["Nine times in ten", wording.span(*summary.spread)],
        ["Chance of overrunning", figures.overflow(summary.evaluation)],
        ["Mean overtime", figures.overtime(summary.evaluation, instance)],
        ["Gain over greedy", _gain(summary)],
        ["Guarantee", wording.certificate(plan)],
    ]
    if summary.unrounded_upper is not None:
        cost = f": rounding cost at most {up(max(summary.unrounded_upper - plan.lower, 0), 3)}" if plan.lower else ""
        rows.append(["Without rounding", f"the best possible is at most {up(summary.unrounded_upper)}{cost}"])
    if summary.validated:
        rows.append(["On rows it has not seen", _validated(plan, summary.validated)])
    rows.append(["Planner", wording.effort(plan)])
    notes = [printable(plan.note)] if plan.note and plan.status != "exact" else []
    notes += [*advice(plan, summary), *_on_the_log(plan, summary)]
    return "\n".join([columns(rows, left=2), *([""] if notes else []), *notes])


def advice(plan: Plan, summary: Summary) -> list[str]:
    """Sentences that a user of the JSON should see too."""
    lines = []
    if summary.evaluation.overflow > _OFTEN and not plan.instance.table.stops:
        lines.append(
            "An overrun costs nothing here, so the plan risks it. "
            "To lower that chance give --max-overrun 0.1, --overrun-cost C or --overtime-rate R."
        )
    if summary.skipped:
        lines.append(f"There was no time for {' or '.join(summary.skipped)}.")
    return [*lines, *map(printable, plan.remarks if isinstance(plan, Certificate) else ())]


def _first_item(plan: Plan, summary: Summary) -> str:
    if summary.first_item is not None:
        return printable(summary.first_item)
    table = plan.instance.table
    return (
        "nothing: the plan stops at once"
        if table.legal(*table.locate(plan.state)).any()
        else "nothing: no item can start"
    )


def _gain(summary: Summary) -> str:
    if summary.greedy > 0:
        gain, margin = f"{summary.gain / summary.greedy:+z.1%}", f"{up(100 * summary.gain_margin / summary.greedy, 1)}%"
    else:
        gain, margin = f"{summary.gain:+z.4g}", up(summary.gain_margin, 2)
    if summary.gain_margin:
        return f"{gain} ± {margin} (greedy earns about {figures.number(summary.greedy)})"
    return f"{gain} (greedy earns {figures.number(summary.greedy)})"


def _validated(plan: Plan, found: Validated) -> str:
    parts = [f"about {figures.number(found.value, 4)} (cross-validated)"]
    if found.margin > 1e-9 * abs(found.value):
        parts.append(f"give or take {up(found.margin, 2)}")
    if plan.instance.table.stops and found.overflow:
        parts.append(f"overrunning about {figures.chance(found.overflow)}")
    return ", ".join(parts)


def _on_the_log(plan: Plan, summary: Summary) -> list[str]:
    counts = [count for count in wording.logged_rows(plan.instance) if count]
    if not counts or plan.planner == "certify":
        return []
    allowed = " The cross-validated figure allows for that." * (summary.validated is not None)
    lines = [
        "The expected reward and the guarantee hold for the log's own rows.",
        f"A plan fitted to few rows promises too much; a typical item here has {np.median(counts):,.0f}.{allowed}",
    ]
    if single := counts.count(1):
        lines.append(f"{single:,} of the items have one row only, which cannot be checked against another.")
    return lines
