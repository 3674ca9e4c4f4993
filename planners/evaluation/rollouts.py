"""Episodes: the one runner, on whatever draws it is given, and episodes in a real env."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from planners.evaluation.actor import Actor
from planners.evaluation.draws import chunks
from planners.evaluation.draws import generator as generator
from planners.halting import Halt, Halted, heed
from planners.policies import NONE, ChainPolicy, Policy, WindowPolicy
from skp_env import Instance, State
from skp_env.base.arrays import Array
from skp_env.problem import rules
from skp_env.simulation import cloning

_COMPILED_FROM = 64
"""Items. Below this, numpy is done before numba is loaded."""

_SLICED_FROM = 2000
"""Items. A policy that passes over all at each step can then take a minute for a chunk, and so starts small."""

Draw = Callable[[Array, Array], tuple[Array, Array]]
"""From the items played and the numbers of their episodes to sizes and rewards. Those for NONE are not read.

A size is in ticks, as in `Ranges.lengths`: any number, and its true length if it is above the capacity.
"""


class Episodes(NamedTuple):
    """Each episode's total reward net of the stakes, whether it overran, and by how much in the user's units."""

    totals: Array
    overflows: Array
    overtimes: Array


def run_episodes(actor: Actor, start: int, used: Array, count: int, draw: Draw) -> Episodes:
    """Play `count` episodes side by side, from `start` ticks left and the items flagged in `used`."""
    totals, beyond, ranges = np.zeros(count), np.zeros(count), actor.ranges
    live, left, used = np.arange(count), np.full(count, float(start)), np.tile(used, (count, 1))
    actor.begin(count)
    while len(live):
        items = actor.act(left.astype(np.int64), used, live)
        left, paid = rules.step(left, *draw(items, live), ranges.stakes)
        used[np.arange(len(live)), items] = True
        played = items != NONE
        totals[live] += np.where(played, paid, 0)
        going = played & rules.goes_on(left)
        if not going.all():
            beyond[live[played & ~going]] = -left[played & ~going]
            live, left, used = live[going], left[going], used[going]
    return Episodes(totals, beyond > 0, beyond / ranges.per_unit)


def _compiles(actor: Actor) -> bool:
    policy: Any = actor.policy
    plain = type(policy) in (Policy, WindowPolicy, ChainPolicy)
    return actor.native and plain and (policy.cutoffs is None or policy.ranges.stops)


def play(actor: Actor, start: int, used: Array, sizes: Array, rewards: Array, halted: Halted = bool) -> Episodes:
    """Play episode e on column e of `sizes` and `rewards`, which have a row for each item."""

    def draw(items: Array, episodes: Array) -> tuple[Array, Array]:
        heed(halted)
        return sizes[items, episodes], rewards[items, episodes]

    if _compiles(actor) and len(used) >= _COMPILED_FROM:
        from planners.evaluation.kernels import play_compiled

        totals, beyond = play_compiled(cast(Policy, actor.policy), actor.ranges.stakes, start, used, sizes, rewards)
        return Episodes(totals, beyond > 0, beyond / actor.ranges.per_unit)
    return run_episodes(actor, start, used, sizes.shape[1], draw)


def simulate_all(
    actors: Sequence[Actor],
    instance: Instance,
    state: State | None,
    episodes: int,
    seed: int | None,
    halted: Halted = bool,
) -> list[Episodes]:
    """Episodes on common random numbers: with one seed, item i in episode e is the same draw for every policy.

    `halted` is asked now and then, and a true answer returns the episodes that have ended.
    """
    remaining, used = instance.table.locate(state)
    parts: list[list[Episodes]] = []
    drawn = chunks(instance, np.flatnonzero(instance.table.legal(remaining, used)), episodes, seed)
    slow = len(used) >= _SLICED_FROM and not all(map(_compiles, actors))
    with suppress(Halt):
        for draws in _sliced(drawn) if slow else drawn:
            parts.append([play(each, remaining, used, *draws, halted if slow and parts else bool) for each in actors])
            if halted():
                break
    return [Episodes(*map(np.concatenate, zip(*own, strict=True))) for own in zip(*parts, strict=True)]


def _sliced(drawn: Iterator[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    """The same episodes, two at first, and then twice as many each time."""
    width = 2
    for sizes, rewards in drawn:
        first = 0
        while first < sizes.shape[1]:
            yield np.ascontiguousarray(sizes[:, first:][:, :width]), np.ascontiguousarray(rewards[:, first:][:, :width])
            first, width = first + width, min(2 * width, sizes.shape[1])


def simulate(actor: Actor, instance: Instance, state: State | None, episodes: int, seed: int | None) -> Episodes:
    """`simulate_all` for one policy."""
    return simulate_all([actor], instance, state, episodes, seed)[0]


def episode(actor: Actor, env: cloning.Env, state: State | None) -> Iterator[tuple[float, dict[str, Any]]]:
    """The reward and the info of each step of one episode in a real env. A stop is a step, whose item is K."""
    observation, _ = env.reset() if state is None else env.reset(options={"state": state})
    masks = cloning.core(env).action_masks
    ended = not masks().any()
    actor.begin(1)
    while not ended:
        action = np.asarray(actor.predict(observation, masks())).item()
        observation, reward, terminated, truncated, info = env.step(action)
        ended = terminated or truncated
        yield float(reward), info


def roll_out(actor: Actor, env: cloning.Env, state: State | None, episodes: int, seed: int | None) -> Episodes:
    """Episodes through the `reset` and `step` of a clone of `env`."""
    env = cloning.clone(env, generator(seed))
    totals, overflows, overtimes = np.zeros(episodes), np.zeros(episodes, bool), np.zeros(episodes)
    for k in range(episodes):
        taken = 0.0
        for reward, info in episode(actor, env, state):
            totals[k] += reward
            taken += info.get("size", 0.0)
            overflows[k] = info.get("overflow", False)
        if overflows[k]:
            overtimes[k] = max(taken - (cloning.core(env).instance.capacity if state is None else state.remaining), 0)
    return Episodes(totals, overflows, overtimes)
