"""The environment that plays a new instance after each reset.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, NothingFits, check_keys, quoted, whole
from skp_env.catalog.families import generate, most_sizes
from skp_env.env import StochasticKnapsackEnv
from skp_env.formats import Source, load
from skp_env.problem.features import FEATURES as FEATURES
from skp_env.problem.features import Features as Features
from skp_env.problem.features import ObservationLayout
from skp_env.problem.features import items_shown as items_shown
from skp_env.problem.instance import MOST_ITEMS, OPTIONS, Instance
from skp_env.problem.item import Item
from skp_env.problem.table import State
from skp_env.spec import from_spec

Family = str | Callable[[np.random.Generator], Instance]
"""The name of a family of `skp_env.generate`, or a function that draws an instance."""


class _Unstated(int):
    """A default that can be told from the same number when the user gives it."""


DEFAULT_ITEMS: int = _Unstated(10)
DEFAULT_FAMILY = "near"

MOST_DRAWS = 200
"""After this many instances in a row in which nothing can start, the options are taken to allow hardly any other."""

_TRIAL_DRAWS = 20
"""A function is called this often to learn `items` and `max_sizes`. More catch rarer shapes, and delay the start."""

_MOST_FULL_LENGTH = 100_000
"""The longest full observation. It keeps a thousand envs' observations under a gigabyte."""


class PaddingItem(Item):
    """An item that fills a spare place of a short instance. It never fits, pays 0, and is used from the start."""


def _padded(instance: Instance, count: int) -> Instance:
    """Add padding after the items of an instance that has fewer than `count`."""
    places = range(len(instance.items), count)
    if not places:
        return instance
    padding = [PaddingItem(f"(padding {place})", size=2 * instance.capacity, reward=0) for place in places]
    return replace(instance, items=[*instance.items, *padding])


def locate_start(instance: Instance, state: State | None) -> tuple[int, Array]:
    """Return the ticks left and the used flags with which an episode begins at `state`. Padding counts as used."""
    remaining, used = instance.table.locate(state)
    return remaining, used | [isinstance(item, PaddingItem) for item in instance.items]


