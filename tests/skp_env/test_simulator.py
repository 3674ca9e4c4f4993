import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import planners
from skp_env import InputError, Instance, Item, Simulator, StochasticKnapsackEnv

ID = "StochasticKnapsack-v0"
GAMBLE = Instance(2, [Item("A", [1, 3], 10), Item("B", 2, 4)])
SAMPLERS = [planners.OpStoK(epsilon=1), planners.Bracket(epsilon=1)]


class NoPayForA(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward * (action != 0), *rest


class NoPayForASubclass(StochasticKnapsackEnv):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward * (action != 0), *rest


class Fatigue(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward / observation[1:].sum(), *rest


class WearsOutLate(gym.Wrapper):
    steps = 0

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        self.steps += 1
        return observation, reward * (self.steps < 3000), *rest


class Penalty(gym.Wrapper):
    def step(self, action):
        observation, reward, ended, truncated, info = self.env.step(action)
        return observation, reward - info["overflow"], ended, truncated, info


class StopsEarly(gym.Wrapper):
    def step(self, action):
        observation, reward, ended, truncated, info = self.env.step(action)
        return observation, reward, ended or info["remaining"] < 3, truncated, info


class Shifted(gym.ActionWrapper):
    def action(self, action):
        return (action + 1) % 6


def test_an_item_s_need_and_reward_range_are_in_the_user_s_units():
    items = [Item("a", {0.1: 0.5, 0.7: 0.4, 9: 0.1}, [2, 5]), Item("never", 9, 1)]
    plain = Simulator(Instance(3, items))
    assert [plain.need("a"), plain.need(1), plain.reward_range("a")] == [0.1, 9, (2, 5)]
    assert Simulator(Instance(3, items, max_risk=0.2, setup=1)).need("a") == pytest.approx(1.7)
    assert 0 < Simulator(Instance(3, items, overrun_pays=True)).need("never") < 1e-8
    assert Simulator(Instance(3, items), reward_ranges={"a": (0, 7)}).reward_range(0) == (0, 7)


def test_draws_have_the_items_distribution_and_are_counted():
    item = Item("run", outcomes=[(2, 5, 0.6), (3, 9, 0.3), (12, 7, 0.1)])
    simulator = Simulator(gym.make(ID, instance=Instance(10, [item])), seed=0)
    sizes, rewards = simulator.draw("run", 20_000)
    assert set(zip(sizes, rewards, strict=True)) == {(2, 5), (3, 9), (12, 0)}
    assert [np.mean(sizes == size) for size in (2, 3)] == pytest.approx([0.6, 0.3], abs=0.01)
    simulator.draw(0, 5)
    assert simulator.samples == 20_005


def test_it_tells_no_probability_and_no_mean():
    def told(p):
        instance = Instance(9, [Item("a", {1: p, 4: 1 - p}, {2: p, 3: 1 - p})])
        return pickle.dumps(Simulator(instance).ranges)

    assert told(0.1) == told(0.8)


@pytest.mark.parametrize("planner", SAMPLERS)
@pytest.mark.parametrize("wrap", [lambda env: env, NoPayForA])
def test_planning_leaves_the_live_env_as_it_was(planner, wrap):
    live, control = (wrap(gym.make(ID)) for _ in range(2))
    for env in live, control:
        env.reset(seed=4)
        env.step(1)
    planner.plan(live, live.unwrapped.state, planners.Budget(samples=2000))
    assert live.unwrapped.state == control.unwrapped.state
    assert live.step(2)[1] == control.step(2)[1]


def test_a_clone_cannot_foresee_the_real_draws():
    env, totals, matches = gym.make(ID, instance=GAMBLE), [], 0
    for seed in range(200):
        observation, _ = env.reset(seed=seed)
        action = planners.OpStoK(epsilon=0.5, seed=seed).plan(env).policy.predict(observation)[0] if seed < 20 else 0
        guess = Simulator(env, seed).draw("A", 1)[0][0]
        _, reward, _, _, info = env.step(action)
        assert action == 0
        totals.append(reward)
        matches += guess == info["size"]
    assert np.mean(totals) == pytest.approx(5, abs=1)
    assert 70 < matches < 130


@pytest.mark.parametrize("planner", SAMPLERS)
@pytest.mark.parametrize("make", [lambda: NoPayForA(gym.make(ID, instance=GAMBLE)), lambda: NoPayForASubclass(GAMBLE)])
def test_the_plan_is_for_the_env_that_the_user_has(planner, make):
    env = make()
    plan = planner.plan(env)
    assert plan.policy.next_item(2) == "B" and plan.lower <= 4 <= plan.upper < 5
    assert planners.evaluate(planners.Exact().plan(GAMBLE).policy, env, episodes=50).mean == 0
    for reader in planners.Exact(), planners.Greedy(), planners.Bracket(known_model=True):
        with pytest.raises(InputError, match="NoPayForA"):
            reader.plan(env)


def test_watchers_are_stripped_even_under_another_wrapper(tmp_path):
    from stable_baselines3.common.monitor import Monitor

    env = Monitor(wrappers.RecordEpisodeStatistics(gym.make(ID, max_episode_steps=6)), str(tmp_path / "log"))
    assert Simulator(env).batched
    assert planners.Exact().plan(env).status == "exact"
    assert not Simulator(NoPayForA(env)).draw(0, 5)[1].any()
    assert env.get_total_steps() == 0
    env.close()


@pytest.mark.parametrize(
    ("wrap", "name", "cause"),
    [
        (wrappers.NormalizeReward, "NormalizeReward", "keeps state"),
        (lambda env: NoPayForA(wrappers.NormalizeReward(env)), "NormalizeReward", "keeps state"),
        (Fatigue, "Fatigue", "keeps state"),
        (WearsOutLate, "WearsOutLate", "keeps state"),
        (Penalty, "Penalty", "overflow"),
        (StopsEarly, "StopsEarly", "cuts episodes"),
        (lambda env: wrappers.TimeLimit(env, 2), "TimeLimit", "cuts episodes"),
        (wrappers.TimeAwareObservation, "TimeAwareObservation", "space"),
        (lambda env: wrappers.TransformObservation(env, np.sqrt, None), "TransformObservation", "observation"),
        (Shifted, "Shifted", "action"),
    ],
)
def test_a_wrapper_that_breaks_the_assumptions_is_refused_by_name(wrap, name, cause):
    with pytest.raises(InputError, match=f"^{name} .*{cause}"):
        planners.OpStoK().plan(wrap(gym.make(ID, max_episode_steps=50)))


def test_a_reward_out_of_range_is_an_error_until_wider_ranges_are_declared():
    env = wrappers.TransformReward(gym.make(ID, instance=GAMBLE), lambda reward: 2 * reward)
    with pytest.raises(InputError, match=r"item 'A' paid 20.*reward_ranges"):
        planners.Bracket().plan(env)
    for ranges in (0, 20), [(0, 20), (8, 8)], {"A": (0, 20), 1: (0, 8)}:
        simulator = Simulator(env, reward_ranges=ranges)
        plan = planners.Bracket(epsilon=2).plan(simulator)
        assert plan.lower <= 10 <= plan.upper and plan.samples == simulator.samples
    with pytest.raises(InputError, match=r"item 'A'.*negative"):
        Simulator(env, reward_ranges=(-1, 20))


def coin(rng):
    return (1, 10) if rng.random() < 0.5 else (3, 10)


@pytest.mark.parametrize("declared", [{"sizes": [1, 3]}, {"size_range": (1, 3)}])
def test_an_item_can_be_a_function(declared, tmp_path):
    item = Item.from_function("A", coin, reward_range=(0, 10), **declared)
    env = gym.make(ID, instance=Instance(2, [item, Item("B", 2, 4)], resolution=0.5))
    for planner in SAMPLERS:
        plan = planner.plan(env)
        assert plan.lower <= 5 <= plan.upper and plan.status == "certified"
    plan.save(tmp_path / "plan.skp")
    loaded = planners.load(tmp_path / "plan.skp")
    assert loaded.instance == plan.instance
    assert planners.evaluate(loaded.policy, env, seed=1).mean == pytest.approx(
        planners.evaluate(plan.policy, GAMBLE).mean, abs=0.4
    )
    with pytest.raises(InputError, match="item 'A' is a function"):
        planners.Exact().plan(env)
    with pytest.raises(InputError, match="holds only its ranges"):
        Simulator(loaded.instance).draw("A")


@pytest.mark.parametrize(
    ("drawn", "cause"), [((1.5, 1), "size 1.5"), ((1, 11), "reward 11"), ((1, np.nan), "finite"), (1, "must return")]
)
def test_a_function_that_breaks_its_promise_is_named(drawn, cause):
    item = Item.from_function("A", lambda rng: drawn, sizes=[1, 3], reward_range=(0, 10))
    with pytest.raises(InputError, match=f"item 'A'.*{cause}"):
        Simulator(Instance(2, [item])).draw("A")


def test_the_capacity_and_the_sizes_are_in_the_units_of_the_draws():
    simulator = Simulator(Instance(7.5, [Item("rowing", [0.25, 2.5, 9], 1), Item("b", 1, 1)], setup=0.5), seed=0)
    assert simulator.capacity == 7.5 and simulator.ranges.capacity != 7.5
    assert simulator.sizes("rowing").tolist() == [0.75, 3, 9.5] == np.unique(simulator.draw("rowing", 99)[0]).tolist()
    assert simulator.sizes(1).tolist() == [1.5]
    with pytest.raises(InputError, match="Did you mean 'rowing'"):
        simulator.sizes("rowin")
