"""Blocks and the envelope of lines, against the exact solver on instances that are mostly copies."""

import numpy as np
import pytest

import planners
from planners import Auto, Exact, evaluate
from planners.display.advice import advise
from planners.exact.solution import Cost
from planners.solving import blocks, fluid
from planners.solving.upper import envelope
from skp_env import Instance, Item, StochasticKnapsackEnv
from tests.reference import model_of, never

LIMIT = Cost(1e8, 1e9, 1e7)
STAKES = [{}, {"overrun_cost": 30}, {"overtime_rate": 0.05}, {"overrun_pays": True}, {"max_risk": 0.5}, {"setup": 1}]


def drawn(seed, copies):
    """Two weighty items, and then copies of two small ones whose ratios are far apart."""
    rng, capacity = np.random.default_rng(seed), 6 * copies
    items = []
    for name in "vw":
        sizes = rng.integers(1, capacity // 3), rng.integers(capacity // 2, 3 * capacity // 2)
        items.append(Item(name, dict(zip(sizes, (0.6, 0.4), strict=True)), capacity * rng.uniform(0.3, 1)))
    for name, ratio in ("a", rng.uniform(1, 3)), ("b", rng.uniform(0.2, 1)):
        sizes = {rng.integers(0, 3): 0.5, rng.integers(3, 6): 0.45, rng.choice([9, 20, 99 * copies]): 0.05}
        items += Item(name, sizes, 3 * ratio).copies(copies)
    return Instance(capacity, items, **STAKES[seed % len(STAKES)])


@pytest.mark.parametrize("seed", range(36))
def test_both_bounds_hold_on_any_grid(seed):
    instance = drawn(seed, 12)
    model, optimum, rng = model_of(instance), Exact().plan(instance).lower, np.random.default_rng(seed)
    flagged, order = np.flatnonzero(model.items < 2).tolist(), model.by_ratio()
    chain = order[model.items[order] >= 2]
    for parts, fine, factor in (2, 1, 1), (4, 1, 3), (5, 2, 2):
        value, policy = blocks.solve_blocks(model, np.array_split(chain, parts), flagged, fine, factor, never)
        scored = evaluate(policy, instance)
        assert scored.low == scored.high and value <= scored.mean + 1e-9 <= optimum + 2e-9
    lines = envelope.Envelope(model, flagged, never)
    assert all(
        lines.unit * lines.bound_in_units(rng.normal(0.5, 1, 2), factor) >= optimum for factor in (1, 1, 2, 7, 30)
    )
    assert optimum <= envelope.bound(model, flagged, LIMIT, never) < np.inf


@pytest.mark.parametrize(
    "instance",
    [
        Instance(1500, [Item("w", 1040, 240), *Item("a", [1, 9], 30).copies(100)]),
        Instance(100, [Item("w", 75, 30), *Item("a", {0: 0.9, 30: 0.1}, 5).copies(150)]),
    ],
    ids=["luck leaves room for the flag", "the last overflow is free"],
)
def test_the_envelope_allows_for_what_a_fluid_cannot_do(instance):
    assert Exact().plan(instance).lower <= envelope.bound(model_of(instance), [0], LIMIT, never)


def test_a_block_is_rounded_once():
    """Ten items of size 1 pay 10, and leave 10 for the flag, which pays 50. Item by item, each would count as 5."""
    model = model_of(Instance(20, [Item("w", [10, 99], 100), *Item("a", 1, 1).copies(20)]))
    value, policy = blocks.solve_blocks(model, np.split(np.arange(1, 21), 4), [0], 1, 5, never)
    assert value == pytest.approx(60) and policy.next_item(20) == "a"
    assert policy.next_item(10, ["a"] * 10) == "w"


def test_the_envelope_sees_that_the_best_items_run_out():
    small = Item("a", 1, 3).copies(300) + Item("b", 1, 0.1).copies(900)
    instance = Instance(1000, [Item("w", [100, 950], 1500), *small])
    model, optimum = model_of(instance), 1500 + (900 + 60) / 2 + 150 / 2
    assert optimum <= envelope.bound(model, [0], LIMIT, never) < 1.005 * optimum < fluid.best_line(model).bound / 1.1


def test_auto_closes_the_gap_among_thousands(tmp_path):
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(2, 0.6, (2500, 4))
    items = [Item(f"i{k}", row, row.mean() * rng.uniform(0.5, 1.5)) for k, row in enumerate(sizes)]
    heavy = [Item("big", {2000: 0.6, 16_000: 0.4}, 15_000), Item("long shot", [900, 1e5], 18_000)]
    instance = Instance(18_000, items + heavy)
    Auto(gap=0.015).plan(instance).save(tmp_path / "plan.skp")
    plan = planners.load(tmp_path / "plan.skp")
    scored = evaluate(plan.policy, instance, episodes=2000)
    assert plan.status == "certified" and plan.lower < 2 * scored.high - scored.mean

    env, done = StochasticKnapsackEnv(instance), []
    observation, info = env.reset(seed=0)
    for _ in range(100):
        observation, _, _, _, info = env.step(plan.policy.predict(observation)[0])
        done.append(instance.items[info["item"]].name)
    assert not advise(plan, info["remaining"], done).replanned
