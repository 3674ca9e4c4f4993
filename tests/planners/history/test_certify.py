"""Certificates from made-up logs, against the instances that the rows were drawn from."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import planners
import skp_env
from planners import Budget
from planners.evidence.trial import Trial
from planners.history.certify import certify, lower
from planners.history.certify.rows import readings
from skp_env import InputError, Instance, Item, State
from skp_env.problem.item import Outcomes
from tests.reference import brute_force, exact, may_start, never, outcomes, overrun_reward, random_instance

STAKES = [{}, {"overrun_cost": 2}, {"overrun_pays": True}, {"overrun_cost": 1, "overrun_pays": True}, {"setup": 0.5}]


def logged(name, sizes, rewards):
    return Item(name, outcomes=Outcomes(sizes, np.broadcast_to(rewards, len(sizes)), logged=True))


def log_of(truth, counts, seed):
    """Each item drawn so often, before the options on the instance apply."""
    simulator = skp_env.Simulator(Instance(1000, truth.items), seed)
    rows = zip(truth.items, np.broadcast_to(counts, len(truth.items)), strict=True)
    return replace(truth, items=[logged(item.name, *simulator.draw(item.name, int(n))) for item, n in rows])


def highest(truth):
    return {item.name: item.reward_range[1] for item in truth.items}


def lognormal(count, rows, seed=0):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(4, 40, count)
    means = sizes * rng.uniform(0.7, 1.3, count)
    draws = [
        (a * rng.lognormal(-0.08, 0.4, rows), m * rng.uniform(0.5, 1.5, rows))
        for a, m in zip(sizes, means, strict=True)
    ]
    items = [logged(f"i{k}", *each) for k, each in enumerate(draws)]
    return Instance(0.4 * sizes.sum(), items), {f"i{k}": 1.5 * mean for k, mean in enumerate(means)}


def value_on(truth, policy, state=None):
    """The policy's value on the true instance, in fractions. It stops where the policy names no item that may start."""
    rows = {item.name: outcomes(item, truth.setup) for item in truth.items}

    @cache
    def value(left, used):
        name = policy.next_item(float(left), used)
        if name is None:
            return 0.0
        assert name not in used and may_start(rows[name], left, None, truth.overrun_pays)
        return sum(
            chance
            * (paid + value(left - size, (*used, name)) if size <= left else overrun_reward(truth, size, paid, left))
            for size, paid, chance in rows[name]
        )

    state = state or State(truth.capacity)
    return value(exact(state.remaining), tuple(state.used))


def test_the_bounds_hold_for_the_distribution_behind_the_rows():
    for seed in range(30):
        try:
            truth = replace(random_instance(seed, 5), max_risk=None, **STAKES[seed % 5])
            log = log_of(truth, np.random.default_rng(seed).choice([1, 2, 9, 60, 400], len(truth.items)), seed)
        except InputError:
            continue
        state = State(round(truth.capacity * 0.63, 3), ["i0"]) if seed % 4 == 3 else None
        plan = certify(log, 0.002, highest(truth), seed, state=state)
        assert plan.lower <= value_on(truth, plan.policy, state) + 1e-9, seed
        assert brute_force(truth, state=state) <= plan.upper + 1e-9, seed


def test_a_hundred_rows_for_twelve_items():
    log, declared = lognormal(12, 100)
    plan = certify(log, max_reward=declared)
    assert plan.status == "stopped" and 0.75 * plan.upper <= plan.lower and "independent draws" in plan.remarks[0]
    assert set(plan.measure_next) <= set(plan.more_rows) and "would halve the gap" in plan.remarks[-1]
    assert 3 <= len(plan.measure_next) < 12 and 600 < sum(plan.more_rows.values()) < 6000


def test_an_item_that_never_fitted_in_the_log_may_fit_tomorrow():
    log = Instance(10, [logged("long shot", [50] * 20, 100), logged("plain", [10] * 20, 1)])
    assert certify(log, max_reward={"long shot": 100, "plain": 1}).upper > 100 * (1 - 0.025 ** (1 / 20))


def test_a_size_just_above_the_capacity_does_not_fit_on_a_coarse_grid():
    log = Instance(10, [logged("a", [4, 8, 11] * 400, 1)])
    assert 2 / 3 < certify(log, max_reward=1).upper < 0.75


def test_copies_share_their_rows():
    """Thirty copies with forty rows between them know no more than forty rows tell."""
    item = logged("coin", [1] * 40, [0, 1] * 20)
    pasted = [logged(f"twin {k}", np.linspace(0.9, 1, 40), [0, 1] * 20) for k in range(30)]
    for items in item.copies(30), pasted:
        plan = certify(Instance(30, items), max_reward=1)
        assert plan.upper > 30 * 0.63 and plan.lower < 2


