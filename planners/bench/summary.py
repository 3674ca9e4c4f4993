"""The runs of a benchmark, and their statistics over seeds."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np

from planners.bench.records import Journal, Reference, Result
from skp_env import InputError
from skp_env.base.errors import printable


@dataclass(frozen=True)
class Cell:
    """One agent on one instance with one budget, over the seeds on which it did not fail.

    Attributes:
        value, low, high: The mean, and its 95% bootstrap interval, which one seed does not give.
        share, share_low, share_high: The same as shares of the instance's reference.
        margin: The largest of the runs'. It is not in the interval.
        samples, seconds, cpu_seconds: Medians.
        lower, upper: The weakest of the runs' bounds.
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


def bootstrap(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """The percentile interval of the mean, at 95%."""
    from scipy import stats

    if len(values) < 2:
        return None, None
    if min(values) == max(values):
        return values[0], values[0]
    found = stats.bootstrap((sorted(values),), np.mean, method="percentile", rng=np.random.default_rng(0))
    return float(found.confidence_interval.low), float(found.confidence_interval.high)


def _cell(runs: list[Result], reference: Reference) -> Cell:
    def column(key: str) -> list[Any]:
        return [value for run in scored if (value := getattr(run, key)) is not None]

    scored = [run for run in runs if run.value is not None]
    first, facts = (scored or runs)[0], dict[str, Any]()
    if scored:
        estimates = fmean(column("value")), *bootstrap(column("value"))
        facts |= zip(("value", "low", "high"), estimates, strict=True)
        if reference.value:
            shares = (None if estimate is None else estimate / reference.value for estimate in estimates)
            facts |= zip(("share", "share_low", "share_high"), shares, strict=True)
        facts |= {key: median(column(key) or [0]) for key in ("samples", "seconds", "cpu_seconds")}
        facts |= {
            "margin": max(column("margin"), default=0.0),
            "certified": sum(run.status in ("certified", "exact") for run in scored),
            "lower": min(column("lower"), default=None),
            "upper": max(column("upper"), default=None),
        }
    return Cell(first.instance, first.agent, first.told, first.budget, len(scored), len(runs) - len(scored), **facts)


@dataclass(frozen=True)
class Results:
    """The runs, and each instance's reference by name."""

    runs: tuple[Result, ...]
    references: Mapping[str, Reference]

    @property
    def agents(self) -> list[str]:
        return list(dict.fromkeys(run.agent for run in self.runs))

    @property
    def budgets(self) -> list[int]:
        return sorted({run.budget for run in self.runs})

    @property
    def failures(self) -> list[Result]:
        return [run for run in self.runs if run.error]

    @cached_property
    def cells(self) -> dict[tuple[str, str, int], Cell]:
        """By instance, agent and budget."""
        groups = defaultdict(list)
        for run in self.runs:
            groups[run.instance, run.agent, run.budget].append(run)
        return {key: _cell(runs, self.references[key[0]]) for key, runs in groups.items()}

    def of(self, instance: str, agent: str) -> list[Cell]:
        """By rising budget."""
        return [self.cells[instance, agent, b] for b in self.budgets if (instance, agent, b) in self.cells]


def read(folder: str | os.PathLike[str]) -> Results:
    """What a benchmark's folder holds. Where an instance or an agent has changed, the newest settings count."""
    rows = Journal(Path(folder), Result).records
    if not rows:
        raise InputError(f"there are no results in {printable(Path(folder) / Result.file)}")
    contents = {row.instance: row.instance_hash for row in rows}
    rows = [row for row in rows if row.instance_hash == contents[row.instance]]
    settings = {(row.instance, row.agent, row.budget): row.hash for row in rows}
    runs = {(row.hash, row.seed): row for row in rows if row.hash == settings[row.instance, row.agent, row.budget]}
    known = {(row.instance, row.instance_hash): row for row in Journal(Path(folder), Reference).records}
    missing = f"it is not in {Reference.file}"
    references = {key[0]: known.get(key, Reference(*key, 0, 0.0, error=missing)) for key in contents.items()}
    return Results(tuple(runs.values()), references)
