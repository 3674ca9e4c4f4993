"""The runs of a benchmark, and their statistics over seeds."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, median
from typing import Any

import numpy as np

from planners.bench.results.comparison import Comparison
from planners.bench.results.records import Reference, Result
from skp_env import InputError
from skp_env.base.errors import quoted


@dataclass(frozen=True)
class Standing:
    """One agent on one instance with one budget, over the seeds on which it did not fail.

    Attributes:
        value, low, high: The mean, and its 95% bootstrap interval, which one seed does not give.
        share, share_low, share_high: The same as shares of the instance's reference. A loss is a negative
            share, and a reference of 0 has no shares.
        margin: The largest of the runs'. It is not in the interval.
        samples, seconds, cpu_seconds: Medians.
        lower, upper: The weakest of the runs' bounds.
        regret: The reference less the mean value, which has a meaning also where shares have none.
        note: What the runs' notes say.
    """

    instance: str
    agent: str
    told: str
    budget: int
    seeds: int
    failed: int
    value: float | None = None
    low: float | None = None
    high: float | None = None
    share: float | None = None
    share_low: float | None = None
    share_high: float | None = None
    margin: float | None = None
    samples: float | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    certified: int = 0
    lower: float | None = None
    upper: float | None = None
    regret: float | None = None
    note: str = ""


def bootstrap(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """The percentile interval of the mean, at 95%."""
    from scipy import stats

    if len(values) < 2:
        return None, None
    if min(values) == max(values):
        return values[0], values[0]
    found = stats.bootstrap((sorted(values),), np.mean, method="percentile", rng=np.random.default_rng(0))
    return float(found.confidence_interval.low), float(found.confidence_interval.high)


def note_on(runs: Sequence[Result]) -> str:
    """Each note that some of the runs have, and unless all do, how many."""
    notes = Counter(run.note for run in runs if run.note)
    return "; ".join(note if n == len(runs) else f"{note} in {n} of {len(runs)} runs" for note, n in notes.items())


def _standing(runs: list[Result], reference: Reference) -> Standing:
    def column(key: str) -> list[Any]:
        return [value for run in scored if (value := getattr(run, key)) is not None]

    scored = [run for run in runs if run.value is not None]
    first, facts = (scored or runs)[0], dict[str, Any]()
    if scored:
        estimates = fmean(column("value")), *bootstrap(column("value"))
        facts |= zip(("value", "low", "high"), estimates, strict=True)
        if reference.value is not None:
            facts["regret"] = reference.value - facts["value"]
        if reference.value:
            shares = (None if estimate is None else estimate / reference.value for estimate in estimates)
            facts |= zip(("share", "share_low", "share_high"), shares, strict=True)
        facts |= {key: median(column(key) or [0]) for key in ("samples", "seconds", "cpu_seconds")}
        facts |= {
            "margin": max(column("margin"), default=0.0),
            "certified": sum(run.status in ("certified", "exact") for run in scored),
            "lower": min(column("lower"), default=None),
            "upper": max(column("upper"), default=None),
            "note": note_on(scored),
        }
    counts = len(scored), len(runs) - len(scored)
    return Standing(first.instance, first.agent, first.told, first.budget, *counts, **facts)


@dataclass(frozen=True)
class Results:
    """The runs, and each instance's reference by name."""

    runs: tuple[Result, ...]
    references: Mapping[str, Reference]

    @property
    def agents(self) -> list[str]:
        """Their names, in the order of their first runs."""
        return list(dict.fromkeys(run.agent for run in self.runs))

    @property
    def budgets(self) -> list[int]:
        """The budgets of samples, rising."""
        return sorted({run.budget for run in self.runs})

    @property
    def failures(self) -> list[Result]:
        """The runs that have an error and no value."""
        return [run for run in self.runs if run.error]

    @cached_property
    def standings(self) -> dict[tuple[str, str, int], Standing]:
        """The statistics over seeds, by instance, agent and budget."""
        groups = defaultdict(list)
        for run in self.runs:
            groups[run.instance, run.agent, run.budget].append(run)
        return {key: _standing(runs, self.references[key[0]]) for key, runs in groups.items()}

    @property
    def cells(self) -> dict[tuple[str, str, int], Standing]:
        """Another name for `standings`."""
        return self.standings

    def of(self, instance: str, agent: str) -> list[Standing]:
        """An agent's standings on an instance, by rising budget."""
        keys = ((instance, agent, budget) for budget in self.budgets)
        return [self.standings[key] for key in keys if key in self.standings]

    @property
    def suites(self) -> list[str]:
        """The names of the suites that drew instances, each as FAMILY:ITEMS."""
        return list(dict.fromkeys(reference.suite for reference in self.references.values() if reference.suite))

    def within(self, *suites: str) -> Results:
        """The results on the instances of these suites. The name "" stands for the instances of no suite."""
        if unknown := set(suites) - {"", *self.suites}:
            raise InputError(f"there is no suite {quoted(unknown.pop())}. Known: {', '.join(self.suites) or 'none'}")
        references = {name: reference for name, reference in self.references.items() if reference.suite in suites}
        return Results(tuple(run for run in self.runs if run.instance in references), references)

    def compare(self, budget: int) -> Comparison:
        """The agents at one budget, over all instances whose reference is above 0."""
        if budget not in self.budgets:
            raise InputError(f"there is no run with the budget {quoted(budget)}. There are {self.budgets}")
        scales = {name: reference.value for name, reference in self.references.items() if reference.value}
        shares = {agent: {name: list[float]() for name in scales} for agent in self.agents}
        for run in self.runs:
            if run.budget == budget and run.value is not None and run.instance in scales:
                shares[run.agent][run.instance].append(run.value / scales[run.instance])
        return Comparison({agent: list(rows.values()) for agent, rows in shares.items()})
