"""Two checks on what a plan's bounds leave out: that a log is only a sample, and that sizes were rounded."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners import solving
from planners.evaluation.actor import Actor
from planners.evaluation.draws import generator
from planners.evaluation.estimates import episodes_for
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.kernels import draw_together
from planners.evaluation.limit import priced
from planners.evaluation.rollouts import play
from planners.halting import Halt, Halted, heed, never
from planners.history.folds import FOLDS, Folds, ForecastFolds
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import ROUNDING
from skp_env.problem.table import Table

_LARGE_LOG_ROWS = 20_000
"""A log with fewer rows is split several times, in rounds, since one split of few rows says little."""

_LARGE_LOG_ITEMS = 1000
"""A log with more items is split only once, since their errors cancel and each plan is slow."""

_LEAST_ROUNDS = 3
"""A smaller log gets at least this many rounds, which is the fewest whose scatter tells anything."""

_MOST_ITEM_ROUNDS = 250
"""The most items × rounds. The fewer the items, the more a round varies and the less it costs."""

_SETTLED = 0.005
"""A margin of this share of the value is not worth further rounds."""

_FOLD_EFFORT = replace(solving.QUICK, gap=0.02)
"""A fold's search may end early, since what it misses is measured on all the rows and added back."""

_FOLD_WORK = WORK / 60
"""A fold's policy is scored exactly if that takes at most this much work, and is simulated otherwise."""


class Validated(NamedTuple):
    """What a plan can be expected to do on rows that it has not seen.

    Attributes:
        value: Its mean reward there.
        margin: The half-width of a 95% interval for the luck of the splits and the draws, but not of the log itself.
        overflow: Its chance of overrunning there.
    """

    value: float
    margin: float
    overflow: float


class _FoldScore(NamedTuple):
    """A policy's value and its chance of overrunning, on one table."""

    value: float
    overflow: float


def unrounded_upper(plan: Plan, halted: Halted = never) -> float | None:
    """Return an upper bound on the optimum if no size were rounded.

    It is None if no size was rounded, if an item is a function, or if there is no time.
    """
    instance = plan.instance
    if instance.grid_step is None or instance.functions or halted():
        return None
    model = _priced_model(plan, instance.rounded_down().table)
    upper = solving.solve(model, solving.UPPER_BOUND, halted).upper
    # Under max_overrun, the optimum at any price of an overrun, plus that price times the limit, is an upper bound.
    upper += (plan.overrun_price or 0) * (instance.max_overrun or 0)
    return upper * (1 + ROUNDING)


def can_validate(plan: Plan) -> bool:
    """Say whether the plan's instance has rows that can be split."""
    if ForecastFolds.can_split(plan.instance):
        return True
    return not plan.instance.functions and any(item.logged_rows > 1 for item in plan.instance.items)


def cross_validate(plan: Plan, promised: float, seed: int = 0, halted: Halted = never) -> Validated | None:
    """Plan on some of each item's rows, and play on the others. A forecast is fitted anew to each fold's rows.

    Each fold's plan sees fewer rows than the real one, so the result leans low. It is also made with less effort, so
    what the real plan gains by its effort is added. The result is None if no item has two rows, or if there is no
    time for two folds.

    Args:
        promised: The plan's value on all the rows.
    """
    if not can_validate(plan) or halted():
        return None
    instance = plan.instance
    rng = generator(seed)
    folds = ForecastFolds(instance) if ForecastFolds.can_split(instance) else Folds(instance)
    episodes = max(episodes_for(instance) // FOLDS, 1)
    most_rounds = 1
    if folds.rows < _LARGE_LOG_ROWS and len(instance.items) <= _LARGE_LOG_ITEMS:
        most_rounds = max(_MOST_ITEM_ROUNDS // len(instance.items), _LEAST_ROUNDS)

    rounds: list[list[_FoldScore]] = []
    with suppress(Halt):
        policy = _quick_policy(plan, instance.table, halted)
        quick_value = _score(plan, policy, instance.table, FOLDS * episodes, rng).value
        while len(rounds) < most_rounds and not _is_settled(rounds):
            rounds.append([])
            for training, held_out in folds.split(rng):
                policy = _quick_policy(plan, training, halted)
                rounds[-1].append(_score(plan, policy, held_out, episodes, rng))
    scores = [score for each in rounds for score in each]
    if len(scores) < 2:
        return None

    value, overflow = np.mean(scores, axis=0).tolist()
    if promised >= quick_value:
        value += promised - quick_value
    else:
        value = min(value, promised)
    return Validated(value, _margin(rounds), overflow)


def _margin(rounds: list[list[_FoldScore]]) -> float:
    """Return the half-width of Student's 95% interval, from the means of the complete rounds.

    If those are too few it goes by the single folds. That overstates the margin, since their errors partly cancel.
    """
    # SciPy takes long to import, and most commands do not come here.
    from scipy.special import stdtrit

    values = [float(np.mean([score.value for score in each])) for each in rounds if len(each) == FOLDS]
    if len(values) < _LEAST_ROUNDS:
        values = [score.value for each in rounds for score in each]
    standard_error = np.std(values, ddof=1) / np.sqrt(len(values))
    return float(stdtrit(len(values) - 1, 0.975) * standard_error)


def _is_settled(rounds: list[list[_FoldScore]]) -> bool:
    if len(rounds) < _LEAST_ROUNDS:
        return False
    mean = float(np.mean([score.value for each in rounds for score in each]))
    return _margin(rounds) <= _SETTLED * abs(mean)


def _priced_model(plan: Plan, table: Table) -> Model:
    """Return a table's model at the plan's state. Under max_overrun, an overrun also costs the plan's own price."""
    return Model.at_state(priced(table, plan.overrun_price or 0), *table.locate(plan.state))


def _quick_policy(plan: Plan, table: Table, halted: Halted) -> Policy:
    """Return a policy for a table. It raises `Halt` rather than return one whose search was cut short."""
    heed(halted)
    solved = solving.solve(_priced_model(plan, table), _FOLD_EFFORT, halted)
    heed(halted)
    return solved.policy


def _score(plan: Plan, policy: Policy, table: Table, episodes: int, rng: np.random.Generator) -> _FoldScore:
    """Score a policy from the plan's state as if the table were true. Each size pays its mean reward."""
    actor = Actor(policy, table)
    remaining, used = table.locate(plan.state)
    exact = exact_value(actor, table, remaining, used, _FOLD_WORK)
    if exact:
        return _FoldScore(exact.value, exact.overflow)

    items = np.arange(len(used))
    kinds = items if table.kinds is None else table.kinds
    chances = table.probabilities
    mean_rewards = np.divide(table.gains, chances, out=np.zeros(len(chances)), where=chances > 0)
    no_noise = np.zeros(len(items))
    sizes = np.empty((len(items), episodes))
    rewards = np.empty((len(items), episodes))
    draw_together(rng, items, kinds, table.offsets, chances, table.lengths, mean_rewards, no_noise, sizes, rewards)
    played = play(actor, remaining, used, sizes, rewards)
    return _FoldScore(float(played.totals.mean()), float(played.overflows.mean()))
