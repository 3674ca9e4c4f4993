"""A backtest in words."""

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

_FEW_RUNS, _TOO_FEW_RUNS = 30, 5
"""Below the first, a Newey–West interval misses twice as often as it should. Below the second, it means nothing."""


@dataclass(frozen=True)
class Figures:
    """Writes values with one number of decimals, so that they can be compared at a glance."""

    decimals: int

    @classmethod
    def of(cls, *tracks: Track) -> Figures:
        """Three digits of the largest mean."""
        largest = max(float(abs(track.values).mean()) for track in tracks) or 1
        return cls(max(2 - math.floor(math.log10(largest)), 0))

    def number(self, value: float) -> str:
        if self.decimals > 6 or abs(value) >= 1e12:
            return f"{value:z.3g}"
        # Shown as 0, the end of an interval would not tell on which side of 0 it lies.
        return f"{value:z,.{self.decimals}f}" if round(value, self.decimals) or not value else f"{value:.1g}"

    def span(self, low: float, high: float) -> str:
        return f"{self.number(low)} to {self.number(high)}" if math.isfinite(low) else "unknown"


def sentences(result: Backtest) -> list[str]:
    """What the plan gained, whether that is more than chance, and whether it kept its promises. A line for each."""
    figures, best = Figures.of(*result.tracks.values()), result.best_rule
    first, last = short(result.run_names[0]), short(result.run_names[-1])
    runs = f"In {result.runs:,} runs, {first} to {last}," if result.runs > 1 else f"In one run, {first},"
    lines = [
        f"{runs} the plan would have earned {figures.number(result.plan.mean)} a run, and the best simple rule "
        f"({RULES[best]}) {figures.number(result.rules[best].mean)}.",
        _gain(result, figures),
        _overruns(result),
        _promises(result, figures),
    ]
    if result.runs < _FEW_RUNS:
        lines.append(f"Take this as a hint only: from fewer than {_FEW_RUNS} runs, the intervals are too narrow.")
    if result.interrupted:
        lines.insert(0, "Interrupted: these are the runs done so far.")
    return lines


def _gain(result: Backtest, figures: Figures) -> str:
    rule, leads = result.rules[result.best_rule], result.lead_over(result.best_rule).values
    if result.runs < _TOO_FEW_RUNS:
        return "That is too few runs to tell a gain from chance."
    if not leads.any():
        return "The simple rule is as good: it earned the same in every run."
    gain, (low, high) = float(leads.mean()), rule.lead
    size = f"{figures.number(abs(gain))} a run" + (f", or {abs(gain) / rule.mean:.1%}" if rule.mean > 0 else "")
    if low > 0:
        return f"The plan is better by {size}, which is more than chance (95% interval {figures.span(low, high)})."
    if high < 0:
        span = figures.span(-high, -low)
        return f"The simple rule is better by {size}, which is more than chance (95% interval {span})."
    return (
        f"The simple rule is as good, as far as these runs tell: the plan's lead of {figures.number(gain)} a run may "
        f"be chance (95% interval {figures.span(low, high)})."
    )


def _overruns(result: Backtest) -> str:
    ours, theirs, limit = result.plan.overrun, result.rules[result.best_rule].overrun, result.max_overrun
    text = f"The plan overran in {percent(ours)} of runs, and the rule in {percent(theirs)}."
    if limit is None:
        return text
    if ours <= limit:
        return f"{text} The plan kept to the limit of {100 * limit:.4g}%."
    beyond = result.runs >= _TOO_FEW_RUNS and interval(result.tracks["plan"].overruns).low > limit
    why = "by more than chance" if beyond else "which may be chance"
    return f"{text} The plan went over the limit of {100 * limit:.4g}%, {why}."


def _promises(result: Backtest, figures: Figures) -> str:
    value, overrun = map(interval, result.lead_over("promised"))
    facts = (
        f"it promised {figures.number(result.promised.mean)} and gave {figures.number(result.plan.mean)}, and it put "
        f"the chance of overrunning at {percent(result.promised.overrun)}"
    )
    if result.runs < _TOO_FEW_RUNS:
        return f"On average {facts}."
    broken = [what for what, so in (("earned less", value.high < 0), ("overran more often", overrun.low > 0)) if so]
    if broken:
        return f"The plan {' and '.join(broken)} than it promised, by more than chance: {facts}."
    short_of = result.lead_over("promised").score()
    within = ", within chance" if short_of.mean < 0 or short_of.overrun > 0 else ""
    return f"The plan kept its promises{within}: {facts}."


def table(result: Backtest) -> list[list[str]]:
    """The plan beside its promises and each rule, under a row of headers."""
    figures = Figures.of(*result.tracks.values())

    def cells(score: Score) -> list[str]:
        return [figures.number(score.mean), f"{score.overrun:.1%}"]

    rows = [["", "value a run", "overruns", "the plan's lead", "95% interval"], ["plan", *cells(result.plan), "", ""]]
    for name, score in (*result.rules.items(), ("promised", result.promised)):
        leads = result.lead_over(name).values
        rows.append([name, *cells(score), figures.number(leads.mean()), figures.span(*interval(leads))])
    return rows
