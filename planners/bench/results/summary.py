"""The runs of a benchmark, and their statistics over seeds.

An instance's reference is its optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
    """The statistics of one agent on one instance with one budget, over the seeds on which it did not fail.

    Attributes:
        value, low, high: The mean value, and its 95% bootstrap interval. One seed gives no interval.
        share, share_low, share_high: The same three as shares of the instance's reference. A loss is a negative
            share, and a reference of 0 gives no shares.
        margin: The largest scoring error among the runs. The interval does not include it.
        samples, seconds, cpu_seconds: The medians of the runs.
        certified: The number of runs whose bounds were within their tolerance.
        lower, upper: The weakest of the runs' bounds.
        regret: The reference less the mean value. It has a meaning also where shares have none.
        note: What the runs' notes say.
        samples_per_episode: The mean over the runs, if the agent planned again at every step. Its budget is then for
            one step, and its seconds are for one episode.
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
    samples_per_episode: float | None = None


def bootstrap(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """Return the 95% percentile interval of the mean. Fewer than two values give no interval."""
    from scipy import stats

    if len(values) < 2:
        return None, None
    if min(values) == max(values):
        return values[0], values[0]
    found = stats.bootstrap((sorted(values),), np.mean, method="percentile", rng=np.random.default_rng(0))
    return float(found.confidence_interval.low), float(found.confidence_interval.high)


def note_on(runs: Sequence[Result]) -> str:
    """Return the notes of these runs as one text. A note that only some runs have says how many."""
    parts = []
    for note, count in Counter(run.note for run in runs if run.note).items():
        parts.append(note if count == len(runs) else f"{note} in {count} of {len(runs)} runs")
    return "; ".join(parts)


def _standing(runs: list[Result], reference: Reference) -> Standing:
    """Summarise the runs of one agent on one instance with one budget."""
    scored = [run for run in runs if run.value is not None]
    first = (scored or runs)[0]
    standing = Standing(
        instance=first.instance,
        agent=first.agent,
        told=first.told,
        budget=first.budget,
        seeds=len(scored),
        failed=len(runs) - len(scored),
    )
    if not scored:
        return standing

    def column(key: str) -> list[Any]:
        return [getattr(run, key) for run in scored if getattr(run, key) is not None]

    def as_share(value: float | None) -> float | None:
        return value / reference.value if value is not None and reference.value else None

    value = fmean(column("value"))
    low, high = bootstrap(column("value"))
    per_episode = column("samples_per_episode")
    return replace(
        standing,
        value=value,
        low=low,
        high=high,
        share=as_share(value),
        share_low=as_share(low),
        share_high=as_share(high),
        margin=max(column("margin"), default=0.0),
        samples=median(column("samples") or [0]),
        seconds=median(column("seconds") or [0]),
        cpu_seconds=median(column("cpu_seconds") or [0]),
        certified=sum(run.status in ("certified", "exact") for run in scored),
        lower=min(column("lower"), default=None),
        upper=max(column("upper"), default=None),
        regret=None if reference.value is None else reference.value - value,
        note=note_on(scored),
        samples_per_episode=fmean(per_episode) if per_episode else None,
    )


@dataclass(frozen=True)
class Results:
    """The results of a benchmark: its runs, and the reference of each instance by the instance's name."""

    runs: tuple[Result, ...]
    references: Mapping[str, Reference]

    @property
    def agents(self) -> list[str]:
        """The agents' names, in the order of their first runs."""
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
        """Return an agent's standings on an instance, by rising budget."""
        keys = ((instance, agent, budget) for budget in self.budgets)
        return [self.standings[key] for key in keys if key in self.standings]

    @property
    def suites(self) -> list[str]:
        """The names of the suites, such as "hard-8" or "near:14"."""
        return list(dict.fromkeys(reference.suite for reference in self.references.values() if reference.suite))

    def within(self, *suites: str) -> Results:
        """Return the results on the instances of these suites. The name "" stands for the instances of no suite."""
        unknown = set(suites) - {"", *self.suites}
        if unknown:
            raise InputError(f"there is no suite {quoted(unknown.pop())}. Known: {', '.join(self.suites) or 'none'}")
        references = {name: reference for name, reference in self.references.items() if reference.suite in suites}
        return Results(tuple(run for run in self.runs if run.instance in references), references)

    def compare(self, budget: int) -> Comparison:
        """Compare the agents at one budget, over all instances whose reference is above 0."""
        if budget not in self.budgets:
            raise InputError(f"there is no run with the budget {quoted(budget)}. There are {self.budgets}")
        scales = {name: reference.value for name, reference in self.references.items() if reference.value}
        shares = {agent: {name: list[float]() for name in scales} for agent in self.agents}
        for run in self.runs:
            if run.budget == budget and run.value is not None and run.instance in scales:
                shares[run.agent][run.instance].append(run.value / scales[run.instance])
        return Comparison({agent: list(rows.values()) for agent, rows in shares.items()})
