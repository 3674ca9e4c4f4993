"""What a benchmark consists of, checked before anything runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from itertools import product
from typing import Any

from planners import registry
from planners.bench.agents import Agent
from planners.bench.arguments import by_name, listed
from planners.bench.fingerprint import fingerprint
from planners.bench.instances import named_instances, suites
from planners.bench.results.records import Reference, Result
from planners.bench.tasks import PROTOCOL, Attempt, Yardstick
from planners.rl.settings import ALGORITHMS
from skp_env import Instance
from skp_env.base.errors import whole

INSTANCES = "paper", "near-14", "near-50"
AGENTS = "opstok", "bracket", "plug-in", "sample-greedy", "uct", *ALGORITHMS, "adaptive-greedy", "greedy", "random"
SAMPLES = 1_000, 10_000
SEEDS = 3


def has_rl() -> bool:
    return all(find_spec(package) for package in ("stable_baselines3", "sb3_contrib"))


def default_agents(instances: Iterable[Instance]) -> list[str]:
    """All that can run with what is installed, and take the options of these instances."""
    options = {option for instance in instances for option in instance.options}
    able = (name for name in AGENTS if registry.entry(name).supports >= options)
    return [name for name in able if has_rl() or name not in ALGORITHMS]


def _named_agents(given: Any) -> dict[str, Agent]:
    named = isinstance(given, Mapping)
    sources = listed(given.values() if named else given, "agents")
    agents = [source if isinstance(source, Agent) else Agent(source) for source in sources]
    return by_name(zip(given if named else [agent.name for agent in agents], agents, strict=True), "agents")


def _yardsticks(instances: Any, suite: Any) -> list[Yardstick]:
    groups = {} if suite is None else {one.name: one.instances() for one in suites(suite)}
    if not groups or (instances and instances is not INSTANCES):
        groups = {"": named_instances(instances)} | groups
    found = [
        Yardstick(Reference(name, fingerprint(instance), len(instance.items), instance.capacity, suite=group), instance)
        for group, members in groups.items()
        for name, instance in members.items()
    ]
    return list(by_name(((task.blank.instance, task) for task in found), "instances").values())


def tasks(instances: Any, suite: Any, agents: Any, samples: Any, seeds: Any) -> tuple[list[Yardstick], list[Attempt]]:
    """The seeds vary slowest, so that a benchmark which is cut short has a little of everything."""
    budgets = sorted({whole(budget, "a budget of samples", 1) for budget in listed(samples, "budgets of samples")})
    if not isinstance(seeds, Iterable):
        seeds = range(whole(seeds, "seeds", 1))
    seeds = sorted({whole(seed, "a seed") for seed in listed(seeds, "seeds")})
    yardsticks = _yardsticks(instances, suite)
    contestants = _named_agents(default_agents(task.instance for task in yardsticks) if agents is None else agents)
    identities = {
        (name, budget): fingerprint(agent.identity(budget))
        for (name, agent), budget in product(contestants.items(), budgets)
    }
    attempts = []
    for seed, yardstick, ((name, budget), identity) in product(seeds, yardsticks, identities.items()):
        label, content = yardstick.blank.instance, yardstick.blank.instance_hash
        key = fingerprint((PROTOCOL, label, content, name, identity, budget))
        attempts.append(Attempt(Result(label, name, seed, budget, key, content), yardstick.instance, contestants[name]))
    return yardsticks, attempts
