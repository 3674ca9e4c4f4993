"""The verdict of a backtest in plain words, and its table. The terminal and the page both show them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from planners.display.outline import percent, short
from planners.history.backtest.series import difference, interval
from planners.history.backtest.terms import RULES, NumberFormat

if TYPE_CHECKING:
    from planners.history.backtest.result import Backtest

_FEW_RUNS = 30
"""With fewer runs, a Newey–West interval misses twice as often as it should, and the verdict says so."""

_TOO_FEW_RUNS = 5
"""With fewer runs, an interval means nothing, and the verdict draws no conclusion."""


class Statement(NamedTuple):
    """One point of the verdict: a few words that say what it is about, and whole sentences."""

    topic: str
    text: str


def number_format(result: Backtest) -> NumberFormat:
    """Return the format of all values. What happened has no say, since it may be on another scale than the plans."""
    return NumberFormat.of(*(track.values for name, track in result.tracks.items() if name != "actual"))


def label(result: Backtest, name: str) -> str:
    """Return the words for one of the result's tracks."""
    everything = "every test, as it was run" if result.terms.failures else "what happened"
    return {"actual": everything, "plan": "the plan", "promised": "what the plan promised", **RULES}[name]


def scope(result: Backtest) -> str:
    """Return a sentence on which runs were replayed, and how."""
    terms = result.terms
    first = short(result.run_names[0])
    last = short(result.run_names[-1])
    runs = f"one {terms.run}, {first},"
    if result.runs > 1:
        runs = f"{result.runs:,} {terms.run}s, {first} to {last}, each"
    rooms = f" in each of {terms.rooms:,} rooms" if terms.rooms > 1 else ""
    text = (
        f"This replays {runs} {'booked' if terms.book else 'planned'} from earlier {terms.run}s only, "
        f"to fit within {terms.limit}{rooms}."
    )
    return f"Interrupted: these are the runs done so far. {text}" if result.interrupted else text


def statements(result: Backtest) -> list[Statement]:
    """Return the verdict's points, with the real trade first."""
    points = []
    if result.terms.failures:
        points += _on_failures(result)
    elif result.workloads:
        points += [
            Statement("What happened", _work_done(result, "actual")),
            Statement("With the plan", _work_done(result, "plan")),
            Statement("The trade", _trade(result)),
        ]
    return [
        *points,
        Statement("How sure this is", _certainty(result)),
        Statement("Against a simple rule", f"{_best_rule(result)} {_lead(result)}"),
        Statement("Promises", " ".join(filter(None, [_promises(result), _limit(result)]))),
    ]


def sentences(result: Backtest) -> list[str]:
    """Return the scope and the points of the verdict, a line each."""
    return [scope(result), *(f"{topic}: {text}" for topic, text in statements(result))]


def _amount(result: Backtest, value: float) -> str:
    """Write a reward for each run, as in "16.9 visits a session"."""
    return f"{number_format(result).number(value)} {result.terms.pay} a {result.terms.run}"


def _net_amount(result: Backtest, value: float) -> str:
    return _amount(result, value) + (" after the cost of running over" if result.terms.has_costs else "")


def _work_done(result: Backtest, name: str) -> str:
    """Say how much was done, and how often and how far that overran."""
    terms = result.terms
    workload = result.workloads[name]
    overrun = result.tracks[name].score().overrun
    text = _amount(result, workload.earned.mean())
    if not terms.counts_items:
        text += f", from {workload.done.mean():,.1f} {terms.item}s"
    verb = "ran" if name == "actual" else "would have run"
    if not overrun:
        return f"{text}. None of the {terms.overrunners} {verb} over."
    overtime = terms.length(workload.overtime.mean() / overrun, 2)
    text = f"{text}. {percent(overrun)} of {terms.overrunners} {verb} over, by {overtime} on average"
    if name == "actual" and terms.rooms > 1:
        text += ", if the work was shared evenly among them"
    return f"{text}."


