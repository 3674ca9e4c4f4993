"""Each bound against exact figures, on inputs where it has to round."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from planners.booking import moments, starts, totals
from planners.booking.problem import BookingProblem
from planners.booking.sieve import Sieve
from skp_env import Instance, Item
from tests.planners.booking import brute


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("points", [3, 40, 5000])
def test_the_ends_from_a_grid_hold_the_exact_figures(monkeypatch, seed, points):
    monkeypatch.setattr(totals, "_sums_to_list", lambda items: np.inf)
    instance = replace(brute.random_instance(seed, 5), max_overrun=None)
    problem = BookingProblem.of(instance)
    least, most = totals.risk_bounds(problem, np.ones(5, bool), points)
    _, overrun, overtime = brute.figures(instance, instance.table.names)
    assert least.overrun - 1e-14 <= overrun <= most.overrun + 1e-14
    in_steps, noise = overtime / problem.step - problem.excess.sum(), 1e-12 * problem.top
    assert least.overtime - noise <= in_steps <= most.overtime + noise


def test_remainders_of_many_items_mostly_cancel():
    count, extra = 3000, 1.2345678
    problem = BookingProblem.of(Instance(4870, Item("a", [1, 1 + extra], 1).copies(count)))
    least, most = totals.risk_bounds(problem, np.ones(count, bool), 2**17)
    assert least.overrun <= binom.sf(1870 // extra, count, 0.5) <= most.overrun < least.overrun + 0.15


def test_the_sieve_is_above_the_value_and_close_to_it():
    rng = np.random.default_rng(0)
    items = [Item(f"i{k}", rng.lognormal(3, 0.4, 30).round(4).tolist(), 20) for k in range(16)]
    problem = BookingProblem.of(Instance(280, items, overrun_cost=30, overtime_rate=2))
    heads = np.array([np.arange(16) < count for count in (6, 7)])
    tails = np.array([np.arange(16) >= 16 - count for count in (6, 7)])
    sieve = Sieve(problem, tails)
    for (head, tail), bound in np.ndenumerate(sieve.bounds(sieve.spectra(heads), np.arange(2), slice(None))):
        picks = heads[head] | tails[tail]
        value = problem.value(20 * picks.sum(), *totals.risk_bounds(problem, picks, 2**18)[0])
        assert value <= bound < value + 0.1


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_from_moments_is_above_the_best_list(seed):
    instance = brute.random_instance(seed, 6)
    assert moments.upper_bound(BookingProblem.of(instance)) >= brute.best_value(instance) - 1e-9


@pytest.mark.parametrize("chance", [0.5, 0.05])
@pytest.mark.parametrize("stakes", [{"max_overrun": 0.2}, {"overrun_cost": 3000}, {"overtime_rate": 9}])
def test_it_is_above_and_near_the_best_count_of_many_copies(chance, stakes):
    """Two sizes come nearest to the worst case of the Berry–Esseen theorem."""
    instance = Instance(400, Item("a", {1: 1 - chance, 2: chance}, 1).copies(450), **stakes)
    counts, long = np.arange(451)[:, None], np.arange(451)
    chances, over = binom.pmf(long, counts, chance), np.maximum(counts + long - 400, 0)
    overrun, overtime = (chances * (over > 0)).sum(axis=1), (chances * over).sum(axis=1)
    values = counts[:, 0] - stakes.get("overrun_cost", 0) * overrun - stakes.get("overtime_rate", 0) * overtime
    best = values[overrun <= stakes.get("max_overrun", 2)].max()
    assert best <= moments.upper_bound(BookingProblem.of(instance)) < 1.06 * best


@pytest.mark.parametrize(("most_sums", "error"), [(2**18, 1e-9), (16, 0.02)])
@pytest.mark.parametrize("seed", range(6))
def test_starts_are_the_quantiles_of_what_goes_before(monkeypatch, seed, most_sums, error):
    monkeypatch.setattr(starts, "_MOST_SUMS", most_sums)
    monkeypatch.setattr(starts, "_MOST_GRAINS", 2**16)
    instance = brute.random_instance(seed)
    found, sizes = starts.schedule(instance.table, np.arange(7)), {item.name: item.size for item in instance.items}
    variances = [np.cov(sizes[name].values, aweights=sizes[name].probabilities, ddof=0) for name, *_ in found]
    assert (np.diff(variances) >= -1e-9).all()
    for k, start in enumerate(found):
        times, chances = zip(*sorted(brute.totals(instance, [name for name, *_ in found[:k]]).items()), strict=True)
        expected = [float(times[np.searchsorted(np.cumsum(chances), level - 1e-9)]) for level in (0.5, 0.9)]
        assert start[1:] == pytest.approx(expected, abs=error)
