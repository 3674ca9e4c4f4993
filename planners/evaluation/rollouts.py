"""Monte Carlo episodes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from planners.evaluation.actor import Actor
from planners.policies import Policy, WindowPolicy
from skp_env import Instance, State
from skp_env.base.arrays import Array
from skp_env.simulation import cloning

_STREAM = 0xE7A1
"""Sets evaluation's draws apart from those that a planner or an env makes from the same seed."""

_CHUNK = 4_000_000
_COMPILED_FROM = 64
"""Items. Below this, numpy is done before numba is loaded."""


class Episodes(NamedTuple):
    """Each episode's total reward, and whether it ended in an overflow."""

    totals: Array
    overflows: Array


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))


def simulate(actor: Actor, instance: Instance, state: State | None, episodes: int, seed: int | None) -> Episodes:
    """Episodes on common random numbers: with one seed, item i in episode e is the same draw for every policy."""
    table, rng = instance.table, generator(seed)
    count = len(table.names)
    remaining, used = table.locate(state)
    parts, chunk = [], max(_CHUNK // count, 1)
    for done in range(0, episodes, chunk):
        n = min(chunk, episodes - done)
        sizes, rewards = np.zeros((count, n), np.int64), np.zeros((count, n))
        for item in np.flatnonzero(table.legal(remaining, used)).tolist():
            index, rewards[item] = instance.samplers[item].many(rng, n)
            sizes[item] = table.ticks[table.span(item)].take(index)
        parts.append(play(actor, remaining, used, sizes, rewards))
    return Episodes(*map(np.concatenate, zip(*parts, strict=True)))


def play(actor: Actor, start: int, used: Array, sizes: Array, rewards: Array) -> tuple[Array, Array]:
    """Play episode e on column e of `sizes` and `rewards`."""
    if actor.native and type(actor.policy) in (Policy, WindowPolicy) and len(used) >= _COMPILED_FROM:
        from planners.evaluation.kernels import play_compiled

        return play_compiled(actor.policy, start, used, sizes, rewards)
    return play_in_step(actor, start, used, sizes, rewards)


def play_in_step(actor: Actor, start: int, used: Array, sizes: Array, rewards: Array) -> tuple[Array, Array]:
    n = sizes.shape[1]
    totals, overflows = np.zeros(n), np.zeros(n, bool)
    live, remaining, used = np.arange(n), np.full(n, start), np.tile(used, (n, 1))
    while len(live):
        items = actor.act(remaining, used)
        remaining = remaining - sizes[items, live]
        used[np.arange(len(live)), items] = True
        overflows[live] = (items >= 0) & (remaining < 0)
        going = (items >= 0) & (remaining >= 0)
        if not going.all():
            live, items, remaining, used = live[going], items[going], remaining[going], used[going]
        totals[live] += rewards[items, live]
    return totals, overflows


def episode(actor: Actor, env: cloning.Env, state: State | None) -> Iterator[tuple[float, dict[str, Any]]]:
    """The reward and the info of each step of one episode in a real env."""
    observation, _ = env.reset() if state is None else env.reset(options={"state": state})
    masks = cloning.core(env).action_masks
    ended = not masks().any()
    while not ended:
        action = np.asarray(actor.predict(observation, masks())).item()
        observation, reward, terminated, truncated, info = env.step(action)
        ended = terminated or truncated
        yield float(reward), info


def roll_out(actor: Actor, env: cloning.Env, state: State | None, episodes: int, seed: int | None) -> Episodes:
    """Episodes through the `reset` and `step` of a clone of `env`."""
    env = cloning.clone(env, generator(seed))
    totals, overflows = np.zeros(episodes), np.zeros(episodes, bool)
    for k in range(episodes):
        for reward, info in episode(actor, env, state):
            totals[k] += reward
            overflows[k] = info.get("overflow", False)
    return Episodes(totals, overflows)
