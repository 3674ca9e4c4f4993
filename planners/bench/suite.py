"""What a benchmark consists of, checked before anything runs."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import skp_env
from planners.bench.agents import Agent
from planners.bench.fingerprint import fingerprint
from planners.bench.records import Reference, Result
from planners.bench.tasks import SCORING_SEED, Attempt, Yardstick, versions
from planners.rl.settings import ALGORITHMS
from skp_env import InputError, Instance
from skp_env.base.errors import quoted, whole

INSTANCES = "paper", "near-14", "near-50"
AGENTS = "opstok", "bracket", "plug-in", "uct", *ALGORITHMS, "greedy", "random"
SAMPLES = 1_000, 10_000
SEEDS = 3


def default_agents() -> list[str]:
    """All that can run with what is installed."""
    has_rl = all(find_spec(package) for package in ("stable_baselines3", "sb3_contrib"))
    return [name for name in AGENTS if has_rl or name not in ALGORITHMS]


def _listed(given: Any, what: str) -> list[Any]:
    entries = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not entries:
        raise InputError(f"there are no {what}")
    return entries


def _by_name(pairs: list[tuple[Any, Any]], what: str) -> dict[str, Any]:
    for name, _ in pairs:
        if not isinstance(name, str):
            raise InputError(f"the names of {what} must be text, not {quoted(name)}")
    name, count = Counter(name for name, _ in pairs).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} {what} have the name {quoted(name)}")
    return dict(pairs)


def named_instances(given: Any, **options: Any) -> dict[str, Instance]:
    """By the keys of a mapping; else by their own names, or by their paths where two files share a name."""
    if isinstance(given, Mapping):
        pairs = _listed(given.items(), "instances")
        return _by_name([(name, skp_env.load(source, **options)) for name, source in pairs], "instances")
    sources = _listed(given, "instances")
    instances = [skp_env.load(source, **options) for source in sources]
    paths = [f"instance-{k}" if isinstance(s, Instance) else os.fspath(s) for k, s in enumerate(sources, 1)]
    names = [instance.name or Path(path).stem for instance, path in zip(instances, paths, strict=True)]
    names = [name if names.count(name) == 1 else path for name, path in zip(names, paths, strict=True)]
    return _by_name(list(zip(names, instances, strict=True)), "instances")


def _named_agents(given: Any) -> dict[str, Agent]:
    named = isinstance(given, Mapping)
    sources = _listed(given.values() if named else given, "agents")
    agents = [source if isinstance(source, Agent) else Agent(source) for source in sources]
    return _by_name(list(zip(given if named else [agent.name for agent in agents], agents, strict=True)), "agents")


def _content(instance: Instance) -> Any:
    return instance.capacity, instance.resolution, instance.max_risk, instance.items


def tasks(instances: Any, agents: Any, samples: Any, seeds: Any) -> tuple[list[Yardstick], list[Attempt]]:
    """The seeds vary slowest, so that a benchmark which is cut short has a little of everything."""
    budgets = sorted({whole(budget, "a budget of samples", 1) for budget in _listed(samples, "budgets of samples")})
    if not isinstance(seeds, Iterable):
        seeds = range(whole(seeds, "seeds", 1))
    seeds = sorted({whole(seed, "a seed") for seed in _listed(seeds, "seeds")})
    contestants = _named_agents(default_agents() if agents is None else agents)
    identities = {
        (name, budget): fingerprint(agent.identity(budget))
        for (name, agent), budget in product(contestants.items(), budgets)
    }
    yardsticks = [
        Yardstick(Reference(name, fingerprint(_content(instance)), len(instance.items), instance.capacity), instance)
        for name, instance in named_instances(instances).items()
    ]
    protocol, attempts = (SCORING_SEED, versions().get("stochastic-knapsack")), []
    for seed, yardstick, ((name, budget), identity) in product(seeds, yardsticks, identities.items()):
        label, content = yardstick.blank.instance, yardstick.blank.instance_hash
        key = fingerprint((protocol, label, content, name, identity, budget))
        attempts.append(Attempt(Result(label, name, seed, budget, key, content), yardstick.instance, contestants[name]))
    return yardsticks, attempts
