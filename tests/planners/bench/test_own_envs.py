import gymnasium as gym
import pytest

import planners
from planners import bench
from planners.bench import schedule
from skp_env import Instance, Item, StochasticKnapsackEnv
from tests.planners.bench.helpers import rows, run

pytestmark = pytest.mark.usefixtures("no_report")

ONE_FITS = Instance(1, [Item("a", 1, 5), Item("b", 1, 4)], name="one-fits")


class TaxOnA(gym.Wrapper):
    """Item a pays 1 and not 5, so that the instance's best item is the env's worst."""

    def __init__(self, env, tax=4):
        super().__init__(env)
        self.tax = tax

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - self.tax * (action == 0), *rest


class TaxedEnv(StochasticKnapsackEnv):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward - 4 * (action == 0), *rest


@pytest.mark.parametrize(
    "env", [TaxOnA(StochasticKnapsackEnv(ONE_FITS)), TaxedEnv(ONE_FITS)], ids=["wrapper", "subclass"]
)
def test_agents_learn_and_are_scored_on_the_env_itself(tmp_path, env):
    agents = {"uct": "uct", "ppo": planners.RL("maskable-ppo"), "greedy": "greedy"}
    results = run(tmp_path, agents, [env], samples=[300], seeds=1)
    uct, ppo, greedy = results.runs
    assert (uct.value, ppo.value) == (4, 4) and 0 < uct.samples <= 300 and ppo.samples == 300
    assert greedy.value is None and "reads the true model" in greedy.error
    assert results.references["one-fits"].value is None
    assert results.standings["one-fits", "uct", 300].share is None


def test_the_report_says_why_there_is_no_reference(tmp_path):
    run(tmp_path, ["sample-greedy"], [TaxOnA(StochasticKnapsackEnv(ONE_FITS))], seeds=1, samples_per_step=6)
    results = bench.read(tmp_path)
    assert (results.runs[0].value, results.runs[0].samples_per_episode) == (4, 6)
    assert "no reference, since TaxOnA may make" in bench.write_report(results, tmp_path).read_text("utf-8")


def test_rows_are_reused_until_the_wrapper_changes(tmp_path):
    def value(tax):
        env = TaxOnA(StochasticKnapsackEnv(ONE_FITS), tax)
        return run(tmp_path, ["sample-greedy"], [env], seeds=1).runs[0].value

    assert [value(4), value(4), value(0.5)] == [4, 4, 4.5] and len(rows(tmp_path)) == 2


def test_the_wrappers_of_gym_make_keep_the_reference(tmp_path):
    results = run(tmp_path, ["greedy"], [gym.make("StochasticKnapsack-v0", instance=ONE_FITS)], seeds=1)
    assert results.standings["one-fits", "greedy", 50].share == 1


def test_the_default_agents_on_such_an_env_are_those_that_need_no_model():
    agents = schedule.default_agents([TaxedEnv(ONE_FITS)])
    assert {"uct", "random"} <= set(agents) and not {"greedy", "adaptive-greedy"} & set(agents)