class Maker:
    """The source of a random env's instances: a built-in family, the user's function, or the user's list.

    Attributes:
        items: The number of items in every instance, with its padding.
        family: The family's name, or the user's function.
        options: The options of `skp_env.load` that apply to each instance.
        instances: The user's list with those options applied and with padding, or an empty tuple.
        example: One instance, which has the action space of all.
        layout: The layout of the observations.
    """

    def __init__(
        self,
        items: int,
        family: Family,
        options: dict[str, Any],
        instances: Iterable[Source] | None = None,
        observation: str = "moments",
        max_sizes: int | None = None,
    ) -> None:
        if instances is not None and family != DEFAULT_FAMILY:
            raise InputError("give either instances or family, not both")
        self.items = items
        self.family = family
        self.options = {key: value for key, value in options.items() if value is not None}
        self.instances = () if instances is None else self._load_all(instances)

        # These instances decide the spaces.
        rng = np.random.default_rng(0)
        trials = _TRIAL_DRAWS if callable(family) else 1
        known = self.instances or tuple(self._draw_unchecked(rng) for _ in range(trials))
        if isinstance(items, _Unstated):
            self.items = max(len(instance.items) for instance in known)
        else:
            self.items = whole(items, "items", 1)
        if self.items > MOST_ITEMS:
            raise InputError(f"items is {self.items:,}, and the limit is {MOST_ITEMS:,}")
        self.layout = self._choose_layout(observation, max_sizes, known)
        self._has_stop_action = known[0].table.stops

        if self.instances:
            self.instances = tuple(self._fitted(each, f"instances[{k}]") for k, each in enumerate(known))
            self.example = self.instances[0]
        else:
            self.example = self._fitted(known[0], "an instance that family returned")

    def draw(self, rng: np.random.Generator) -> Instance:
        """Draw an instance. Each one on a list is equally likely."""
        if self.instances:
            return self.instances[rng.integers(len(self.instances))]
        return self._fitted(self._draw_unchecked(rng), "an instance that family returned")

    def _draw_unchecked(self, rng: np.random.Generator) -> Instance:
        """Draw from the family until some item can start, which a stated capacity or risk may rule out for a draw."""
        for _ in range(MOST_DRAWS):
            try:
                return load(self._call_family(rng), **self.options)
            except NothingFits as error:
                refusal = error
        raise refusal

    def _call_family(self, rng: np.random.Generator) -> Instance:
        if not callable(self.family):
            return generate(self.items, self.family, int(rng.integers(2**53)))
        instance = self.family(rng)
        if not isinstance(instance, Instance):
            raise InputError(f"family must return a skp_env.Instance, not {quoted(instance)}")
        return instance

    def _load_all(self, sources: Iterable[Source]) -> tuple[Instance, ...]:
        """Load the user's list of instances with the env's options. An error names the position that failed."""
        if isinstance(sources, str | bytes | os.PathLike | Mapping) or not isinstance(sources, Iterable):
            raise InputError(
                f'instances must be a list, such as skp_env.suite("hard-8-train") returns, not {quoted(sources)}'
            )
        loaded = []
        for position, source in enumerate(sources):
            try:
                loaded.append(load(from_spec(source), **self.options))
            except InputError as error:
                raise InputError(f"instances[{position}]: {error}") from None
        if not loaded:
            raise InputError("instances is empty")
        return tuple(loaded)

    def _choose_layout(self, observation: str, max_sizes: int | None, known: tuple[Instance, ...]) -> ObservationLayout:
        """Return the observations' layout. By default a full one has room for the sizes of the `known` instances."""
        if observation not in ("moments", "full"):
            raise InputError(f"observation must be 'moments' or 'full', not {quoted(observation)}")
        if observation == "moments":
            if max_sizes is not None:
                raise InputError("max_sizes applies only with observation='full'")
            return ObservationLayout(self.items)

        if self.is_built_in:
            needed = most_sizes(str(self.family))
        else:
            needed = max(int(instance.table.counts.max()) for instance in known)
        room = needed if max_sizes is None else whole(max_sizes, "max_sizes", 1)
        if self.is_built_in and room < needed:
            raise InputError(f"max_sizes is {room}, but the items of {self.family!r} have {needed} sizes")
        layout = ObservationLayout(self.items, room)
        if layout.length > _MOST_FULL_LENGTH:
            raise InputError(
                f"a full observation of {self.items:,} items with {room:,} sizes has {layout.length:,} numbers, and "
                f"the limit is {_MOST_FULL_LENGTH:,}; give the instances a coarser resolution, or fewer items"
            )
        return layout

    @property
    def is_built_in(self) -> bool:
        """Whether the instances are those of `skp_env.generate`."""
        return not self.instances and not callable(self.family)

    def _fitted(self, instance: Instance, which: str) -> Instance:
        """Pad an instance to suit the env's spaces, or refuse it if it cannot. `which` names it in the message."""
        table = instance.table
        if len(table.names) > self.items:
            raise InputError(
                f"{which} has {len(table.names)} items, and the env has room for {self.items}: raise items"
            )
        if table.stops != self._has_stop_action:
            raise InputError(
                f"{which} and the first differ in whether they have stakes, which add the action that stops. "
                "Give overrun_cost to all of them, even if it is 0"
            )
        if instance.functions:
            raise InputError(
                f"item {quoted(instance.functions[0])} of {which} is a function, so the observation cannot describe it"
            )
        if self.layout.max_sizes and table.counts.max() > self.layout.max_sizes:
            item = int(table.counts.argmax())
            raise InputError(
                f"item {quoted(table.names[item])} of {which} has {table.counts[item]} sizes, and the observation has "
                f"room for {self.layout.max_sizes}: raise max_sizes"
            )
        return _padded(instance, self.items)


