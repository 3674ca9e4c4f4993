"""`certify`, which joins the two bounds from a log into a plan, and tells the user what they rest on.

A kind is an item together with its declared copies. A trial plays one fixed policy on draws that had no part in
choosing it, which bounds its value from below.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from planners.bracket import Bracket
from planners.evidence.trial import Trial
from planners.halting import Halt, heed
from planners.history.certify import lower
from planners.history.certify.advice import RowsToAdd, advise
from planners.history.certify.rows import MaxReward, ShuffledLog, readings
from planners.history.certify.upper import LogUpperBound, most_promising
from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.run import Run
from planners.solving import Tolerance
from skp_env import State
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.problem.instance import OPTIONS

_WORTH_MEASURING = 0.25
"""An item is named in `measure_next` if it should get this share of the rows that the first one should."""

_WIDE_GAP = 0.5
"""From this gap on, as a share of the upper bound, the bounds are said to rest on too few rows."""

_MOST_NAMED = 5
"""A remark names this many items, and counts the others."""

_ASSUMPTIONS = (
    "These bounds hold beyond the log if each item's rows are independent draws from what the future will bring: "
    "nothing drifts, no slow day slows several items at once, no row was cut short or left out for how it went, "
    "and no reward can exceed the highest declared."
)

_STOPS_AT_ONCE = (
    "The rows cannot prove that any plan earns more than its overruns cost, so this plan stops at once, which is "
    "certain to earn 0. A plan without a certificate may earn more."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Certificate(Plan):
    """A plan whose bounds hold for the distribution that a log's rows came from. A plan file keeps the plan alone.

    Attributes:
        measure_next: The items whose further rows would narrow the gap most, best first.
        more_rows: For each item that should get any, how many more rows would about halve the gap.
        remarks: Sentences for the user: what the bounds assume, whether the rows are too few, what to measure.
    """

    measure_next: tuple[str, ...] = ()
    more_rows: Mapping[str, int] = field(default_factory=dict, repr=False)
    remarks: tuple[str, ...] = field(default=(), repr=False)


def certify(
    instance: Any,
    delta: float = 0.05,
    max_reward: MaxReward = None,
    seed: int | None = 0,
    *,
    state: State | None = None,
    budget: Budget | None = None,
    gap: float | None = None,
    epsilon: float | None = None,
) -> Certificate:
    """Plan from a log, with bounds on the true value of the policy and on the true optimum.

    The bounds hold with probability 1 − delta if each item's rows are independent draws from what the future will
    bring, are independent of the other items' rows, and were not cut short. Sizes need no limit.

    Args:
        instance: An instance that was read from a log.
        delta: The chance that either bound is wrong.
        max_reward: The most that an item can ever pay: one number, or a mapping from names. It is not needed for an
            item whose reward was fixed or limited when the log was read; a mapping overrides those, a number does not.
        seed: The seed that shuffles the rows. To try several and keep the best bounds voids them.
        state: The state to plan from. By default the knapsack is empty.
        budget: Only its seconds count.
        gap: The width that counts as "certified", as a share of the upper bound. It does not change the bounds.
        epsilon: The same width, as an amount of reward.

    >>> import skp_env
    >>> plan = certify(skp_env.from_rows([("nap", 20 + k % 15) for k in range(400)], capacity=60, reward=1))
    >>> 0.9 < plan.lower <= 1 <= plan.upper
    True
    """
    tolerance = Bracket(delta=delta, seed=seed, gap=gap, epsilon=epsilon).tolerance
    declared = dict(max_reward) if isinstance(max_reward, Mapping) else max_reward
    settings = {"delta": delta, "max_reward": declared, "seed": seed, "gap": gap, "epsilon": epsilon}
    run = Run("certify", settings, instance, state, budget, supports=set(OPTIONS))
    # This refuses an env whose wrappers may have changed the draws.
    run.true_table()
    logs = readings(run.instance, max_reward, run.remaining, run.used, seed)
    if run.remaining < 0 or run.used.all():
        return _certificate(run.certify(_safe_policy(run), 0.0, 0.0, 0.0), [_ASSUMPTIONS], more_rows={})
    search = _CertificateSearch(run, logs, delta / 2, tolerance)
    with suppress(Halt):
        search.find_bounds_and_advice()
    return search.finish()


def _safe_policy(run: Run) -> Policy:
    """Return a policy that is certain to earn at least 0.

    It stops at once if there is that action. Otherwise overruns cost nothing, and it plays the items in order.
    """
    ranges = run.instance.table.ranges()
    count = len(ranges.names)
    cutoffs = np.full(count, ranges.capacity + 1) if ranges.stops else None
    return Policy(ranges, np.arange(count), cutoffs=cutoffs)


class _CertificateSearch:
    """One certificate in the making, in the logs' unit of reward. Whenever it is halted, `low` and `high` are true.

    Args:
        logs: The readings of the rows. The first, with only the declared copies, chooses the policy. Each gives its
            own bounds, and the weaker ones count.
        risk: The chance that the lower bound is wrong, and also the chance that the upper one is.
    """

    def __init__(self, run: Run, logs: list[ShuffledLog], risk: float, tolerance: Tolerance) -> None:
        self._run = run
        self._logs = logs
        self._risk = risk
        self._tolerance = tolerance
        self._unit = logs[0].unit
        self._trials: list[Trial] = []
        self._uppers = [log.ceiling for log in logs]
        self._set_aside = np.zeros(len(logs[0].copies), bool)
        self._advice: RowsToAdd | None = None

    @property
    def _tried_lower(self) -> float:
        """The lower bound on the policy that was tried. It is below 0 if that policy may lose."""
        return min((trial.lower for trial in self._trials), default=0.0)

    @property
    def low(self) -> float:
        """The lower bound. The safe policy takes the place of one that may lose, so this is never below 0."""
        return max(self._tried_lower, 0.0)

    @property
    def high(self) -> float:
        """The upper bound."""
        return max(self._uppers)

    def _is_wide(self) -> bool:
        return (self.high - self.low) * self._unit > self._tolerance(self.high * self._unit)

    def find_bounds_and_advice(self) -> None:
        """Choose a policy and try it, bound the optimum, and work out what to measure next. It may raise `Halt`."""
        run = self._run
        heed(run.halted)
        chosen, self._set_aside = lower.choose(self._logs[0], self._risk, run.halted)
        run.policies = 1
        self._trials = [chosen.new_trial(log, self._risk) for log in self._logs]
        for log, trial in zip(self._logs, self._trials, strict=True):
            lower.run_trial(log, chosen, trial, run.halted)

        for reading, log in enumerate(self._logs):
            upper = LogUpperBound(log, self._risk, run.halted)
            for bound in most_promising(upper).rounds():
                self._uppers[reading] = min(self._uppers[reading], bound)
                run.record(self.low * self._unit, self.high * self._unit, chosen.expected.mean * self._unit)
        if self._is_wide():
            self._advice = advise(self._logs[-1], upper, self.high - self.low, self._risk, run.halted)

    def finish(self) -> Certificate:
        """Return the certificate for what has been found."""
        run = self._run
        unit = self._unit
        low = self.low
        high = self.high
        tolerance = self._tolerance(high * unit)
        # With the cost of overruns, a trial can prove less than stopping does.
        tried_policy_is_safe = bool(self._trials) and self._tried_lower >= 0
        cut_short = run.halted()
        if low > high:
            low = 0.0
            high = max(log.ceiling for log in self._logs)
            tolerance = 0.0
            tried_policy_is_safe = bool(self._trials) and self._logs[0].floor >= 0
            cut_short = (
                "The bounds crossed, so one of them is wrong. Those given follow from the highest rewards alone."
            )

        policy = _safe_policy(run)
        if tried_policy_is_safe:
            policy = replace(self._trials[0].policy, ranges=policy.ranges)
        note = cut_short
        if not note and self._is_wide():
            note = "The rows prove no closer bounds."
        plan = run.certify(policy, low * unit, high * unit, tolerance, note)

        remarks = [_ASSUMPTIONS]
        if len(self._logs) > 1:
            remarks.append(_on_same_rows(*self._logs))
        if not cut_short and high - low > _WIDE_GAP * high:
            remarks.append(_on_too_few_rows(min(trial.episodes for trial in self._trials)))
        if not tried_policy_is_safe and not cut_short:
            remarks.append(_STOPS_AT_ONCE)
        set_aside = _by_name(self._logs[0], np.where(self._set_aside, self._logs[0].copies, 0))
        if tried_policy_is_safe and set_aside:
            remarks.append(_on_set_aside(list(set_aside)))
        more_rows = _by_name(self._logs[-1], self._advice.rows) if self._advice else {}
        if self._advice and more_rows:
            remarks.append(_on_measuring(self._advice, more_rows, unit))
        return _certificate(plan, remarks, more_rows)


def _by_name(log: ShuffledLog, counts: Array) -> dict[str, int]:
    """Turn a count for each kind into a mapping from names, with the highest count first and without any 0."""
    order = np.argsort(-counts, kind="stable")
    return {log.names[kind]: int(counts[kind]) for kind in order if counts[kind]}


def _certificate(plan: Plan, remarks: list[str], more_rows: dict[str, int]) -> Certificate:
    """Add to a plan what only a certificate has."""
    least = _WORTH_MEASURING * max(more_rows.values(), default=0)
    return Certificate(
        **{key.name: getattr(plan, key.name) for key in fields(Plan)},
        measure_next=tuple(name for name, count in more_rows.items() if count >= least),
        more_rows=more_rows,
        remarks=tuple(remarks),
    )


def _on_same_rows(declared: ShuffledLog, merged: ShuffledLog) -> str:
    """Return the remark on items that have the very same rows, but are not declared as copies."""
    _, firsts = np.unique(declared.kinds, return_index=True)
    groups = merged.kinds[firsts]
    shares_rows = np.bincount(groups)[groups] > 1
    names = [quoted(declared.names[kind]) for kind in np.flatnonzero(shares_rows)]
    return (
        f"These items have the very same rows as another: {_listed(names)}. The bounds allow for those rows having "
        "been pasted, which widens them. If the items are copies, log one of them and give it a count."
    )


def _on_too_few_rows(episodes: int) -> str:
    played = "1 episode" if episodes == 1 else f"{episodes:,} episodes"
    return f"There are too few rows for close bounds, so these are true but wide: the rows lasted for {played}."


def _on_set_aside(names: Sequence[str]) -> str:
    return (
        f"The plan does not count on {_listed([quoted(name) for name in names])}, whose rows are too few to test it "
        "with. A plan without a certificate may earn more."
    )


def _on_measuring(advice: RowsToAdd, more_rows: Mapping[str, int], unit: float) -> str:
    entries = [f"{quoted(name)} ({_two_digits(count)})" for name, count in more_rows.items()]
    total = _two_digits(sum(more_rows.values()))
    effect = "would halve the gap"
    if not advice.halves_the_gap:
        lasting = advice.lasting_gap * unit
        effect = f"would halve the part of the gap that rows can close; about {lasting:.3g} of it would stay"
    return f"Measure next, with the rows to add: {_listed(entries)}. About {total} more rows in all {effect}."


def _listed(entries: Sequence[str]) -> str:
    """Join the first few entries with commas, and count the others."""
    text = ", ".join(entries[:_MOST_NAMED])
    if len(entries) > _MOST_NAMED:
        text += f" and {len(entries) - _MOST_NAMED:,} more"
    return text


def _two_digits(count: int) -> str:
    """Write a count rounded to its first two digits."""
    return f"{round(count, 2 - len(str(count))):,}"
