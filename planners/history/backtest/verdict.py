"""The verdict of a backtest in words, and its table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from planners.display.outline import percent, short
from planners.history.backtest.series import interval

if TYPE_CHECKING:
    from planners.history.backtest.result import Backtest, Score, Track

RULES = {
    "as-logged": "in the order logged",
    "shortest": "shortest first",
    "ratio": "most reward per size first",
}
"""The words for each simple rule."""

_FEW_RUNS = 30
"""With fewer runs, a Newey–West interval misses twice as often as it should, and the verdict says so."""

_TOO_FEW_RUNS = 5
"""With fewer runs, an interval means nothing, and the verdict draws no conclusion."""


@dataclass(frozen=True)
class NumberFormat:
    """Writes all values with the same number of decimals, so that they can be compared at a glance."""

    decimals: int

    @classmethod
    def of(cls, *tracks: Track) -> NumberFormat:
        """Return the format that shows three digits of the largest mean."""
        largest = max(float(abs(track.values).mean()) for track in tracks) or 1
        return cls(max(2 - math.floor(math.log10(largest)), 0))

    def number(self, value: float) -> str:
        """Write one value."""
        if self.decimals > 6 or abs(value) >= 1e12:
            return f"{value:z.3g}"
        # If it were shown as 0, the end of an interval would not tell on which side of 0 it lies.
        if value and not round(value, self.decimals):
            return f"{value:.1g}"
        return f"{value:z,.{self.decimals}f}"

    def span(self, low: float, high: float) -> str:
        """Write an interval."""
        if not math.isfinite(low):
            return "unknown"
        return f"{self.number(low)} to {self.number(high)}"


def sentences(result: Backtest) -> list[str]:
    """Return a line each on what the plan earned, whether its lead is more than chance, its overruns and promises."""
    figures = NumberFormat.of(*result.tracks.values())
    lines = []
    if result.interrupted:
        lines.append("Interrupted: these are the runs done so far.")
    lines += [_earnings(result, figures), _lead(result, figures), _overruns(result), _promises(result, figures)]
    if result.runs < _FEW_RUNS:
        lines.append(f"Take this as a hint only: from fewer than {_FEW_RUNS} runs, the intervals are too narrow.")
    return lines


def _earnings(result: Backtest, figures: NumberFormat) -> str:
    first = short(result.run_names[0])
    last = short(result.run_names[-1])
    runs = f"{result.runs:,} runs, {first} to {last}" if result.runs > 1 else f"one run, {first}"
    best = result.best_rule
    return (
        f"In {runs}, the plan would have earned {figures.number(result.plan.mean)} a run, and the best simple rule "
        f"({RULES[best]}) {figures.number(result.rules[best].mean)}."
    )


def _lead(result: Backtest, figures: NumberFormat) -> str:
    if result.runs < _TOO_FEW_RUNS:
        return "That is too few runs to tell a gain from chance."
    leads = result.lead_over(result.best_rule).values
    if not leads.any():
        return "The simple rule is as good: it earned the same in every run."

    rule = result.rules[result.best_rule]
    lead = float(leads.mean())
    low, high = rule.lead
    size = f"{figures.number(abs(lead))} a run"
    if rule.mean > 0:
        size += f", or {abs(lead) / rule.mean:.1%}"
    if low > 0:
        return f"The plan is better by {size}, which is more than chance (95% interval {figures.span(low, high)})."
    if high < 0:
        span = figures.span(-high, -low)
        return f"The simple rule is better by {size}, which is more than chance (95% interval {span})."
    return (
        f"The simple rule is as good, as far as these runs tell: the plan's lead of {figures.number(lead)} a run may "
        f"be chance (95% interval {figures.span(low, high)})."
    )


def _overruns(result: Backtest) -> str:
    rule = result.rules[result.best_rule]
    text = f"The plan overran in {percent(result.plan.overrun)} of runs, and the rule in {percent(rule.overrun)}."
    limit = result.max_overrun
    if limit is None:
        return text
    if result.plan.overrun <= limit:
        return f"{text} The plan kept to the limit of {100 * limit:.4g}%."
    is_clear = result.runs >= _TOO_FEW_RUNS and interval(result.tracks["plan"].overruns).low > limit
    how = "by more than chance" if is_clear else "which may be chance"
    return f"{text} The plan went over the limit of {100 * limit:.4g}%, {how}."


def _promises(result: Backtest, figures: NumberFormat) -> str:
    facts = (
        f"it promised {figures.number(result.promised.mean)} and gave {figures.number(result.plan.mean)}, and it put "
        f"the chance of overrunning at {percent(result.promised.overrun)}"
    )
    if result.runs < _TOO_FEW_RUNS:
        return f"On average {facts}."

    errors = result.lead_over("promised")
    failings = []
    if interval(errors.values).high < 0:
        failings.append("earned less")
    if interval(errors.overruns).low > 0:
        failings.append("overran more often")
    if failings:
        return f"The plan {' and '.join(failings)} than it promised, by more than chance: {facts}."
    if errors.values.mean() < 0 or errors.overruns.mean() > 0:
        return f"The plan kept its promises, within chance: {facts}."
    return f"The plan kept its promises: {facts}."


def table(result: Backtest) -> list[list[str]]:
    """Return the cells of a table: the headers, and then a row for the plan, for each rule and for the promises."""
    figures = NumberFormat.of(*result.tracks.values())

    def cells(score: Score) -> list[str]:
        return [figures.number(score.mean), f"{score.overrun:.1%}"]

    rows = [
        ["", "value a run", "overruns", "the plan's lead", "95% interval"],
        ["plan", *cells(result.plan), "", ""],
    ]
    for name, score in (*result.rules.items(), ("promised", result.promised)):
        leads = result.lead_over(name).values
        rows.append([name, *cells(score), figures.number(leads.mean()), figures.span(*interval(leads))])
    return rows
