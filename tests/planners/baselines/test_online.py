from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest

import planners
import skp_env
from planners import Budget, Online
from skp_env import InputError, Instance, Item
from skp_env.simulation.meter import Meter
from tests.reference import brute_force, outcome, staked_instance

ADAPTIVE = Instance(1, [Item("a", [0.2, 0.6], 1), Item("b", 0.8, 1), Item("c", [0.4, 0.9], 1)])


@pytest.mark.parametrize("seed", range(9))
def test_exact_at_every_step_is_optimal(seed):
    instance = staked_instance(seed)
    assert brute_force(instance, Online(planners.Exact(), instance)) == pytest.approx(brute_force(instance))


def test_uct_finds_the_adaptive_optimum_and_counts_all_its_draws():
    meter = Meter()
    agent = Online(planners.UCT(), meter.watching(ADAPTIVE), budget=Budget(samples=400))
    score = planners.evaluate(agent, ADAPTIVE)
    assert score.exact and score.mean == pytest.approx(1.75)
    assert agent.samples == meter.count > 1000


def test_it_plans_at_each_call_and_not_once_nothing_is_legal():
    agent = Online(planners.UCT(), skp_env.Simulator(ADAPTIVE), budget=Budget(samples=30))
    actions, _ = agent.predict(np.array([[1.0, 0, 0, 0], [1.0, 0, 0, 0], [0.1, 1, 0, 0]]))
    assert agent.samples == 60 and actions.shape == (3,) and actions[0] == actions[1]
    assert agent.predict([1.0, 0, 0, 0], action_masks=[0, 1, 0])[0] == 1


@dataclass
class Meddles:
    seed: int = 0
    seen = {}  # noqa: RUF012

    def plan(self, env, state=None, budget=None):
        env.reset()
        self.seen[self.seed] = env.step(0)[1]
        return replace(planners.Greedy().plan(env), samples=1)


def test_each_state_has_draws_of_its_own_and_the_live_env_is_untouched():
    def rewards(agent_of):
        env = gym.make("StochasticKnapsack-v0", instance="near-14")
        agent, (observation, _), ended, paid = agent_of(env), env.reset(seed=0), False, []
        while not ended:
            observation, reward, ended, _, _ = env.step(agent.predict(observation)[0])
            paid.append(reward)
        return paid

    paid = rewards(lambda env: Online(Meddles(), env))
    assert paid == rewards(lambda env: planners.Greedy().plan(env).policy)
    assert len(set(Meddles.seen.values())) == len(paid)


def test_on_the_random_env_it_plans_for_the_instance_of_the_episode():
    env = gym.make("StochasticKnapsackRandom-v0", items=5)
    agent = Online(planners.Exact(), env)
    for seed in range(3):
        observation, _ = env.reset(seed=seed)
        oracle = planners.Oracle(env.unwrapped.instance)
        assert oracle.regret(observation[:6], agent.predict(observation)[0]) == pytest.approx(0)


def test_mistakes_are_named():
    env = skp_env.StochasticKnapsackEnv()
    for call, cause in [
        (lambda: Online(7, env), "takes a planner"),
        (lambda: Online(planners.UCT, env), "takes a planner"),
        (lambda: Online(planners.UCT(), env, budget=200), "Budget"),
        (lambda: Online(planners.UCT(), env).predict(env.reset()), "observation alone"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_max_overrun_holds_for_the_episode_and_is_not_granted_anew_at_each_step():
    instance = replace(skp_env.generate(5, "coin", 2), capacity=100, max_overrun=0.3)
    plan = planners.Exact().plan(instance)
    value, risk, _ = outcome(instance, Online(planners.Exact(), instance))
    assert risk <= 0.3 < outcome(instance)[1] and value == pytest.approx(plan.lower)


def test_a_planner_may_be_given_by_name():
    by_name, by_object = (Online(one, ADAPTIVE, budget=Budget(samples=40)) for one in ("uct", planners.UCT()))
    assert brute_force(ADAPTIVE, by_name) == brute_force(ADAPTIVE, by_object)
    assert by_name.planner == planners.UCT() and by_name.samples == by_object.samples > 0
    with pytest.raises(InputError, match="unknown planner 'utc'"):
        Online("utc", ADAPTIVE)
