"""The Simulator, which is the generative model: all that a sampling planner sees of an env.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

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
"""A changed env is checked for hidden state this often. Fewer draws find a drift sooner, and cost more steps."""


class Simulator:
    """A source of draws of each item, which counts them and never tells a probability.

    The draws come from a clone of `env`, so the live env is left untouched. `capacity`, `sizes`, `need`,
    `reward_range` and `draw` are all in the instance's own units.

    Args:
        env: A StochasticKnapsack env, wrapped or not, or an Instance.
        seed: The seed of the clone's own generator.
        reward_ranges: What the items can pay, if a wrapper or subclass changes that. Give one (low, high) for
            all items, a list with a pair for each, or a mapping from some names or indices. For such an env
            the default runs from 0 to the item's highest reward in the instance.

    Attributes:
        ranges: What can happen, as flat arrays for compiled planners. Its capacity and needs are in ticks, and
            must not be compared with what `draw` returns. See `Ranges`.
        samples: The number of draws that have been made.
        batched: Whether draws come in bulk, rather than by one call to the user's code each.

    >>> from skp_env import Instance, Item
    >>> simulator = Simulator(Instance(10, [Item("swim", size=[2.5, 4], reward=8)]), seed=0)
    >>> simulator.capacity, simulator.sizes("swim").tolist()
    (10.0, [2.5, 4.0])
    >>> sizes, rewards = simulator.draw("swim", 100)
    >>> float(rewards.mean()), simulator.samples
    (8.0, 100)
    """

    def __init__(self, env: Any, seed: int | None = None, reward_ranges: Any = None) -> None:
        self._seed = None if seed is None else whole(seed, "seed")
        self._rng = stream(self._seed, SIMULATOR)
        env = cloning.as_env(env)
        cloning.probe(env)
        self._env = cloning.clone(env, self._rng)
        self._instance = cloning.core(env).instance

        # An env is "changed" if a wrapper or subclass may make it differ from its instance.
        self._is_changed = bool(cloning.changes(env))
        self._checks_rewards = self._is_changed or reward_ranges is not None
        self._first_draws = cloning.seeded_draws(self._env) if self._is_changed else []
        self._samples_at_last_check = 0

        self.ranges = _with_reward_ranges(self._instance.table.ranges(), reward_ranges, self._is_changed)
        self.batched = not self._is_changed and not self._instance.functions
        self.samples = 0

    @property
    def capacity(self) -> float:
        """The capacity of the empty knapsack, in the units that `draw` returns."""
        return self._instance.capacity

    def sizes(self, item: int | str) -> Array:
        """Return the sizes that `draw` can give for an item, in rising order. They include the instance's `setup`."""
        return self.ranges.values[self.ranges.span(self.ranges.index(item))]

    def need(self, item: int | str) -> float:
        """Return how much must be left for an item to start, in the units that `draw` returns."""
        position = self.ranges.index(item)
        ticks = self.ranges.needs[position]
        # The item needs one of its own sizes, unless `overrun_pays` lets it start with a single tick.
        matching = self.sizes(position)[self.ranges.ticks[self.ranges.span(position)] == ticks]
        return float(matching[0] if len(matching) else ticks / self.ranges.per_unit)

    def reward_range(self, item: int | str) -> tuple[float, float]:
        """Return the lowest and the highest reward that an item can pay when it fits."""
        position = self.ranges.index(item)
        return float(self.ranges.reward_low[position]), float(self.ranges.reward_high[position])

    def reseed(self, seed: int | None) -> None:
        """Restart the draws, on the stream that a planner's `seed` and this simulator's own seed determine."""
        own_seed = () if self._seed is None else (self._seed,)
        self._rng.bit_generator.state = stream(seed, SIMULATOR, 1, *own_seed).bit_generator.state

    def draw(self, item: int | str, n: int = 1) -> tuple[Array, Array]:
        """Insert an item into an empty knapsack `n` times, and return the sizes and the rewards, each of shape [n].

        A size that overruns pays 0, unless the instance has `overrun_pays`. The costs of an overrun are not taken
        off. They are in `ranges.stakes`.
        """
        item = self.ranges.index(item)
        size_indices, rewards = self.sample(item, whole(n, "n"))
        return self.ranges.values[self.ranges.span(item)].take(size_indices), rewards

    def sample(self, item: int, n: int) -> tuple[Array, Array]:
        """Draw as `draw` does, but return each size as its index in `sizes(item)`."""
        ranges = self.ranges
        if self._is_changed:
            size_indices, rewards = self._sample_by_stepping(item, n)
        else:
            size_indices, rewards = self._instance.samplers[item].many(self._rng, n)
        self.samples += n

        ticks = ranges.ticks[ranges.span(item)]
        unpaid = None
        if ticks[-1] > ranges.capacity and not ranges.stakes.pays:
            unpaid = ticks[size_indices] > ranges.capacity
            rewards[unpaid] = 0
        if self._checks_rewards:
            self._check_rewards(item, rewards if unpaid is None else rewards[~unpaid])
        return size_indices, rewards

    def _check_rewards(self, item: int, rewards: Array) -> None:
        """Refuse a drawn reward outside the item's declared range, on which every bound rests."""
        low = self.ranges.reward_low[item]
        high = self.ranges.reward_high[item]
        wrong = rewards[outside(rewards, low, high)]
        if len(wrong):
            raise InputError(
                f"item {quoted(self.ranges.names[item])} paid {wrong[0]:g}, outside its declared range {low:g} to "
                f"{high:g}, which voids the guarantee. Plan on Simulator(env, reward_ranges=...) with wider ones"
            )

    def _sample_by_stepping(self, item: int, n: int) -> tuple[Array, Array]:
        """Draw through the clone's `reset` and `step`, so that its wrappers have their effect."""
        ranges = self.ranges
        name = quoted(ranges.names[item])
        if ranges.needs[item] > ranges.capacity:
            raise InputError(f"item {name} can never start, so the env cannot draw it")
        sizes = np.empty(n)
        paid = np.empty(n)
        for k in range(n):
            self._env.reset()
            _, paid[k], _, _, info = self._env.step(item)
            sizes[k] = info["size"]
        self._check_for_hidden_state(self.samples + n)

        size_indices, undeclared = match(self.sizes(item), sizes)
        if undeclared.any():
            size = sizes[undeclared][0]
            raise InputError(f"item {name} drew the size {size:g}, which is not declared and so voids the guarantee")
        return size_indices, self._rewards_before_costs(item, size_indices, paid)

    def _check_for_hidden_state(self, samples: int) -> None:
        """Now and then, check that the seeded draws from the start still come out the same."""
        if samples - self._samples_at_last_check < _DRAWS_BETWEEN_CHECKS:
            return
        self._samples_at_last_check = samples
        if not np.allclose(cloning.seeded_draws(self._env), self._first_draws, rtol=1e-12, atol=0):
            layers = " or ".join(cloning.changes(self._env))
            raise InputError(f"{layers} keeps state: after {samples:,} draws the same draw pays differently")

    def _rewards_before_costs(self, item: int, size_indices: Array, paid: Array) -> Array:
        """Add the costs of overruns back to what the env's steps `paid`."""
        ranges = self.ranges
        lengths = ranges.lengths[ranges.span(item)][size_indices]
        earned = cloning.before_costs(ranges, lengths, paid)
        if ranges.stakes.pays:
            # Taking the cost off and adding it again may have moved a reward past an end of its range.
            inside = np.clip(earned, ranges.reward_low[item], ranges.reward_high[item])
            return np.where(np.abs(inside - earned) <= 1e-12 * (earned - paid), inside, earned)

        paid_for_overrun = np.flatnonzero((lengths > ranges.capacity) & (earned != 0))
        if len(paid_for_overrun):
            k = paid_for_overrun[0]
            raise InputError(
                f"item {quoted(ranges.names[item])} paid {paid[k]:g} for an overflow, "
                f"which must pay {paid[k] - earned[k]:g}"
            )
        return earned


