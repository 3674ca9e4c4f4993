"""Playing episodes: many side by side on given draws, or one at a time in a real env.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from planners.evaluation.actor import Actor
from planners.evaluation.draws import chunks, generator
from planners.evaluation.trained import Trained
from planners.halting import Halt, Halted, heed, never
from planners.policies import NONE, ChainPolicy, Policy, WindowPolicy
from skp_env import Instance, State
from skp_env.base.arrays import Array
from skp_env.problem import rules
from skp_env.simulation import cloning

_COMPILED_FROM = 64
"""With fewer items than this, numpy has played the episodes before numba would have been loaded."""

_SLICED_FROM = 64
"""From this many items, a policy that is not compiled can take long over a chunk of draws, so it starts on a slice."""

_FIRST_SLICE_DRAWS = 20_000
"""Items times episodes in the first slice, which is played even if time is up. More would end later, and tell more."""

Draw = Callable[[Array, Array], tuple[Array, Array]]
"""A function from the items that are played, and the numbers of their episodes, to their sizes and rewards.

What it returns for NONE is not read. A size is in ticks, as in `Ranges.lengths`: it need not be a whole number, and
it is the true length even above the capacity.
"""


class Episodes(NamedTuple):
    """The results of some episodes.

    Attributes:
        totals: `[episodes]`, the total reward, net of what an overrun costs.
        overflows: `[episodes]`, whether the episode overran.
        overtimes: `[episodes]`, by how much it overran, in the user's units.
    """

    totals: Array
    overflows: Array
    overtimes: Array


def run_episodes(actor: Actor, start: int, used: Array, count: int, draw: Draw) -> Episodes:
    """Play `count` episodes side by side, each from `start` ticks left and the `[items]` flags `used`."""
    ranges = actor.ranges
    totals = np.zeros(count)
    ticks_over = np.zeros(count)
    # These three have a row for each episode that has not ended.
    live = np.arange(count)
    left = np.full(count, float(start))
    used = np.tile(used, (count, 1))

    actor.begin(count)
    while len(live):
        items = actor.act(left.astype(np.int64), used, live)
        sizes, rewards = draw(items, live)
        left, paid = rules.step(left, sizes, rewards, ranges.stakes)
        used[np.arange(len(live)), items] = True
        played = items != NONE
        totals[live] += np.where(played, paid, 0)
        going = played & rules.goes_on(left)
        if not going.all():
            overran = played & ~going
            ticks_over[live[overran]] = -left[overran]
            live = live[going]
            left = left[going]
            used = used[going]
    return Episodes(totals, ticks_over > 0, ticks_over / ranges.per_unit)


def _has_compiled_twin(actor: Actor) -> bool:
    """Return whether `kernels.play_compiled` can play this actor's policy."""
    policy: Any = actor.policy
    if not actor.native or type(policy) not in (Policy, WindowPolicy, ChainPolicy):
        return False
    return policy.cutoffs is None or policy.ranges.stops


def play(actor: Actor, start: int, used: Array, sizes: Array, rewards: Array, halted: Halted = never) -> Episodes:
    """Play an episode on each column of `sizes` and `rewards`, which are `[items, episodes]`.

    Raises:
        Halt: If `halted` answers true. The compiled policies, which are quick, do not ask it.
    """
    if _has_compiled_twin(actor) and len(used) >= _COMPILED_FROM:
        from planners.evaluation.kernels import play_compiled

        totals, ticks_over = play_compiled(cast(Policy, actor.policy), actor.ranges.stakes, start, used, sizes, rewards)
        return Episodes(totals, ticks_over > 0, ticks_over / actor.ranges.per_unit)

    def draw(items: Array, episodes: Array) -> tuple[Array, Array]:
        heed(halted)
        return sizes[items, episodes], rewards[items, episodes]

    return run_episodes(actor, start, used, sizes.shape[1], draw)


def simulate_all(
    actors: Sequence[Actor],
    instance: Instance,
    state: State | None,
    episodes: int,
    seed: int | None,
    halted: Halted = never,
) -> list[Episodes]:
    """Play each actor on common random numbers: with one seed, item i in episode e is the same draw for all.

    Once `halted` answers true, this returns the episodes that all the actors have finished. There are always some.
    """
    remaining, used = instance.table.locate(state)
    legal = np.flatnonzero(instance.table.legal(remaining, used))
    batches = chunks(instance, legal, episodes, seed)
    is_slow = len(used) >= _SLICED_FROM and not all(map(_has_compiled_twin, actors))
    if is_slow and halted is not never:
        batches = _sliced(batches, first_width=max(_FIRST_SLICE_DRAWS // len(used), 2))

    # This has a row for each batch, and a column for each actor.
    results: list[list[Episodes]] = []
    with suppress(Halt):
        for sizes, rewards in batches:
            halted_within_batch = halted if results else never
            results.append([play(actor, remaining, used, sizes, rewards, halted_within_batch) for actor in actors])
            if halted():
                break
    return [_joined(column) for column in zip(*results, strict=True)]


def _joined(batches: Sequence[Episodes]) -> Episodes:
    return Episodes(
        totals=np.concatenate([batch.totals for batch in batches]),
        overflows=np.concatenate([batch.overflows for batch in batches]),
        overtimes=np.concatenate([batch.overtimes for batch in batches]),
    )


def _sliced(batches: Iterator[tuple[Array, Array]], first_width: int) -> Iterator[tuple[Array, Array]]:
    """Yield the same episodes in slices, each twice as wide as the last."""
    width = first_width
    for sizes, rewards in batches:
        first = 0
        while first < sizes.shape[1]:
            columns = slice(first, first + width)
            yield np.ascontiguousarray(sizes[:, columns]), np.ascontiguousarray(rewards[:, columns])
            first += width
            width = min(2 * width, sizes.shape[1])


def simulate(actor: Actor, instance: Instance, state: State | None, episodes: int, seed: int | None) -> Episodes:
    """Play one actor, on the draws that `simulate_all` makes."""
    return simulate_all([actor], instance, state, episodes, seed)[0]


def episode(actor: Actor, env: cloning.Env, state: State | None) -> Iterator[tuple[float, dict[str, Any]]]:
    """Play one episode in a real env, and yield the reward and the info of each step. To stop is a step too."""
    observation, _ = env.reset() if state is None else env.reset(options={"state": state})
    action_masks = cloning.core(env).action_masks
    ended = not action_masks().any()
    actor.begin(1)
    while not ended:
        action = np.asarray(actor.predict(observation, action_masks())).item()
        observation, reward, terminated, truncated, info = env.step(action)
        ended = terminated or truncated
        yield float(reward), info


def roll_out(actor: Actor, env: cloning.Env, state: State | None, episodes: int, seed: int | None) -> Episodes:
    """Play episodes through the `reset` and `step` of a clone of `env`."""
    if isinstance(actor.policy, Trained):
        actor.policy.check_wrapped(env)
    env = cloning.clone(env, generator(seed))
    capacity = cloning.core(env).instance.capacity if state is None else state.remaining
    totals = np.zeros(episodes)
    overflows = np.zeros(episodes, bool)
    overtimes = np.zeros(episodes)
    for k in range(episodes):
        total_size = 0.0
        for reward, info in episode(actor, env, state):
            totals[k] += reward
            total_size += info.get("size", 0.0)
            overflows[k] = info.get("overflow", False)
        if overflows[k]:
            overtimes[k] = max(total_size - capacity, 0)
    return Episodes(totals, overflows, overtimes)
