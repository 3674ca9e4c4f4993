"""Copies of a user's env, and the check that it is still a stochastic knapsack."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from skp_env.base.errors import InputError, quoted
from skp_env.env import StochasticKnapsackEnv, spaces
from skp_env.problem.instance import Instance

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


def _only_watches(layer: Env) -> bool:
    kind = type(layer)
    if kind is gym.wrappers.TimeLimit:
        return vars(layer)["_max_episode_steps"] >= len(core(layer).instance.items)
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
    if (env.observation_space, env.action_space) != spaces(len(table.names)):
        yield "it changes the observation or action space. Plan on `env.unwrapped.instance` or on the env beneath it"
    if type(env) is gym.wrappers.TimeLimit and table.needs.any():
        cheapest = np.sort(table.ticks[table.offsets[:-1]])
        if cheapest[: vars(env)["_max_episode_steps"] + 1].sum() <= table.capacity:
            yield "it cuts episodes short"
    rng = np.random.default_rng(0)
    steps: list[_Step] = []
    for episode in range(_PROBE_EPISODES):
        # Every other episode takes the smallest items first, to last as long as one can.
        yield from _play(env, rng, table.needs if episode % 2 else rng.random(len(table.names)), steps)
    for step in steps:
        env.reset()
        again = _step(env, step.item, step.seed)[0]
        same_pay = step.overflow or np.isclose(again.reward, step.reward, rtol=1e-12, atol=0)
        if again.size != step.size or not same_pay:
            yield f"it keeps state: the same draw of {quoted(table.names[step.item])} differs from one time to the next"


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
        if not np.array_equal(core(env).action_masks(), legal):
            yield "it changes which items are legal"
        item = int(np.where(legal, rank, np.inf).argmin())
        step, observation, ended = _step(env, item, int(rng.integers(2**62)))
        steps.append(step)
        if step.overflow and step.reward != 0:
            yield f"it pays {step.reward:g} for an overflow, which must pay 0"
        used[item] = True
        remaining = -1 if step.overflow else remaining - round(step.size * table.per_unit)


def _step(env: Env, item: int, seed: int) -> tuple[_Step, Any, bool]:
    core(env).np_random.bit_generator.state = np.random.PCG64(seed).state
    observation, reward, terminated, truncated, info = env.step(item)
    if "size" not in info or "overflow" not in info:
        raise InputError(f"{type(env).__name__} drops 'size' or 'overflow' from info, which planning needs")
    return _Step(item, seed, info["size"], float(reward), info["overflow"]), observation, terminated or truncated
