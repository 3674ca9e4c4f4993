"""No false certificate: hard numbers, against exact fractions."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import quad

import planners
import skp_env
from planners import Bracket, Budget, Exact, evaluate, registry
from planners.run import Run
from skp_env import InputError, Instance, Item
from tests.reference import staked_instance


def in_fractions(instance, policy=None):
    """v*, or a policy's value, from the shortest decimals that name the given numbers."""

    def exact(number):
        return Fraction(repr(float(number or 0)))

    rows = [
        list(
            zip(*(map(exact, c) for c in (i.outcomes.sizes, i.outcomes.rewards, i.outcomes.probabilities)), strict=True)
        )
        for i in instance.items
    ]
    cost, rate, table = exact(instance.overrun_cost), exact(instance.overtime_rate), instance.table

    @cache
    def value(left, ticks, used):
        legal = [
            k
            for k in range(len(rows))
            if k not in used and (min(rows[k])[0] <= left or (instance.overrun_pays and left))
        ]
        if policy is not None:
            legal = [
                k for k in policy.choose(np.array([ticks]), np.isin(range(len(rows)), list(used))[None]) if k in legal
            ]
        options = [Fraction(0)] * (policy is None or not legal)
        for k in legal:
            own = dict(zip(table.values[table.span(k)], table.ticks[table.span(k)].tolist(), strict=True))
            options.append(
                sum(
                    p
                    * (
                        r + value(left - s, ticks - own[float(s)], used | {k})
                        if s <= left
                        else r * instance.overrun_pays - cost - rate * (s - left)
                    )
                    for s, r, p in rows[k]
                )
            )
        return max(options)

    return value(exact(instance.capacity), table.capacity, frozenset())


def hard_instance(seed):
    """Rewards from 1e-300 to 1e100, chances down to 1e-9, and sizes that add up to within a tick of the capacity."""
    rng = np.random.default_rng(seed)
    part, power = int(rng.choice([1, 10**6, 10**11, 10**12, 10**13])), int(rng.choice([0, 0, -3, -60, 40]))
    scale, spread = rng.choice([-300, -170, 0, 0, 90]), rng.choice([0, 9])
    items = []
    for k in range(rng.integers(2, 5)):
        sizes = np.unique(np.maximum(rng.integers(1, 8, 3) * part + rng.integers(-1, 2, 3), 0))
        rare = 10.0 ** -rng.integers(1, 10, len(sizes) - 1) * 4
        chances = rng.permutation(np.append(rare, 1 - rare.sum()))
        rewards = rng.integers(1, 10, len(sizes)) * 10.0 ** (scale + rng.integers(spread + 1, size=len(sizes)))
        items.append(
            Item(f"i{k}", outcomes=list(zip([float(f"{s}e{power}") for s in sizes], rewards, chances, strict=True)))
        )
    stakes = {}
    if seed % 2:
        rate = min(10.0**scale / part / 10.0**power, 1e100) if abs(scale) < 100 else 0
        stakes = {
            "overrun_cost": 10.0 ** (scale + rng.integers(10)),
            "overtime_rate": rate,
            "overrun_pays": seed % 4 == 1,
        }
    return Instance(float(f"{8 * part}e{power}"), items, **stakes)


@pytest.mark.parametrize(("name", "count"), [("exact", 400), ("auto", 100), ("bracket", 60), ("opstok", 120)])
def test_bounds_hold_at_every_scale(name, count):
    checked = 0
    for seed in range(0, count, 1 if registry.PLANNERS[name].supports else 2):
        try:
            instance = hard_instance(seed)
        except InputError as error:
            assert "too few to tell whether they fit" in str(error) or "too small to add up" in str(error)
            continue
        settings = {"delta": 1e-4} if registry.accepts(name, "delta") else {}
        plan = registry.create(name, seed, **settings).plan(instance, budget=Budget(samples=20_000, policies=200))
        optimum, value = in_fractions(instance), in_fractions(instance, plan.policy)
        # An exact plan gives one float for both bounds, and so cannot be widened.
        slack = (
            Fraction(1e-11)
            * (optimum + Fraction(instance.table.reward_high.max()) * instance.table.stops)
            * (plan.status == "exact")
        )
        assert Fraction(plan.lower) - slack <= value <= optimum <= Fraction(plan.upper) + slack, seed
        checked += 1
    assert checked > 0.35 * count


@pytest.mark.parametrize(
    ("sizes", "value"),
    [([10**13 + 1, 10**13], 4), ([10**13 + 1, 10**13 - 1], 8), ([10**13 + 6, 10**13 - 6], 8), ([2 * 10**13 + 1, 3], 4)],
)
@pytest.mark.parametrize("resolution", [None, 1])
def test_rounding_to_ticks_lets_in_what_fits_and_no_more(sizes, value, resolution):
    items = [Item(str(k), size if size > 100 else 10**9 + size, 4) for k, size in enumerate(sizes)]
    assert Exact().plan(Instance(2e13, items, resolution=resolution)).upper == value


def test_sizes_that_no_rounding_judges_rightly_are_refused():
    with pytest.raises(InputError, match="too few to tell whether they fit"):
        Instance(2e13, [Item("a", [10**13 + 1, 10**13 + 2], 4), Item("b", 10**13 - 1, 4)])


def test_sizes_that_add_up_to_the_capacity_in_floats_all_fit():
    for seed in range(30):
        sizes = np.random.default_rng(seed).random(5)
        assert Exact().plan(Instance(sizes.sum(), [Item(str(k), s, 1) for k, s in enumerate(sizes)])).upper == 5


