"""Bounds that hold beyond a log's rows. docs/theory/sampling.md proves them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from planners.bracket import Bracket
from planners.evidence.trial import Trial
from planners.halting import Halt, heed
from planners.history.certify import lower, remarks
from planners.history.certify.advice import Advice, advise
from planners.history.certify.log import Log, MaxReward, read
from planners.history.certify.upper import Upper
from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.registry import OPTIONS
from planners.run import Run
from skp_env import State
from skp_env.base.arrays import Array

_WORTH_MEASURING = 0.25
"""An item is named in `measure_next` if it should get this share of the rows that the first one should."""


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

    They hold with probability 1 − delta if each item's rows are independent draws from what the future will bring,
    independent across items too, and not cut short. Sizes need no limit.

    Args:
        instance: One that was read from a log.
        max_reward: The most that an item can ever pay: one number, or a mapping from names. It is not needed for an
            item whose reward was fixed or limited when the log was read; a mapping overrides those, a number does not.
        seed: Of the shuffle. To try several and keep the best bounds voids them.
        budget: Only its seconds count.
        gap, epsilon: The width that counts as "certified", as for `Bracket`. They do not change the bounds.
    """
    tolerance = Bracket(delta=delta, seed=seed, gap=gap, epsilon=epsilon).tolerance
    declared = dict(max_reward) if isinstance(max_reward, Mapping) else max_reward
    settings = {"delta": delta, "max_reward": declared, "seed": seed, "gap": gap, "epsilon": epsilon}
    run = Run("certify", settings, instance, state, budget, supports=OPTIONS)
    run.true_table()
    log = read(run.instance, max_reward, run.remaining, run.used, seed)
    if run.remaining < 0 or run.used.all():
        return _certificate(run.certify(_idle(run), 0.0, 0.0, 0.0), (remarks.ASSUMPTIONS,), {})
    work = _Work(run, log, delta / 2)
    with suppress(Halt):
        work.bound()
        if tolerance(work.high * log.unit) < (work.high - work.low) * log.unit:
            work.advice = advise(log, work.upper, work.high - work.low, delta / 2, run.halted)
    return work.finish(tolerance(work.high * log.unit))


def _idle(run: Run) -> Policy:
    """In the log's order, or stop at once if that is allowed. It earns at least 0."""
    ranges = run.instance.table.ranges()
    never = np.full(len(ranges.names), ranges.capacity + 1) if ranges.stops else None
    return Policy(ranges, np.arange(len(ranges.names)), cutoffs=never)


class _Work:
    """One certificate in the making, in the log's units. Whenever it is halted, `low` and `high` are true."""

    upper: Upper

    def __init__(self, run: Run, log: Log, risk: float) -> None:
        self._run, self._log, self._risk = run, log, risk
        self._trial: Trial | None = None
        self._aside, self.high = np.zeros(len(log.copies), bool), log.ceiling
        self.advice: Advice | None = None

    @property
    def low(self) -> float:
        return self._trial.lower if self._trial else 0.0

    def bound(self) -> None:
        run, log = self._run, self._log
        heed(run.halted)
        chosen, self._aside = lower.choose(log, self._risk, run.halted)
        # The first choice rests on no draw, so a policy that played nothing when rehearsed never does.
        floor = log.floor if chosen.rehearsal.plays.any() else 0.0
        self._trial, run.policies = Trial(chosen.policy, chosen.rehearsal, self._risk, floor), 1
        lower.run_trial(log, chosen, self._trial, run.halted)
        self.upper = Upper(log, self._risk, run.halted)
        for bound in self.upper.rounds():
            self.high = min(self.high, bound)
            run.record(self.low * log.unit, self.high * log.unit, chosen.rehearsal.mean * log.unit)

    def finish(self, tolerance: float) -> Certificate:
        run, log, trial = self._run, self._log, self._trial
        policy = replace(trial.policy, ranges=run.instance.table.ranges()) if trial else _idle(run)
        low, high, note = self.low, self.high, run.halted()
        if low > high:
            low, high, tolerance = log.floor, log.ceiling, 0.0
            note = "The bounds crossed, so one of them is wrong. Those given follow from the highest rewards alone."
        short = "The rows prove no closer bounds." if (high - low) * log.unit > tolerance else ""
        plan = run.certify(policy, low * log.unit, high * log.unit, tolerance, note or short)
        more_rows = self._by_name(self.advice.rows) if self.advice else {}
        sentences = [remarks.ASSUMPTIONS]
        if not note:
            sentences += remarks.on_width(low, high, trial.episodes if trial else 0)
        sentences += remarks.on_set_aside(list(self._by_name(self._aside * log.copies)))
        if self.advice:
            sentences += remarks.on_measuring(self.advice, more_rows, log.unit)
        return _certificate(plan, tuple(sentences), more_rows)

    def _by_name(self, counts: Array) -> dict[str, int]:
        """The kinds with a count, highest first, under the name of each one's first copy."""
        first, names = np.unique(self._log.kinds, return_index=True)[1], self._log.ranges.names
        return {names[first[kind]]: int(counts[kind]) for kind in np.argsort(-counts, kind="stable") if counts[kind]}


def _certificate(plan: Plan, sentences: tuple[str, ...], more_rows: dict[str, int]) -> Certificate:
    least = _WORTH_MEASURING * max(more_rows.values(), default=0)
    return Certificate(
        **{key.name: getattr(plan, key.name) for key in fields(Plan)},
        measure_next=tuple(name for name, count in more_rows.items() if count >= least),
        more_rows=more_rows,
        remarks=sentences,
    )
