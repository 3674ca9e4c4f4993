"""The instances of a benchmark: those that are named, and those that suites draw."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import skp_env
from planners.bench.arguments import by_name, listed
from skp_env import InputError, Instance
from skp_env.base.errors import quoted, whole

FIRST_SEED = 5000
"""Of every suite. The built-in instances and those that agents were tuned on have other seeds."""

MOST_INSTANCES = 1000
"""Of one suite."""


@dataclass(frozen=True)
class Suite:
    """`count` made-up instances: `skp_env.generate(items, family, seed)` for the seeds from 5,000 on.

    `options` are those of `skp_env.load`, such as `overrun_cost`, and apply to each.
    """

    family: str
    items: int
    count: int
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key in "items", "count":
            object.__setattr__(self, key, whole(getattr(self, key), f"a suite's {key}", 1))
        if self.count > MOST_INSTANCES:
            raise InputError(f"a suite's count is {self.count:,}, and the limit is {MOST_INSTANCES:,}")

    @classmethod
    def parse(cls, text: str, **options: Any) -> Suite:
        """From FAMILY:ITEMS:COUNT."""
        try:
            family, items, count = text.split(":")
            numbers = int(items), int(count)
        except (ValueError, AttributeError):
            raise InputError(f"a suite is FAMILY:ITEMS:COUNT, such as near:14:20, not {quoted(text)}") from None
        return cls(family.strip(), *numbers, options)

    @property
    def name(self) -> str:
        """FAMILY:ITEMS. A larger count adds instances to the same suite."""
        return f"{self.family}:{self.items}"

    def instances(self) -> dict[str, Instance]:
        """By name."""
        drawn = (skp_env.generate(self.items, self.family, FIRST_SEED + k) for k in range(self.count))
        return named_instances(drawn, **self.options)


def suites(given: Any) -> list[Suite]:
    found = [one if isinstance(one, Suite) else Suite.parse(one) for one in listed(given, "suites")]
    return list(by_name(((suite.name, suite) for suite in found), "suites").values())


def named_instances(given: Any, **options: Any) -> dict[str, Instance]:
    """By the keys of a mapping; else by their own names, or by their paths where two files share a name."""
    if isinstance(given, Mapping):
        pairs = listed(given.items(), "instances")
        return by_name(((name, skp_env.load(source, **options)) for name, source in pairs), "instances")
    sources = listed(given, "instances")
    instances = [skp_env.load(source, **options) for source in sources]
    paths = [f"instance-{k}" if isinstance(s, Instance) else os.fspath(s) for k, s in enumerate(sources, 1)]
    names = [instance.name or Path(path).stem for instance, path in zip(instances, paths, strict=True)]
    names = [name if names.count(name) == 1 else path for name, path in zip(names, paths, strict=True)]
    return by_name(zip(names, instances, strict=True), "instances")
