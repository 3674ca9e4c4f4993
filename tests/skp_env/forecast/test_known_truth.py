"""Forecasts from made-up logs, judged on fresh cases from the same known truth."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import skp_env
from skp_env import InputError, from_rows

OPTIONS = {"estimate_column": "estimate", "reward": 1, "capacity": 1e6}


def cases(rng, count, *, items=6, bias=1.0, slope=1.0, error="normal", whole=False, zeros=0.0):
    """The size is bias · estimate^slope, times a factor for the item, one for the surgeon, and an error."""
    item = rng.integers(items, size=count)
    surgeon = rng.integers(4, size=count)
    estimate = rng.choice([2, 3, 5, 8, 13, 20], count)
    errors = rng.normal(0, 0.3, count) if error == "normal" else 0.3 * rng.standard_t(2.5, count)
    item_effects = np.random.default_rng(0).normal(0, 0.3, items)
    size = bias * estimate**slope * np.exp(item_effects[item] + 0.15 * (surgeon - 1.5) + errors)
    size = np.where(rng.random(count) < zeros, 0, np.ceil(size) if whole else size)
    return {"item": item, "surgeon": surgeon, "noise": rng.integers(80, size=count), "estimate": estimate, "size": size}


def forecast(log, today, **options):
    listed = {key: values for key, values in today.items() if key != "size"}
    return from_rows(log, items=listed, **OPTIONS | options)


def quantiles(instance, chance):
    outcomes = [item.outcomes for item in instance.items]
    return np.array([np.quantile(o.sizes, chance, weights=o.probabilities, method="inverted_cdf") for o in outcomes])


def means(instance):
    return np.array([item.outcomes.sizes @ item.outcomes.probabilities for item in instance.items])


@pytest.mark.parametrize(
    ("rows", "truth"),
    [
        pytest.param(2000, {"bias": 2.5, "slope": 0.7}, id="a biased estimator"),
        pytest.param(1000, {"items": 1500}, id="levels with one row"),
        pytest.param(2000, {"zeros": 0.15}, id="zeros"),
        pytest.param(2000, {"error": "heavy"}, id="a heavy tail"),
        pytest.param(2000, {"whole": True}, id="whole numbers"),
    ],
)
def test_fresh_sizes_fall_below_each_quantile_as_often_as_it_says(rows, truth):
    rng = np.random.default_rng(3)
    log = cases(rng, rows, **truth)
    today = cases(rng, 1500, **truth)
    instance = forecast(log, today, by="surgeon")
    for chance, slack in (0.5, 0.05), (0.9, 0.03), (0.99, 0.011):
        limits = quantiles(instance, chance)
        assert (today["size"] < limits).mean() <= chance + slack
        assert (today["size"] <= limits).mean() >= chance - slack
    sizes = np.concatenate([item.outcomes.sizes for item in instance.items])
    assert (sizes.min() == 0) == ("zeros" in truth) and sizes.min() >= 0
    assert (sizes % 1 == 0).all() == ("whole" in truth)
    assert max(len(item.outcomes.sizes) for item in instance.items) <= 200
    if "error" not in truth:
        # The luck of the log and of today's draws gives this ratio a standard error of about 3%.
        assert means(instance).sum() == pytest.approx(today["size"].sum(), rel=0.07)


def test_small_logs_do_not_promise_too_much():
    rng = np.random.default_rng(4)
    covered = []
    for _ in range(60):
        today = cases(rng, 30, items=12)
        covered.append(today["size"] <= quantiles(forecast(cases(rng, 25, items=12), today, by="surgeon"), 0.9))
    assert 0.86 <= np.mean(covered) <= 0.94


def test_the_medians_are_near_the_truth_and_a_useless_column_does_no_harm():
    rng = np.random.default_rng(5)
    log = cases(rng, 1500, bias=2.5, slope=0.7)
    today = cases(rng, 200)
    effects = np.random.default_rng(0).normal(0, 0.3, 6)[today["item"]] + 0.15 * (today["surgeon"] - 1.5)
    true_medians = 2.5 * today["estimate"] ** 0.7 * np.exp(effects)
    misses = {}
    for by in (), ("surgeon",), ("surgeon", "noise"):
        instance = forecast(log, today, by=list(by))
        misses[by] = np.abs(np.log(quantiles(instance, 0.5) / true_medians)).mean()
    assert misses["surgeon",] < 0.04 < 0.12 < misses[()]
    assert misses["surgeon", "noise"] < misses["surgeon",] + 0.003
    said = " ".join(instance.notes)
    assert "'surgeon' mattered" in said and "'noise' made little difference" in said


def test_the_far_tail_is_kept():
    sizes = [10.0] * 1999 + [5000.0]
    (item,) = from_rows({"item": ["a"] * 2000, "size": sizes}, forecast=True, reward=1, capacity=20).items
    overtime = np.maximum(item.outcomes.sizes - 20, 0) @ item.outcomes.probabilities
    assert overtime == pytest.approx(4980 / 2000, rel=0.02)


def test_an_item_with_many_rows_is_forecast_as_those_rows_and_one_with_few_borrows():
    rng = np.random.default_rng(6)
    log = {
        "item": ["two ways"] * 1000 + ["smooth"] * 1000 + ["lucky"] * 2,
        "size": [*[10, 10, 10, 50] * 250, *rng.lognormal(3, 0.5, 1000).round(), 9, 9],
    }
    two_ways, _, lucky = (item.outcomes for item in from_rows(log, forecast=True, reward=1, capacity=99).items)
    chances = dict(zip(two_ways.sizes, two_ways.probabilities, strict=True))
    assert (chances[10], chances[50]) == pytest.approx((0.75, 0.25), abs=0.015)
    assert lucky.probabilities[lucky.sizes > 15].sum() > 0.1


def test_no_size_is_absurd_where_items_differ_a_millionfold():
    rng = np.random.default_rng(7)
    item = np.arange(600) % 30
    sizes = (10.0 ** (item / 5 - 3) * np.exp(0.3 * rng.standard_t(2, 600).clip(-9, 9))).round(6)
    (new,) = from_rows({"item": item, "size": sizes}, items=["new"], forecast=True, reward=1, capacity=99).items
    assert sizes.mean() / 10 < new.outcomes.sizes @ new.outcomes.probabilities < 10 * sizes.mean()


def test_an_estimate_of_zero_does_not_make_a_size_of_zero():
    rng = np.random.default_rng(0)
    estimates = np.append(0, rng.integers(1, 40, 199))
    log = {"estimate": estimates, "size": np.ceil((estimates + 1) * rng.lognormal(0, 1, 200))}
    instance = from_rows(log, items={"estimate": [0, 1]}, **OPTIONS)
    assert [item.outcomes.sizes.min() for item in instance.items] == [1, 1]


def test_sizes_that_never_vary_are_forecast_exactly():
    log = {"estimate": [10, 20, 30] * 5, "size": [20, 40, 60] * 5}
    instance = from_rows(log, items={"estimate": [15, 30]}, **OPTIONS)
    assert [(item.name, item.outcomes.sizes.tolist()) for item in instance.items] == [("case", [30]), ("case #2", [60])]
    all_zero = from_rows({"item": ["a"] * 10, "size": [0] * 10}, forecast=True, reward=1, capacity=1)
    assert all_zero.items[0].outcomes.sizes.tolist() == [0]


def test_old_rows_fade_or_are_left_out():
    log = {"day": np.arange(200), "item": ["a"] * 200, "size": [10] * 170 + [20] * 30}
    reading = {"run_column": "day", "forecast": True, "reward": 1, "capacity": 99}
    assert means(from_rows(log, **reading)) == pytest.approx(11.5, abs=0.05)
    assert means(from_rows(log, **reading, last=30)) == pytest.approx(20)
    # The last 30 rows are three half-lives, and so hold 7/8 of the weight.
    assert means(from_rows(log, **reading, half_life=10)) == pytest.approx(18.75, abs=0.2)


def test_what_a_case_pays():
    log = [("a", 10, 1), ("a", 30, 7)] * 10 + [("b", 20, 100)] * 20
    today = [("item", "reward"), ("a", None), ("a", 5), ("new", None)]
    logged, listed, new = (item.outcomes for item in from_rows(log, items=today, forecast=True, capacity=99).items)
    assert {(10, 1), (30, 7)} <= set(zip(logged.sizes, logged.rewards, strict=True))
    assert set(logged.rewards) == {1, 7, 4} and set(listed.rewards) == {5} and set(new.rewards) == {52}
    for item in from_rows(log, forecast=True, reward="size", capacity=99).items:
        assert item.outcomes.rewards.tolist() == item.outcomes.sizes.tolist()
    estimated = forecast(cases(np.random.default_rng(0), 50), {"estimate": [4, 6.5]}, reward="estimate")
    assert [item.reward_range for item in estimated.items] == [(4, 4), (6.5, 6.5)]


def test_a_case_without_an_estimate_is_forecast_as_if_there_were_none():
    log = cases(np.random.default_rng(8), 300)
    instance = forecast(log, {"item": [1, 1], "estimate": [None, 5]})
    plain = from_rows(log, items=["1"], forecast=True, reward=1, capacity=1e6)
    assert instance.items[0].outcomes == plain.items[0].outcomes != instance.items[1].outcomes
    assert "without estimates: 1." in " ".join(instance.notes)


def test_new_levels_are_counted_and_get_a_wider_forecast():
    log = cases(np.random.default_rng(9), 3000, items=30)
    today = {"item": [1, "odd", 1], "surgeon": [2, 2, "locum"], "estimate": [8, 8, 8]}
    instance = forecast(log, today, by="surgeon")
    known, *new = quantiles(instance, 0.95) / quantiles(instance, 0.05)
    assert min(new) > 1.1 * known
    said = " ".join(instance.notes)
    assert "1 value of 'item'" in said and "'locum'" in said and "less sure: 'odd', '1 #2'." in said


def test_alike_cases_are_copies_and_every_form_of_the_instance_works(tmp_path):
    today = {"id": ["x", "y", "z"], "item": [1, 2, 1], "estimate": [8, 8, 8]}
    instance = forecast(cases(np.random.default_rng(10), 100), today, id_column="id", capacity=30)
    assert instance.copy_of == (0, 1, 0) and instance.table.names == ("x", "y", "z")
    for form in copy.deepcopy(instance), pickle.loads(pickle.dumps(instance)), replace(instance, capacity=9):
        assert form.forecast.names == ["x", "y", "z"] and form.listing.rows["y"].cells == ("y", "2", "8")
    skp_env.save(instance, tmp_path / "week.json")
    assert means(skp_env.load(tmp_path / "week.json")) == pytest.approx(means(instance))


def test_the_env_takes_the_options(tmp_path):
    (tmp_path / "log.csv").write_text("guess,who,size\n" + "10,p,20\n20,q,40\n" * 6)
    options = {"estimate_column": "guess", "by": "who", "items": [("guess", "who"), (15, "p")], "reward": "estimate"}
    env = gym.make("StochasticKnapsack-v0", instance=tmp_path / "log.csv", capacity=99, **options)
    env.reset(seed=0)
    assert env.step(0)[1] == 15


def test_a_log_that_is_too_small_is_told_so():
    with pytest.raises(InputError, match="too small for a forecast, which needs 10 rows and has 9"):
        from_rows([("a", 1, 1)] * 9, forecast=True, capacity=9)
