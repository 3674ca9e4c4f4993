from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import permutations

import numpy as np
import pytest

import skp_env
from planners import Budget, Exact, Greedy
from planners.evaluation import orders
from planners.evaluation.actor import Actor
from planners.evaluation.rollouts import simulate
from planners.ordering import fixed_order, search
from planners.ordering.moves import OrderSearch
from planners.ordering.pieces import pieces_of, tabulate
from skp_env import Instance, Item
from tests import reference
from tests.reference import brute_force, model_of, random_instance, staked_instance


def runner(instance):
    """From names to the value, the chance to overrun and the overtime of starting each in turn, the slow way."""
    rows = {item.name: reference.outcomes(item, instance.setup) for item in instance.items}

    @cache
    def run(rest, remaining=reference.exact(instance.capacity)):  # noqa: B008
        total = np.zeros(3)
        if rest and reference.may_start(rows[rest[0]], remaining, instance.max_risk, instance.overrun_pays):
            for size, paid, p in rows[rest[0]]:
                if size <= remaining:
                    total += p * (run(rest[1:], remaining - size) + np.array([paid, 0, 0]))
                else:
                    lost = reference.overrun_reward(instance, size, paid, remaining)
                    total += p * np.array([lost, 1, float(Fraction(size - remaining))])
        return total

    return lambda names: run(tuple(names))


def found_for(instance, **options):
    return fixed_order(Greedy().plan(instance), **options)


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(search, "_SEARCH_WORK", 4e8)


def test_adapting_beats_the_best_fixed_order():
    small = Instance(1, [Item("a", [0.2, 0.6], 1), Item("b", 0.8, 1), Item("c", [0.4, 0.9], 1)])
    assert fixed_order(Exact().plan(small))[1:4] == (1.5, 1.75, 0.25)
    adaptive = skp_env.load("adaptive")
    assert brute_force(adaptive) >= 1.1 * found_for(adaptive).value


@pytest.mark.parametrize("max_risk", [None, 0.3])
def test_the_order_of_few_items_is_the_best_of_all(max_risk):
    for seed in range(0, 7 * 25, 7):
        instance = replace(random_instance(seed, 5), max_risk=max_risk)
        found, run = found_for(instance), runner(instance)
        assert sorted(found.order) == sorted(instance.table.names)
        assert found.value == pytest.approx(run(found.order)[0])
        assert found.value == pytest.approx(max(run(each)[0] for each in permutations(found.order)))


@pytest.mark.parametrize("limit", [None, 0.2])
def test_under_stakes_the_list_ends_where_that_is_best(limit):
    for seed in range(45):
        instance = staked_instance(seed, max_overrun=limit)
        found, run, names = found_for(instance), runner(instance), instance.table.names
        assert [found.value, found.evaluation.overflow, found.evaluation.overtime] == pytest.approx(run(found.order))
        lists = [run(each) for length in range(len(names) + 1) for each in permutations(names, length)]
        assert found.value == pytest.approx(max(value for value, risk, _ in lists if risk <= (limit or 1) + 1e-12))
        assert sorted(found.order + found.left_out) == sorted(names)


def test_the_runner_stops_at_an_item_that_may_not_start():
    items = [Item("a", [1, 6], 5), Item("b", [4, 9], 4), Item("c", 2, 1)]
    assert found_for(Instance(10, items, max_risk=0.1))[:2] == (["a", "b", "c"], 7.25)


def test_a_long_shot_comes_where_little_is_left_to_lose(brief):
    items = [*(Item(f"s{n}", [1, 2], 1 + n / 300) for n in range(1, 301)), Item("long", [1, 500], 100)]
    found = found_for(Instance(100, items))
    assert found.value >= 169 and 55 < found.order.index("long") < 70


def test_a_long_shot_is_placed_among_blocks_too(brief):
    items = [*(Item(f"s{n}", [1, 2], 1 + n / 3000) for n in range(3000)), Item("long", [1, 9000], 1000)]
    # The best 1,000 short ones pay 1,833, and a long shot just before the end adds nearly 500.
    assert found_for(Instance(1500, items)).value > 2290


@pytest.mark.parametrize(
    ("name", "optimum"), [("large-scale/knapPI_2_200_1000_1", 1634), ("low-dimensional/f8_l-d_kp_23_10000", 9767)]
)
def test_certain_sizes_get_the_best_packing(public, name, optimum):
    assert found_for(skp_env.load(public / name)).value == pytest.approx(optimum)


