"""The random envs on the user's own list or function, and the observation that describes an instance in full."""

import copy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from scipy import stats

from skp_env import InputError, Instance, Item, State, StochasticKnapsackEnv, generate
from skp_env.catalog.families import FAMILIES
from skp_env.problem.features import Features, ObservationLayout
from tests.reference import STAKES, brute_force

ID = "StochasticKnapsackRandom-v0"
BETA = {"distribution": "beta", "a": 2, "b": 5, "low": 1, "high": 9}


def uneven(rng):
    """Four items with one to five sizes each, of which some never fit, and a reward that the size decides."""
    items = []
    for k in range(4):
        count = rng.integers(1, 6)
        sizes = rng.choice(40 if k else 12, count, replace=False) / 4
        rows = zip(sizes, rng.integers(0, 50, count), rng.dirichlet(np.full(count, 3)), strict=True)
        items.append(Item(f"i{k}", outcomes=list(rows)))
    return Instance(rng.choice([5, 7.5, 25 / 3]), items)


LIST = [uneven(np.random.default_rng(seed)) for seed in range(12)]
SOURCES = {"list": {"instances": LIST}, "function": {"family": uneven}}


class Scripted:
    """A sampler that returns the outcome of the size that the vector env drew."""

    def __init__(self, item, size, setup):
        order = np.argsort(item.outcomes.sizes)
        self.index = np.flatnonzero(np.isclose(item.outcomes.sizes[order] + (setup or 0), size)).item()
        self.reward = item.outcomes.rewards[order][self.index]

    def one(self, rng):
        return self.index, self.reward


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("options", [{}, {"max_risk": 0.4}, {"capacity": 6}, *STAKES], ids=str)
def test_each_step_of_the_vector_env_is_the_fixed_env_s_on_the_same_draw(source, options):
    rng = np.random.default_rng(0)
    envs = gym.make_vec(ID, 4, observation="full", **SOURCES[source], **options)
    seen, info = envs.reset(seed=0)
    singles = [None] * 4
    rewards, ended = np.zeros(4), np.zeros(4, bool)
    for _ in range(25):
        for e in range(4):
            action = info["item"][e]
            if action < 0:
                singles[e] = StochasticKnapsackEnv(copy.copy(envs.instance_of(e)))
                plain, own = singles[e].reset()
                assert all(getattr(singles[e].instance, key) == value for key, value in options.items())
            else:
                instance = singles[e].instance
                if action < 4 and singles[e].action_masks()[action]:
                    sampler = Scripted(instance.items[action], info["size"][e], instance.setup)
                    vars(instance)["samplers"] = [sampler] * 4
                plain, reward, terminated, _, own = singles[e].step(action)
                assert (reward, terminated) == (pytest.approx(rewards[e]), ended[e])
            assert seen[e] == pytest.approx(Features(singles[e].instance.table, envs.layout).added_to(plain))
            assert all(np.array_equal(value, info[key][e]) for key, value in own.items())
        assert seen in envs.observation_space
        actions = (info["action_mask"] + 1.2 * rng.random(info["action_mask"].shape)).argmax(axis=1)
        seen, rewards, ended, _, info = envs.step(actions)


def test_each_listed_instance_is_equally_likely_and_keeps_its_own_stakes():
    instances = [Instance(1, [Item("a", [1, 3], 0)], overrun_cost=cost, overtime_rate=cost) for cost in (1, 2, 3)]
    envs = gym.make_vec(ID, 6000, instances=instances)
    envs.reset(seed=0)
    costs = np.array([instance.overrun_cost for instance in envs.get_attr("instance")])
    assert stats.chisquare(np.unique(costs, return_counts=True)[1]).pvalue > 1e-3 and len(set(costs)) == 3
    _, rewards, _, _, info = envs.step(np.zeros(6000, int))
    assert rewards == pytest.approx(-3 * costs * info["overflow"])
    env = gym.make(ID, instances=instances).unwrapped
    assert {(env.reset(seed=seed), env.instance.overrun_cost)[1] for seed in range(20)} == {1, 2, 3}


