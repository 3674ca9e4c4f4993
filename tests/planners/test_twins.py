"""Every fast path that repeats a rule, the backup or the forward pass, held to the plain one, also with stakes."""

import numpy as np
import pytest

import skp_env
from planners import Greedy
from planners.evaluation import backup, orders
from planners.evaluation.actor import Actor
from planners.evaluation.forward import advance, exact_value, first_layer
from planners.evaluation.kernels import play_compiled
from planners.evaluation.rollouts import run_episodes
from planners.exact import dense, kernels, reachable
from planners.exact.solution import grouped
from planners.problem import Model
from planners.solving.classes import Chains, Window
from skp_env import StochasticKnapsackEnv
from skp_env.problem import rules
from skp_env.vector import StochasticKnapsackVectorEnv
from tests.reference import STAKES, brute_force, model_of, never, outcome, random_instance, staked_instance

INSTANCES = [*(random_instance(seed, 5) for seed in range(15)), *(staked_instance(seed, 5) for seed in range(72))]


def models():
    """Also from between two sizes, where a grain has slack."""
    for k, instance in enumerate(INSTANCES):
        table = instance.table
        model = Model.at_state(table, table.capacity - k % 2 * 12_345_678, table.locate(None)[1])
        if model.count:
            yield table, model


def by_the_rules(table, item, left, value):
    """The backup of `value`, which is a function of the ticks left."""
    span = table.span(item)
    rest, paid = rules.step(left, table.lengths[span], table.gains[span], table.stakes, table.probabilities[span])
    return paid.sum() + sum(p * value(int(r)) for r, p in zip(rest, table.probabilities[span], strict=True) if r >= 0)


def test_the_rules_by_hand():
    stakes = rules.Stakes(cost=2, rate=0.5, pays=True)
    assert [rules.step(10, size, 7, stakes) for size in (10, 14)] == [(0, 7), (-4, 3)]
    assert rules.step(10, 14, 7, rules.FREE) == (-4, 0)
    assert rules.step(10, 14, 0.7, stakes, 0.1)[1] == pytest.approx(0.3)
    assert rules.may_start(np.array([3, 4, 3]), 3, np.array([False, False, True])).tolist() == [True, False, False]


@pytest.mark.parametrize("vector", [False, True])
def test_the_envs_step_by_the_rules(vector):
    rng, seen = np.random.default_rng(0), set()
    for instance in INSTANCES:
        table = instance.table
        env = StochasticKnapsackVectorEnv(1, instance) if vector else StochasticKnapsackEnv(instance)
        for episode in range(4):
            env.reset(seed=episode)
            (left, used), ended = table.locate(None), False
            while not ended:
                masks = table.masks(left, used)
                action = int((masks + 3 * rng.random(len(masks))).argmax())
                *result, info = env.step(np.array([action]) if vector else action)
                observation, reward, ended, _ = (part[0] for part in result) if vector else result
                info = {key: value[0] for key, value in info.items()} if vector else info
                shown, pays = left, [0]
                if masks[action] and action < len(used):
                    length = table.lengths[table.span(action)][table.values[table.span(action)] == info["size"]].item()
                    ends = [rules.step(left, length, r, table.stakes) for r in instance.items[action].reward_range]
                    used[action], left, pays = True, ends[0][0], [paid for _, paid in ends]
                    shown = left
                    seen.add("fit" if left >= 0 else "overrun")
                else:
                    left = -1
                    seen.add("stop" if masks[action] else "masked")
                assert min(pays) - 1e-12 <= reward <= max(pays) + 1e-12 and info["overflow"] == (shown < 0)
                assert np.array_equal(observation, table.observe(shown, used))
                assert np.array_equal(info["action_mask"], table.masks(left, used))
                assert ended == (not table.legal(left, used).any())
    assert seen == {"fit", "overrun", "stop", "masked"}


