"""Episodes on made-up instances of a built-in family, which a kernel draws for each episode.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.base.errors import NothingFits
from skp_env.batched.batch import EpisodeBatch
from skp_env.batched.kernels import CHANCE_TO_FIT, MEAN_REWARD, feature_index, new_counter, next_word, uniform, where
from skp_env.batched.random_deal import CHANCE, LAWS, REWARD, SIZE, DealSettings, Slots, deal
from skp_env.catalog.families import share_that_fits
from skp_env.distributions.finite import Discrete
from skp_env.distributions.named import Uniform
from skp_env.problem.compiled_rules import goes_on, may_start, step
from skp_env.problem.features import INSTANCE_DETAILS, SIZE_DETAILS
from skp_env.problem.instance import Instance
from skp_env.problem.item import Item, Outcomes
from skp_env.problem.rules import Stakes
from skp_env.problem.table import State
from skp_env.random_env import MOST_DRAWS, StochasticKnapsackRandomEnv

_PER_SIZE = len(SIZE_DETAILS)
_PER_INSTANCE = len(INSTANCE_DETAILS)


class GeneratedBatch(EpisodeBatch):
    """Episodes on instances that exist only as arrays, in the form that `random_deal` describes."""

    def __init__(self, single: StochasticKnapsackRandomEnv, num_envs: int) -> None:
        super().__init__(single, num_envs)
        example = single.instance
        self._example = example
        self._stakes = example.table.stakes
        self._layout = single.layout
        self._family = str(single.maker.family)
        self._law = LAWS[self._family]
        self._slots = (0,) * self._law.slots
        self._settings = DealSettings(
            per_unit=example.table.per_unit,
            capacity=example.table.capacity if "capacity" in single.maker.options else 0,
            share_that_fits=share_that_fits(self.item_count),
            setup=float(example.setup or 0),
            max_risk=1.0 if example.max_risk is None else float(example.max_risk),
            any_start=example.overrun_pays and example.max_risk in (None, 1),
        )
        self._items = np.zeros((self.num_envs, 3, self._law.slots, self.item_count))
        self._needs = np.zeros((self.num_envs, self.item_count))
        self._capacities = np.zeros(self.num_envs, np.int64)
        self._largest_sizes = np.zeros(self.num_envs)

    def instance_of(self, env: int) -> Instance:
        if not self._capacities[env]:
            # No instance has been dealt before the first reset.
            return self._example
        items = [self._item(f"i{position}", slots) for position, slots in enumerate(self._items[env].T)]
        capacity = self._example.capacity
        if not self._settings.capacity:
            capacity = round(self._capacities[env] / self.per_unit)
        return replace(self._example, capacity=capacity, items=items, name=f"{self._family}-{self.item_count}")

    def _item(self, name: str, slots: Array) -> Item:
        """Rebuild an item from its [slots, 3] numbers, rounded to the digits that `generate` gives them."""
        ticks, chances, rewards = slots[slots[:, CHANCE] > 0].T
        # Adding 0.0 turns -0.0 into 0.0.
        sizes = (ticks / self.per_unit - self._settings.setup).round(1) + 0.0
        chances = chances.round(3)
        rewards = rewards.round(2)
        if self._law.reward_spread:
            return Item(name, Discrete(sizes, chances), Uniform(rewards[0] / 2, round(rewards[0] * 1.5, 3)))
        if self._law.linked:
            return Item(name, outcomes=Outcomes(sizes, rewards, chances))
        return Item(name, Discrete(sizes, chances), rewards[0])

    def begin(self, which: Array, start: State | None, rng: np.random.Generator) -> None:
        dealt = self._items, self._needs, self._capacities
        if not deal(self._slots, new_counter(rng), which, self._law, self._settings, *dealt):
            raise NothingFits(f"nothing could start in {MOST_DRAWS} instances in a row: the options are too tight")
        _describe(self._slots, which, *dealt, self._largest_sizes, self.remaining, self.observations)
        if self._layout.max_sizes:
            details = self.observations[:, self._layout.details_start :]
            _describe_in_full(which, self._items, self._capacities, self._stakes, self.per_unit, details)

        self.ended &= ~which
        if start is not None:
            for env in np.flatnonzero(which).tolist():
                self._move_to(env, start)
        self._update(which)
        # An episode that starts with nothing legal ends only at its first step.
        self.ended &= ~which

    def _move_to(self, env: int, state: State) -> None:
        table = self.instance_of(env).table
        remaining, used = table.locate(state)
        self.observations[env, 1 : self.item_count + 1] = used
        # The rebuilt instance may have other ticks than the batch.
        self.remaining[env] = round(max(remaining, 0) / table.capacity * self._capacities[env])
        self.ended[env] = remaining < 0

    def advance(self, actions: Array, rng: np.random.Generator, rewards: Array, sizes: Array, overflows: Array) -> bool:
        live = ~self.ended
        rules = self._law.reward_spread, self._stakes, self.per_unit, self._items
        state = self.remaining, self.observations, self.masks, self.ended
        if not _advance(self._slots, new_counter(rng), actions, *rules, *state, rewards, sizes, overflows):
            return False
        self._update(live)
        return True

    def _update(self, which: Array) -> None:
        state = self.remaining, self.observations, self.masks, self.ended
        _update(self._slots, which, self._items, self._needs, self._capacities, self._largest_sizes, *state)


@kernel
def _describe(
    slots: Slots,
    which: Array,
    items: Array,
    needs: Array,
    capacities: Array,
    largest_sizes: Array,
    remaining: Array,
    observations: Array,
) -> None:
    """Empty the knapsack of each env that `which` flags, and write its features as if every size fitted.

    This is the twin of `Features`. It also sets `largest_sizes`, which has the shape [envs].
    """
    count = items.shape[3]
    for env in where(which, True):
        remaining[env] = capacities[env]
        largest_sizes[env] = 0.0
        per_tick = 1 / capacities[env]
        best_reward = 0.0
        for item in range(count):
            # The moments are measured from the smallest size, so that a certain size has no deviation from rounding.
            smallest = min(items[env, SIZE, 0, item] * per_tick, 1.0)
            mean = mean_square = reward = share = size = 0.0
            for slot in range(len(slots)):
                size = items[env, SIZE, slot, item]
                chance = items[env, CHANCE, slot, item]
                share = min(size * per_tick, 1.0)
                mean += chance * (share - smallest)
                mean_square += chance * (share - smallest) ** 2
                reward += chance * items[env, REWARD, slot, item] * (size <= capacities[env])
            deviation = np.sqrt(max(mean_square - mean * mean, 0.0))
            need = min(needs[env, item] * per_tick, 1.0)
            # Sizes rise, so `size` and `share` are now those of the largest.
            for feature, value in enumerate((min(smallest + mean, 1.0), deviation, need, share, reward, 1.0)):
                observations[env, feature_index(count, item, feature)] = value
            observations[env, np.uint64(1 + item)] = 0.0
            best_reward = max(best_reward, reward)
            largest_sizes[env] = max(largest_sizes[env], size)
        for item in range(count):
            observations[env, feature_index(count, item, MEAN_REWARD)] /= best_reward or 1.0


@kernel
def _describe_in_full(
    which: Array, items: Array, capacities: Array, stakes: Stakes, per_unit: float, details: Array
) -> None:
    """Write what a full observation has beyond the default one into `details`, for each env that `which` flags."""
    _, _, slot_count, count = items.shape
    instance_start = details.shape[1] - _PER_INSTANCE
    per_item = instance_start // count
    for env in where(which, True):
        capacity = capacities[env]
        overtime_cost = stakes.rate * capacity
        scale = max(items[env, REWARD].max(), stakes.cost, overtime_cost) or 1.0
        details[env] = 0.0
        for item in range(count):
            place = item * per_item - _PER_SIZE
            previous = -1.0
            for slot in range(slot_count):
                size = items[env, SIZE, slot, item]
                # Slots of equal size are one size to the observation. They have the same reward.
                if size != previous:
                    place += _PER_SIZE
                previous = size
                details[env, place] = min(size / capacity, 1.0)
                details[env, place + 1] = 1 - capacity / max(size, capacity)
                details[env, place + 2] = min(details[env, place + 2] + items[env, CHANCE, slot, item], 1.0)
                details[env, place + 3] = items[env, REWARD, slot, item] / scale
        details[env, instance_start] = stakes.cost / scale
        details[env, instance_start + 1] = overtime_cost / scale
        details[env, instance_start + 2] = stakes.pays
        details[env, instance_start + 3] = 1 / (1 + scale)
        details[env, instance_start + 4] = 1 / (1 + capacity / per_unit)


@kernel
def _update(
    slots: Slots,
    which: Array,
    items: Array,
    needs: Array,
    capacities: Array,
    largest_sizes: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
) -> None:
    """Bring the flagged envs' observations and masks up to date, and end those in which nothing can start."""
    count = items.shape[3]
    for env in where(which, True):
        room = float(remaining[env])
        observations[env, 0] = room / capacities[env]
        # While the largest size fits, every chance to fit is still 1.
        if room < largest_sizes[env]:
            for item in range(count):
                fits = 0.0
                for slot in range(len(slots)):
                    chance = items[env, CHANCE, slot, item]
                    fits += chance if items[env, SIZE, slot, item] <= room else 0.0
                observations[env, feature_index(count, item, CHANCE_TO_FIT)] = min(fits, 1.0)

        going = not ended[env]
        any_legal = False
        for item in range(count):
            legal = may_start(needs[env, item], room, observations[env, np.uint64(1 + item)]) & going
            masks[env, item] = legal
            any_legal |= legal
        ended[env] = not any_legal
        if masks.shape[1] > count:
            masks[env, count] = any_legal


