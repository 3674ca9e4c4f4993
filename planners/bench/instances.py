"""What the agents of a benchmark play: the instances and envs that the user lists, and the instances of suites."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import skp_env
from planners.bench.arguments import by_name, listed
from planners.bench.fingerprint import fingerprint
from planners.bench.results.records import Reference
from planners.bounds_text import down
from skp_env import InputError, Instance
from skp_env.base.errors import quoted, suggestion, whole
from skp_env.catalog import suites as frozen
from skp_env.simulation import cloning

FIRST_SEED = 5000
"""The seed of a drawn suite's first instance. The built-in instances, and those used for tuning, have lower seeds."""

MOST_INSTANCES = 1000
"""The most instances that one drawn suite may have."""

Playable = Instance | cloning.Env
"""An instance, or an env whose wrappers or subclass may make it differ from its instance."""


@dataclass(frozen=True)
class Suite:
    """A suite of `count` made-up instances: `skp_env.generate(items, family, seed)` for the seeds from 5,000 on.

    `options` are those of `skp_env.load`, such as `overrun_cost`, and apply to each instance.

    >>> list(Suite.parse("near:4:2").instances())
    ['near-4-seed5000', 'near-4-seed5001']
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
        """Make a suite from text of the form FAMILY:ITEMS:COUNT."""
        try:
            family, items_text, count_text = text.split(":")
            items = int(items_text)
            count = int(count_text)
        except (ValueError, AttributeError):
            raise _unknown_suite(text) from None
        return cls(family.strip(), items, count, options)

    @property
    def name(self) -> str:
        """The suite's name, FAMILY:ITEMS. It leaves out the count, since a larger count adds to the same suite."""
        return f"{self.family}:{self.items}"

    def instances(self) -> dict[str, Instance]:
        """Draw the instances, and return them by name."""
        drawn = [skp_env.generate(self.items, self.family, FIRST_SEED + k) for k in range(self.count)]
        return _loaded_by_name(drawn, self.options)


@dataclass(frozen=True)
class NamedSuite:
    """One of the frozen suites of `skp_env.suite`, such as "hard-8".

    `options` are those of `skp_env.load`. An instance that they change is solved again, since the optimum that is
    stored with it does not hold then.
    """

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in frozen.SUITES:
            raise _unknown_suite(self.name)

    def instances(self) -> dict[str, Instance]:
        """Return the instances by name."""
        return _loaded_by_name(skp_env.suite(self.name), self.options)


def _loaded_by_name(instances: list[Instance], options: Mapping[str, Any]) -> dict[str, Instance]:
    return by_name(((one.name, skp_env.load(one, **options)) for one in instances), "instances")


def _unknown_suite(text: Any) -> InputError:
    if isinstance(text, Instance):
        return InputError("suite takes a name such as 'hard-8'. A list of Instances goes in `instances`")
    return InputError(
        f"unknown suite {quoted(text)}.{suggestion(text, frozen.SUITES)} "
        f"A suite is FAMILY:ITEMS:COUNT, such as near:14:20, or one of {', '.join(frozen.SUITES)}"
    )


def parse_suite(text: Any, **options: Any) -> Suite | NamedSuite:
    """Make the suite that `--suite` names: FAMILY:ITEMS:COUNT, or the name of a frozen suite."""
    if isinstance(text, str) and ":" not in text:
        return NamedSuite(text.strip(), options)
    return Suite.parse(text, **options)


def suites(given: Any) -> list[Suite | NamedSuite]:
    """Return the `suite` argument of `run` as a list of suites with different names."""
    found = [one if isinstance(one, Suite | NamedSuite) else parse_suite(one) for one in listed(given, "suites")]
    return list(by_name(((suite.name, suite) for suite in found), "suites").values())


def stored_references(suite: Suite | NamedSuite) -> dict[str, dict[str, Any]]:
    """Return the fields of a `Reference` that a suite has stored, by the hash of each instance's content."""
    if not isinstance(suite, NamedSuite):
        return {}
    stored = {}
    for instance, known in zip(skp_env.suite(suite.name), frozen.known_values(suite.name), strict=True):
        if known.exact:
            method = "Exact, as stored with the suite"
        else:
            method = f"the bounds stored with the suite. The best known policy earns at least {down(known.lower)}"
        stored[fingerprint(instance)] = {"value": known.upper, "exact": known.exact, "method": method}
    return stored


def instance_of(playable: Playable) -> Instance:
    """Return the instance itself, or the instance beneath an env."""
    return playable if isinstance(playable, Instance) else cloning.core(playable).instance


def blank_reference(name: str, playable: Playable, suite: str) -> Reference:
    """Return the record that identifies an instance or an env, with no value yet."""
    instance = instance_of(playable)
    return Reference(name, fingerprint(playable), len(instance.items), instance.capacity, suite=suite)


def _playable(source: Any, options: Mapping[str, Any]) -> Playable:
    """Load a path, a catalog name or an Instance. An env is copied, unless it is sure to play just as its instance."""
    if not isinstance(source, gym.Env):
        return skp_env.load(source, **options)
    env = cloning.as_env(source)
    if not cloning.changes(env):
        return instance_of(env)
    # The copy is reset with a fixed seed, so that its hash does not depend on where the user's episode stands.
    copied = cloning.clone(env, np.random.default_rng(0))
    copied.reset(seed=0)
    return copied


def named_instances(given: Any, **options: Any) -> dict[str, Playable]:
    """Load the `instances` argument of `run`, and name each entry.

    The names are the keys of a mapping. In a list they are the instances' own, or their paths where two share a name.
    """
    if isinstance(given, Mapping):
        pairs = listed(given.items(), "instances")
        return by_name(((name, _playable(source, options)) for name, source in pairs), "instances")
    sources = listed(given, "instances")
    playables = [_playable(source, options) for source in sources]
    paths = []
    own_names = []
    for number, (source, playable) in enumerate(zip(sources, playables, strict=True), 1):
        path = f"instance-{number}" if isinstance(source, Instance | gym.Env) else os.fspath(source)
        paths.append(path)
        own_names.append(instance_of(playable).name or Path(path).stem)
    names = [name if own_names.count(name) == 1 else path for name, path in zip(own_names, paths, strict=True)]
    return by_name(zip(names, playables, strict=True), "instances")