class StochasticKnapsackRandomEnv(StochasticKnapsackEnv):
    """`StochasticKnapsackEnv` on an instance that each reset draws anew. `instance` is the current one.

    The actions, rewards, episode end and information are those of the fixed env. The observation also describes the
    items, so an agent can learn to play instances that it has never seen.

    ## Observation space
    By default it is `Box(0, 1, (1 + 7K,), float64)`: the K + 1 numbers of the fixed env, then six features of each
    item in turn. They are its mean size, the size's standard deviation, the size that it needs to start, its largest
    size, its mean reward, and its chance to fit now. Sizes are shares of the capacity, and one that can never fit
    counts as 1. The mean reward is that in an empty knapsack, as a share of the highest among the items.

    With `observation="full"`, 4 · K · `max_sizes` + 5 more numbers follow. They determine the optimal policy, unless
    `max_overrun` limits it. Each item in turn lists its sizes in rising order, and zeros fill the places that it
    does not need. A size has four numbers:

    1. the size as a share of the capacity, but at most 1;
    2. its excess, which is 1 − capacity / size if the size can never fit, and else 0;
    3. its chance;
    4. the mean reward at this size, divided by the scale.

    The last five numbers are overrun_cost / scale, overtime_rate · capacity / scale, overrun_pays, 1 / (1 + scale)
    and 1 / (1 + capacity). The scale is the largest of those rewards and costs. `layout.split` separates the parts.

    ## Arguments
    - `items` and `family` are those of `skp_env.generate`. `family` may also be a function that makes an `Instance`
      from a numpy `Generator`, which should be its only source of randomness.
    - `instances` is a list of Instances, paths or built-in names. Each reset picks one, all being equally likely.
    - `observation` is "moments" or "full".
    - `max_sizes` is the number of sizes of an item that a full observation has room for. By default it is the most
      that any item has, which for a function is judged from 20 calls.
    - `capacity`, `max_risk` and the stakes (`overrun_cost`, `overtime_rate`, `overrun_pays`, `max_overrun`, `setup`)
      apply to every instance, in place of its own.

    Your own instances may differ in everything but whether they have the stop action. K is then the most items that
    any has (in 20 calls of a function), or `items` if you give it. A shorter instance is padded with items that
    count as used from the start.

    ## Example
    >>> import gymnasium as gym
    >>> import skp_env
    >>> mine = [skp_env.generate(4, "coin", seed) for seed in range(10)]
    >>> env = gym.make("StochasticKnapsackRandom-v0", instances=mine, observation="full")
    >>> observation, info = env.reset(seed=0)
    >>> env.unwrapped.instance in mine
    True
    >>> env.unwrapped.layout.split(observation).sizes.shape
    (4, 2, 4)
    """

    def __init__(
        self,
        items: int = DEFAULT_ITEMS,
        family: Family = DEFAULT_FAMILY,
        render_mode: str | None = None,
        *,
        instances: Iterable[Source] | None = None,
        observation: str = "moments",
        max_sizes: int | None = None,
        capacity: float | None = None,
        max_risk: float | None = None,
        **stakes: Any,
    ) -> None:
        check_keys(stakes, [], [*OPTIONS, "instances", "observation", "max_sizes", "capacity", "max_risk"])
        options = {"capacity": capacity, "max_risk": max_risk} | stakes
        self.maker = Maker(items, family, options, instances, observation, max_sizes)
        super().__init__(self.maker.example, render_mode)
        self.observation_space = gym.spaces.Box(0.0, 1.0, (self.layout.length,), np.float64)

    @property
    def layout(self) -> ObservationLayout:
        """Where each number is in an observation."""
        return self.maker.layout

    def _use(self, instance: Instance) -> None:
        super()._use(instance)
        self._features = Features(instance.table, self.layout)

    def _locate(self, state: State | None) -> tuple[int, Array]:
        return locate_start(self._instance, state)

    def with_features(self, observation: Array) -> Array:
        """Return this env's observation for one of the fixed env on `instance`, or for a batch."""
        return self._features.added_to(observation)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Draw an instance, and begin an episode on it."""
        gym.Env.reset(self, seed=seed)
        # If the draw fails, the previous episode must not go on.
        self._needs_reset = True
        self._use(self.maker.draw(self.np_random))
        observation, info = super().reset(options=options)
        return self.with_features(observation), info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Insert an item, or stop."""
        observation, reward, terminated, truncated, info = super().step(action)
        return self.with_features(observation), reward, terminated, truncated, info
