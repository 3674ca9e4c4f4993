"""Episodes that all play one instance.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.batched.batch import EpisodeBatch
from skp_env.batched.kernels import where
from skp_env.env import StochasticKnapsackEnv
from skp_env.problem.compiled_rules import goes_on, may_start, step
from skp_env.problem.instance import Instance
from skp_env.problem.rules import Stakes
from skp_env.problem.table import State
from skp_env.simulation.meter import meter_of, uncounted
from skp_env.simulation.stock import Stock

_DONE, _BAD_ACTION, _OUT_OF_DRAWS = range(3)

_FIRST_DRAWS_AHEAD = 16
"""Draws of an item that its first refill makes ahead. Each refill doubles that, so a short run wastes few."""

_Start = tuple[int, Array, Array]
"""The ticks left, the observation and the mask with which an episode begins."""


class FixedBatch(EpisodeBatch):
    """Episodes of one instance. The items' own samplers draw ahead in bulk, and a kernel uses up those draws."""

    def __init__(self, single: StochasticKnapsackEnv, num_envs: int) -> None:
        super().__init__(single, num_envs)
        self._instance = single.instance
        self._meter = meter_of(self._instance)

        table = self._instance.table
        # The copies are writeable, so that the kernel is compiled for one type of array alone.
        self._rules = table.capacity, table.needs.copy(), table.lengths.copy(), table.values.copy(), table.stakes
        self._stock = Stock(table.starts, least_room=2 * self.num_envs)
        self._stock_rng: np.random.Generator | None = None
        self._demand = np.zeros(self.item_count, np.int64)

    def instance_of(self, env: int) -> Instance:
        return self._instance

    def prepare_start(self, state: State | None) -> _Start:
        table = self._instance.table
        remaining, used = table.locate(state)
        return max(remaining, 0), table.observe(remaining, used), table.masks(remaining, used).astype(np.int8)

    def begin(self, which: Array, start: _Start, rng: np.random.Generator) -> None:
        _begin(which, *start, self.remaining, self.observations, self.masks, self.ended)

    def advance(self, actions: Array, rng: np.random.Generator, rewards: Array, sizes: Array, overflows: Array) -> bool:
        stock = self._stock
        if self._stock_rng is not rng:
            # Else a new seed would not repeat, and a copy with a generator of its own would foresee the original.
            stock.clear()
            self._stock_rng = rng
        draws = stock.sizes, stock.rewards, stock.held, self._demand
        state = self.remaining, self.observations, self.masks, self.ended
        while (outcome := _advance(actions, *self._rules, *draws, *state, rewards, sizes, overflows)) == _OUT_OF_DRAWS:
            self._refill(rng)
        if outcome == _BAD_ACTION:
            return False
        if self._meter:
            self._meter.add(int(self._demand.sum()))
        return True

    @uncounted()
    def _refill(self, rng: np.random.Generator) -> None:
        """Draw more of each item that the envs ask for more often than it is in stock."""
        stock = self._stock
        for item in np.flatnonzero(self._demand > stock.held).tolist():
            count = self._demand.item(item) - stock.held.item(item)
            # A user's function may be dear, and its calls are what a budget counts, so none is made ahead.
            if not self._instance.items[item].function:
                count += stock.drawn.item(item) + _FIRST_DRAWS_AHEAD
            stock.add(item, count, partial(self._instance.samplers[item].many, rng))


@kernel
def _advance(
    actions: Array,
    capacity: int,
    needs: Array,
    lengths: Array,
    values: Array,
    stakes: Stakes,
    stock_sizes: Array,
    stock_rewards: Array,
    held: Array,
    demand: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
    rewards: Array,
    sizes: Array,
    overflows: Array,
) -> int:
    """Step each env that has not ended, on draws from the top of the stock. No env moves unless all can.

    Args:
        capacity, needs, lengths, values, stakes: The instance, as in `Ranges`.
        stock_sizes, stock_rewards, held: The draws that were made ahead, as in `Stock`.
        demand: [items]. It is set to the number of envs that start each item.
        remaining, observations, masks, ended: The episodes, as in `EpisodeBatch`.
        rewards, sizes, overflows: [envs]. They are set to the results of the step.
    """
    count = len(needs)
    live = where(ended, False)
    for item in range(count):
        demand[item] = 0
    for env in live:
        if not 0 <= actions[env] < masks.shape[1]:
            return _BAD_ACTION
        if actions[env] < count:
            demand[np.uint64(actions[env])] += masks[env, np.uint64(actions[env])]
    for item in range(count):
        if demand[item] > held[item]:
            return _OUT_OF_DRAWS

    for env in live:
        chosen = np.uint64(actions[env])
        # With -1 ticks left nothing may start, which ends the episode after a stop, a masked action or an overflow.
        left = -1
        if actions[env] < count and masks[env, chosen]:
            held[chosen] -= 1
            top = np.uint64(held[chosen])
            size = np.uint64(stock_sizes[chosen, top])
            rest, rewards[env] = step(remaining[env], lengths[size], stock_rewards[chosen, top], stakes, 1.0)
            sizes[env] = values[size]
            overflows[env] = not goes_on(rest)
            left = int(rest if goes_on(rest) else -1.0)
            remaining[env] = max(left, 0)
            observations[env, 0] = max(left, 0) / capacity
            observations[env, chosen + np.uint64(1)] = 1.0
        any_legal = 0
        for item in range(count):
            # An item that is masked stays so, as if it were used.
            legal = may_start(needs[item], left, (masks[env, item] == 0) | (item == actions[env]))
            masks[env, item] = legal
            any_legal |= legal
        ended[env] = any_legal == 0
        if masks.shape[1] > count:
            masks[env, count] = any_legal
    return _DONE


@kernel
def _begin(
    which: Array,
    start_ticks: int,
    start_observation: Array,
    start_mask: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
) -> None:
    """Copy the start of an episode into each env that `which` flags."""
    last_action = len(start_mask) - 1
    for env in where(which, True):
        remaining[env] = start_ticks
        ended[env] = False
        observations[env, 0] = start_observation[0]
        for item in range(len(start_observation) - 1):
            observations[env, item + 1] = start_observation[item + 1]
            masks[env, item] = start_mask[item]
        masks[env, last_action] = start_mask[last_action]
