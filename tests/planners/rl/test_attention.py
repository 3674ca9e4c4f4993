import itertools
from dataclasses import replace

import numpy as np
import pytest

torch = pytest.importorskip("torch")

import planners  # noqa: E402
import skp_env  # noqa: E402
from planners.rl.attention.agent import AttentionAgent  # noqa: E402
from planners.rl.attention.network import ItemTransformer  # noqa: E402
from planners.rl.attention.states import States  # noqa: E402
from planners.rl.attention.training import backed_up_values, train  # noqa: E402
from planners.rl.isolation import isolated  # noqa: E402
from skp_env import InputError, Instance, Item  # noqa: E402
from skp_env.problem.features import Features, ObservationLayout  # noqa: E402
from tests.reference import brute_force  # noqa: E402

ITEMS = [
    Item("a", {0: 0.5, 12: 0.5}, 100),
    Item("b", {1: 0.4, 7: 0.6}, 60),
    Item("c", 3, 40),
    Item("d", {2: 0.5, 3: 0.3, 9: 0.2}, 70),
]


def first_state(instance):
    layout = ObservationLayout(len(instance.items), 3)
    observation = np.eye(1, 1 + len(instance.items))
    return States.of(Features(instance.table, layout).added_to(observation), layout)


@pytest.mark.parametrize(
    "stakes", [{}, {"overrun_cost": 30}, {"overtime_rate": 5, "overrun_pays": True}, {"max_risk": 0.3}], ids=str
)
def test_backing_up_to_the_end_of_the_episode_gives_the_optimum(stakes):
    def exact(states):
        return None, backed_up_values(exact, states).amax(-1)

    instance = Instance(10, ITEMS, **stakes)
    assert 100 * float(exact(first_state(instance))[1]) == pytest.approx(brute_force(instance), rel=1e-5)


def test_the_order_of_the_items_makes_no_difference():
    with isolated(), torch.no_grad():
        network = ItemTransformer(3)
        logits, value = network(first_state(Instance(10, ITEMS)))
        reversed_logits, same = network(first_state(Instance(10, ITEMS[::-1])))
    assert torch.allclose(logits, reversed_logits.flip(1), atol=1e-4) and torch.allclose(value, same)
    assert logits.std() > 0


@pytest.mark.parametrize("teacher", ["itself", "oracle"])
def test_it_learns_an_instance_on_which_the_rules_fail(teacher):
    instance = skp_env.suite("hard-8-stakes")[0]
    ticks = itertools.count()
    with isolated():
        training = train([instance], 50, teacher, clock=lambda: next(ticks), width=16, layers=1)
        policy = training.agent.plan(instance).policy
        assert brute_force(instance, policy) > 0.9 * planners.Exact().plan(instance).lower


def test_it_plays_legally_without_stakes_and_refuses_more_sizes_than_it_sees():
    instance = Instance(10, [*ITEMS, Item("worthless", 0, 0)])
    policy = AttentionAgent(ItemTransformer(3)).plan(instance).policy
    assert policy.predict([0.5, 1, 1, 1, 1, 0])[0] == 4
    assert planners.evaluate(policy, instance).mean == pytest.approx(brute_force(instance, policy))
    with pytest.raises(InputError, match="at most 2 sizes"):
        AttentionAgent(ItemTransformer(2)).plan(replace(instance, items=ITEMS))
    with pytest.raises(InputError, match="teacher"):
        train([instance], 1, "nobody")
    with pytest.raises(InputError, match="cpu_seconds"):
        train([instance], -1)
