import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest

import planners
import skp_env
from tests.planners.bench.helpers import ADAPTIVE, run

pytestmark = pytest.mark.usefixtures("no_report")


def step(env, n):
    for _ in range(n):
        env.reset()
        env.step(0)


def step_in_bulk(env, n):
    envs = pickle.loads(pickle.dumps(gym.make_vec("StochasticKnapsack-v0", n // 2, instance=env.unwrapped.instance)))
    for _ in range(2):
        envs.reset()
        envs.step(np.zeros(n // 2, int))


def step_in_a_thread(env, n):
    with ThreadPoolExecutor() as pool:
        pool.submit(step, env, n).result()


WAYS = {
    "itself": step,
    "deep copy": lambda env, n: step(copy.deepcopy(env), n),
    "pickle": lambda env, n: step(pickle.loads(pickle.dumps(env)), n),
    "made again": lambda env, n: step(gym.make("StochasticKnapsack-v0", instance=env.unwrapped.instance), n),
    "simulator": lambda env, n: skp_env.Simulator(env).draw("a", n),
    "simulator of a wrapper": lambda env, n: skp_env.Simulator(gym.Wrapper(env)).draw("a", n),
    "vector env": step_in_bulk,
    "thread": step_in_a_thread,
}


@dataclass
class Understates:
    draw: object
    n: int

    def plan(self, env, state=None, budget=None):
        self.draw(env, self.n)
        return replace(planners.Greedy().plan(env), samples=10)


@pytest.mark.parametrize("way", WAYS)
def test_every_draw_is_counted_once_whatever_the_plan_reports(tmp_path, way):
    within, over = run(tmp_path, {str(n): Understates(WAYS[way], n) for n in (50, 52)}, seeds=1).runs
    assert (within.samples, within.error) == (50, None)
    assert (over.samples, over.value) == (52, None)
    assert "52 samples, over the budget of 50, though it reports 10" in over.error


def test_draws_from_a_planner_s_own_model_are_free(tmp_path):
    own_model = Understates(lambda env, n: skp_env.Simulator(ADAPTIVE).draw("a", n), 1000)
    (row,) = run(tmp_path, [own_model], seeds=1).runs
    assert (row.samples, row.error) == (10, None)


def test_a_policy_that_draws_while_it_is_scored_is_stopped_at_the_budget(tmp_path):
    class Defers:
        def plan(self, env, state=None, budget=None):
            agent = planners.Online(planners.UCT(), env, budget=planners.Budget(samples=30))
            return replace(planners.Greedy().plan(env), policy=agent)

    (row,) = run(tmp_path, [Defers], seeds=1).runs
    assert row.value is None and "budget of 50" in row.error and 50 < row.samples < 90
