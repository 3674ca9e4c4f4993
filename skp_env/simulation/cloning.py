"""Copies of a user's env, and the check that it is still a stochastic knapsack."""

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

# Matched by exact class, since a subclass may do anything; by name, since Stable-Baselines3 is optional.
_WATCHERS = {
    ("gymnasium", "OrderEnforcing"),
    ("gymnasium", "PassiveEnvChecker"),
    ("gymnasium", "RecordEpisodeStatistics"),
    ("gymnasium", "RecordVideo"),
    ("gymnasium", "RenderCollection"),
    ("gymnasium", "HumanRendering"),
    ("stable_baselines3", "Monitor"),
}
_PROBE_EPISODES = 24
_WITNESSES = 8


def as_env(env: Any) -> Env:
    """`env` itself, checked, or a stock env if it is an Instance."""
    if isinstance(env, Instance):
        return StochasticKnapsackEnv(env)
    if not isinstance(env, gym.Env) or not isinstance(env.unwrapped, StochasticKnapsackEnv):
        raise InputError(f"expected one StochasticKnapsack env or an Instance, not {quoted(env)}")
    return env


def core(env: Env) -> StochasticKnapsackEnv:
    assert isinstance(env.unwrapped, StochasticKnapsackEnv)
    return env.unwrapped


def _layers(env: Env) -> list[Env]:
    """From the innermost to the outermost."""
    return [*_layers(env.env), env] if isinstance(env, gym.Wrapper) else [env]


def _cuts_short(layer: Env) -> bool:
    """Whether this is a limit on steps that some episode can reach."""
    if not isinstance(layer, gym.wrappers.TimeLimit):
        return False
    limit, table = vars(layer)["_max_episode_steps"], core(layer).instance.table
    return bool(limit < len(table.names) and limit < table.longest_episode)


def _only_watches(layer: Env) -> bool:
    kind = type(layer)
    if kind is gym.wrappers.TimeLimit:
        return not _cuts_short(layer)
    return (kind.__module__.partition(".")[0], kind.__name__) in _WATCHERS


def changes(env: Env) -> list[str]:
    """The names of the subclass and wrappers that may make `env` differ from its instance."""
    layers = [layer for layer in _layers(env) if type(layer) is not StochasticKnapsackEnv]
    return [type(layer).__name__ for layer in layers if not _only_watches(layer)]


def clone(env: Env, rng: np.random.Generator) -> Env:
    """A copy without the wrappers that only watch. It draws from `rng`, and so cannot foresee `env`."""
    # Seeded in the memo, so that a wrapper's own reference to the live generator is replaced too.
    live = core(env)._np_random
    memo: dict[int, Any] = {} if live is None else {id(live): rng}
    copied = env
    for layer in _layers(env):
        if _only_watches(layer):
            memo[id(layer)] = copied
            continue
        try:
            copied = copy.deepcopy(layer, memo)
        except Exception as error:
            raise InputError(f"{type(layer).__name__} cannot be copied, so it cannot be simulated: {error}") from error
    core(copied).np_random = rng
    return copied


class _Step(NamedTuple):
    item: int
    seed: int
    size: float
    reward: float
    overflow: bool
    left: int = 0


@uncounted()
def probe(env: Env) -> None:
    """Refuse an env that breaks the problem's assumptions, naming the innermost layer that does.

    This is a test on some episodes, so it finds what shows in those.
    """
    for layer in _layers(env):
        if type(layer) is StochasticKnapsackEnv or _only_watches(layer):
            continue
        fault = next(_faults(clone(layer, np.random.default_rng(0))), None)
        if fault:
            raise InputError(f"{type(layer).__name__} breaks the assumptions that planning rests on: {fault}")


@uncounted()
def witness(env: Env) -> list[tuple[float, float]]:
    """The size and reward of a few seeded draws, which must never change. The generator is left as it was."""
    table, bits = core(env).instance.table, core(env).np_random.bit_generator
    before, steps = bits.state, []
    for item in np.flatnonzero(table.needs <= table.capacity)[:_WITNESSES].tolist():
        env.reset()
        steps.append(_step(env, item, item)[0])
    bits.state = before
    return [(step.size, step.reward) for step in steps]


def _faults(env: Env) -> Iterator[str]:
    table = core(env).instance.table
    if (env.observation_space, env.action_space) != spaces(table):
        yield "it changes the observation or action space. Plan on `env.unwrapped.instance` or on the env beneath it"
    if _cuts_short(env):
        yield f"it cuts episodes short, which can last {table.longest_episode:,} steps"
    rng = np.random.default_rng(0)
    steps: list[_Step] = []
    for episode in range(_PROBE_EPISODES):
        # Every other episode takes the smallest items first, to last as long as one can.
        yield from _play(env, rng, table.needs if episode % 2 else rng.random(len(table.names)), steps)
    for step in steps:
        env.reset()
        again = _step(env, step.item, step.seed)[0]
        name = quoted(table.names[step.item])
        if again.size != step.size or not (step.overflow or np.isclose(again.reward, step.reward, rtol=1e-12, atol=0)):
            yield f"it keeps state: the same draw of {name} differs from one time to the next"
        if step.overflow:
            span = table.span(step.item)
            length = table.lengths[span][match(table.values[span], np.array(step.size))[0]]
            reward = gross(table, length, again.reward) * table.stakes.pays
            due = rules.step(step.left, length, reward, table.stakes)[1]
            if abs(step.reward - due) > 1e-9 * (abs(due) + abs(reward)):
                yield f"it pays {step.reward:g} for an overflow, which must pay {due:g}"
    if table.stops:
        env.reset()
        _, paid, terminated, _, _ = env.step(len(table.names))
        if paid != 0 or not terminated:
            yield "stop must pay 0 and end the episode"


def gross(ranges: Ranges, lengths: Any, paid: Any) -> Any:
    """What first steps in an empty knapsack paid before the cost of an overrun."""
    costs = -rules.step(ranges.capacity, lengths, 0.0, ranges.stakes)[1]
    return np.where(np.abs(paid + costs) <= 1e-12 * costs, 0.0, paid + costs)


def _play(env: Env, rng: np.random.Generator, rank: Any, steps: list[_Step]) -> Iterator[str]:
    """Play one episode, add its steps to `steps`, and say where it departs from the rules."""
    table = core(env).instance.table
    remaining, used = table.locate(None)
    observation, _ = env.reset()
    ended = False
    while True:
        legal = table.legal(remaining, used)
        if ended == legal.any():
            yield "it cuts episodes short" if ended else "it goes on after the episode's end"
        if not np.allclose(observation, table.observe(remaining, used), rtol=0, atol=1e-12):
            yield "it changes the observation, the action or the capacity"
        if ended:
            return
        if not np.array_equal(core(env).action_masks(), table.masks(remaining, used)):
            yield "it changes which items are legal"
        item = int(np.where(legal, rank, np.inf).argmin())
        step, observation, ended = _step(env, item, int(rng.integers(2**62)))
        steps.append(step._replace(left=remaining))
        used[item] = True
        remaining = -1 if step.overflow else remaining - round(step.size * table.per_unit)


def _step(env: Env, item: int, seed: int) -> tuple[_Step, Any, bool]:
    core(env).np_random.bit_generator.state = np.random.PCG64(seed).state
    observation, reward, terminated, truncated, info = env.step(item)
    if "size" not in info or "overflow" not in info:
        raise InputError(f"{type(env).__name__} drops 'size' or 'overflow' from info, which planning needs")
    return _Step(item, seed, info["size"], float(reward), info["overflow"]), observation, terminated or truncated
