"""The result of a backtest, and the figures that it holds."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from planners.history.backtest import verdict
from planners.history.backtest.series import Interval, difference, interval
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
    """The result of one run: its name, what the plan earned, whether it overran, and the value that it had promised."""

    run: str
    value: float
    overrun: bool
    promised: float


class Track(NamedTuple):
    """The results of a plan or a rule, run by run.

    Attributes:
        values: `[runs]`, what it earned. For the promises, this is the expected value.
        overruns: `[runs]`, 1 where it overran and 0 elsewhere. For the promises, this is the chance.
    """

    values: Array
    overruns: Array

    def score(self) -> Score:
        """Return the means over all runs."""
        return Score(float(self.values.mean()), float(self.overruns.mean()))

    def less(self, other: "Track") -> "Track":
        """Return this track less another, run by run."""
        return Track(difference(self.values, other.values), difference(self.overruns, other.overruns))


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How plans made from earlier runs fared in later ones. `print` it for the verdict.

    Attributes:
        run_names: The runs that count, in order: those after the warm-up.
        tracks: Their values and overruns, for "plan", "promised" and each rule.
        quantiles: For each rule, the quantile of the sizes that it went by in each run.
        max_overrun: The limit on the chance of overrunning, if there was one.
        findings: For each warning, its figures and its remedy.
        notes: How the log was read and the plans were made, as sentences.
        interrupted: Whether Ctrl-C ended it before the log's last run.
    """

    run_names: Sequence[str]
    tracks: Mapping[str, Track]
    quantiles: Mapping[str, Array]
    max_overrun: float | None
    findings: Mapping[str, str]
    notes: Sequence[str]
    interrupted: bool = False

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
    def rules(self) -> dict[str, RuleScore]:
        """What each simple rule earned, by its name: "as-logged", "shortest" and "ratio"."""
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
        overruns = self.tracks["plan"].overruns.astype(bool).tolist()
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
        return {
            "runs": self.runs,
            "plan": asdict(self.plan),
            "promised": asdict(self.promised),
            "rules": rules,
            "warnings": self.warnings,
            "by_run": [run._asdict() for run in self.by_run],
        }

    def write_page(self, path: str | os.PathLike[str]) -> None:
        """Write the verdict, the figures and their pictures as one HTML file that needs no other."""
        from planners.history.backtest import page

        page.write(self, path)

    def __str__(self) -> str:
        return "\n".join(verdict.sentences(self))

    def __repr__(self) -> str:
        return f"<backtest of {self.runs:,} runs: {self.plan}>"