@pytest.mark.parametrize(
    ("spec", "log_density"),
    [
        ({"distribution": "normal", "mean": 1e8, "sd": 1e8}, lambda x: x / 1e8 - x * x / 2e16),
        ({"distribution": "normal", "mean": -3e7, "sd": 1e6}, lambda x: -x * 3e-5 - x * x / 2e12),
        ({"distribution": "normal", "mean": 130, "sd": 2}, lambda x: (900 - (x - 130) ** 2) / 8),
        ({"distribution": "exponential", "mean": 9e7}, lambda x: -x / 9e7),
        (
            {"distribution": "lognormal", "median": 1e30, "sigma": 6},
            lambda x: -math.log(x) - math.log(x / 1e30) ** 2 / 72,
        ),
    ],
)
def test_truncated_means_keep_their_digits(spec, log_density):
    mass, moment = (
        quad(lambda x, k=k: x**k * math.exp(log_density(x)), 0, 100, epsabs=0, epsrel=1e-12, limit=500)[0]
        for k in (0, 1)
    )
    assert Item("a", 1, spec | {"low": 0, "high": 100}).reward.expectation() == pytest.approx(moment / mass, rel=1e-11)


def test_tiny_rewards_are_drawn_and_scored_like_ordinary_ones():
    def scored(scale):
        reward = {"distribution": "triangular", "low": 0, "mode": scale, "high": 4 * scale}
        instance = Instance(1, [Item("a", 1, reward)])
        found = evaluate(Exact().plan(instance).policy, instance, episodes=100)
        return [found.mean / scale, found.std / scale]

    assert scored(1e-200) == pytest.approx(scored(1))


def test_bounds_that_cross_are_never_certified():
    run = Run("bracket", {}, Instance(1, [Item("a", [1, 2], 10)]), None, None)
    plan = run.certify(run.model().in_order(), 6, 4, 100)
    assert (plan.status, plan.lower, plan.upper) == ("stopped", 0, pytest.approx(10)) and "crossed" in plan.note


def test_a_step_limit_is_read_and_not_probed_for():
    items = [*Item("a", {0: 0.01, 11: 0.99}, 1).copies(6), *Item("b", [0, 1], 10).copies(4)]
    for planner in Bracket(), Exact():
        with pytest.raises(InputError, match="TimeLimit"):
            planner.plan(gym.make("StochasticKnapsack-v0", instance=Instance(10, items), max_episode_steps=3))
        assert planner.plan(gym.make("StochasticKnapsack-v0", max_episode_steps=3)).upper > 4.42


def test_the_longest_episode_is_that_of_the_best_order():
    for seed in range(150):
        table = (
            replace(staked_instance(seed, 5), max_risk=None).table if seed % 2 else staked_instance(14 * seed, 5).table
        )
        longest = 0
        for order in permutations(range(len(table.names))):
            left = table.capacity - np.cumsum([0, *table.ticks[table.starts[list(order)]]])[:-1]
            longest = max(longest, np.cumprod(left >= table.needs[list(order)]).sum())
        assert table.longest_episode == longest


def test_a_rare_event_that_no_episode_met_leaves_an_interval():
    instance = Instance(200, [*Item("small", 1, 1).copies(150), Item("rare", {1: 1 - 1e-6, 500: 1e-6}, 1)])
    found = evaluate(registry.create("random").plan(instance).policy, instance, episodes=300)
    assert (found.mean, found.overflow) == (151, 0) and found.low == pytest.approx(151 * 0.05 ** (1 / 300))


def test_copies_that_share_a_row_play_and_are_stored_like_those_that_do_not(monkeypatch, tmp_path):
    items = [*Item("a", [1, 2, 9], [1, 2]).copies(3), Item("c", 2, 1), *Item("b", outcomes=[(1, 1), (4, 6)]).copies(2)]
    plain = Instance(9, items, overrun_cost=1)
    monkeypatch.setattr(skp_env.problem.tabulate, "_SHARED_FROM", 1)
    shared = replace(plain)
    assert (len(plain.table.ticks), len(shared.table.ticks)) == (14, 6)
    for name in "exact", "greedy", "plug-in", "uct":
        ours, theirs = (registry.create(name).plan(each, budget=Budget(samples=500)) for each in (shared, plain))
        ours.save(tmp_path / "plan.skp")
        ours = planners.load(tmp_path / "plan.skp")
        assert ours.instance == plain and len(ours.instance.table.ticks) == 6
        for episodes in None, 50:
            assert evaluate(ours.policy, ours.instance, None, episodes) == evaluate(
                theirs.policy, plain, None, episodes
            )


def test_items_drawn_together_have_their_own_distributions(monkeypatch):
    uniform, beta = (
        {"distribution": "uniform", "low": 1, "high": 3},
        {"distribution": "beta", "a": 1, "b": 3, "low": 0, "high": 4},
    )
    items = [
        *Item("a", {1: 0.2, 3: 0.8}, uniform).copies(2),
        Item("b", outcomes=[(1, 9, 0.3), (9, 2, 0.7)]),
        Item("c", 1, beta),
    ]
    instance = Instance(7, items, overtime_rate=0.1, setup=0.5)
    policy = Exact().plan(instance).policy
    apart = evaluate(policy, instance, episodes=40_000)
    monkeypatch.setattr(planners.evaluation.draws, "_TOGETHER_FROM", 1)
    together = evaluate(policy, instance, episodes=40_000)
    assert together != apart and [together.mean, together.std] == pytest.approx([apart.mean, apart.std], rel=0.02)
