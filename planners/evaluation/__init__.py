"""What a policy is worth."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.evaluation.actor import Actor
from planners.evaluation.forward import exact_value
from planners.evaluation.rollouts import Episodes, roll_out, simulate_all
from planners.run import check_seed
from skp_env import Instance, Simulator, State
from skp_env.base.errors import whole
from skp_env.simulation import cloning
from skp_env.simulation.simulator import simulated_env


@dataclass(frozen=True)
class Evaluation:
    """A policy's expected total reward, net of what overruns cost.

    Attributes:
        low, high: Student's 95% interval for the mean, which is an estimate and no guarantee. Both are the
            mean if that is exact. If all episodes paid the same, it allows for an event too rare to have been seen.
        episodes: 0 if exact.
        overflow: The chance that an episode ends in an overflow.
        std: Of one episode's total. None if the mean is exact, since no episode was played.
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
        """Of a policy whose means were computed."""
        return cls(mean, mean, mean, True, 0, overflow, None, overtime)

    @classmethod
    def of(cls, episodes: Episodes, at_stake: float = 0.0) -> "Evaluation":
        """From episodes that were played. A rare event may cost their whole mean, or `at_stake` if that is more."""
        from scipy.special import stdtrit

        n, mean, overflow = len(episodes.totals), float(episodes.totals.mean()), float(episodes.overflows.mean())
        overtime = float(episodes.overtimes.mean())
        if n == 1:
            return cls(mean, -math.inf, math.inf, False, n, overflow, None, overtime)
        # In units of a power of two, so that tiny totals keep their squares.
        unit = 2.0 ** math.frexp(float(abs(episodes.totals).max()))[1]
        std = unit * float((episodes.totals / unit).std(ddof=1))
        half = float(stdtrit(n - 1, 0.975)) * std / math.sqrt(n)
        if std <= 1e-12 * abs(mean):
            half = (1 - 0.05 ** (1 / n)) * max(abs(mean), at_stake)
        return cls(mean, mean - half, mean + half, False, n, overflow, std, overtime)


def default_episodes(instance: Instance) -> int:
    """Fewer for many items and long episodes, where one costs more and its total varies less."""
    table, count = instance.table, len(instance.items)
    rows = slice(None) if table.kinds is None else table.kinds
    typical = np.add.reduceat(table.ticks, table.offsets[:-1], dtype=float)[rows].sum() / table.counts.sum()
    steps = min(count, table.capacity / max(float(typical), 1) + 1)
    return int(min(max(4e6 / count / max(steps / 50, 1), 400), 20_000))


def evaluate(
    policy: Any,
    env: Any,
    state: State | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    *,
    halted: Callable[[], object] = bool,
) -> Evaluation:
    """The value of a policy, or of a Stable-Baselines3 model, from `state` or else from an empty knapsack.

    Exact where that is feasible, unless `episodes` is given. Otherwise Monte Carlo, on draws that depend on
    `seed` (0 if None) and not on the policy. An env with a wrapper or subclass of its own, or with items that
    are functions, is played for real. `env` is left untouched. `halted` is asked now and then, and a true
    answer makes do with the episodes simulated so far.
    """
    env = simulated_env(env) if isinstance(env, Simulator) else cloning.as_env(env)
    check_seed(seed)
    instance = cloning.core(env).instance
    actor, start = Actor(policy, instance.table), instance.table.locate(state)
    real = bool(cloning.changes(env) or instance.functions)
    if episodes is None and not real and (exact := exact_value(actor, instance.scoring_table, *start, halted=halted)):
        return Evaluation.known(*exact)
    if episodes is None:
        episodes = default_episodes(instance) // (10 if real else 1)
    episodes, seed = whole(episodes, "episodes", 1), int(seed or 0)
    if real:
        played = roll_out(actor, env, state, episodes, seed)
    else:
        played = simulate_all([actor], instance, state, episodes, seed, halted)[0]
    return Evaluation.of(played, max(float(instance.table.reward_high.max()), instance.table.stakes.cost))