@pytest.mark.parametrize(
    "item",
    [
        Item("joint", outcomes=[(3, 1, 0.2), (1, 10, 0.5), (3, 7, 0.3)]),
        Item("discrete", {1: 0.1, 2: 0.6, 4: 0.3}, {5: 0.8, 9: 0.2}),
        Item("many rewards", [1, 2], list(range(200))),
        Item("uniform", [1, 2], {"distribution": "uniform", "low": 3, "high": 5}),
        Item("beta", [1, 2], BETA),
        Item("continuous size", BETA, 2),
    ],
    ids=lambda item: item.name,
)
def test_a_listed_item_is_drawn_as_in_the_fixed_env(item):
    def draws(envs):
        envs.reset(seed=1)
        _, rewards, _, _, info = envs.step(np.zeros(5000, int))
        return info["size"], rewards, info["size"] * rewards

    instance = Instance(10, [item])
    listed = gym.make_vec(ID, 5000, instances=[instance])
    ours, theirs = draws(listed), draws(gym.make_vec("StochasticKnapsack-v0", 5000, instance=instance))
    assert all(stats.ks_2samp(a, b, method="asymp").pvalue > 1e-3 for a, b in zip(ours, theirs, strict=True))
    assert np.array_equal(ours, draws(listed))
    if item.name == "beta":
        assert len(set(ours[1])) == 5000


def rebuilt(observation, layout):
    """The instance that a full observation shows, by the recipe in the env's docstring."""
    parts = layout.split(observation)
    cost, rate, pays, scale, capacity = parts.instance
    scale, capacity = 1 / scale - 1, round(1 / capacity - 1, 9)
    items = []
    for k, rows in enumerate(parts.sizes):
        size, excess, chance, reward = rows[rows[:, 2] > 0].T
        sizes = (capacity * size / (1 - excess)).round(6)
        items.append(Item(f"i{k}", outcomes=list(zip(sizes, reward * scale, chance, strict=True))))
    stakes = {"overrun_cost": cost * scale, "overtime_rate": rate * scale / capacity, "overrun_pays": bool(pays)}
    return Instance(capacity, items, **stakes)


@pytest.mark.parametrize("source", [*SOURCES, *FAMILIES])
@pytest.mark.parametrize("stakes", [{}, {"overrun_cost": 100, "overtime_rate": 2, "overrun_pays": True, "setup": 0.5}])
def test_the_instance_can_be_rebuilt_from_a_full_observation(source, stakes):
    options = SOURCES.get(source, {"items": 3, "family": source}) | stakes
    env = gym.make(ID, observation="full", **options).unwrapped
    envs = gym.make_vec(ID, 20, observation="full", **options)
    assert envs.single_observation_space == env.observation_space
    shown = [(env.reset(seed=0)[0], env.instance), *zip(envs.reset(seed=0)[0], envs.get_attr("instance"), strict=True)]
    for observation, instance in shown:
        again = rebuilt(observation, env.layout)
        assert again.capacity == pytest.approx(instance.capacity)
        assert [again.overrun_cost, again.overtime_rate, again.overrun_pays] == pytest.approx(
            [stakes.get(key, 0) for key in ("overrun_cost", "overtime_rate", "overrun_pays")]
        )
        for column in "offsets", "values", "probabilities", "gains":
            assert getattr(again.table, column) == pytest.approx(getattr(instance.table, column))
    assert brute_force(again) == pytest.approx(brute_force(instance))
    # The default observation is the beginning of the full one.
    plain, _ = gym.make(ID, **options).reset(seed=0)
    assert np.array_equal(plain, shown[0][0][: 1 + 7 * len(instance.items)])


def test_a_layout_is_found_from_the_spaces():
    for items in range(1, 30):
        for max_sizes in range(12):
            layout = ObservationLayout(items, max_sizes)
            assert ObservationLayout.of_spaces(layout.length, items) == layout
        assert ObservationLayout.of_spaces(items + 1, items) is None
    assert ObservationLayout.of_spaces(ObservationLayout(8, 3).length, 9) == (8, 3)


@pytest.mark.parametrize("source", SOURCES)
def test_the_checker_passes_a_seed_repeats_and_a_start_is_obeyed(source):
    check_env(gym.make(ID, observation="full", overrun_cost=1, **SOURCES[source]).unwrapped)
    envs = gym.make_vec(ID, 5, start=State(2.5, ["i1"]), **SOURCES[source])
    runs = []
    for seed in 1, 1, 2:
        seen, _ = envs.reset(seed=seed)
        assert set(envs.get_attr("state")) == {State(2.5, ["i1"])}
        assert seen[0] == pytest.approx(envs.call("with_features", seen[0, :5])[0])
        runs.append([envs.step(envs.action_masks().argmax(axis=1))[0] for _ in range(8)])
    assert np.array_equal(runs[0], runs[1]) and not np.array_equal(runs[0], runs[2])
    seen, _ = envs.reset()
    with pytest.raises(InputError, match="from 0 to 3"):
        envs.step([0, 0, 0, 0, 4])
    assert np.array_equal(envs.reset(options={"reset_mask": np.zeros(5, bool)})[0], seen)