def _trade(result: Backtest) -> str:
    """Compare the plan with what happened."""
    terms = result.terms
    actual = result.tracks["actual"].score()
    everything = result.workloads["actual"].earned
    given_up = float(difference(everything, result.workloads["plan"].earned).mean())
    work = f"gives up no {terms.pay.removeprefix('in ')}"
    if given_up > 0:
        work = f"gives up {_amount(result, given_up)} ({percent(given_up / everything.mean())})"
    overruns = f"the share of {terms.overrunners} that run over"
    before = percent(actual.overrun)
    after = percent(result.plan.overrun)
    if before == after:
        text = f"The plan {work}, and {overruns} stays at {before}."
    else:
        change = "falls" if result.plan.overrun < actual.overrun else "rises"
        text = f"The plan {work}, and {overruns} {change} from {before} to {after}."
    if terms.has_costs:
        figures = number_format(result)
        text += (
            f" After the cost of running over, a {terms.run} was worth {figures.number(actual.mean)}, and with the "
            f"plan it would have been worth {figures.number(result.plan.mean)}."
        )
    return text


def _on_failures(result: Backtest) -> list[Statement]:
    """Say how many failures there were, and how many the plan and the pytest plugin would have found."""
    terms = result.terms
    actual = result.workloads["actual"]
    scores = result.failures
    everything = f"All tests took {terms.length(actual.size.mean() * terms.rooms)} a {terms.run}"
    if not actual.earned.any():
        return [Statement("What happened", f"{everything}, and none failed. So these {terms.run}s show nothing.")]

    def found_by(name: str) -> str:
        score = scores[name]
        if score.time_to_first is None:
            return "It would have found none of the failures."
        return (
            f"It would have found {percent(score.found or 0)} of the failures, and caught "
            f"{percent(score.caught or 0)} of the failing {terms.run}s, typically after "
            f"{terms.length(score.time_to_first, 2)}."
        )

    failures = int(actual.earned.sum())
    happened = (
        f"{everything}, and found {failures:,} failure{'s' if failures > 1 else ''}. "
        f"{(actual.earned > 0).sum():,} of the {terms.run}s failed, "
        f"typically after {terms.length(scores['actual'].time_to_first or 0, 2)}."
    )
    points = [Statement("What happened", happened), Statement("With the plan", found_by("plan"))]
    if "plugin" in scores:
        points.append(Statement("With the pytest plugin", found_by("plugin")))
    return points


def _certainty(result: Backtest) -> str:
    """Give the intervals of the plan's value and of its share of overruns."""
    terms = result.terms
    if result.runs < _TOO_FEW_RUNS:
        return f"That is too few {terms.run}s to tell a gain from chance."
    values, overruns = result.tracks["plan"]
    low, high = interval(overruns)
    if not overruns.any():
        # This is the exact one-sided bound for no event in this many independent runs.
        risk = f"at most {percent(1 - 0.05 ** (1 / result.runs))}"
    elif overruns.min() == 1:
        risk = f"at least {percent(0.05 ** (1 / result.runs))}"
    else:
        risk = f"{percent(max(low, 0))} to {percent(min(high, 1))}"
    net = " after the cost of running over" if terms.has_costs else ""
    text = (
        f"Over many {terms.run}s like these, expect the plan to give {number_format(result).span(*interval(values))} "
        f"{terms.pay} a {terms.run}{net}, with {risk} of {terms.overrunners} running over (95% confidence)."
    )
    if result.runs < _FEW_RUNS:
        text += f" Take this as a hint only: from fewer than {_FEW_RUNS} {terms.run}s, the ranges are too narrow."
    return text


def _best_rule(result: Backtest) -> str:
    rule = result.rules[result.best_rule]
    return (
        f"The best one ({RULES[result.best_rule]}) would have given {_net_amount(result, rule.mean)}, "
        f"with {percent(rule.overrun)} of {result.terms.overrunners} running over."
    )