def test_every_form_of_the_backup_is_that_of_the_rules():
    rng = np.random.default_rng(0)
    for table, model in models():
        grains = model.capacity + 1
        later, lefts = np.sort(rng.random(grains)), np.arange(grains) * model.step + model.slack
        for k, item in enumerate(model.items):
            expected = np.array([by_the_rules(table, item, b, lambda r: later[r // model.step]) for b in lefts])  # noqa: B023
            row = np.zeros(grains)
            backup.add_row(model.arrays, k, later, 0, row)
            assert row == pytest.approx(expected)
            part = np.zeros(grains // 3)
            backup.add_row(model.arrays, k, later, grains // 2, part)
            assert part == pytest.approx(expected[grains // 2 :][: len(part)])

            work, rows = kernels.scratch(grains), kernels.value_rows(1, grains)
            rows[kernels.padded(grains) :][:grains] = later
            kernels._play(model.arrays, k, rows, 0, work)
            gains = table.expected_rewards(item, lefts)
            worth = (lefts >= table.needs[item]) & ((gains > 1e-12) | (not table.stops))
            assert work[0, :grains] == pytest.approx(expected * worth)
            assert model.immediate(np.full(grains, k), np.arange(grains)) == pytest.approx(gains)
            assert orders._gain(model, k) == pytest.approx(gains * worth)


def test_the_table_and_the_lists_both_find_the_optimum():
    for instance in INSTANCES:
        model, optimum = model_of(instance), brute_force(instance)
        for solver in (dense, reachable) if model.count else ():
            value, policy = solver.solve(*grouped(model), never)
            assert [value, brute_force(instance, policy)] == pytest.approx([optimum] * 2)


@pytest.mark.parametrize("fft", [False, True])
def test_the_push_and_the_fft_are_the_forward_pass(fft, monkeypatch):
    monkeypatch.setattr(orders, "_FFT_FROM", 0 if fft else 1000)
    for table, model in models():
        layer, chances = first_layer(model.capacity * model.step + model.slack, model.used), orders._full(model)
        for k, item in enumerate(model.items):
            layer = advance(table, layer, np.where(layer.remaining // model.step >= model.needs[k], item, -1))[0]
            chances = orders._after(model, k, chances)
            assert chances == pytest.approx(np.bincount(layer.remaining // model.step, layer.chance, len(chances)))


def test_the_forward_pass_and_the_runner_agree_with_brute_force():
    rng = np.random.default_rng(0)
    for instance in INSTANCES:
        table, policy = instance.table, Greedy().plan(instance).policy
        actor, expected = Actor(policy, table), outcome(instance, policy)
        assert list(exact_value(actor, table, *table.locate(None))) == pytest.approx(expected)
        draws = [sampler.many(rng, 3000) for sampler in instance.samplers]
        sizes = np.array([table.lengths[table.span(k)][index] for k, (index, _) in enumerate(draws)])
        rewards = np.array([paid for _, paid in draws])
        played = run_episodes(actor, *table.locate(None), 3000, lambda i, e: (sizes[i, e], rewards[i, e]))  # noqa: B023
        for column, mean in zip(played, expected, strict=True):
            assert column.mean() == pytest.approx(mean, abs=4.5 * column.std() / 3000**0.5 + 0.01)


@pytest.mark.parametrize("width", [0, 1, 2, 5, -3])
@pytest.mark.parametrize("stakes", [{}, STAKES[0], STAKES[7]])
def test_compiled_episodes_are_the_runner_s(width, stakes):
    instance = skp_env.load(skp_env.generate(30, "heavy" if width % 2 else "near", 1), **stakes)
    table, rng = instance.table, np.random.default_rng(0)
    kind = Window(width, 22) if width > 0 else Chains(3, 22)
    policy = kind.solve(model_of(instance), 2, never).policy if width else Greedy().plan(instance).policy
    sizes = np.array([rng.choice(table.lengths[table.span(item)], 300) for item in range(30)])
    rewards = rng.random((30, 300))
    for used in np.zeros(30, bool), rng.random(30) < 0.1:
        totals, beyond = play_compiled(policy, table.stakes, table.capacity, used, sizes, rewards)
        plain = run_episodes(Actor(policy, table), table.capacity, used, 300, lambda i, e: (sizes[i, e], rewards[i, e]))
        np.testing.assert_allclose([totals, beyond / table.per_unit], [plain.totals, plain.overtimes])
