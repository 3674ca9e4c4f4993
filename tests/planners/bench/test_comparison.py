from itertools import product

import numpy as np
import pytest
from scipy import stats

from planners.bench import Comparison, Results
from planners.bench.results.records import Reference, Result
from skp_env import InputError

RNG = np.random.default_rng(0)
SHARES = {"a": RNG.uniform(0.5, 1, (6, 4)).round(1).tolist(), "b": RNG.uniform(0.4, 1, (6, 3)).round(1).tolist()}


def test_the_statistics_are_those_of_their_definitions():
    comparison, a = Comparison(SHARES), np.array(SHARES["a"])
    assert comparison.interquartile_mean("a").value == pytest.approx(np.sort(a, axis=None)[6:18].mean())
    assert comparison.mean("a").value == pytest.approx(a.mean())
    assert comparison.profile("a", [0.0, 0.7, 1.0]).value == pytest.approx([1, (a > 0.7).mean(), 0])
    u = np.mean([stats.mannwhitneyu(x, y).statistic / 12 for x, y in zip(*SHARES.values(), strict=True)])
    assert comparison.improvement("a", "b").value == pytest.approx(u)
    assert comparison.improvement("b", "a").value == pytest.approx(1 - u)


def test_an_interval_is_that_of_all_resamples_within_the_instances():
    rows = [[0.1, 0.2, 0.45], [0.6, 0.85, 0.9], [0.3, 0.7]]
    every = [np.concatenate(parts) for parts in product(*(product(row, repeat=len(row)) for row in rows))]
    expected = np.quantile(stats.trim_mean(every, 0.25, axis=1), [0.025, 0.975])
    assert Comparison({"a": rows}).interquartile_mean("a")[1:] == pytest.approx(expected, abs=0.015)


def test_instances_that_differ_widen_no_interval_and_one_seed_gives_none():
    assert Comparison({"a": [[0.1, 0.1], [0.9, 0.9]]}).interquartile_mean("a") == pytest.approx((0.5, 0.5, 0.5))
    assert Comparison({"a": [[0.1], [0.9]]}).interquartile_mean("a") == (0.5, None, None)


def test_float_noise_is_a_tie():
    assert Comparison({"a": [[0.1 + 0.2]], "b": [[0.3]]}).improvement("a", "b").value == 0.5


def test_losses_count_a_reference_of_0_does_not_and_an_agent_needs_every_instance():
    values = {("i", "a"): -1.0, ("j", "a"): 4.0, ("nil", "a"): -7.0, ("i", "b"): 2.0, ("j", "b"): None}
    runs = tuple(Result(*key, 0, 10, "", "", value=value) for key, value in values.items())
    references = {name: Reference(name, "", 1, 1.0, value) for name, value in {"i": 2.0, "j": 4.0, "nil": 0.0}.items()}
    comparison = Results(runs, references).compare(10)
    assert comparison.agents == ["a"] and comparison.mean("a").value == 0.25
    with pytest.raises(InputError, match="'b' has no share on some instance"):
        comparison.mean("b")
