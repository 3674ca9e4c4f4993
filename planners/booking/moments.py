"""An upper bound at any number of items, from the moments of a list's total. See docs/theory/booking.md."""

import numpy as np
from scipy.special import ndtr, ndtri

from planners.booking.menu import Menu
from skp_env.base.arrays import Array

_BERRY_ESSEEN = 0.56

_MEANS, _VARIANCES, _PRICES = 1500, 200, 16
"""How finely means and variances are divided, and how many prices of variance are tried. More lower the bound a bit."""


def _fractional(gains: Array, weights: Array, room: Array) -> Array:
    """For each room, the most that fractions of the items can gain within it."""
    free, costly = (gains > 0) & (weights == 0), (gains > 0) & (weights > 0)
    order = np.argsort(weights[costly] / gains[costly])
    used, gained = (np.append(0, np.cumsum(each[costly][order])) for each in (weights, gains))
    return gains[free].sum() + np.interp(room, used, gained)


def upper_bound(menu: Menu) -> float:
    """The plane of means and variances is cut into boxes. In each, a list gains at most so much, and risks at least."""
    rewards, means, variances, thirds = (
        each[menu.free] for each in (menu.rewards, menu.means, menu.variances, menu.absolute_moments(3))
    )
    reward, mean, variance, third = (
        each[menu.must].sum() for each in (menu.rewards, menu.means, menu.variances, menu.absolute_moments(3))
    )
    near_the_capacity = np.clip(np.linspace(0.5, 1.5, _MEANS) * menu.capacity - mean, 0, means.sum())
    m = np.unique([*np.linspace(0, means.sum(), _MEANS), *near_the_capacity])[:, None]
    m = np.vstack([m, m[-1:]])
    v = np.append(0, np.geomspace(1e-5, 1, _VARIANCES) * variances.sum())

    # A price on variance, of either sign, is charged to the items and refunded for the box.
    scale = rewards.sum() / variances.sum() if variances.any() else 0
    prices = np.geomspace(1e-3, 100, _PRICES) * scale
    gain = np.full((len(m) - 1, len(v) - 1), np.inf)
    for price in 0, *prices, *-prices:
        refund = np.maximum(price * v[:-1], price * v[1:])
        gain = np.minimum(gain, _fractional(rewards - price * variances, means, m[1:]) + refund)

    skew = third + _fractional(thirds, variances, v[1:])
    risk = _least_risk(mean + m[:-1] - menu.capacity, variance + v[:-1], variance + v[1:], skew, menu.capacity)
    return float(menu.value(reward + gain, *risk).max())


def _least_risk(over: Array, low: Array, high: Array, third: Array, capacity: float) -> tuple[Array, Array]:
    """Of a total whose mean is at least `over` above the capacity, with a variance from `low` to `high`."""
    ahead = np.maximum(over - 1e-12 * capacity, 0)
    cantelli = np.divide(ahead**2, ahead**2 + high, out=np.zeros((len(over), len(high))), where=ahead > 0)
    narrow, wide = np.sqrt(np.maximum(low, 1e-30)), np.sqrt(np.maximum(high, 1e-30))
    error = np.where(low > 0, np.clip(_BERRY_ESSEEN * third / narrow**3, 1e-12, 1), 1)
    normal = ndtr(np.minimum(over / narrow, over / wide)) - error

    def area(z: Array) -> Array:
        """∫ (P(N > t) − error)⁺ dt from z on."""
        end = np.maximum(-ndtri(np.minimum(error, 0.5)), z)
        return np.where(error < 0.5, _stop_loss(z) - _stop_loss(end) - error * (end - z), 0)

    # E(T − B)⁺ = (ET − B)⁺ + the area of the tail on the far side of B from the mean.
    overtime = ahead + narrow * np.maximum(area(np.minimum(np.abs(over) / narrow, 40)), 0)
    return np.maximum(cantelli, normal) * (1 - 1e-12), overtime


def _stop_loss(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)
