"""Each item's distribution, estimated from its own draws and from those of the others. No bound rests on this.

How far an item is drawn towards the others is learnt from how alike they turn out to be (empirical Bayes). Each item
is judged on its own, so an odd one among many that are alike is soon left with its own sample means.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planners.evidence.draws import Sums, paying
from planners.problem import Model, Problem
from skp_env.base.arrays import Array

_STRENGTHS = 0.5 * 4.0 ** np.arange(7)
"""How many draws of its own the other items' sizes may be worth to an item."""

_VARIANCES = np.array([1e-1, 2.5e-2, 6e-3, 1.5e-3, 4e-4, 1e-4, 1e-5, 1e-6])
"""How much mean rewards may differ among items, with each item's range taken as 0 to 1."""

_FULL_SAY = 30
"""Draws. Beyond about so many an item gains no more weight in the average, lest those drawn most make all of it."""

_MOST_FITTED = 2000
_FITTING_STEPS = 12


@dataclass(frozen=True, eq=False)
class EstimatedModel:
    """For each size, also one that cannot fit: its chance, its gain, and the variance of the reward at that size."""

    problem: Problem
    chances: Array
    gains: Array
    variances: Array

    @cached_property
    def rewards(self) -> Array:
        """The mean at each size."""
        return np.divide(self.gains, self.chances, out=np.zeros(len(self.gains)), where=self.chances > 1e-100)

    @cached_property
    def model(self) -> Model:
        return self.problem.with_model(self.chances, self.gains)


def estimate(problem: Problem, sums: Sums) -> EstimatedModel:
    """Items are compared if they have equally many sizes: the smallest with the smallest, and so on."""
    owner, lengths = problem.owner, np.diff(problem.offsets)
    kinds, kind, members = np.unique(lengths, return_inverse=True, return_counts=True)
    place = (np.cumsum(kinds) - kinds)[kind][owner] + np.arange(len(owner)) - problem.offsets[owner]
    low, high = problem.reward_low[owner], problem.reward_high[owner]
    width = high - low

    seen = np.flatnonzero((sums.counts > 0) & paying(problem) & (width > 1e-9 * high))
    stretch = high[seen] / width[seen]
    observed = np.clip(1 - (1 - sums.means[seen]) * stretch, 0, 1)
    counts = sums.counts[seen]
    noise = variances_of(owner[seen], counts - 1, sums.scatter[seen] * stretch**2, problem.count)
    precision = counts / noise[owner[seen]]

    means = np.full(len(owner), (observed @ counts + 0.5) / (counts.sum() + 1))
    for group in np.where(members[kind][owner] > 2, place + 1, 0), owner, np.arange(len(owner)):
        means += effects_of(group[seen], observed - means[seen], precision, group.max() + 1)[group]
    chances = _chances(problem, sums, place)
    return EstimatedModel(problem, chances, chances * (low + width * np.clip(means, 0, 1)), noise[owner] * width**2)


def _chances(problem: Problem, sums: Sums, place: Array) -> Array:
    """Dirichlet's posterior, about the other items' frequencies."""
    from scipy.special import gammaln

    owner, draws = problem.owner, sums.draws
    say = sums.counts / (1 + draws / _FULL_SAY)[owner]
    others = np.maximum(np.bincount(place, say)[place] - say, 0) + 1 / np.diff(problem.offsets)[owner]
    others /= problem.total(others)[owner]

    seen = np.flatnonzero(sums.counts)
    likelihoods = gammaln(_STRENGTHS) - gammaln(_STRENGTHS + draws[:, None])
    for k, strength in enumerate(_STRENGTHS):
        prior = strength * others[seen]
        likelihoods[:, k] += np.bincount(owner[seen], gammaln(prior + sums.counts[seen]) - gammaln(prior), len(draws))
    posterior = _posterior(likelihoods)
    each_draw = (posterior / (draws[:, None] + _STRENGTHS)).sum(axis=1)
    return each_draw[owner] * sums.counts + (1 - each_draw * draws)[owner] * others


def variances_of(items: Array, freedom: Array, scatter: Array, count: int) -> Array:
    """Of each item's reward at one size. All items' variance counts as three draws, and a uniform one's as one."""
    common = (scatter.sum() + 1 / 12) / (freedom.sum() + 1)
    return (np.bincount(items, scatter, count) + 3 * common) / (np.bincount(items, freedom, count) + 3)


def effects_of(groups: Array, residuals: Array, precision: Array, count: int) -> Array:
    """Each group's mean residual, drawn towards 0 as far as the noise explains it."""
    effects, weights = np.zeros(count), np.bincount(groups, precision, count)
    known = np.flatnonzero(weights)
    means = np.bincount(groups, residuals * precision, count)[known] / weights[known]
    total = _VARIANCES + 1 / weights[known, None]
    posterior = _posterior(-(np.log(total) + means[:, None] ** 2 / total) / 2)
    effects[known] = means * (posterior * _VARIANCES / total).sum(axis=1)
    return effects


def _posterior(log_likelihoods: Array) -> Array:
    """For each row the chance of each column, under the prior that best explains all rows."""
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    fitted, prior = likelihoods[:: len(likelihoods) // _MOST_FITTED + 1], np.ones(likelihoods.shape[1])
    for _ in range(_FITTING_STEPS):
        # The constant keeps every column possible.
        prior = prior * ((1 / (fitted @ prior)) @ fitted) + 0.1
    return likelihoods * prior / (likelihoods @ prior)[:, None]


Estimate = EstimatedModel