def test_a_name_does_not_make_items_into_copies():
    """Most of these items have never paid, and so have equal rows. Any policy plays 30 of them and earns 0.03."""
    for seed in range(2):
        rewards = np.random.default_rng(seed).binomial(1, 0.001, (200, 200))
        plans = [
            certify(Instance(30, [logged(name % k, [1] * 200, rewards[k - 1]) for k in range(1, 201)]), max_reward=1)
            for name in ("job #%d", "job %d")
        ]
        assert plans[0].lower <= 0.03 <= plans[0].upper < 1
        assert (plans[0].lower, plans[0].upper) == (plans[1].lower, plans[1].upper)


def test_copies_are_those_that_were_declared_also_after_saving(tmp_path):
    item = logged("sure", [1] * 40, 1)
    declared = Instance(10, item.copies(10))
    separate = Instance(10, [logged(copy.name, [1] * 40, 1) for copy in declared.items])
    lowers = []
    for instance in declared, separate:
        plan = certify(instance, max_reward=1)
        plan.save(tmp_path / "plan.skp")
        for saved in pickle.loads(pickle.dumps(instance)), planners.load(tmp_path / "plan.skp").instance:
            again = certify(saved, max_reward=1)
            assert (again.lower, again.upper) == (plan.lower, plan.upper)
        lowers.append(plan.lower)
    # Thirty rows outside the pilot last ten copies for 3 episodes, and ten separate items for 30.
    assert lowers == pytest.approx([0, 10 * (1 - np.log(40) / 0.9 / 30)])


def test_rows_that_were_pasted_are_pointed_out():
    pasted = [logged(name, np.linspace(1, 2, 40), 1) for name in "ab"]
    assert "'a', 'b'" in certify(Instance(3, pasted), max_reward=1).remarks[1]


def test_a_certificate_never_recommends_a_loss():
    truth = Instance(10, [Item(name, [3, 4, 5, 6, 7], 10) for name in "abc"], overrun_cost=1000)
    for seed in range(6):
        log = log_of(truth, 4 + seed, seed)
        plan = certify(log, max_reward=10, seed=seed)
        assert 0 <= plan.lower <= min(value_on(log, plan.policy), value_on(truth, plan.policy))
        assert any("stops at once" in remark for remark in plan.remarks)


def test_with_enough_rows_a_cost_does_not_stop_the_plan():
    truth = Instance(10, [Item(name, [3, 4, 5, 6, 7], 10) for name in "abc"], overrun_cost=30)
    plan = certify(log_of(truth, 1000, 0), max_reward=10)
    assert (
        0.85 * brute_force(truth) < plan.lower <= value_on(truth, plan.policy) <= plan.upper < 1.2 * brute_force(truth)
    )


def test_the_upper_bound_does_not_rise_with_the_cost():
    logs = [(skp_env.load("workout"), 400), *(lognormal(6, rows, seed) for seed, rows in enumerate([4, 12, 40, 200]))]
    for log, declared in logs:
        free = certify(log, max_reward=declared, gap=0.999).upper
        for cost in 30, 300, 5000:
            assert certify(replace(log, overrun_cost=cost), max_reward=declared, gap=0.999).upper <= 1.03 * free


@pytest.mark.parametrize("seed", range(3))
def test_names_order_scale_and_items_that_never_fit_leave_the_bounds_alone(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 4, (5, 1)) * rng.integers(1, 5, (5, 200))
    rewards = rng.integers(1, 4, (5, 1)) * rng.integers(1, 4, (5, 200))
    cost = [None, 2, 0][seed]

    def bounds(names="abcde", order=range(5), size_unit=1, reward_unit=1, more=()):
        items = [logged(names[k], sizes[k] * size_unit, rewards[k] * reward_unit) for k in order]
        log = Instance(14 * size_unit, [*items, *more], overrun_cost=cost and cost * reward_unit)
        plan = certify(log, max_reward=9 * reward_unit, seed=seed, gap=0.999)
        return np.array([plan.lower, plan.upper]) / reward_unit

    plain = bounds()
    assert 0 < 0.6 * plain[1] < plain[0]
    assert bounds(names=["x #3", "x #1", "x #2", "x", "a"]).tolist() == plain.tolist()
    assert bounds(size_unit=60) == pytest.approx(plain)
    assert bounds(reward_unit=2.0**-40) == pytest.approx(plain)
    # The order decides which simulated draws set the first bets, and nothing else.
    assert bounds(order=rng.permutation(5)) == pytest.approx(plain, rel=0.005)
    # No log proves that an item never fits, so it may add a little to the upper bound.
    assert bounds(more=[logged("huge", rng.integers(50, 99, 200), 9)]) == pytest.approx(plain, rel=0.03)


