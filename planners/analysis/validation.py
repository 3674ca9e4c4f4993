"""What a plan's bounds leave out: that a log is only a sample, and that sizes were rounded."""

from dataclasses import replace

import numpy as np

from planners.bracket.solving.bounds import FULL, QUICK, Bounds
from planners.evaluation import default_episodes
from planners.evaluation.actor import Actor
from planners.evaluation.rollouts import generator, play
from planners.problem import Model
from planners.run import ROUNDING
from skp_env import InputError, Instance, Item, State
from skp_env.base.arrays import Array
from skp_env.problem.item import Outcomes

_FOLDS = 5
_SMALL_LOG = 20_000
"""Rows, below which the split is repeated, since one split of few rows says little."""


def _never() -> bool:
    return False


def _bounds(instance: Instance, state: State | None, quick: bool) -> Bounds | None:
    model = Model.at_state(instance.table, *instance.table.locate(state))
    return Bounds(model, QUICK if quick else FULL, _never) if model.count else None


def unrounded_upper(instance: Instance, state: State | None = None) -> float | None:
    """An upper bound on the optimum with no size rounded; None if none is, or if an item is a function."""
    if instance.grid_step is None or instance.functions:
        return None
    bounds = _bounds(instance.rounded_down(), state, quick=False)
    if bounds and not bounds.solve_exactly():
        bounds.improve_upper()
    return bounds.upper * (1 + ROUNDING) if bounds else 0.0


def cross_validate(instance: Instance, state: State | None = None, seed: int = 0) -> float | None:
    """What planning on some of each item's rows earns on the others. None unless an item has two rows or more.

    An item with one row has it on both sides. Each plan sees fewer rows than the real one, so this leans low.
    """
    rows = [item.logged_rows for item in instance.items if item.logged_rows]
    if max(rows, default=0) < 2 or instance.functions:
        return None
    rng, values = generator(seed), []
    folds = min(_FOLDS, max(rows))
    logs = {id(item.outcomes): item.outcomes for item in instance.items if item.logged_rows > 1}
    for _ in range(3 if sum(rows) < _SMALL_LOG and len(rows) <= 1000 else 1):
        shuffles = {key: rng.permutation(len(log.sizes)) for key, log in logs.items()}
        for fold in range(folds):
            # Copies of an item share their rows, and so their split.
            held = {key: order % min(folds, len(order)) == fold % len(order) for key, order in shuffles.items()}
            values.append(_held_out_value(instance, state, held, rng))
    return float(np.mean(values))


def _held_out_value(instance: Instance, state: State | None, held: dict[int, Array], rng: np.random.Generator) -> float:
    def seen(item: Item) -> Item:
        if id(item.outcomes) not in held:
            return item
        rest = ~held[id(item.outcomes)]
        return Item(item.name, outcomes=Outcomes(item.outcomes.sizes[rest], item.outcomes.rewards[rest]))

    try:
        training = replace(instance, items=[seen(item) for item in instance.items])
    except InputError:
        # By these rows nothing ever fits.
        return 0.0
    bounds = _bounds(training, state, quick=True)
    if bounds is None:
        return 0.0
    if not bounds.solve_exactly():
        bounds.try_recipe(bounds.first_window())

    table, episodes = training.table, default_episodes(instance) // _FOLDS
    sizes, rewards = np.empty((2, len(instance.items), episodes))
    for k, item in enumerate(instance.items):
        if id(item.outcomes) in held:
            picked = rng.choice(np.flatnonzero(held[id(item.outcomes)]), episodes)
            sizes[k], rewards[k] = (
                instance.rounding.sizes(item.outcomes.sizes[picked]),
                item.outcomes.rewards[picked],
            )
        else:
            index, rewards[k] = instance.samplers[k].many(rng, episodes)
            sizes[k] = instance.table.values[instance.table.span(k)][index]
    ticks = np.rint(sizes * table.per_unit)
    return float(play(Actor(bounds.lower.policy, table), *table.locate(state), ticks, rewards)[0].mean())
