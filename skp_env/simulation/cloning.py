"""Cloning a user's env, and checking that its wrappers leave it a stochastic knapsack problem.

The *layers* of an env are the env at its core and each wrapper around that.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from skp_env.base.errors import InputError, quoted
from skp_env.env import StochasticKnapsackEnv, spaces
from skp_env.problem import rules
from skp_env.problem.instance import Instance
from skp_env.problem.samplers import match
from skp_env.problem.table import Ranges
from skp_env.simulation.meter import uncounted

Env = gym.Env[Any, Any]

_PASSIVE_WRAPPERS = {
    ("gymnasium", "OrderEnforcing"),
    ("gymnasium", "PassiveEnvChecker"),
    ("gymnasium", "RecordEpisodeStatistics"),
    ("gymnasium", "RecordVideo"),
    ("gymnasium", "RenderCollection"),
    ("gymnasium", "HumanRendering"),
    ("stable_baselines3", "Monitor"),
}
"""The package and class of each wrapper that changes no step. A subclass of one may do anything, so it does not count.

They are given by name, since Stable-Baselines3 may not be installed.
"""

_PROBE_EPISODES = 24
"""`probe` plays this many episodes on each layer. More would find rarer faults, and delay every plan."""

_SEEDED_ITEMS = 8
"""`seeded_draws` draws this many items. More would notice state that few items show, and slow every check."""


def as_env(env: Any) -> Env:
    """Return `env` if it is a StochasticKnapsack env, and a new env if it is an Instance. Refuse anything else."""
    if isinstance(env, Instance):
        return StochasticKnapsackEnv(env)
    if not isinstance(env, gym.Env) or not isinstance(env.unwrapped, StochasticKnapsackEnv):
        raise InputError(f"expected one StochasticKnapsack env or an Instance, not {quoted(env)}")
    return env


def core(env: Env) -> StochasticKnapsackEnv:
    """Return the env beneath all wrappers."""
    assert isinstance(env.unwrapped, StochasticKnapsackEnv)
    return env.unwrapped


def changes(env: Env) -> list[str]:
    """List the names of the subclass and the wrappers that may make `env` differ from its instance."""
    return [type(layer).__name__ for layer in _changing_layers(env)]


def clone(env: Env, rng: np.random.Generator) -> Env:
    """Copy an env, without its passive wrappers. The copy draws from `rng`, and so cannot foresee `env`."""
    # `deepcopy` uses what its memo holds for an object in place of a copy. So `rng` replaces the live generator
    # also where a wrapper keeps its own reference to that, and a passive wrapper is replaced by what it wraps.
    live_rng = core(env)._np_random
    memo: dict[int, Any] = {} if live_rng is None else {id(live_rng): rng}
    copied = env
    for layer in _layers(env):
        if _is_passive(layer):
            memo[id(layer)] = copied
            continue
        try:
            copied = copy.deepcopy(layer, memo)
        except Exception as error:
            raise InputError(f"{type(layer).__name__} cannot be copied, so it cannot be simulated: {error}") from error
    core(copied).np_random = rng
    return copied


@uncounted()
def probe(env: Env) -> None:
    """Refuse an env that breaks the problem's assumptions, and name the innermost layer that does.

    This is a test on some episodes, so it finds only the faults that show in those.
    """
    for layer in _changing_layers(env):
        fault = next(_faults(clone(layer, np.random.default_rng(0))), None)
        if fault:
            raise InputError(f"{type(layer).__name__} breaks the assumptions that planning rests on: {fault}")


@uncounted()
def seeded_draws(env: Env) -> list[tuple[float, float]]:
    """Return the size and the reward of a few draws with fixed seeds. They change only if the env keeps state.

    The env's generator is left as it was.
    """
    table = core(env).instance.table
    bit_generator = core(env).np_random.bit_generator
    state_before = bit_generator.state
    draws = []
    for item in np.flatnonzero(table.needs <= table.capacity)[:_SEEDED_ITEMS].tolist():
        env.reset()
        step = _seeded_step(env, item, seed=item, left=table.capacity)
        draws.append((step.size, step.reward))
    bit_generator.state = state_before
    return draws


def before_costs(ranges: Ranges, lengths: Any, paid: Any) -> Any:
    """Add the cost of an overrun back to what first steps in an empty knapsack `paid`. `lengths` are in ticks."""
    _, paid_without_reward = rules.step(ranges.capacity, lengths, 0.0, ranges.stakes)
    costs = -paid_without_reward
    return np.where(np.abs(paid + costs) <= 1e-12 * costs, 0.0, paid + costs)


def _layers(env: Env) -> list[Env]:
    """List the layers from the innermost to the outermost."""
    return [*_layers(env.env), env] if isinstance(env, gym.Wrapper) else [env]


def _changing_layers(env: Env) -> list[Env]:
    return [layer for layer in _layers(env) if type(layer) is not StochasticKnapsackEnv and not _is_passive(layer)]


def _is_passive(layer: Env) -> bool:
    """Tell whether a layer is a wrapper that is known to change no step."""
    kind = type(layer)
    if kind is gym.wrappers.TimeLimit:
        return not _cuts_episodes_short(layer)
    package = kind.__module__.partition(".")[0]
    return (package, kind.__name__) in _PASSIVE_WRAPPERS


def _cuts_episodes_short(layer: Env) -> bool:
    """Tell whether a layer is a limit on steps that some episode can reach."""
    if not isinstance(layer, gym.wrappers.TimeLimit):
        return False
    limit = vars(layer)["_max_episode_steps"]
    table = core(layer).instance.table
    return bool(limit < len(table.names) and limit < table.longest_episode)


class _ProbedStep(NamedTuple):
    """One step of a probe. It was taken with `left` ticks, and with the env's generator set to `seed`."""

    item: int
    seed: int
    left: int
    size: float
    reward: float
    overflow: bool
    observation: Any
    ended: bool


