"""Episodes whose instances are picked from the user's list.

All instances are packed once into flat arrays. An *entry* is one item of one instance: item k of instance i is entry
i · items + k. Each entry owns a run of consecutive rows in an array of sizes, and another in an array of outcomes.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel, kernel
from skp_env.batched.batch import EpisodeBatch
from skp_env.batched.kernels import CHANCE_TO_FIT, feature_index, new_counter, next_word, uniform, where
from skp_env.distributions.finite import Discrete
from skp_env.distributions.named import Uniform
from skp_env.problem.compiled_rules import goes_on, may_start, step
from skp_env.problem.features import Features, ObservationLayout
from skp_env.problem.instance import Instance
from skp_env.problem.rules import Stakes
from skp_env.problem.table import State
from skp_env.random_env import StochasticKnapsackRandomEnv, locate_start

# The columns of `PackedInstances.sizes` and of `PackedInstances.outcomes`. Column 0 of each is the one searched.
_TICKS, _CHANCE_BELOW = range(2)
_CUMULATIVE_CHANCE, _LENGTH, _VALUE, _LOWEST_REWARD, _REWARD_WIDTH = range(5)

# The columns of `PackedInstances.figures`.
_CAPACITY, _PER_UNIT, _LARGEST_SIZE, _OVERRUN_COST, _OVERTIME_RATE, _OVERRUN_PAYS = range(6)

_MOST_PAIRS = 256
"""An item's pairs of size and reward are listed up to this many. Beyond, memory is saved by drawing rewards ahead."""

_MOST_REWARDS_AHEAD = 512
"""Rewards of one entry that are drawn at a time. More of them spread the cost of a call, and take more memory."""

_MOST_REWARDS_IN_ALL = 1 << 22
"""Rewards that are held for all entries together, which is 32 MB of them."""

_DONE = -1
_BAD_ACTION = -2


class PackedInstances(NamedTuple):
    """A list of instances as arrays.

    Attributes:
        figures: [instances, 6]. The capacity, the ticks in a unit, the largest size, and the stakes.
        first_observations: [instances, observation length]. The observation of an empty knapsack.
        needs: [instances, items]. The ticks that each item needs to start.
        sizes: [rows, 2]. Each size in ticks, and the chance of a smaller one. A run ends with an infinite size.
        size_starts: [entries + 1]. Where each entry's run of `sizes` begins.
        size_stride: The first stride of a binary search in any such run.
        outcomes: [rows, 5]. The chance of this outcome or an earlier one, which is infinite at the end of a run; its
            size in ticks and in units; and the lowest value and the width of its uniform reward.
        outcome_starts: [entries + 1]. Where each entry's run of `outcomes` begins.
        outcome_stride: The first stride of a binary search in any such run.
        stock_rows: [entries]. The entry's row in the stock of rewards, or -1 if `outcomes` holds its rewards.
    """

    figures: Array
    first_observations: Array
    needs: Array
    sizes: Array
    size_starts: Array
    size_stride: int
    outcomes: Array
    outcome_starts: Array
    outcome_stride: int
    stock_rows: Array


