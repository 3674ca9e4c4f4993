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

_PRIOR_STRENGTHS = 0.5 * 4.0 ** np.arange(7)
"""The candidates for how many draws of its own the other items' sizes are worth to an item."""

_PRIOR_VARIANCES = np.array([1e-1, 2.5e-2, 6e-3, 1.5e-3, 4e-4, 1e-4, 1e-5, 1e-6])
"""The candidates for how much mean rewards differ among items, with each item's range taken as 0 to 1."""

_DRAWS_FOR_FULL_WEIGHT = 30
"""Beyond this many draws an item gains no more weight in the average, or those drawn most would make all of it."""

_MOST_FITTED_ROWS = 2000
"""A prior is fitted on about this many items at most. More would fit it a little better, and take longer."""

_FITTING_STEPS = 12
"""The steps of expectation maximisation that fit a prior. More would fit it a little better, and take longer."""

_UNIFORM_VARIANCE = 1 / 12
"""The variance of a value that is uniform from 0 to 1."""


@dataclass(frozen=True, eq=False)
class EstimatedModel:
    """A guess at the distributions of a problem's items. The arrays include the sizes that cannot fit.

    Attributes:
        chances: `[sizes]`, the chance of each size.
        gains: `[sizes]`, E[reward · 1{size}].
        variances: `[sizes]`, the variance of the reward, given the size.
    """

    problem: Problem
    chances: Array
    gains: Array
    variances: Array

    @cached_property
    def rewards(self) -> Array:
        """`[sizes]`, the mean reward, given the size."""
        return np.divide(self.gains, self.chances, out=np.zeros(len(self.gains)), where=self.chances > 1e-100)

    @cached_property
    def model(self) -> Model:
        """The guess in the form that the solvers take."""
        return self.problem.with_model(self.chances, self.gains)


def estimate(problem: Problem, sums: Sums) -> EstimatedModel:
    """Estimate every item's distribution from the draws so far.

    Items are compared if they have equally many sizes: the smallest size with the smallest, and so on.
    """
    owner = problem.owner
    slots, peers = _comparable_sizes(problem)
    low = problem.reward_low[owner]
    high = problem.reward_high[owner]
    width = high - low

    # Rewards are compared as places in their ranges, from 0 to 1.
    seen = np.flatnonzero((sums.counts > 0) & paying(problem) & (width > 1e-9 * high))
    stretch = high[seen] / width[seen]
    observed = np.clip(1 - (1 - sums.means[seen]) * stretch, 0, 1)
    counts = sums.counts[seen]
    noise = variances_of(owner[seen], counts - 1, sums.scatter[seen] * stretch**2, problem.count)
    precision = counts / noise[owner[seen]]

    # A mean reward is the overall mean, plus an effect of its slot, one of its item, and one of its own.
    means = np.full(len(owner), (observed @ counts + 0.5) / (counts.sum() + 1))
    shared_slots = np.where(peers > 2, slots + 1, 0)
    for groups in shared_slots, owner, np.arange(len(owner)):
        effects = effects_of(groups[seen], observed - means[seen], precision, groups.max() + 1)
        means += effects[groups]

    chances = _chances(problem, sums, slots)
    rewards = low + width * np.clip(means, 0, 1)
    return EstimatedModel(problem, chances, gains=chances * rewards, variances=noise[owner] * width**2)


def _comparable_sizes(problem: Problem) -> tuple[Array, Array]:
    """Return for each size its slot, which the sizes that it is compared with share, and how many share it."""
    owner = problem.owner
    size_counts, group, members = np.unique(np.diff(problem.offsets), return_inverse=True, return_counts=True)
    first_slots = np.cumsum(size_counts) - size_counts
    rank_in_item = np.arange(len(owner)) - problem.offsets[owner]
    return first_slots[group][owner] + rank_in_item, members[group][owner]


def _chances(problem: Problem, sums: Sums, slots: Array) -> Array:
    """Return each size's posterior chance, under a Dirichlet prior that is centred on the other items' frequencies."""
    from scipy.special import gammaln

    owner = problem.owner
    draws = sums.draws
    votes = sums.counts / (1 + draws / _DRAWS_FOR_FULL_WEIGHT)[owner]
    others = np.maximum(np.bincount(slots, votes)[slots] - votes, 0) + 1 / np.diff(problem.offsets)[owner]
    others /= problem.total(others)[owner]

    seen = np.flatnonzero(sums.counts)
    log_likelihoods = gammaln(_PRIOR_STRENGTHS) - gammaln(_PRIOR_STRENGTHS + draws[:, None])
    for column, strength in enumerate(_PRIOR_STRENGTHS):
        prior = strength * others[seen]
        terms = gammaln(prior + sums.counts[seen]) - gammaln(prior)
        log_likelihoods[:, column] += np.bincount(owner[seen], terms, len(draws))
    weight_of_a_draw = (_posterior(log_likelihoods) / (draws[:, None] + _PRIOR_STRENGTHS)).sum(axis=1)
    return weight_of_a_draw[owner] * sums.counts + (1 - weight_of_a_draw * draws)[owner] * others


def variances_of(items: Array, freedom: Array, scatter: Array, count: int) -> Array:
    """Estimate the variance of the reward of each of `count` items, given its size.

    The variance of all items counts as three draws of each. In that, a uniform reward's counts as one draw.

    Args:
        items: `[samples]`, the item that each sample of rewards belongs to.
        freedom: `[samples]`, each sample's degrees of freedom.
        scatter: `[samples]`, each sample's sum of squared distances from its mean.
    """
    common = (scatter.sum() + _UNIFORM_VARIANCE) / (freedom.sum() + 1)
    return (np.bincount(items, scatter, count) + 3 * common) / (np.bincount(items, freedom, count) + 3)


def effects_of(groups: Array, residuals: Array, precision: Array, count: int) -> Array:
    """Return the mean residual of each of `count` groups, drawn towards 0 as far as the noise explains it.

    Args:
        groups: `[residuals]`, the group of each residual.
        precision: `[residuals]`, 1 / the variance of each residual.
    """
    weights = np.bincount(groups, precision, count)
    known = np.flatnonzero(weights)
    means = np.bincount(groups, residuals * precision, count)[known] / weights[known]
    total_variances = _PRIOR_VARIANCES + 1 / weights[known, None]
    posterior = _posterior(-(np.log(total_variances) + means[:, None] ** 2 / total_variances) / 2)
    effects = np.zeros(count)
    effects[known] = means * (posterior * _PRIOR_VARIANCES / total_variances).sum(axis=1)
    return effects


def _posterior(log_likelihoods: Array) -> Array:
    """Turn `[rows, candidates]` log-likelihoods into chances, under the prior that best explains all the rows."""
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    fitted = likelihoods[:: len(likelihoods) // _MOST_FITTED_ROWS + 1]
    prior = np.ones(likelihoods.shape[1])
    for _ in range(_FITTING_STEPS):
        # The constant keeps every candidate possible.
        prior = prior * ((1 / (fitted @ prior)) @ fitted) + 0.1
    return likelihoods * prior / (likelihoods @ prior)[:, None]
