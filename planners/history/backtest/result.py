"""The result of a backtest, and the figures that it holds."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from planners.history.backtest import verdict
from planners.history.backtest.series import Interval, difference, interval
from planners.history.backtest.terms import Terms
from skp_env.base.arrays import Array


@dataclass(frozen=True)
class Score:
    """The mean value of a run, net of what overruns cost, and the share of runs that overrun."""

    mean: float
    overrun: float


@dataclass(frozen=True)
class RuleScore(Score):
    """A simple rule's score, and in `lead` the 95% interval of the plan's mean value less the rule's."""

    lead: Interval


class RunResult(NamedTuple):
    """The result of one run: its name, what the plan earned, whether it overran, and the value that it had promised.

    With several rooms, `overrun` is the share of them that did.
    """

    run: str
    value: float
    overrun: bool | float
    promised: float


class Track(NamedTuple):
    """The results of a plan or a rule, run by run.

    Attributes:
        values: `[runs]`, what it earned. For the promises, this is the expected value.
        overruns: `[runs]`, 1 where it overran and 0 elsewhere. With several rooms this is the share of them, and for
            the promises it is the chance.
    """

    values: Array
    overruns: Array

    def score(self) -> Score:
        """Return the means over all runs."""
        return Score(float(self.values.mean()), float(self.overruns.mean()))

    def less(self, other: "Track") -> "Track":
        """Return this track less another, run by run."""
        return Track(difference(self.values, other.values), difference(self.overruns, other.overruns))


class Workload(NamedTuple):
    """What a plan or a rule did, run by run. Each array has the shape `[runs]`, and `RunFigures` explains them."""

    earned: Array
    done: Array
    size: Array
    overtime: Array
    until_paid: Array


@dataclass(frozen=True)
class FailureScore:
    """How well a choice of tests finds failures. A figure is None if there is nothing to take it from.

    Attributes:
        found: The share of all failures that it found.
        caught: The share of the failing runs in which it found at least one.
        time_to_first: Among those runs, the median time until the first failing test had ended, in the sizes' unit.
    """

    found: float | None
    caught: float | None
    time_to_first: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How plans made from earlier runs fared in later ones. `print` it for the verdict.

    Attributes:
        run_names: The runs that count, in order: those after the warm-up.
        tracks: Their values and overruns, for "plan", "promised", "actual" and each rule.
        quantiles: For each rule, the quantile of the sizes that it went by in each run. For a rule that books, this is
            the share of the capacity that it filled.
        max_overrun: The limit on the chance of overrunning, if there was one.
        findings: For each warning, its figures and its remedy.
        notes: How the log was read and the plans were made, as sentences.
        interrupted: Whether Ctrl-C ended it before the log's last run.
        workloads: What was done, for each of `tracks` but "promised".
        coverage: The share of all real sizes that were at most the 90th percentile forecast for them.
        strict_coverage: The share that were below it. The two differ where sizes tie.
        terms: The question that was asked, and the log's own words for it.
    """

    run_names: Sequence[str]
    tracks: Mapping[str, Track]
    quantiles: Mapping[str, Array]
    max_overrun: float | None
    findings: Mapping[str, str]
    notes: Sequence[str]
    interrupted: bool = False
    workloads: Mapping[str, Workload] = field(default_factory=dict)
    coverage: float | None = None
    strict_coverage: float | None = None
    terms: Terms = field(default_factory=Terms)

    @property
    def runs(self) -> int:
        """The number of runs that count, which are those after the warm-up."""
        return len(self.run_names)

    @property
    def plan(self) -> Score:
        """What the plans earned."""
        return self.tracks["plan"].score()

    @property
    def promised(self) -> Score:
        """What the plans expected to earn, each by the rows that it was made from."""
        return self.tracks["promised"].score()

    @property
    def actual(self) -> Score | None:
        """What happened, when all of a run's rows were done. Every result of `backtest` has it."""
        return self.tracks["actual"].score() if "actual" in self.tracks else None

    @property
    def failures(self) -> dict[str, FailureScore]:
        """Where rewards are failures, how well "actual", "plan" and each rule found them. Otherwise it is empty."""
        if not self.terms.failures:
            return {}
        everything = self.workloads["actual"].earned
        scores = {}
        for name, workload in self.workloads.items():
            is_caught = workload.earned > 0
            scores[name] = FailureScore(
                found=float(workload.earned.sum() / everything.sum()) if everything.any() else None,
                caught=float(is_caught.sum() / np.count_nonzero(everything)) if everything.any() else None,
                time_to_first=float(np.median(workload.until_paid[is_caught])) if is_caught.any() else None,
            )
        return scores

    @property
    def rules(self) -> dict[str, RuleScore]:
        """What each simple rule earned, by its name, such as "ratio"."""
        scores = {}
        for name in self.quantiles:
            score = self.tracks[name].score()
            scores[name] = RuleScore(score.mean, score.overrun, lead=interval(self.lead_over(name).values))
        return scores

    @property
    def best_rule(self) -> str:
        """The name of the rule that earned most."""
        return max(self.quantiles, key=lambda name: self.tracks[name].values.mean())

    @property
    def warnings(self) -> list[str]:
        """The ways in which the log breaks the model: any of "optimistic", "drift" and "together"."""
        return list(self.findings)

    @property
    def by_run(self) -> list[RunResult]:
        """Each run's name, the plan's value, whether it overran, and the value promised."""
        values = self.tracks["plan"].values.tolist()
        overruns = self.tracks["plan"].overruns.astype(bool if self.terms.rooms == 1 else float).tolist()
        promised = self.tracks["promised"].values.tolist()
        return [RunResult(*run) for run in zip(self.run_names, values, overruns, promised, strict=True)]

    def lead_over(self, name: str) -> Track:
        """Return the plan's values and overruns less those of a rule, or of "promised", run by run."""
        return self.tracks["plan"].less(self.tracks[name])

    def as_dict(self) -> dict[str, Any]:
        """Return what `skp backtest --json` prints. JSON has no infinity, so one run's interval is [None, None]."""
        rules = {}
        for name, rule in self.rules.items():
            lead = [end if math.isfinite(end) else None for end in rule.lead]
            rules[name] = {"mean": rule.mean, "overrun": rule.overrun, "lead": lead}
        document = {
            "runs": self.runs,
            "plan": asdict(self.plan),
            "promised": asdict(self.promised),
            "rules": rules,
            "warnings": self.warnings,
            "by_run": [run._asdict() for run in self.by_run],
            "actual": asdict(self.actual) if self.actual else None,
            "coverage": self.coverage,
        }
        if self.terms.failures:
            document["failures"] = {name: asdict(score) for name, score in self.failures.items()}
        return document

    def write_page(self, path: str | os.PathLike[str]) -> None:
        """Write the verdict, the figures and their pictures as one HTML file that needs no other."""
        from planners.history.backtest import page

        page.write(self, path)

    def __str__(self) -> str:
        return "\n".join(verdict.sentences(self))

    def __repr__(self) -> str:
        return f"<backtest of {self.runs:,} runs: {self.plan}>"
