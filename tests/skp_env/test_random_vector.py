import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from skp_env import InputError, State, generate
from skp_env.catalog.families import FAMILIES
from skp_env.random_env import Features, StochasticKnapsackRandomEnv
from skp_env.random_vector import StochasticKnapsackRandomVectorEnv
from tests.reference import STAKES, outcomes, overrun_reward

ID = "StochasticKnapsackRandom-v0"
OPTIONS = [{}, {"max_risk": 0.3}, {"capacity": 12.5}, {"max_risk": 0.25, "overrun_pays": True}, *STAKES]


@pytest.mark.parametrize("family", FAMILIES)
def test_each_env_plays_its_own_instance_by_the_rules(family):
    rng = np.random.default_rng(0)
    for options in OPTIONS if family in ("near", "weighty", "lognormal") else OPTIONS[-2:]:
        envs, single = gym.make_vec(ID, 3, items=4, family=family, **options), gym.make(ID, items=4, **options)
        assert type(envs) is StochasticKnapsackRandomVectorEnv and envs.single_action_space == single.action_space
        (seen, info), waiting = envs.reset(seed=1), np.zeros(3, bool)
        instances = list(map(envs.instance_of, range(3)))
        for _ in range(12):
            actions = (info["action_mask"] + 1.1 * rng.random(info["action_mask"].shape)).argmax(axis=1)
            before = info
            seen, rewards, ended, _, info = envs.step(actions)
            assert seen in envs.observation_space
            for e, item in enumerate(actions):
                instances[e] = instance = envs.instance_of(e) if waiting[e] else instances[e]
                table, size, left = instance.table, info["size"][e], before["remaining"][e]
                assert seen[e] == pytest.approx(Features(table).added_to(seen[e, :5]), abs=1e-7)
                played = not waiting[e] and item < 4 and before["action_mask"][e, item]
                if waiting[e]:
                    assert (info["remaining"][e], rewards[e], ended[e]) == (instance.capacity, 0, False)
                elif played:
                    rows = [row for row in outcomes(instance.items[item], instance.setup) if np.isclose(row[0], size)]
                    mean, over = float(rows[0][1]), size > left + 1e-9
                    ends = [overrun_reward(instance, size, x * mean, left) if over else x * mean for x in (0.5, 1.5)]
                    assert ends[0] - 1e-9 <= rewards[e] <= ends[1] + 1e-9 and info["overflow"][e] == over
                    assert info["remaining"][e] == pytest.approx(max(left - size, 0)) and seen[e, 1 + item]
                else:
                    assert (info["remaining"][e], rewards[e], size) == (left, 0, 0)
                going = waiting[e] or (played and not info["overflow"][e])
                mask = table.masks(*table.decode(seen[e, :5]))[0] & going
                assert np.array_equal(info["action_mask"][e], mask) and ended[e] != mask.any()
            waiting = ended


def alike(ours, theirs):
    return stats.ks_2samp(np.round(ours, 9), np.round(theirs, 9), method="asymp").pvalue > 1e-4


@pytest.mark.parametrize("family", ["near", "heavy", "coin", "unrelated", "linked"])
def test_the_kernel_s_instances_have_the_law_of_generate(family):
    def traits(instances):
        tables = [instance.table for instance in instances]
        rows = [(t, t.span(k), k) for t in tables for k in range(len(t.names))]
        found = [
            [t.values[s][-1], t.values[s][0], *t.probabilities[s], t.gains[s].sum() / t.values[s][-1], t.reward_low[k]]
            for t, s, k in rows
        ]
        return np.transpose(found)

    envs = gym.make_vec(ID, 20, items=60, family=family)
    envs.reset(seed=0)
    ours, theirs = list(map(envs.instance_of, range(20))), [generate(60, family, seed) for seed in range(20)]
    assert all(map(alike, traits(ours), traits(theirs)))
    for instance in ours:
        total = instance.table.values @ instance.table.probabilities
        assert instance.capacity == int(total * 0.4 * (14 / 60) ** 0.325)


@pytest.mark.parametrize("count", [2, 12, 60])
@pytest.mark.parametrize("family", ["weighty", "long-shot", "flaky", "lognormal"])
def test_so_have_those_of_the_other_shapes(family, count):
    def traits(instances):
        """Of the first and the last item only, since an instance's items share some of their draws."""
        found = []
        for instance in instances:
            found.append([instance.capacity, sum(item.size.high > 0.75 * instance.capacity for item in instance.items)])
            for item in instance.items[0], instance.items[-1]:
                size, pay = item.size, item.reward.expectation()
                found[-1] += [size.low, size.high, size.probabilities[0], pay, size.high / size.low]
                found[-1] += np.divide([size.low, size.high, pay], instance.capacity).tolist()
                found[-1].append(pay / size.expectation())
        return np.transpose(found)

    many = 2400 // (count + 4)
    envs = gym.make_vec(ID, many, items=count, family=family)
    envs.reset(seed=0)
    ours, theirs = map(envs.instance_of, range(many)), (generate(count, family, seed) for seed in range(many))
    assert all(map(alike, traits(ours), traits(theirs)))


