"""The generative model: the only door between an env and a sampling planner."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted, whole
from skp_env.base.streams import SIMULATOR, stream
from skp_env.problem.item import blame, interval
from skp_env.problem.samplers import match, outside
from skp_env.problem.table import Ranges
from skp_env.simulation import cloning

_DRAWS_BETWEEN_CHECKS = 1000


class Simulator:
    """Draws items from a clone of `env`, and counts the draws. The live env is left untouched.

    Args:
        env: A StochasticKnapsack env, wrapped or not, or an Instance.
        seed: Of the clone's own generator.
        reward_ranges: What the items can pay, if a wrapper or subclass changes that: one (low, high) for
            all, a list with one per item, or a mapping from some names or indices. Under such a change
            the default is from 0 to the instance's highest reward.

    Attributes:
        ranges: The capacity and each item's possible sizes, need and reward range. No probability.
        samples: How many draws were made.
        batched: Whether draws come in bulk, rather than by one call to the user's code each.
    """

    def __init__(self, env: Any, seed: int | None = None, reward_ranges: Any = None) -> None:
        self._seed = None if seed is None else whole(seed, "seed")
        self._rng = stream(self._seed, SIMULATOR)
        env = cloning.as_env(env)
        self._changed = bool(cloning.changes(env))
        cloning.probe(env)
        self._env = cloning.clone(env, self._rng)
        self._instance = cloning.core(env).instance
        self.ranges = _declare(self._instance.table.ranges(), reward_ranges, self._changed)
        self._checked = self._changed or reward_ranges is not None
        self.batched = not self._changed and not self._instance.functions
        self.samples = 0
        self._witness, self._witnessed_at = cloning.witness(self._env) if self._changed else [], 0

    @property
    def capacity(self) -> float:
        """The capacity of the empty knapsack, in the units that `draw` returns."""
        return self._instance.capacity

    def sizes(self, item: int | str) -> Array:
        """The sizes that `draw` can return for an item, in rising order. They include the instance's `setup`."""
        return self.ranges.values[self.ranges.span(self.ranges.index(item))]

    def reseed(self, seed: int | None) -> None:
        """Start the stream that belongs to a planner's `seed` and this simulator's own."""
        own = () if self._seed is None else (self._seed,)
        self._rng.bit_generator.state = stream(seed, SIMULATOR, 1, *own).bit_generator.state

    def draw(self, item: int | str, n: int = 1) -> tuple[Array, Array]:
        """The sizes and rewards of `n` insertions of an item into an empty knapsack.

        An overflow pays 0, unless the instance has `overrun_pays`. Its costs are left out: they are in `ranges.stakes`.
        """
        item = self.ranges.index(item)
        index, rewards = self.sample(item, whole(n, "n"))
        return self.ranges.values[self.ranges.span(item)].take(index), rewards

    def sample(self, item: int, n: int) -> tuple[Array, Array]:
        """As `draw`, with each size as its index among the item's possible sizes."""
        ranges = self.ranges
        index, rewards = self._stepped(item, n) if self._changed else self._instance.samplers[item].many(self._rng, n)
        self.samples += n
        ticks = ranges.ticks[ranges.span(item)]
        unpaid = ticks[index] > ranges.capacity if ticks[-1] > ranges.capacity and not ranges.stakes.pays else None
        if self._checked:
            low, high = ranges.reward_low[item], ranges.reward_high[item]
            wrong = rewards[outside(rewards, low, high) & (True if unpaid is None else ~unpaid)]
            if len(wrong):
                raise InputError(
                    f"item {quoted(ranges.names[item])} paid {wrong[0]:g}, outside its declared range {low:g} to "
                    f"{high:g}, which voids the guarantee. Plan on Simulator(env, reward_ranges=...) with wider ones"
                )
        if unpaid is not None:
            rewards[unpaid] = 0
        return index, rewards

    def _stepped(self, item: int, n: int) -> tuple[Array, Array]:
        ranges, env = self.ranges, self._env
        name = quoted(ranges.names[item])
        if ranges.needs[item] > ranges.capacity:
            raise InputError(f"item {name} can never start, so the env cannot draw it")
        sizes, rewards = np.empty(n), np.empty(n)
        for k in range(n):
            env.reset()
            _, rewards[k], _, _, info = env.step(item)
            sizes[k] = info["size"]
        if self.samples + n - self._witnessed_at >= _DRAWS_BETWEEN_CHECKS:
            self._witnessed_at = self.samples + n
            if not np.allclose(cloning.witness(env), self._witness, rtol=1e-12, atol=0):
                layers = " or ".join(cloning.changes(env))
                raise InputError(
                    f"{layers} keeps state: after {self._witnessed_at:,} draws the same draw pays differently"
                )
        index, wrong = match(ranges.values[ranges.span(item)], sizes)
        if wrong.any():
            size = sizes[wrong][0]
            raise InputError(f"item {name} drew the size {size:g}, which is not declared and so voids the guarantee")
        lengths = ranges.lengths[ranges.span(item)][index]
        earned, over = cloning.gross(ranges, lengths, rewards), lengths > ranges.capacity
        if ranges.stakes.pays:
            # Taking the cost off and adding it again may have moved a reward past an end of its range.
            inside = np.clip(earned, ranges.reward_low[item], ranges.reward_high[item])
            return index, np.where(np.abs(inside - earned) <= 1e-12 * (earned - rewards), inside, earned)
        if earned[over].any():
            k = np.flatnonzero(over & (earned != 0))[0]
            raise InputError(
                f"item {name} paid {rewards[k]:g} for an overflow, which must pay {rewards[k] - earned[k]:g}"
            )
        return index, earned


def simulated_env(simulator: Simulator) -> cloning.Env:
    """The simulator's clone, for the code around a planner: to train on it, or to record its instance."""
    return simulator._env


def _declare(ranges: Ranges, declared: Any, changed: bool) -> Ranges:
    low, high = ranges.reward_low * (not changed), ranges.reward_high.copy()
    if declared is None:
        declared = {}
    if not isinstance(declared, Mapping):
        if not isinstance(declared, list | tuple | np.ndarray) or not len(declared):
            raise InputError(f"reward_ranges must be (low, high), a list or a mapping of those, not {quoted(declared)}")
        pairs = [declared] * len(low) if np.isscalar(declared[0]) else declared
        if len(pairs) != len(low):
            raise InputError(f"there are {len(pairs)} reward_ranges for {len(low)} items")
        declared = dict(enumerate(pairs))
    for key, ends in declared.items():
        item = ranges.index(key)
        with blame(ranges.names[item], "reward_ranges"):
            low[item], high[item] = interval(ends, "the range")
    return replace(ranges, reward_low=low, reward_high=high)