def test_the_policy_does_not_depend_on_the_rows_that_test_it():
    instance, declared = lognormal(6, 20)
    log = readings(instance, declared, *instance.table.locate(None), 0)[0]
    later = np.tile(np.arange(20), 6) >= log.first(lower.PILOT)[0]
    other = replace(
        log, lengths=np.where(later, 1, log.lengths), rows=log.rows._replace(shares=log.rows.shares * ~later)
    )
    first, second = (lower.choose(each, 0.05, never)[0].policy for each in (log, other))
    np.testing.assert_equal(first.arrays(), second.arrays())

    # Where the tested policy plays, the one that is returned plays the same, although it knows smaller sizes.
    rng, returned = np.random.default_rng(0), certify(instance, max_reward=declared).policy
    states = (rng.random(3000) ** 3 * log.remaining).astype(np.int64), rng.random((3000, 6)) < 0.4
    tested, played = first.choose(*states), returned.choose(*states)
    assert np.array_equal(tested[tested >= 0], played[tested >= 0]) and (played[tested < 0] >= 0).any()


def test_the_trial_ends_at_the_first_missing_row():
    instance = Instance(9, [logged("a", [1] * 40, 1), logged("b", [1] * 30, 1)])
    log = readings(instance, 1, *instance.table.locate(None), 0)[0]
    chosen = lower.choose(log, 0.05, never)[0]
    trial = Trial(chosen.policy, chosen.expected, 0.05, 0.0)
    lower.run_trial(log, chosen, trial, never)
    assert trial.episodes == 22 and trial.lower == pytest.approx(2 - np.log(20) * 2 / 0.9 / 22)


def test_an_item_with_few_rows_does_not_cut_the_trial_short():
    items = [logged("new", [1, 2], 2), *(logged(f"old {k}", [2 + k % 2] * 200, 2) for k in range(8))]
    plan = certify(Instance(20, items), max_reward=2)
    assert plan.lower > 15 and "'new'" in plan.remarks[1] and "new" in plan.measure_next


def test_a_thousand_items():
    log, declared = lognormal(1000, 20)
    plan = certify(log, max_reward=declared, gap=0.9)
    assert 0.6 * plan.upper < plan.lower < log.capacity * 1.2 < plan.upper


def test_with_too_few_rows_the_bounds_are_wide_and_it_says_so():
    plan = certify(Instance(5, [logged("a", [4], 1), logged("b", [4], 2)]), max_reward=3)
    assert (plan.lower, plan.upper) == (0, pytest.approx(6)) and "too few rows" in plan.remarks[1]


def test_a_fixed_reward_needs_no_declaration_and_the_plan_can_be_saved(tmp_path):
    rows = [(name, size) for name in "abc" for size in np.arange(1, 4, 0.1).round(1)]
    plan = certify(skp_env.from_rows(rows, capacity=5, reward=2), max_reward=1)
    plan.save(tmp_path / "plan.skp")
    loaded = planners.load(tmp_path / "plan.skp")
    assert 0 < loaded.lower == plan.lower < plan.upper < 6.001 and loaded.planner == "certify"
    np.testing.assert_equal(loaded.policy.arrays(), plan.policy.arrays())


def test_the_bounds_scale_with_the_rewards():
    def bounds(scale):
        plan = certify(Instance(5, [logged(name, [1, 2, 3] * 20, scale) for name in "ab"]), max_reward=2 * scale)
        return plan.lower / scale, plan.upper / scale

    assert bounds(1e-170) == pytest.approx(bounds(1))


def test_when_cut_short_the_bounds_are_those_that_need_no_row():
    log, declared = lognormal(3, 10)
    plan = certify(replace(log, overrun_cost=5), max_reward=declared, budget=Budget(seconds=0))
    assert (plan.lower, plan.upper) == (0, pytest.approx(sum(declared.values()))) and "seconds" in plan.note
    assert plan.policy.next_item(log.capacity) is None


ROWS = [("day", "item", "size", "reward"), (1, "a", 1, 2), (2, "a", 2, 3), (2, "b", 2, 1)]


@pytest.mark.parametrize(
    ("options", "max_reward", "named"),
    [
        ({}, None, "--max-reward"),
        ({}, {"a": 5}, "item 'b'"),
        ({}, {"a": 5, "b": 5, "c": 5}, "no item 'c'"),
        ({}, 2.5, "'a' paid 3"),
        ({}, -1, "max_reward"),
        ({"overtime_rate": 1}, 5, "--overtime-rate"),
        ({"max_overrun": 0.1}, 5, "--max-overrun"),
        ({"max_risk": 0.1}, 5, "--max-risk"),
        ({"run_column": "day", "half_life": 1}, 5, "--half-life"),
        ({"prior": 1}, 5, "--prior"),
        ({"items": ["a", "c"], "allow_new": True}, 5, "--allow-new"),
    ],
)
def test_what_voids_the_proof_is_refused_by_name(options, max_reward, named):
    instance = skp_env.from_rows(ROWS, capacity=5, **options)
    with pytest.raises(InputError, match=named):
        certify(instance, max_reward=max_reward)


def test_what_is_no_log_is_refused():
    with pytest.raises(InputError, match="needs a log"):
        certify(skp_env.load("paper"), max_reward=5)