def test_certain_sizes_on_fine_ticks_are_valued_exactly():
    sizes = np.random.default_rng(0).random(20).round(9)
    instance = Instance(4, [Item(f"i{k}", size, size + 0.1) for k, size in enumerate(sizes)])
    found = found_for(instance)
    assert found.evaluation.exact and found.value == pytest.approx(Exact().plan(instance).upper)


@pytest.mark.parametrize("options", [{}, {"max_risk": 0.4}, {"overrun_cost": 20, "overtime_rate": 1}])
def test_the_moves_are_valued_by_the_rules_and_none_is_left(options):
    instance = replace(skp_env.generate(8, "near", 1), **options)
    model, run = model_of(instance).without_cutoffs(), runner(instance)
    table = tabulate(model, pieces_of(model), model.capacity + 1)

    def value(order):
        end = next((place for place, piece in enumerate(order) if not len(table.pieces[piece])), len(order))
        return run([instance.table.names[item] for item in model.items[table.items(order[:end])]])[0]

    moves = OrderSearch(table, 0, np.arange(len(table.pieces))[::-1], 1e9, bool)
    moves.descend()
    order, places = moves.order, range(len(table.pieces))
    assert moves.value == pytest.approx(value(order))
    best = max(value(np.insert(np.delete(order, a), b, order[a])) for a in places for b in places)
    assert best == pytest.approx(moves.value, rel=1e-6)


def test_many_items_keep_to_max_overrun(brief):
    instance = replace(skp_env.generate(20, "near", 0), max_overrun=0.1)
    found = found_for(instance)
    assert 0 < runner(instance)(found.order)[1] <= 0.1 and found.value > 0.8 * found.adaptive


@pytest.mark.parametrize("options", [{}, {"overtime_rate": 3, "overrun_pays": True}])
def test_an_order_is_valued_on_fine_ticks_too(options):
    rng = np.random.default_rng(0)
    instance = Instance(2, [Item(str(k), rng.random(20 if k == 0 else 3).round(7), k + 1) for k in range(5)], **options)
    found, model = found_for(instance), model_of(instance)
    (value, overflow, overtime), result = runner(instance)(found.order), found.evaluation
    assert not result.exact and abs(result.mean - value) < 2 * (result.high - result.mean)
    assert (result.overflow, result.overtime) == pytest.approx((overflow, overtime), abs=0.015)
    if not options:
        assert 0.99 * value < orders.order_lower_bound(model, np.array(found.order, int)) <= value + 1e-9


def test_the_part_that_fits_on_average():
    found = found_for(Instance(8, [Item("a", [1, 5], 9), Item("b", 4, 6), Item("c", 4, 1)]), fit=True)
    assert (sorted(found.order), found.left_out) == (["a", "b"], ["c"])
    assert (found.fit.mean_size, found.fit.evaluation.overflow) == (7, 0.5)


def test_with_no_time_it_is_the_order_by_ratio():
    instance = skp_env.load("heavy-50")
    found, model = found_for(instance, budget=Budget(seconds=0)), model_of(instance)
    assert found.value == pytest.approx(orders.order_lower_bound(model, model.by_ratio()))


class InTurn:
    """The runner of an order as a policy, for an instance with a stop action."""

    def __init__(self, items):
        self.items = np.append(items, -1)

    def predict(self, observation, action_masks):
        item = self.items[observation[:, 1:].sum(axis=1).astype(int)]
        return np.where(action_masks[np.arange(len(item)), item], item, -1) % action_masks.shape[1], None


def test_a_simulated_order_is_played_as_the_runner_of_episodes_would(monkeypatch):
    monkeypatch.setattr(orders, "_EXACT_WORK", 0)
    for options in {"overtime_rate": 1, "overrun_pays": True}, {"overrun_cost": 5, "max_risk": 0.4}:
        instance = replace(skp_env.generate(12, "near", 0), **options)
        model, order = model_of(instance).without_cutoffs(), np.arange(7)
        ours = orders.course(instance, model, order, 200, seed=3).played
        theirs = simulate(Actor(InTurn(model.items[order]), instance.table), instance, None, 200, 3)
        assert ours.overflows.any() and np.allclose(ours, theirs)


def test_a_limit_of_zero_allows_no_risk_however_small(brief):
    assert len(found_for(Instance(150, Item("a", [0, 1, 3], 1).copies(100), max_overrun=0)).order) == 50
