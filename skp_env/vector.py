"""Many episodes of one instance, stepped in one compiled loop."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from skp_env.base.arrays import Array
from skp_env.batched.base import NativeVectorEnv
from skp_env.batched.kernels import BAD_ACTION, SHORT, advance, restart
from skp_env.env import DEFAULT_INSTANCE, StochasticKnapsackEnv
from skp_env.formats import Source
from skp_env.problem.instance import Instance
from skp_env.problem.table import State
from skp_env.simulation.meter import meter_of, uncounted
from skp_env.simulation.stock import Stock


class StochasticKnapsackVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `StochasticKnapsackEnv`, with its spaces, rules and arguments.

    It behaves as Gymnasium's `SyncVectorEnv` over them would, but draws from one generator for all.

    Args:
        start: The state in which episodes begin, by default an empty knapsack. `reset(options={"state": state})`
            overrides it for one episode, and `options={"reset_mask": flags}` resets only some envs.
        autoreset_mode: Any of Gymnasium's three. By default an env that has ended resets in the next step,
            which ignores its action and pays 0.
        max_episode_steps: An episode is truncated after so many steps.
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: Source = DEFAULT_INSTANCE,
        render_mode: str | None = None,
        *,
        start: State | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        single = StochasticKnapsackEnv(instance, render_mode, **options)
        super().__init__(single, num_envs, autoreset_mode, max_episode_steps)
        self.instance, table = single.instance, single.instance.table
        self._start = self._opening(start)
        self._rules = table.capacity, table.needs.copy(), table.lengths.copy(), table.values.copy(), table.stakes
        self._stock, self._demand = Stock(table.starts, 2 * self.num_envs), np.zeros(self._count, np.int64)
        self._stock_from: np.random.Generator | None = None
        self._meter = meter_of(self.instance)

    def instance_of(self, env: int) -> Instance:
        """`instance`, for any env."""
        return self.instance

    def _opening(self, state: State | None) -> tuple[int, Array, Array]:
        table = self.instance.table
        remaining, used = table.locate(state)
        return max(remaining, 0), table.observe(remaining, used), table.masks(remaining, used).astype(np.int8)

    def _begin(self, which: Array, opening: tuple[int, Array, Array]) -> None:
        restart(which, *opening, self._remaining, self._observations, self._masks, self._ended)

    def _advance(self, items: Array, rewards: Array, sizes: Array, overflows: Array) -> bool:
        stock = self._stock
        if self._stock_from is not self.np_random:
            # Else a new seed would not repeat, and a copy with a generator of its own would foresee the original.
            stock.clear()
            self._stock_from = self.np_random
        draws = stock.sizes, stock.rewards, stock.held, self._demand
        state = self._remaining, self._observations, self._masks, self._ended
        while (outcome := advance(items, *self._rules, *draws, *state, rewards, sizes, overflows)) == SHORT:
            self._refill()
        if outcome == BAD_ACTION:
            return False
        if self._meter:
            self._meter.add(int(self._demand.sum()))
        return True

    @uncounted()
    def _refill(self) -> None:
        stock, instance = self._stock, self.instance
        for item in np.flatnonzero(self._demand > stock.held).tolist():
            # A user's function may be dear, and its calls are what a budget counts, so none is made ahead.
            ahead = 0 if instance.items[item].function else stock.drawn.item(item) + 16
            lacking = self._demand.item(item) - stock.held.item(item)
            stock.add(item, lacking + ahead, partial(instance.samplers[item].many, self.np_random))