def _seeded_step(env: Env, item: int, seed: int, left: int) -> _ProbedStep:
    core(env).np_random.bit_generator.state = np.random.PCG64(seed).state
    observation, reward, terminated, truncated, info = env.step(item)
    if "size" not in info or "overflow" not in info:
        raise InputError(f"{type(env).__name__} drops 'size' or 'overflow' from info, which planning needs")
    ended = terminated or truncated
    return _ProbedStep(item, seed, left, info["size"], float(reward), info["overflow"], observation, ended)


def _faults(env: Env) -> Iterator[str]:
    """Yield a sentence for each way in which an env is seen to depart from the rules."""
    table = core(env).instance.table
    if (env.observation_space, env.action_space) != spaces(table):
        yield "it changes the observation or action space. Plan on `env.unwrapped.instance` or on the env beneath it"
    if _cuts_episodes_short(env):
        yield f"it cuts episodes short, which can last {table.longest_episode:,} steps"

    rng = np.random.default_rng(0)
    steps: list[_ProbedStep] = []
    for episode in range(_PROBE_EPISODES):
        # Every other episode takes the smallest items first, to last as long as one can.
        ranks = table.needs if episode % 2 else rng.random(len(table.names))
        yield from _faults_in_episode(env, rng, ranks, steps)
    for step in steps:
        yield from _faults_on_repeating(env, step)

    if table.stops:
        env.reset()
        _, paid, terminated, _, _ = env.step(len(table.names))
        if paid != 0 or not terminated:
            yield "stop must pay 0 and end the episode"


def _faults_in_episode(env: Env, rng: np.random.Generator, ranks: Any, steps: list[_ProbedStep]) -> Iterator[str]:
    """Play one episode, always starting the legal item of lowest rank, and add its steps to `steps`."""
    table = core(env).instance.table
    remaining, used = table.locate(None)
    observation, _ = env.reset()
    ended = False
    while True:
        legal = table.legal(remaining, used)
        if ended and legal.any():
            yield "it cuts episodes short"
        if not ended and not legal.any():
            yield "it goes on after the episode's end"
        if not np.allclose(observation, table.observe(remaining, used), rtol=0, atol=1e-12):
            yield "it changes the observation, the action or the capacity"
        if ended:
            return
        if not np.array_equal(core(env).action_masks(), table.masks(remaining, used)):
            yield "it changes which items are legal"

        item = int(np.where(legal, ranks, np.inf).argmin())
        step = _seeded_step(env, item, seed=int(rng.integers(2**62)), left=remaining)
        steps.append(step)
        observation = step.observation
        ended = step.ended
        used[item] = True
        remaining = -1 if step.overflow else remaining - round(step.size * table.per_unit)


def _faults_on_repeating(env: Env, step: _ProbedStep) -> Iterator[str]:
    """Make the draw of `step` again as the first of an episode, and compare the two."""
    table = core(env).instance.table
    env.reset()
    again = _seeded_step(env, step.item, step.seed, left=table.capacity)
    pays_alike = step.overflow or np.isclose(again.reward, step.reward, rtol=1e-12, atol=0)
    if again.size != step.size or not pays_alike:
        name = quoted(table.names[step.item])
        yield f"it keeps state: the same draw of {name} differs from one time to the next"

    if step.overflow:
        span = table.span(step.item)
        size_index, _ = match(table.values[span], np.array(step.size))
        length = table.lengths[span][size_index]
        reward = before_costs(table, length, again.reward) if table.stakes.pays else 0.0
        _, due = rules.step(step.left, length, reward, table.stakes)
        if abs(step.reward - due) > 1e-9 * (abs(due) + abs(reward)):
            yield f"it pays {step.reward:g} for an overflow, which must pay {due:g}"