class ListBatch(EpisodeBatch):
    """Episodes on instances from a list.

    A kernel draws the sizes, and the rewards that are discrete or uniform. Any other reward is drawn ahead by its own
    distribution, into a stock.
    """

    def __init__(self, single: StochasticKnapsackRandomEnv, num_envs: int) -> None:
        super().__init__(single, num_envs)
        self._instances = single.maker.instances
        self._layout = single.layout
        self._packed = _pack(self._instances, single.layout)
        self._playing = np.zeros(self.num_envs, np.uint64)
        self.per_unit = np.full(self.num_envs, self.per_unit)

        stock_rows = int(self._packed.stock_rows.max()) + 1
        room = min(max(_MOST_REWARDS_IN_ALL // max(stock_rows, 1), 1), _MOST_REWARDS_AHEAD)
        self._stock = np.zeros((stock_rows, room))
        self._held = np.zeros(stock_rows, np.int64)
        self._stock_rng: np.random.Generator | None = None

    def instance_of(self, env: int) -> Instance:
        return self._instances[self._playing[env]]

    def begin(self, which: Array, start: State | None, rng: np.random.Generator) -> None:
        state = self.remaining, self.observations, self.masks, self.ended
        _begin(new_counter(rng), which, self._packed, self._playing, self.per_unit, *state)
        if start is not None:
            for env in np.flatnonzero(which).tolist():
                self._move_to(env, start)

    def _move_to(self, env: int, state: State) -> None:
        instance = self.instance_of(env)
        table = instance.table
        remaining, used = locate_start(instance, state)
        self.remaining[env] = max(remaining, 0)
        self.observations[env] = Features(table, self._layout).added_to(table.observe(remaining, used))
        self.masks[env] = table.masks(remaining, used)

    def advance(self, actions: Array, rng: np.random.Generator, rewards: Array, sizes: Array, overflows: Array) -> bool:
        if self._stock_rng is not rng:
            # Else a new seed would not repeat, and a copy with a generator of its own would foresee the original.
            self._held[:] = 0
            self._stock_rng = rng
        source = self._packed, self._playing, self._stock, self._held
        state = self.remaining, self.observations, self.masks, self.ended
        env = 0
        while True:
            env = _advance(new_counter(rng), env, actions, *source, *state, rewards, sizes, overflows)
            if env in (_DONE, _BAD_ACTION):
                return env == _DONE
            self._refill(env, actions[env], rng)

    def _refill(self, env: int, item: int, rng: np.random.Generator) -> None:
        """Fill the stock with rewards of an item of the instance that `env` is playing."""
        row = self._packed.stock_rows[int(self._playing[env]) * self.item_count + item]
        room = self._stock.shape[1]
        self._stock[row] = self.instance_of(env).items[item].reward.sample(rng, room)
        self._held[row] = room


def _pack(instances: Sequence[Instance], layout: ObservationLayout) -> PackedInstances:
    """Pack instances that all have `layout.items` items."""
    figures = []
    first_observations = []
    size_runs = []
    outcome_runs = []
    for instance in instances:
        table = instance.table
        figures.append([table.capacity, table.per_unit, table.ticks.max(), *table.stakes])
        first_observations.append(Features(table, layout).added_to(table.observe(*locate_start(instance, None))))
        for item in range(layout.items):
            span = table.span(item)
            chance_below = np.minimum(np.append(0, table.probabilities[span].cumsum()), 1)
            size_runs.append(np.column_stack([np.append(table.ticks[span], np.inf), chance_below]))
            outcome_runs.append(_outcome_run(instance, item))

    from_stock = np.array([np.isnan(run[0, _LOWEST_REWARD]) for run in outcome_runs])
    return PackedInstances(
        figures=np.array(figures, float),
        first_observations=np.array(first_observations),
        needs=np.array([instance.table.needs for instance in instances], float),
        sizes=np.concatenate(size_runs),
        size_starts=_starts(size_runs),
        size_stride=_first_stride(size_runs),
        outcomes=np.concatenate(outcome_runs),
        outcome_starts=_starts(outcome_runs),
        outcome_stride=_first_stride(outcome_runs),
        stock_rows=np.where(from_stock, from_stock.cumsum() - 1, -1),
    )


def _outcome_run(instance: Instance, position: int) -> Array:
    """List an item's rows of `PackedInstances.outcomes`. The lowest reward is NaN if it must come from the stock."""
    table = instance.table
    item = instance.items[position]
    span = table.span(position)
    size_index = np.arange(span.start, span.stop)
    chances = table.probabilities[span]
    lowest_rewards = np.full(len(chances), np.nan)
    width = 0.0

    if item.outcomes:
        size_index = span.start + np.searchsorted(table.values[span], instance.rounding.sizes(item.outcomes.sizes))
        chances = item.outcomes.probabilities
        lowest_rewards = item.outcomes.rewards
    elif isinstance(item.reward, Uniform) or item.reward.low == item.reward.high:
        lowest_rewards[:] = item.reward.low
        width = item.reward.high - item.reward.low
    elif isinstance(item.reward, Discrete) and len(chances) * len(item.reward.values) <= _MOST_PAIRS:
        lowest_rewards = np.tile(item.reward.values, len(chances))
        size_index = size_index.repeat(len(item.reward.values))
        chances = np.outer(chances, item.reward.probabilities).ravel()

    cumulative = chances.cumsum()
    cumulative[-1] = np.inf
    widths = np.full(len(chances), width)
    return np.column_stack([cumulative, table.lengths[size_index], table.values[size_index], lowest_rewards, widths])


def _starts(runs: list[Array]) -> Array:
    return np.cumsum([0, *map(len, runs)], dtype=np.uint64)


def _first_stride(runs: list[Array]) -> int:
    """Return the largest power of two that is below the length of the longest run, or 0 if all have one row."""
    longest = max(map(len, runs))
    if longest == 1:
        return 0
    return 1 << ((longest - 1).bit_length() - 1)


@bare_kernel
def _first_above(rows: Array, starts: Array, entry: np.uint64, stride: int, limit: float) -> np.uint64:
    """Find the first row of an entry's run whose column 0 is above `limit`. In the run's last row it is infinite.

    This binary search takes the same strides in every run, and so has no branch that could be mispredicted.
    """
    row = starts[entry]
    last = starts[entry + np.uint64(1)] - np.uint64(1)
    while stride:
        probe = min(row + np.uint64(stride - 1), last)
        row += np.uint64(stride * (rows[probe, 0] <= limit))
        stride >>= 1
    return row


@kernel
def _begin(
    counter: np.uint64,
    which: Array,
    packed: PackedInstances,
    playing: Array,
    per_unit: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
) -> None:
    """Pick an instance for each env that `which` flags, note its index in `playing`, and empty the knapsack."""
    instance_count, item_count = packed.needs.shape
    for env in where(which, True):
        counter, word = next_word(counter)
        instance = np.uint64(uniform(word) * instance_count)
        capacity = packed.figures[instance, _CAPACITY]
        playing[env] = instance
        per_unit[env] = packed.figures[instance, _PER_UNIT]
        remaining[env] = capacity
        ended[env] = False
        for place in range(observations.shape[1]):
            observations[env, place] = packed.first_observations[instance, place]
        for item in range(item_count):
            used = observations[env, np.uint64(1 + item)]
            masks[env, item] = may_start(packed.needs[instance, item], capacity, used)
        # Some item can start in every instance, so stop is legal too.
        if masks.shape[1] > item_count:
            masks[env, item_count] = 1


@bare_kernel
def _advance(
    counter: np.uint64,
    first_env: int,
    actions: Array,
    packed: PackedInstances,
    playing: Array,
    stock: Array,
    held: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
    rewards: Array,
    sizes: Array,
    overflows: Array,
) -> int:
    """Step the envs that have not ended, from `first_env` on.

    Args:
        playing: [envs]. The index of each env's instance.
        stock, held: [rows, room] and [rows]. The first `held` rewards of each row of the stock are unused.

    Returns:
        `_DONE`, `_BAD_ACTION`, or the env at which to go on once its item's rewards are in stock.
    """
    item_count = packed.needs.shape[1]
    if first_env == 0:
        for env in range(len(ended)):
            if ((actions[env] < 0) | (actions[env] >= masks.shape[1])) & (not ended[env]):
                return _BAD_ACTION

    for position in range(first_env, len(ended)):
        row = np.uint64(position)
        if ended[row]:
            continue
        instance = playing[row]
        chosen = np.uint64(actions[row])
        # With -1 ticks left nothing may start, which ends the episode after a stop, a masked action or an overflow.
        left = -1.0
        if actions[row] < item_count and masks[row, chosen]:
            entry = instance * np.uint64(item_count) + chosen
            counter, word = next_word(counter)
            outcome = _first_above(packed.outcomes, packed.outcome_starts, entry, packed.outcome_stride, uniform(word))
            stock_row = packed.stock_rows[entry]
            if stock_row < 0:
                counter, word = next_word(counter)
                reward = packed.outcomes[outcome, _LOWEST_REWARD]
                reward += packed.outcomes[outcome, _REWARD_WIDTH] * uniform(word)
            elif held[stock_row]:
                held[stock_row] -= 1
                reward = stock[stock_row, held[stock_row]]
            else:
                return position

            figures = packed.figures[instance]
            stakes = Stakes(figures[_OVERRUN_COST], figures[_OVERTIME_RATE], figures[_OVERRUN_PAYS] != 0)
            left, rewards[row] = step(remaining[row], packed.outcomes[outcome, _LENGTH], reward, stakes, 1.0)
            room = max(left, 0.0)
            sizes[row] = packed.outcomes[outcome, _VALUE]
            overflows[row] = not goes_on(left)
            remaining[row] = room
            observations[row, 0] = room / figures[_CAPACITY]
            observations[row, chosen + np.uint64(1)] = 1.0
            # While the largest size fits, every chance to fit is still 1.
            if room < figures[_LARGEST_SIZE]:
                for item in range(item_count):
                    entry = instance * np.uint64(item_count) + np.uint64(item)
                    too_large = _first_above(packed.sizes, packed.size_starts, entry, packed.size_stride, room)
                    place = feature_index(item_count, item, CHANCE_TO_FIT)
                    observations[row, place] = packed.sizes[too_large, _CHANCE_BELOW]

        any_legal = False
        for item in range(item_count):
            legal = may_start(packed.needs[instance, item], left, observations[row, np.uint64(1 + item)])
            masks[row, item] = legal
            any_legal |= legal
        ended[row] = not any_legal
        if masks.shape[1] > item_count:
            masks[row, item_count] = any_legal
    return _DONE
