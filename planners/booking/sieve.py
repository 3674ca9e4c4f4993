"""Close bounds on many lists at once, from the low frequencies of their totals.

See "The sieve" in docs/theory/booking.md. Two functions of a list's total matter: whether it overruns, and
`RoundedSizes.ending`. Arrays with a dimension [functions] hold them in that order.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from planners.booking.completions import RoundedSizes
from planners.booking.problem import BookingProblem
from skp_env.base.arrays import Array

_GRAINS = 2**16
"""The grains in the capacity. More take longer to set up, and let fewer lists through."""

_FREQUENCIES = 48
"""The frequencies that are multiplied out for each list. More suit totals that are narrow beside the capacity."""

_POWERS = 10
"""Hölder's inequality is used for up to this many items. More tighten the bound on longer halves, and take longer."""

_DAMPING = 1e-12
"""The share that is left of a total that wraps around the FFT's period. Less would magnify the rounding errors."""

_ERROR = 1e-9
"""Wrapping and rounding together add less than this share of a function's largest value."""

_OVERRUN = 0
_ENDING = 1


class Spectra(NamedTuple):
    """What the sieve needs to know of some half lists.

    Attributes:
        low: [halves, frequencies] The low frequencies of the total.
        high: [halves, functions] The half's factor in the bound on all the other frequencies.
        gains: [halves] The sum of the half's `RoundedSizes.gains`.
    """

    low: Array
    high: Array
    gains: Array


class Sieve:
    """Bounds the lists that are made of a head and a tail, by one product of a row for each.

    Args:
        problem: The problem whose lists are bounded.
        tails: [tails, items] The picks of every tail.
    """

    def __init__(self, problem: BookingProblem, tails: Array) -> None:
        self._problem = problem
        self._grid = grid = RoundedSizes(problem, _GRAINS)
        period = fft.next_fast_len(4 * grid.width, real=True)
        damping = _DAMPING ** (np.arange(grid.width - 1) / period)
        # Less their value on an overrun, both functions are 0 past the capacity.
        functions = np.array([function[:-1] - function[-1] for function in (grid.overruns, grid.ending)])
        self._errors = _ERROR * np.abs(functions).max(axis=1)
        weights = fft.rfft(functions / damping, period).conj() * 2 / period
        weights[:, 0] /= 2
        high_weights = np.abs(weights[:, _FREQUENCIES:])
        self._norm_of_nothing = high_weights.sum(axis=1)

        firsts = np.unique(problem.kinds, return_index=True)[1]
        log_spectra = np.zeros((len(firsts), min(_FREQUENCIES, weights.shape[1])), complex)
        norms = np.zeros((len(firsts), _POWERS, len(functions)))
        for kind, item in enumerate(firsts):
            spectrum = fft.rfft(grid.chances(item)[:-1] * damping, period)
            spectrum[spectrum == 0] = 1e-100
            log_spectra[kind] = np.log(spectrum[:_FREQUENCIES])
            # The floor keeps the powers from underflow, which is slow.
            squares = np.clip(np.abs(spectrum[_FREQUENCIES:]) / spectrum[0].real, 1e-15, 1) ** 2
            powers = squares.copy()
            for power in range(_POWERS):
                norms[kind, power] = high_weights @ powers
                powers *= squares
        self._log_spectra = log_spectra[problem.kinds]
        self._log_norms = np.log(np.maximum(norms, 1e-300))[problem.kinds]

        spectra = self.spectra(tails)
        self._tail_gains = spectra.gains
        self._tail_rows = []
        for function in _OVERRUN, _ENDING:
            # Viewed as pairs of floats, a real dot product gives the real part of the complex one.
            weighted = (spectra.low * weights[function, :_FREQUENCIES]).conj().view(float)
            self._tail_rows.append(np.column_stack([weighted, spectra.high[:, function]]))

    def spectra(self, halves: Array) -> Spectra:
        """Return the spectra of the half lists with these [halves, items] picks."""
        picks = halves.astype(float)
        counts = picks.sum(axis=1, keepdims=True)
        logs = picks @ self._log_spectra
        powers = np.clip(counts[:, 0], 1, _POWERS).astype(int) - 1
        log_norms = np.tensordot(picks, self._log_norms, 1)[np.arange(len(picks)), powers]
        norms = np.where(counts > 0, np.exp(log_norms / np.maximum(counts, 1)), self._norm_of_nothing)
        return Spectra(low=np.exp(logs), high=np.exp(logs[:, :1].real) * np.sqrt(norms), gains=picks @ self._grid.gains)

    def bounds(self, spectra: Spectra, heads: Array, tails: slice) -> Array:
        """Return [heads, tails] bounds on the pairs' values; -inf where a pair must break the limit.

        Args:
            spectra: Those of a batch of heads.
            heads: The indices of the heads in that batch that are to be bounded.
            tails: The tails that they are paired with.
        """
        low = spectra.low[heads].view(float)

        def mean_of(function: int, side: int) -> Array:
            """Return the function's mean at its highest if `side` is 1, and at its lowest if it is -1."""
            head_rows = np.column_stack([low, side * spectra.high[heads, function]])
            return head_rows @ self._tail_rows[function][tails].T + side * self._errors[function]

        values = np.add.outer(spectra.gains[heads] + self._grid.ending[-1], self._tail_gains[tails])
        if self._problem.has_costs:
            values += mean_of(_ENDING, side=1)
        if self._problem.limit == 1:
            return values
        return np.where(self._problem.allows(1 + mean_of(_OVERRUN, side=-1)), values, -np.inf)
