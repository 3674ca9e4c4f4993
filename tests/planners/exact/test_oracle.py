from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import planners
import skp_env
from skp_env import InputError, Instance, Item, State
from tests import reference
from tests.reference import brute_force, random_instance, staked_instance


def q_by_brute_force(instance, left, used):
    q = []
    for item in instance.items:
        rows = reference.outcomes(item, instance.setup)
        if item.name in used or not reference.may_start(rows, left, instance.max_risk, instance.overrun_pays):
            q.append(-np.inf)
            continue
        later = {c: brute_force(instance, state=State(left - c, [*used, item.name])) for c, _, _ in rows if c <= left}
        paid = (r + later[c] if c <= left else reference.overrun_reward(instance, c, r, left) for c, r, _ in rows)
        q.append(np.dot(list(paid), [p for _, _, p in rows]))
    return q + [0.0 if max(q) > -np.inf else -np.inf] * reference.has_stop(instance)


def check(instance, states):
    oracle, table = planners.Oracle(instance), instance.table
    observations = np.array([table.observe(np.int64(ticks), np.array(used)) for ticks, used in states])
    for observation, q in zip(observations, oracle.q_values(observations), strict=True):
        state = table.state_of(observation)
        assert q == pytest.approx(q_by_brute_force(instance, reference.exact(state.remaining), state.used), abs=1e-12)
        assert oracle.value(observation) == pytest.approx(brute_force(instance, state=state), abs=1e-12)


@pytest.mark.parametrize("make", [random_instance, staked_instance])
def test_values_are_those_of_brute_force_also_in_states_that_no_episode_reaches(make):
    for seed in range(36):
        instance, rng = make(seed), np.random.default_rng(seed)
        capacities = [instance.table.capacity, *rng.integers(instance.table.capacity, size=4)]
        check(instance, [(ticks, rng.random(len(instance.items)) < 0.25) for ticks in capacities])


@pytest.mark.parametrize("stakes", [{}, {"overtime_rate": 0.4}, {"overtime_rate": 0.4, "overrun_pays": True}])
def test_every_state_between_the_multiples_of_the_sizes(stakes):
    instance = Instance(13, [*Item("twin", [0, 5, 15], 3).copies(2), Item("b", [5, 10], 4)], **stakes)
    check(instance, product(range(14), product([False, True], repeat=3)))


def test_regrets_add_up_to_what_a_policy_gives_up():
    instance = Instance(1, [Item("a", [0.2, 0.6], 1), Item("b", 0.8, 1), Item("c", [0.4, 0.9], 1)])
    oracle, start, after_a = planners.Oracle(instance), [1.0, 0, 0, 0], [0.8, 1, 0, 0]
    assert oracle.regret([start] * 3, [0, 1, 2]) == pytest.approx([0, 0.25, 0.25])
    assert oracle.regret(after_a, 2) == pytest.approx(0.5)
    assert oracle.regret(after_a, 0) == oracle.value(after_a) == 1
    assert isinstance(oracle.regret(start, 1), float) and isinstance(oracle.value(start), float)
    assert oracle.value([0.0, 1, 1, 0]) == 0 and oracle.value(np.empty((0, 4))).shape == (0,)


def test_copies_are_only_counted_and_single_precision_will_do():
    instance = Instance(30, Item("a", [1, 3], 1).copies(60))
    observation = gym.make("StochasticKnapsack-v0", instance=instance).reset()[0].astype(np.float32)
    assert planners.Oracle(instance).value(observation) == pytest.approx(planners.Exact().plan(instance).upper)


@pytest.mark.parametrize(
    ("env", "options", "cause"),
    [
        (skp_env.load("near-50"), {}, "too large"),
        (skp_env.load("near-1000"), {}, "too large"),
        (skp_env.load("near-14"), {"max_gb": 0.001}, "max_gb is 0.001"),
        (skp_env.load("paper", max_overrun=0.1), {}, "max_overrun"),
        (gym.Wrapper(skp_env.StochasticKnapsackEnv()), {}, "true model"),
    ],
)
def test_what_it_cannot_solve_is_refused(env, options, cause):
    with pytest.raises(InputError, match=cause):
        planners.Oracle(env, **options)


@pytest.mark.parametrize("action", [6, -1, 0.5, [0, 1]])
def test_a_bad_action_is_named(action):
    env = skp_env.StochasticKnapsackEnv()
    with pytest.raises(InputError, match="an action from 0 to 5"):
        planners.Oracle(env).regret(env.reset()[0], action)
