"""The function `evaluate`, and the Evaluation that it returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.evaluation.actor import Actor
from planners.evaluation.forward import exact_value
from planners.evaluation.rollouts import Episodes, roll_out, simulate_all
from planners.halting import Halted, never
from planners.run import check_seed
from skp_env import Instance, Simulator, State
from skp_env.base.errors import whole
from skp_env.simulation import cloning
from skp_env.simulation.simulator import simulated_env

MISS = 0.05
"""The chance that the interval around a simulated figure misses the true one."""

_NO_SPREAD = 1e-12
"""Totals whose standard deviation is below this share of their mean are all the same but for rounding."""

_DEFAULT_DRAWS = 4e6
"""By default, items times episodes is about this. More would narrow the interval, and take longer."""

_LONG_EPISODE = 50
"""Episodes with more steps than this are played less often in proportion. They cost more, and they vary less."""

_FEWEST_EPISODES = 400
_MOST_EPISODES = 20_000

_REAL_ENV_SLOWDOWN = 10
"""By default this many times fewer episodes are played where each step is a call to the env."""


@dataclass(frozen=True)
class Evaluation:
    """A policy's expected total reward, net of what overruns cost.

    Attributes:
        mean: The expected total reward, or its estimate.
        low: The lower end of Student's 95% interval for the mean, which is an estimate and no guarantee. If all
            episodes paid the same, the interval allows for an event too rare to have been seen.
        high: The upper end of that interval. Both ends are the mean if that is exact.
        exact: Whether the figures were computed rather than simulated.
        episodes: The number of episodes that were played. It is 0 if the figures are exact.
        overflow: The chance that an episode ends in an overrun.
        std: The standard deviation of one episode's total. It is None if fewer than two were played.
        overtime: The mean of how far an episode runs over the capacity, counting 0 where it does not.
    """

    mean: float
    low: float
    high: float
    exact: bool
    episodes: int
    overflow: float
    std: float | None = None
    overtime: float = 0.0

    @property
    def margin(self) -> float:
        """Half the width of the interval around the mean. It is 0 if the mean is exact."""
        return self.high - self.mean

    @classmethod
    def known(cls, mean: float, overflow: float, overtime: float = 0.0) -> "Evaluation":
        """Return the evaluation of a policy whose means were computed exactly."""
        return cls(mean, low=mean, high=mean, exact=True, episodes=0, overflow=overflow, overtime=overtime)

    @classmethod
    def of(cls, episodes: Episodes, at_stake: float = 0.0) -> "Evaluation":
        """Return the evaluation that some episodes give.

        Args:
            episodes: The episodes that were played.
            at_stake: How much an event that was never seen could change an episode's total. The mean total is taken
                instead if it is more. This matters only if all the totals are the same.
        """
        from scipy.special import stdtrit

        totals = episodes.totals
        count = len(totals)
        mean = float(totals.mean())
        std = None
        margin = math.inf
        if count > 1:
            # Scaling by a power of two is exact, and keeps the squares of tiny totals from underflowing.
            scale = 2.0 ** math.frexp(float(abs(totals).max()))[1]
            std = scale * float((totals / scale).std(ddof=1))
            margin = float(stdtrit(count - 1, 1 - MISS / 2)) * std / math.sqrt(count)
            if std <= _NO_SPREAD * abs(mean):
                chance_of_unseen_event = 1 - MISS ** (1 / count)
                margin = chance_of_unseen_event * max(abs(mean), at_stake)
        return cls(
            mean,
            low=mean - margin,
            high=mean + margin,
            exact=False,
            episodes=count,
            overflow=float(episodes.overflows.mean()),
            std=std,
            overtime=float(episodes.overtimes.mean()),
        )


def most_at_stake(instance: Instance) -> float:
    """Return the most that one rare event is taken to be worth: the highest reward, or the cost of an overrun."""
    return max(float(instance.table.reward_high.max()), instance.table.stakes.cost)


def default_episodes(instance: Instance) -> int:
    """Return how many episodes `evaluate` simulates unless it is told. They are fewer if the items are many."""
    table = instance.table
    count = len(instance.items)
    sums_of_sizes = np.add.reduceat(table.ticks, table.offsets[:-1], dtype=float)
    if table.kinds is not None:
        sums_of_sizes = sums_of_sizes[table.kinds]
    typical_size = float(sums_of_sizes.sum() / table.counts.sum())
    steps = min(count, table.capacity / max(typical_size, 1) + 1)
    episodes = _DEFAULT_DRAWS / count / max(steps / _LONG_EPISODE, 1)
    return int(min(max(episodes, _FEWEST_EPISODES), _MOST_EPISODES))


def evaluate(
    policy: Any,
    env: Any,
    state: State | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    *,
    halted: Halted = never,
) -> Evaluation:
    """Return the value of a policy: exact where that is feasible, and otherwise by Monte Carlo.

    An env with a wrapper or subclass of its own, or with items that are functions, is played step by step.

    Args:
        policy: A plan's policy, a Stable-Baselines3 model, or any object with such a model's `predict` method.
        env: An env, an Instance or a Simulator. It is left untouched.
        state: The state to start from. None is the empty knapsack.
        episodes: Simulate this many episodes, even if the exact value could be found.
        seed: The seed of the draws, which do not depend on the policy. None counts as 0.
        halted: A function that is asked now and then. Once it answers true, the episodes simulated so far must do.

    Example:
        >>> import planners, skp_env
        >>> instance = skp_env.load("paper")
        >>> result = evaluate(planners.Greedy().plan(instance).policy, instance)
        >>> result.exact, round(result.mean, 3)
        (True, 4.336)
    """
    env = simulated_env(env) if isinstance(env, Simulator) else cloning.as_env(env)
    check_seed(seed)
    instance = cloning.core(env).instance
    actor = Actor(policy, instance.table)
    remaining, used = instance.table.locate(state)
    needs_real_env = bool(cloning.changes(env) or instance.functions)

    if episodes is None and needs_real_env:
        episodes = default_episodes(instance) // _REAL_ENV_SLOWDOWN
    elif episodes is None:
        if exact := exact_value(actor, instance.scoring_table, remaining, used, halted=halted):
            return Evaluation.known(*exact)
        episodes = default_episodes(instance)
    episodes = whole(episodes, "episodes", 1)

    seed = int(seed or 0)
    if needs_real_env:
        played = roll_out(actor, env, state, episodes, seed)
    else:
        [played] = simulate_all([actor], instance, state, episodes, seed, halted)
    return Evaluation.of(played, most_at_stake(instance))
