"""What a plan's bounds leave out: that a log is only a sample, and that sizes were rounded."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from planners.evaluation.actor import Actor
from planners.evaluation.draws import generator
from planners.evaluation.estimates import episodes_for
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.kernels import draw_together
from planners.evaluation.limit import priced
from planners.evaluation.rollouts import play
from planners.exact import solver
from planners.halting import Halt, Halted, heed
from planners.history.folds import FOLDS, Folds
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import ROUNDING
from planners.solving.bounds import FULL, QUICK, Bounds
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_SMALL_LOG = 20_000
"""Rows, below which the split is repeated, since one split of few rows says little."""

_LEAST_ROUNDS = 3
_ITEM_ROUNDS = 250
"""Items times rounds of folds: the fewer the items, the more a round varies and the less it costs."""

_SETTLED = 0.005
"""A margin, as a share of the value, that is not worth further rounds."""

_FOLD_LIMIT = QUICK._replace(work=QUICK.work / 10)
_CLOSE_ENOUGH = 0.02
"""The gap at which a fold's search ends. What that misses is added back."""


class Validated(NamedTuple):
    """What a plan can be expected to earn on rows that it has not seen, and its chance to overrun there.

    `margin` is for the luck of the splits and the draws, at 95%. It leaves out the luck of the log itself.
    """

    value: float
    margin: float
    overflow: float


def unrounded_upper(plan: Plan, halted: Halted = bool) -> float | None:
    """An upper bound on the optimum with no size rounded. None if none is, if an item is a function, or if halted."""
    if plan.instance.grid_step is None or plan.instance.functions or halted():
        return None
    table = plan.instance.rounded_down().table
    model, upper = _priced_model(plan, table), 0.0
    if model.count:
        bounds = Bounds(model, FULL, halted)
        with suppress(Halt):
            if not bounds.solve_exactly():
                bounds.improve_upper()
        upper = bounds.upper
    return (upper + (plan.overrun_price or 0) * (plan.instance.max_overrun or 0)) * (1 + ROUNDING)


def cross_validate(plan: Plan, promised: float, seed: int = 0, halted: Halted = bool) -> Validated | None:
    """Plan on some of each item's rows and play on the others. `promised` is the plan's value on all the rows.

    None unless an item has two rows or more, or if halted before two folds. Each fold's plan sees fewer rows than
    the real one, so this leans low. It is also made in less time, so what the real one gains by that is added.
    """
    instance, rng = plan.instance, generator(seed)
    if not can_validate(plan) or halted():
        return None
    folds, rounds = Folds(instance), list[list[tuple[float, float]]]()
    items, episodes = len(instance.items), max(episodes_for(instance) // FOLDS, 1)
    most_rounds = max(_ITEM_ROUNDS // items, _LEAST_ROUNDS) if folds.rows < _SMALL_LOG and items <= 1000 else 1
    with suppress(Halt):
        quick = _worth(plan, _quick_policy(plan, instance.table, halted), instance.table, FOLDS * episodes, rng)[0]
        while len(rounds) < most_rounds and not _settled(rounds):
            rounds.append([])
            for training, held_out in folds.split(rng):
                rounds[-1].append(_worth(plan, _quick_policy(plan, training, halted), held_out, episodes, rng))
    figures = [fold for each in rounds for fold in each]
    if len(figures) < 2:
        return None
    value, overflow = np.mean(figures, axis=0).tolist()
    value = value + promised - quick if promised >= quick else min(value, promised)
    return Validated(value, _margin(rounds), overflow)


def _margin(rounds: list[list[tuple[float, float]]]) -> float:
    """By the whole rounds. If they are too few, by the folds, which overstates it: their errors partly cancel."""
    values = [np.mean(each, axis=0)[0] for each in rounds if len(each) == FOLDS]
    if len(values) < _LEAST_ROUNDS:
        values = [value for each in rounds for value, _ in each]
    return float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values)))


def _settled(rounds: list[list[tuple[float, float]]]) -> bool:
    return len(rounds) >= _LEAST_ROUNDS and _margin(rounds) <= _SETTLED * abs(np.mean(rounds, axis=(0, 1))[0])


def can_validate(plan: Plan) -> bool:
    return not plan.instance.functions and any(item.logged_rows > 1 for item in plan.instance.items)


def _priced_model(plan: Plan, table: Table) -> Model:
    return Model.at_state(priced(table, plan.overrun_price or 0), *table.locate(plan.state))


def _quick_policy(plan: Plan, table: Table, halted: Halted) -> Policy:
    heed(halted)
    model = _priced_model(plan, table)
    if not model.count:
        return model.in_order()
    if found := solver.solve(model, halted, QUICK):
        return found[0].policy
    bounds = Bounds(model, _FOLD_LIMIT, halted)
    bounds.improve_policy(lambda found: found.gap <= _CLOSE_ENOUGH * found.upper)
    return bounds.lower.policy


def _worth(plan: Plan, policy: Policy, table: Table, episodes: int, rng: np.random.Generator) -> tuple[float, float]:
    """The value and the chance to overrun, if the table is true. Each size pays its mean reward."""
    actor, (remaining, used) = Actor(policy, table), table.locate(plan.state)
    if known := exact_value(actor, table, remaining, used, WORK / 60):
        return known.value, known.overflow
    items, means = np.arange(len(used)), _mean_rewards(table)
    sizes, rewards = np.empty((2, len(used), episodes))
    rows = items if table.kinds is None else table.kinds
    draw_together(
        rng, items, rows, table.offsets, table.probabilities, table.lengths, means, np.zeros(len(used)), sizes, rewards
    )
    played = play(actor, remaining, used, sizes, rewards)
    return float(played.totals.mean()), float(played.overflows.mean())


def _mean_rewards(table: Table) -> Array:
    return np.divide(table.gains, table.probabilities, out=np.zeros(len(table.gains)), where=table.probabilities > 0)
