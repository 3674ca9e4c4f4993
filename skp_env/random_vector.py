"""Many episodes, each on a made-up instance of its own, stepped in compiled loops."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from skp_env.base.arrays import Array
from skp_env.base.errors import NothingFits
from skp_env.batched.base import NativeVectorEnv
from skp_env.batched.random_deal import CHANCE, LAWS, Options, deal
from skp_env.batched.random_kernels import advance, describe, show
from skp_env.catalog.families import share_that_fits
from skp_env.distributions.finite import Discrete
from skp_env.distributions.named import Uniform
from skp_env.problem.instance import Instance
from skp_env.problem.item import Item, Outcomes
from skp_env.problem.table import State
from skp_env.random_env import MOST_DRAWS, StochasticKnapsackRandomEnv


class StochasticKnapsackRandomVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `StochasticKnapsackRandomEnv`, with its spaces, rules, arguments and law of instances.

    `start`, `autoreset_mode` and `max_episode_steps` are as in `StochasticKnapsackVectorEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        items: int = 10,
        family: str = "near",
        render_mode: str | None = None,
        *,
        start: State | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        single = StochasticKnapsackRandomEnv(items, family, render_mode, **options)
        super().__init__(single, num_envs, autoreset_mode, max_episode_steps)
        n, sample = self.num_envs, single.instance
        self._family, self._law, self._start = family, LAWS[family], start
        self._slots = (0,) * self._law.slots
        self._options = Options(
            per_unit=sample.table.per_unit,
            capacity=0 if options.get("capacity") is None else sample.table.capacity,
            share=share_that_fits(self._count),
            setup=float(sample.setup or 0),
            max_risk=1.0 if sample.max_risk is None else float(sample.max_risk),
            any_start=sample.overrun_pays and sample.max_risk in (None, 1),
        )
        self._sample = sample
        self._items = np.zeros((n, 3, self._law.slots, self._count))
        self._needs, self._full = np.zeros((n, self._count)), np.zeros(n, np.int64)
        self._widest = np.zeros(n)
        """The largest size in each env. While that fits, no feature changes."""

    def instance_of(self, env: int) -> Instance:
        """The instance that the env with this index is playing now, for a planner to solve."""
        if not self._full[env]:
            return self._sample
        made = []
        for k, rows in enumerate(self._items[env].T):
            ticks, chances, pays = rows[rows[:, CHANCE] > 0].T
            sizes = (ticks / self._options.per_unit - self._options.setup).round(1) + 0.0
            chances, pays = chances.round(3), pays.round(2)
            if self._law.spread:
                made.append(Item(f"i{k}", Discrete(sizes, chances), Uniform(pays[0] / 2, round(pays[0] * 1.5, 3))))
            elif self._law.linked:
                made.append(Item(f"i{k}", outcomes=Outcomes(sizes, pays, chances)))
            else:
                made.append(Item(f"i{k}", Discrete(sizes, chances), pays[0]))
        capacity = self._sample.capacity if self._options.capacity else round(self._full[env] / self._options.per_unit)
        return replace(self._sample, capacity=capacity, items=made, name=f"{self._family}-{self._count}")

    def _counter(self) -> np.uint64:
        """Where a kernel's stream starts. It keeps no state, so the env's generator decides every draw."""
        return np.uint64(self.np_random.bit_generator.random_raw())

    def _show(self, which: Array) -> None:
        state = self._remaining, self._observations, self._masks, self._ended
        show(self._slots, which, self._items, self._needs, self._full, self._widest, *state)

    def _opening(self, state: State | None) -> State | None:
        return state

    def _begin(self, which: Array, opening: State | None) -> None:
        dealt = self._items, self._needs, self._full
        if not deal(self._slots, self._counter(), which, self._law, self._options, *dealt):
            raise NothingFits(f"nothing could start in {MOST_DRAWS} instances in a row: the options are too tight")
        state = self._remaining, self._observations
        describe(self._slots, which, self._items, self._needs, self._full, self._widest, *state)
        self._ended &= ~which
        if opening is not None:
            for env in np.flatnonzero(which).tolist():
                table = self.instance_of(env).table
                left, self._observations[env, 1 : self._count + 1] = table.locate(opening)
                self._remaining[env] = round(max(left, 0) / table.capacity * self._full[env])
                self._ended[env] = left < 0
        self._show(which)
        # As in the single env, an episode that starts with nothing legal ends at its first step.
        self._ended &= ~which

    def _advance(self, items: Array, rewards: Array, sizes: Array, overflows: Array) -> bool:
        live, rules = ~self._ended, (self._law.spread, self._sample.table.stakes, self._options.per_unit, self._items)
        state = self._remaining, self._observations, self._masks, self._ended
        if not advance(self._slots, self._counter(), items, *rules, *state, rewards, sizes, overflows):
            return False
        self._show(live)
        return True