def simulated_env(simulator: Simulator) -> cloning.Env:
    """Return the simulator's clone. It is for the code around a planner, to train on it or to record its instance."""
    return simulator._env


def _with_reward_ranges(ranges: Ranges, declared: Any, is_changed: bool) -> Ranges:
    """Put the `reward_ranges` that the user declared in place of the instance's own."""
    low = np.zeros_like(ranges.reward_low) if is_changed else ranges.reward_low.copy()
    high = ranges.reward_high.copy()
    for key, ends in _by_item(declared, len(ranges.names)).items():
        item = ranges.index(key)
        with blame(ranges.names[item], "reward_ranges"):
            low[item], high[item] = interval(ends, "the range")
    return replace(ranges, reward_low=low, reward_high=high)


def _by_item(declared: Any, item_count: int) -> Mapping[Any, Any]:
    """Turn any form of `reward_ranges` into a mapping from names or indices to pairs."""
    if declared is None:
        return {}
    if isinstance(declared, Mapping):
        return declared
    if not isinstance(declared, list | tuple | np.ndarray) or not len(declared):
        raise InputError(f"reward_ranges must be (low, high), a list or a mapping of those, not {quoted(declared)}")
    pairs = [declared] * item_count if np.isscalar(declared[0]) else declared
    if len(pairs) != item_count:
        raise InputError(f"there are {len(pairs)} reward_ranges for {item_count} items")
    return dict(enumerate(pairs))
