"""Answers found the slow way, in fractions, from the items as given."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from planners.problem import Model
from skp_env import InputError, Instance, Item, State


def exact(value):
    return Fraction(value).limit_denominator(10**9)


def outcomes(item, setup=None):
    """(size, mean reward, probability) triples of an item with finitely many sizes."""
    if item.outcomes:
        rows = zip(item.outcomes.sizes, item.outcomes.rewards, item.outcomes.probabilities, strict=True)
    else:
        rows = (
            (s, item.reward.expectation(), p) for s, p in zip(item.size.values, item.size.probabilities, strict=True)
        )
    return [(exact(size) + exact(setup or 0), float(reward), float(p)) for size, reward, p in rows]


def may_start(rows, remaining, max_risk, pays=False):
    risk = sum(p for size, _, p in rows if size > remaining)
    possible = any(size <= remaining for size, _, _ in rows) or (pays and remaining > 0)
    return possible and (max_risk is None or risk <= max_risk + 1e-12)


def overrun_reward(instance, size, reward, remaining):
    cost = (instance.overrun_cost or 0) + (instance.overtime_rate or 0) * float(size - remaining)
    return reward * instance.overrun_pays - cost


def has_stop(instance):
    return instance.overrun_pays or any(
        x is not None for x in (instance.overrun_cost, instance.overtime_rate, instance.max_overrun)
    )


def outcome(instance, policy=None, state=None):
    """The value, the chance to overrun and the mean overtime: of `policy`, or of an optimum that ignores max_overrun.

    A policy must play a legal action wherever there is one.
    """
    rows = {item.name: outcomes(item, instance.setup) for item in instance.items}

    def start(name, remaining, used):
        total = np.zeros(3)
        for size, reward, p in rows[name]:
            if size <= remaining:
                total += p * (best(remaining - size, used | {name}) + np.array([reward, 0, 0]))
            else:
                total += p * np.array([overrun_reward(instance, size, reward, remaining), 1, float(size - remaining)])
        return total

    @cache
    def best(remaining, used):
        rules = remaining, instance.max_risk, instance.overrun_pays
        legal = [name for name in rows if name not in used and may_start(rows[name], *rules)]
        legal += [None] if legal and has_stop(instance) else []
        if legal and policy is not None:
            observation = np.array([float(remaining) / instance.capacity, *(name in used for name in rows)])
            chosen = [*rows, None][int(policy.predict(observation)[0])]
            assert chosen in legal
            legal = [chosen]
        options = (np.zeros(3) if name is None else start(name, remaining, used) for name in legal)
        return max(options, key=lambda option: option[0], default=np.zeros(3))

    state = state or State(instance.capacity)
    return best(exact(state.remaining), frozenset(state.used)).tolist()


def brute_force(instance, policy=None, state=None):
    """v*, or the value of `policy`."""
    return outcome(instance, policy, state)[0]


STAKES = [
    {"overrun_cost": 3},
    {"overtime_rate": 1.5},
    {"overrun_pays": True},
    {"overrun_cost": 0},
    {"overrun_cost": 1, "overtime_rate": 0.5},
    {"overrun_cost": 2.5, "overrun_pays": True},
    {"overtime_rate": 2, "overrun_pays": True},
    {"overrun_cost": 1, "overtime_rate": 1, "overrun_pays": True, "setup": 0.3},
    {"setup": 0.5},
]


def staked_instance(seed, most_items=4, **more):
    """`random_instance`, with each of `STAKES` in turn."""
    try:
        return replace(random_instance(seed // 2, most_items), **STAKES[seed % len(STAKES)] | more)
    except InputError:
        return staked_instance(seed + 1001 * len(STAKES), most_items, **more)


def random_instance(seed, most_items=4):
    """A small instance. Among them are size 0, reward 0, reward tied to size, twins, max_risk and items too large."""
    rng = np.random.default_rng(seed)
    unit = [1, 0.1, 0.25][seed % 3]
    items = []
    for k in range(rng.integers(1, most_items + 1)):
        sizes = (rng.choice(np.arange(seed % 2, 11), rng.integers(1, 4), replace=False) * unit).round(2)
        chances = rng.dirichlet(np.ones(len(sizes)))
        kind = rng.integers(5)
        if kind == 0 and items:
            items.append(Item(f"i{k}", items[-1].size, items[-1].reward, outcomes=items[-1].outcomes))
        elif kind == 1:
            items.append(
                Item(f"i{k}", outcomes=list(zip(sizes, rng.integers(0, 10, len(sizes)), chances, strict=True)))
            )
        else:
            low = float(rng.integers(0, 8))
            reward = low if kind == 2 else {"distribution": "uniform", "low": low, "high": low + rng.integers(1, 5)}
            items.append(Item(f"i{k}", {"values": sizes, "probabilities": chances}, reward))
    try:
        return Instance(round(rng.integers(4, 16) * unit, 2), items, max_risk=0.3 if seed % 7 == 0 else None)
    except InputError:
        return random_instance(seed + 10_007, most_items)


def order_value(instance, names):
    """What starting each item in turn earns, until one overflows or may not start."""
    rows = {item.name: outcomes(item) for item in instance.items}

    def value(remaining, rest):
        if not rest or not may_start(rows[rest[0]], remaining, instance.max_risk):
            return 0.0
        return sum(
            p * (paid + value(remaining - size, rest[1:])) for size, paid, p in rows[rest[0]] if size <= remaining
        )

    return value(exact(instance.capacity), tuple(names))


def model_of(instance):
    """Not a reference: the arrays that the solvers under test take."""
    return Model.at_state(instance.table, *instance.table.locate(None))


def never():
    return False