def test_the_chances_of_near_have_their_moments():
    seen, _ = gym.make_vec(ID, 20_000, items=1, capacity=80).reset(seed=0)
    mean, _, least, largest = seen[:, 2:6].T
    even = np.isclose(4 * least, largest)
    # With chances p, q, r of the sizes 1, 2, 4, the mean is 1 + q + 3r. Its variance follows from Dirichlet(2, 2, 2).
    ratio = (mean / least)[even]
    assert ratio.mean() == pytest.approx(7 / 3, abs=0.015) and ratio.var() == pytest.approx(2 / 9, abs=0.01)


@pytest.mark.parametrize("family", ["near", "heavy", "linked", "lognormal", "flaky"])
def test_its_draws_have_the_instance_s_probabilities_and_rewards(family):
    n = 20_000
    envs = gym.make_vec(ID, n, items=1, family=family, capacity=2000)
    seen, _ = envs.reset(seed=0)
    pays = np.array([envs.instance_of(e).table.gains.sum() for e in range(300)])
    _, rewards, _, _, info = envs.step(np.zeros(n, int))
    error = (info["size"] / 2000 - seen[:, 2]) / seen[:, 3]
    assert abs(error.mean()) < 4 / n**0.5 and error.var() == pytest.approx(1, abs=8 / n**0.5)
    if family in ("near", "heavy"):
        assert stats.kstest(rewards[:300] / pays, stats.uniform(0.5, 1).cdf).pvalue > 1e-4
    assert np.mean(rewards[:300] / pays) == pytest.approx(1, abs=0.1)


def test_a_seed_repeats_and_a_copy_with_another_generator_differs():
    def play(envs):
        return np.array([envs.step(envs.action_masks().argmax(axis=1))[0] for _ in range(10)])

    envs = gym.make_vec(ID, 4)
    envs.reset(seed=3)
    other, first = copy.deepcopy(envs), play(envs)
    other.np_random = np.random.default_rng(0)
    envs.reset(seed=3)
    assert np.array_equal(first, play(envs)) and not np.array_equal(first, play(other))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_limit_truncates_and_each_mode_draws_anew(mode):
    envs = gym.make_vec(ID, 2, items=30, capacity=500, max_episode_steps=2, autoreset_mode=mode)
    first, _ = envs.reset(seed=0)
    assert not envs.step([0, 0])[3].any()
    seen, _, terminated, truncated, info = envs.step([1, 1])
    assert truncated.all() and not terminated.any()
    last = np.stack(info["final_obs"]) if mode == "SameStep" else seen
    if mode != "SameStep":
        seen = envs.step([2, 2])[0] if mode == "NextStep" else envs.reset(options={"reset_mask": truncated})[0]
    assert np.array_equal(last[:, 31:], first[:, 31:]) and not np.array_equal(seen[:, 31:], first[:, 31:])
    assert np.array_equal(seen[:, :31], first[:, :31])


@pytest.mark.parametrize("family", ["near", "flaky"])
def test_it_starts_where_it_is_told_and_renders_as_the_single_env(family):
    start = State(2.5, ["i1"])
    envs = gym.make_vec(ID, 2, items=6, family=family, start=start, render_mode="ansi")
    seen, info = envs.reset(seed=0)
    single = gym.make("StochasticKnapsack-v0", instance=envs.instance_of(1), render_mode="ansi")
    plain, expected = single.reset(options={"state": start})
    assert seen[1] == pytest.approx(Features(envs.instance_of(1).table).added_to(plain))
    assert np.array_equal(info["action_mask"][1], expected["action_mask"]) and envs.render()[1] == single.render()


def test_tight_options_are_redrawn_and_bad_input_is_named():
    envs = gym.make_vec(ID, 200, items=2, capacity=5)
    seen, info = envs.reset(seed=0)
    assert info["action_mask"].any(axis=1).all()
    with pytest.raises(InputError, match="from 0 to 1"):
        envs.step(np.arange(200) % 3)
    assert np.array_equal(envs.reset(options={"reset_mask": np.zeros(200, bool)})[0], seen)
    for make in StochasticKnapsackRandomEnv, StochasticKnapsackRandomVectorEnv:
        with pytest.raises(InputError, match="Did you mean 'overrun_cost'"):
            make(overun_cost=1)
        with pytest.raises(InputError, match=r"overrun.cost"):
            make(overrun_cost=-1)
        with pytest.raises(InputError, match="setup"):
            make(setup=1e6)