def test_a_list_may_hold_names_and_survives_in_a_spec():
    env = gym.make(ID, instances=["near-14", generate(14, "coin")])
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.maker.instances == env.unwrapped.maker.instances


CODED = Instance(5, [Item.from_function("f", lambda rng: (1, 1), sizes=[1], reward_range=(0, 1))])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instances": [generate(4), generate(11)], "items": 10}, r"instances\[1\] has 11 items.*room for 10"),
        ({"instances": [LIST[0], replace(LIST[0], overrun_cost=1)]}, "differ in whether they have stakes"),
        ({"instances": []}, "instances is empty"),
        ({"instances": "hard-8"}, "must be a list"),
        ({"instances": LIST[0]}, "must be a list"),
        ({"instances": [LIST[0], 7]}, r"instances\[1\]: "),
        ({"instances": [generate(4)], "capacity": 0.5}, r"instances\[0\]: .*nothing can ever fit"),
        ({"instances": LIST, "family": "coin"}, "not both"),
        ({"instances": LIST, "items": 10**9}, "the limit is 100,000"),
        ({"instances": [CODED]}, "'f' of instances.0. is a function"),
        ({"family": lambda rng: None}, "must return a skp_env.Instance"),
        ({"observation": "ful"}, "'moments' or 'full'"),
        ({"max_sizes": 3}, "only with observation='full'"),
        ({"observation": "full", "max_sizes": 2}, "'near' have 3 sizes"),
        ({"observation": "full", "max_sizes": 2, "instances": LIST}, "raise max_sizes"),
        ({"observation": "full", "max_sizes": 10**9}, "the limit is 100,000"),
        ({"instance": LIST}, "Did you mean 'instances'"),
    ],
)
def test_what_does_not_suit_one_env_is_refused_at_once(options, message):
    for make in gym.make, gym.make_vec:
        with pytest.raises(InputError, match=message):
            make(ID, **options)


def test_a_function_that_outgrows_the_env_is_refused_when_it_does():
    counts = iter([3] * 25 + [4])
    envs = gym.make_vec(ID, 30, family=lambda rng: generate(next(counts)))
    with pytest.raises(InputError, match="has 4 items, and the env has room for 3: raise items"):
        envs.reset(seed=0)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("options", [{}, {"overrun_cost": 1, "overrun_pays": True}, {"items": 10}], ids=str)
def test_instances_may_differ_in_their_number_of_items(source, options):
    # The instance of n items has room for all of them, and each pays n.
    mine = [Instance(9, Item("a", 1, count).copies(count)) for count in (1, 2, 4)]
    given = {"instances": mine} if source == "list" else {"family": lambda rng: mine[rng.integers(3)]}
    width = options.get("items", 4)
    for mode in "vector_entry_point", "sync":
        envs = gym.make_vec(ID, 20, mode, observation="full", **given, **options)
        assert envs.single_action_space.n == width + ("overrun_cost" in options)
        seen, info = envs.reset(seed=0)
        counts = info["action_mask"][:, :width].sum(axis=1)
        assert set(counts) == {1, 2, 4} and seen in envs.observation_space
        assert np.array_equal(seen[:, 1 : width + 1], np.arange(width) >= counts[:, None])
        for step in range(1, 5):
            _, rewards, ended, _, info = envs.step(info["action_mask"].argmax(axis=1))
            playing = counts >= step
            assert np.array_equal(rewards[playing], counts[playing])
            assert np.array_equal(ended[playing], counts[playing] == step)

        _, info = envs.reset(seed=0, options={"state": State(5, ["a"])})
        assert np.array_equal(info["action_mask"][:, :width].sum(axis=1), counts - 1)
    if width == 4:
        padded = gym.make(ID, instances=mine, **options).unwrapped.maker.instances
        assert [brute_force(instance) for instance in padded] == [1, 4, 16]
