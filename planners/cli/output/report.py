"""What `skp plan` says of its plan, in words and as JSON.

An instance has stakes if it says what an overrun costs or pays, or sets `max_overrun`. A policy may then stop early.
"""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from planners.bounds_text import up
from planners.cli.output import figures, wording
from planners.cli.output.terminal import columns
from planners.history.summary import Summary
from planners.plan import Plan
from skp_env.base.errors import printable

if TYPE_CHECKING:
    from planners.history.certify import Certificate
    from planners.history.validation import Validated

_OFTEN = 0.5
"""If a plan without stakes overruns with more than this chance, the user is told how to set stakes."""

_NEGLIGIBLE_MARGIN = 1e-9
"""A margin of error below this share of its value is rounding error, and is not printed."""


def _as_certificate(plan: Plan) -> "Certificate | None":
    """Return a new plan as a Certificate if it is one. `isinstance` would need an import that slows every start."""
    return cast("Certificate", plan) if plan.bounds_hold_beyond_log else None


def as_data(plan: Plan, summary: Summary) -> dict[str, Any]:
    """Return the object that `skp plan --json` prints."""
    data: dict[str, Any] = {
        "planner": plan.planner,
        "status": plan.status,
        "lower": plan.lower,
        "upper": plan.upper,
        "samples": plan.samples,
        "policies": plan.policies,
        "seconds": plan.seconds,
        "note": plan.note,
        "overrun_price": plan.overrun_price,
    }
    if certificate := _as_certificate(plan):
        data.update(measure_next=certificate.measure_next, more_rows=certificate.more_rows)
    evaluation = summary.evaluation
    validated = summary.validated
    return data | {
        "value": summary.value,
        "margin": summary.margin,
        "first_item": summary.first_item,
        "greedy": summary.greedy,
        "unrounded_upper": summary.unrounded_upper,
        "episodes": evaluation.episodes,
        "overflow": evaluation.overflow,
        "overtime": evaluation.overtime,
        "overflow_high": figures.overflow_limits(evaluation)[1],
        "cross_validated": validated.value if validated else None,
        "cross_validated_margin": validated.margin if validated else None,
        "cross_validated_overflow": validated.overflow if validated else None,
    }


def as_text(plan: Plan, summary: Summary) -> str:
    """Return the report that `skp plan` prints: a table of figures, and then any notes."""
    rows = [
        ["Start with", _first_item(plan, summary)],
        ["Expected reward", _expected_reward(plan, summary)],
        ["Nine times in ten", wording.span(*summary.spread)],
        ["Chance of overrunning", figures.overflow(summary.evaluation)],
        ["Mean overtime", figures.overtime(summary.evaluation, plan.instance)],
    ]
    if summary.greedy is not None and summary.gain is not None:
        rows.append(["Gain over greedy", _gain(summary.greedy, summary.gain, summary.gain_margin)])
    rows.append(["Guarantee", wording.certificate(plan)])
    if summary.unrounded_upper is not None:
        rows.append(["Without rounding", _without_rounding(plan, summary.unrounded_upper)])
    if summary.validated:
        rows.append(["On rows it has not seen", _cross_validated(plan, summary.validated)])
    rows.append(["Planner", wording.effort(plan)])
    table = columns(rows, left=2)

    notes = []
    if plan.note and plan.status != "exact":
        notes.append(printable(plan.note))
    notes += advice(plan, summary)
    notes += _notes_on_the_log(plan, summary)
    return "\n".join([table, "", *notes]) if notes else table


def advice(plan: Plan, summary: Summary) -> list[str]:
    """Return the notes that are printed even with `--json`, where they go to standard error."""
    lines = []
    if summary.evaluation.overflow > _OFTEN and not plan.instance.table.stops:
        lines.append(
            "An overrun costs nothing here, so the plan risks it. "
            "To lower that chance give --max-overrun 0.1, --overrun-cost C or --overtime-rate R."
        )
    if summary.skipped:
        lines.append(f"There was no time for {' or '.join(summary.skipped)}. A larger --max-seconds allows more.")
    if certificate := _as_certificate(plan):
        lines += map(printable, certificate.remarks)
    return lines


def _first_item(plan: Plan, summary: Summary) -> str:
    if summary.first_item is not None:
        return printable(summary.first_item)
    table = plan.instance.table
    if table.legal(*table.locate(plan.state)).any():
        return "nothing: the plan stops at once"
    return "nothing: no item can start"


def _expected_reward(plan: Plan, summary: Summary) -> str:
    text = figures.mean(summary.value, summary.margin)
    if plan.instance.overrun_cost or plan.instance.overtime_rate:
        text += ", net of what overruns cost"
    if plan.bounds_hold_beyond_log:
        text += ", on the log's own rows"
    return text


def _gain(greedy: float, gain: float, margin: float) -> str:
    """Write the gain over greedy, as a percentage unless greedy earns nothing."""
    if greedy > 0:
        gain_text = f"{gain / greedy:+z.1%}"
        margin_text = f"{up(100 * margin / greedy, 1)}%"
    else:
        gain_text = f"{gain:+z.4g}"
        margin_text = up(margin, 2)
    if margin:
        return f"{gain_text} ± {margin_text} (greedy earns about {figures.number(greedy)})"
    return f"{gain_text} (greedy earns {figures.number(greedy)})"


def _without_rounding(plan: Plan, upper: float) -> str:
    text = f"the best possible is at most {up(upper)}"
    if plan.lower:
        text += f": rounding cost at most {up(max(upper - plan.lower, 0), 3)}"
    return text


def _cross_validated(plan: Plan, validated: "Validated") -> str:
    text = f"about {figures.number(validated.value, 4)} (cross-validated)"
    if validated.margin > _NEGLIGIBLE_MARGIN * abs(validated.value):
        text += f", give or take {up(validated.margin, 2)}"
    if plan.instance.table.stops and validated.overflow:
        text += f", overrunning about {figures.chance(validated.overflow)}"
    return text


def _notes_on_the_log(plan: Plan, summary: Summary) -> list[str]:
    """Warn that a plan which takes a log's rows as the truth promises too much."""
    if plan.instance.items[0].is_forecast:
        lines = ["The expected reward and the guarantee hold for the forecast. skp backtest tests that on the past."]
        if summary.validated is not None:
            lines.append("For the cross-validated figure, the forecast was made anew without the rows that judge it.")
        return lines
    row_counts = [count for count in wording.logged_rows(plan.instance) if count]
    if not row_counts or plan.bounds_hold_beyond_log:
        return []
    warning = f"A plan fitted to few rows promises too much; a typical item here has {np.median(row_counts):,.0f}."
    if summary.validated is not None:
        warning += " The cross-validated figure allows for that."
    lines = ["The expected reward and the guarantee hold for the log's own rows.", warning]
    if with_one_row := row_counts.count(1):
        lines.append(f"{with_one_row:,} of the items have one row only, which cannot be checked against another.")
    return lines