@kernel
def _advance(
    slots: Slots,
    counter: np.uint64,
    actions: Array,
    reward_spread: float,
    stakes: Stakes,
    per_unit: float,
    items: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
    rewards: Array,
    sizes: Array,
    overflows: Array,
) -> bool:
    """Play the action of each env that has not ended, or none if one is out of range. `_update` must follow.

    A reward is uniform within the share `reward_spread` of its mean.
    """
    live = where(ended, False)
    for env in live:
        if not 0 <= actions[env] < masks.shape[1]:
            return False
    for env in live:
        item = np.uint64(actions[env])
        if actions[env] == items.shape[3] or not masks[env, item]:
            ended[env] = True
            continue

        # The slot that is drawn is the number of cumulative chances that a uniform number reaches.
        counter, word = next_word(counter)
        rest = uniform(word)
        slot = np.uint64(0)
        for earlier in range(len(slots) - 1):
            rest -= items[env, CHANCE, earlier, item]
            slot += np.uint64(rest >= 0)
        counter, word = next_word(counter)
        reward = items[env, REWARD, slot, item] * (1 + reward_spread * (2 * uniform(word) - 1))

        size = items[env, SIZE, slot, item]
        left, rewards[env] = step(remaining[env], size, reward, stakes, 1.0)
        sizes[env] = size / per_unit
        overflows[env] = not goes_on(left)
        ended[env] = not goes_on(left)
        remaining[env] = max(left, 0.0)
        observations[env, item + np.uint64(1)] = 1.0
    return True
