import math

import numpy as np
import pytest

from planners import UCT, Budget
from planners.baselines.uct_kernel import SearchGraph, search
from planners.problem import Problem
from skp_env import InputError, Instance, Item, Simulator, State
from tests.reference import brute_force, random_instance

ADAPTIVE = Instance(1, [Item("a", [0.2, 0.6], 1), Item("b", 0.8, 1), Item("c", [0.4, 0.9], 1)])


def plain_search(problem, order, exploration, pools, room):
    """UCT with dictionaries: {(used, remaining): {item: [tries, total]}}."""
    graph = {}
    while all(pools):
        used, remaining, inside, path, total = frozenset(), problem.capacity, True, [], 0.0
        while legal := [i for i in order if i not in used and problem.needs[i] <= remaining]:
            item = legal[0]
            if inside:
                inside = (used, remaining) in graph
                if inside or len(graph) < room:
                    node = graph.setdefault((used, remaining), {})
                    untried = [i for i in legal if i not in node]
                    if untried:
                        item = untried[0]
                    else:
                        visits, gain = np.sum([node[i] for i in legal], axis=0)
                        width = exploration * gain / visits * math.sqrt(math.log(visits))
                        item = legal[np.argmax([node[i][1] / node[i][0] + width / node[i][0] ** 0.5 for i in legal])]
                    path.append((node.setdefault(item, [0, 0.0]), total))
            size, reward = pools[item].pop()
            used, remaining = used | {item}, remaining - problem.sizes[size]
            total += reward * (remaining >= 0)
        for entry, earlier in path:
            entry[:] = entry[0] + 1, entry[1] + total - earlier
    return graph


@pytest.mark.parametrize("room", [5, 500])
def test_the_kernel_grows_the_same_tree_as_its_plain_twin(room):
    rng = np.random.default_rng(0)
    for seed in range(15):
        table = random_instance(seed, 6).table
        problem = Problem.at(table.ranges(), *table.locate(None))
        count, order = problem.count, rng.permutation(problem.count)
        sizes = rng.integers(problem.offsets[:-1, None], problem.offsets[1:, None], (count, 120), np.int32)
        rewards, graph = rng.random((count, 120)), SearchGraph.empty(room, count)
        # Equal keys make many states collide in the table.
        rules = (
            problem.capacity,
            problem.sizes.astype(float),
            table.stakes,
            problem.needs,
            np.ones(count, np.int64),
            order,
            0.5,
        )
        scratch = np.zeros(count, bool), np.zeros((count, 2), np.int64), np.zeros(count)
        search(graph, *rules, sizes, rewards, np.full(count, 120), *scratch)
        pools = [list(zip(*pair, strict=True)) for pair in zip(sizes, rewards, strict=True)]
        expected = plain_search(problem, order.tolist(), 0.5, pools, room)
        assert graph.size[0] == len(expected)
        for n in range(len(expected)):
            node = expected[frozenset(np.flatnonzero(graph.used[n])), graph.remaining[n]]
            entries = np.array([node.get(item, [0, 0]) for item in range(count)])
            assert np.column_stack([graph.tries[n], graph.totals[n]]) == pytest.approx(entries)


def test_it_adapts_where_no_fixed_order_is_optimal():
    assert brute_force(ADAPTIVE, UCT().plan(ADAPTIVE, budget=Budget(samples=10_000)).policy) == pytest.approx(1.75)


def test_it_comes_near_the_optimum_on_small_instances():
    for instance in map(random_instance, range(25)):
        policy = UCT(exploration=1).plan(instance, budget=Budget(samples=30_000)).policy
        assert brute_force(instance, policy) >= 0.99 * brute_force(instance)


def test_it_plans_from_mid_episode():
    instance = Instance(3, [Item("z", 2, 9), Item("lure", 0.6, 0.7), *(Item(f"half {k}", 0.5, 0.5) for k in (1, 2))])
    state = State(1, ["z"])
    assert brute_force(instance, UCT().plan(instance, state, Budget(samples=2000)).policy, state) == 1


@pytest.mark.parametrize("samples", [0, 2, 3, 777])
def test_every_draw_is_counted_and_none_is_over_the_budget(samples):
    simulator = Simulator(ADAPTIVE)
    assert UCT().plan(simulator, budget=Budget(samples=samples)).samples == simulator.samples == samples


def test_the_clock_ends_it_and_bad_settings_are_named():
    plan = UCT().plan(ADAPTIVE, budget=Budget(seconds=0))
    assert plan.samples == 0 and "seconds" in plan.note
    with pytest.raises(InputError, match="exploration"):
        UCT(exploration=-1)


@pytest.mark.parametrize("stakes", [{"overrun_cost": 100}, {"overtime_rate": 100}], ids=str)
@pytest.mark.parametrize("state", [None, State(0, [])], ids=["empty", "full"])
def test_the_search_ends_and_the_policy_stops_where_no_item_pays(stakes, state):
    instance = Instance(4, [Item(name, {0: 0.2, 9: 0.8}, 1) for name in "ab"], **stakes)
    plan = UCT().plan(instance, state, Budget(samples=2000))
    assert plan.samples == 2000
    assert brute_force(instance, plan.policy, state) == 0
