"""The list of a benchmark's tasks, made from its arguments. All of them are checked before anything runs.

An instance's reference is its optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib.util import find_spec
from itertools import product
from typing import Any

from planners import registry
from planners.bench.agents import Agent, plans_from_samples
from planners.bench.arguments import by_name, listed
from planners.bench.fingerprint import fingerprint
from planners.bench.instances import (
    Playable,
    blank_reference,
    instance_of,
    named_instances,
    stored_references,
    suites,
)
from planners.bench.results.records import Result
from planners.bench.tasks import PROTOCOL, AgentTask, ReferenceTask
from planners.rl.settings import ALGORITHMS
from skp_env import Instance
from skp_env.base.errors import whole

# The defaults of a benchmark.
INSTANCES = "paper", "near-14", "near-50"
AGENTS = (
    *("opstok", "bracket", "plug-in", "sample-greedy", "uct"),
    *ALGORITHMS,
    *("adaptive-greedy", "fixed-order", "greedy", "random"),
)
SAMPLES = 1_000, 10_000
SEEDS = 3


def has_rl() -> bool:
    """Say whether the libraries of the RL agents are installed."""
    return all(find_spec(package) for package in ("stable_baselines3", "sb3_contrib"))


def default_agents(instances: Iterable[Playable]) -> list[str]:
    """Return those of `AGENTS` that are installed and can play all of these instances and envs."""
    options: set[str] = set()
    models_are_known = True
    for playable in instances:
        options.update(instance_of(playable).options)
        models_are_known &= isinstance(playable, Instance)
    names = [name for name in AGENTS if registry.entry(name).supports >= options]
    if not models_are_known:
        names = [name for name in names if registry.entry(name).told != "model"]
    if not has_rl():
        names = [name for name in names if name not in ALGORITHMS]
    return names


def tasks(
    instances: Any, suite: Any, agents: Any, samples: Any, seeds: Any, samples_per_step: int | None = None
) -> tuple[list[ReferenceTask], list[AgentTask]]:
    """Return a task for each instance's reference, and a task for each run. The arguments are those of `run`.

    The seeds vary slowest among the runs, so that a benchmark which is cut short has a little of everything.
    """
    if samples_per_step is not None:
        samples_per_step = whole(samples_per_step, "samples_per_step", 1)
        if samples is SAMPLES:
            samples = [samples_per_step]
    budgets = sorted({whole(budget, "a budget of samples", 1) for budget in listed(samples, "budgets of samples")})
    if not isinstance(seeds, Iterable):
        seeds = range(whole(seeds, "seeds", 1))
    seeds = sorted({whole(seed, "a seed") for seed in listed(seeds, "seeds")})
    references = _reference_tasks(instances, suite)
    if agents is None:
        agents = default_agents(task.instance for task in references)
    contestants = _named_agents(agents, samples_per_step)

    identities = {}
    for name, agent in contestants.items():
        own_budgets = budgets if agent.samples_per_step is None else [agent.samples_per_step]
        for budget in own_budgets:
            identities[name, budget] = fingerprint(agent.identity(budget))

    runs = []
    for seed, reference, (name, budget) in product(seeds, references, identities):
        instance_name = reference.blank.instance
        instance_hash = reference.blank.instance_hash
        blank = Result(
            instance=instance_name,
            agent=name,
            seed=seed,
            budget=budget,
            hash=fingerprint((PROTOCOL, instance_name, instance_hash, name, identities[name, budget], budget)),
            instance_hash=instance_hash,
            samples_per_step=contestants[name].samples_per_step,
        )
        runs.append(AgentTask(blank, reference.instance, contestants[name]))
    return references, runs


def _named_agents(given: Any, samples_per_step: int | None) -> dict[str, Agent]:
    """Return the `agents` argument of `run` as Agents by name."""
    is_mapping = isinstance(given, Mapping)
    agents = []
    for source in listed(given.values() if is_mapping else given, "agents"):
        agent = source if isinstance(source, Agent) else Agent(source)
        if samples_per_step is not None and agent.samples_per_step is None and plans_from_samples(agent):
            agent = replace(agent, samples_per_step=samples_per_step)
        agents.append(agent)
    names = list(given) if is_mapping else [agent.name for agent in agents]
    return by_name(zip(names, agents, strict=True), "agents")


def _reference_tasks(instances: Any, suite: Any) -> list[ReferenceTask]:
    """Return a task for each of the listed instances, and then for each instance of the suites."""
    given_suites = [] if suite is None else suites(suite)
    found = []
    # A suite takes the place of the default instances, but not of those that the user lists.
    if not given_suites or (instances and instances is not INSTANCES):
        for name, playable in named_instances(instances).items():
            found.append(ReferenceTask(blank_reference(name, playable, suite=""), playable))
    for one in given_suites:
        stored = stored_references(one)
        for name, instance in one.instances().items():
            blank = blank_reference(name, instance, suite=one.name)
            found.append(ReferenceTask(replace(blank, **stored.get(blank.instance_hash, {})), instance))
    return list(by_name(((task.blank.instance, task) for task in found), "instances").values())