def _lead(result: Backtest) -> str:
    """Say whether the plan's lead over the best rule is more than chance."""
    figures = number_format(result)
    run = result.terms.run
    if result.runs < _TOO_FEW_RUNS:
        return f"The plan gives {figures.number(result.plan.mean)}."
    leads = result.lead_over(result.best_rule).values
    if not leads.any():
        return f"The rule is as good as the plan: it gave the same in every {run}."

    rule = result.rules[result.best_rule]
    lead = float(leads.mean())
    low, high = rule.lead
    size = f"{figures.number(abs(lead))} a {run}"
    if rule.mean > 0:
        size += f" ({abs(lead) / rule.mean:.1%})"
    if low <= 0 <= high:
        text = f"The rule is as good, as far as these {run}s tell: the difference of {size} may be chance."
    else:
        text = f"The {'plan' if low > 0 else 'rule'} is better by {size}, which is more than chance."
    risks = interval(result.lead_over(result.best_rule).overruns)
    if risks.low > 0 or risks.high < 0:
        text += f" The {'plan' if risks.low > 0 else 'rule'} runs over more often."
    return text


def _limit(result: Backtest) -> str:
    """Say whether the plan kept to the limit on overruns, if there was one."""
    limit = result.max_overrun
    if limit is None:
        return ""
    if result.plan.overrun <= limit:
        return f"It kept to the limit of {100 * limit:.4g}%."
    is_clear = result.runs >= _TOO_FEW_RUNS and interval(result.tracks["plan"].overruns).low > limit
    how = "by more than chance" if is_clear else "which may be chance"
    return f"It went over the limit of {100 * limit:.4g}%, {how}."


def _promises(result: Backtest) -> str:
    """Compare what the plans expected with what they gave. A value that was known in advance is no promise."""
    figures = number_format(result)
    promised = figures.number(result.promised.mean)
    given = figures.number(result.plan.mean)
    text = (
        f"The plan expected {percent(result.promised.overrun)} of {result.terms.overrunners} to run over, "
        f"and {percent(result.plan.overrun)} did."
    )
    if promised != given:
        text += f" It expected {_net_amount(result, result.promised.mean)}, and gave {given}."
    if result.runs < _TOO_FEW_RUNS:
        return text

    errors = result.lead_over("promised")
    failings = []
    if interval(errors.values).high < 0:
        failings.append("gave less")
    if interval(errors.overruns).low > 0:
        failings.append("ran over more often")
    if failings:
        return f"{text} So it {' and '.join(failings)} than it promised, by more than chance."
    if errors.values.mean() < 0 or errors.overruns.mean() > 0:
        return f"{text} So it kept its promises, within chance."
    return f"{text} So it kept its promises."


def table(result: Backtest) -> dict[str, list[str]]:
    """Return the cells of a table: the headers under the key "", and then a row for each track under its name."""
    terms = result.terms
    figures = number_format(result)
    failures = result.failures
    value = f"net {terms.pay_heading}" if terms.has_costs else terms.pay_heading
    on_failures = ["found", f"{terms.run}s caught", "first after"] if failures else []
    rows = {"": ["", *on_failures, value, f"{terms.overrunners} over", "the plan's lead", "95% range"]}
    for name in "actual", "plan", "promised", *result.rules:
        if name not in result.tracks:
            continue
        cells = [label(result, name)]
        if name in failures:
            found = failures[name]
            cells += ["" if share is None else f"{share:.1%}" for share in (found.found, found.caught)]
            cells.append("" if found.time_to_first is None else terms.length(found.time_to_first, 2))
        elif failures:
            cells += ["", "", ""]
        score = result.tracks[name].score()
        cells += [figures.number(score.mean), f"{score.overrun:.1%}"]
        if name == "promised" or name in result.rules:
            leads = result.lead_over(name).values
            cells += [figures.number(leads.mean()), figures.span(*interval(leads))]
        else:
            cells += ["", ""]
        rows[name] = cells
    return rows
