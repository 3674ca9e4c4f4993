"""Close bounds on many lists at once, from the low frequencies of their totals. See docs/theory/booking.md."""

from itertools import accumulate, repeat

import numpy as np
from scipy import fft

from planners.booking.grid import Grid
from planners.booking.menu import Menu
from skp_env.base.arrays import Array

_GRAINS = 2**16
"""More take longer to set up, and let fewer lists through. The time for a list does not depend on it."""

_FREQUENCIES = 48
"""Those that are multiplied out for each list. More suit totals that are narrow beside the capacity."""

_POWERS = 10
"""Hölder's inequality is used for up to so many items. More tighten the bound on longer halves, and take longer."""

_DAMPING = 1e-12
"""What is left of a total that wraps around the FFT's period. Less would magnify the rounding errors."""

_ERROR = 1e-9
"""Of a function's largest value: above what wrapping and rounding together can add."""

_OVERRUN, _ENDING = range(2)


class Sieve:
    """A list is a head and a tail, each of some of `items`. The bound on a pair is a product of their two rows."""

    def __init__(self, menu: Menu, items: Array, tails: Array) -> None:
        self._menu, self._items = menu, items
        self._grid = grid = Grid(menu, _GRAINS)
        period = fft.next_fast_len(4 * grid.width, real=True)
        damping = _DAMPING ** (np.arange(grid.width - 1) / period)
        # Less their value on an overrun, both functions are 0 past the capacity.
        functions = np.array([each[:-1] - each[-1] for each in (grid.overruns, grid.ending)])
        self._errors = _ERROR * np.abs(functions).max(axis=1)
        weights = fft.rfft(functions / damping, period).conj() * 2 / period
        weights[:, 0] /= 2
        high_weights = np.abs(weights[:, _FREQUENCIES:])
        self._high_weight = high_weights.sum(axis=1)
        logs, norms = [], []
        for item in items:
            spectrum = fft.rfft(grid.chances(item)[:-1] * damping, period)
            spectrum[spectrum == 0] = 1e-100
            logs.append(np.log(spectrum[:_FREQUENCIES]))
            # The floor keeps the powers from underflow, which is slow.
            squares = np.clip(np.abs(spectrum[_FREQUENCIES:]) / spectrum[0].real, 1e-15, 1) ** 2
            norms.append([high_weights @ power for power in accumulate(repeat(squares, _POWERS), np.multiply)])
        self._logs, self._norms = np.array(logs), np.log(np.maximum(norms, 1e-300))
        spectra, rests, self._tail_gains = self.rows(tails)
        weighted = ((spectra * each[:_FREQUENCIES]).conj().view(float) for each in weights)
        self._tails = [np.column_stack(pair) for pair in zip(weighted, rests.T, strict=True)]

    def rows(self, lists: Array) -> tuple[Array, Array, Array]:
        """Of each: its low frequencies; its factor in the bound on the high ones, for both functions; and its gain."""
        picks = lists[:, self._items].astype(float)
        counts, logs = picks.sum(axis=1, keepdims=True), picks @ self._logs
        powers = np.clip(counts[:, 0], 1, _POWERS).astype(int) - 1
        norms = np.exp(np.tensordot(picks, self._norms, 1)[np.arange(len(picks)), powers] / np.maximum(counts, 1))
        rests = np.exp(logs[:, :1].real) * np.sqrt(np.where(counts > 0, norms, self._high_weight))
        return np.exp(logs), rests, lists @ self._grid.gains

    def bounds(self, heads: tuple[Array, Array, Array], which: Array, tails: slice) -> Array:
        """For some of the heads' rows and some tails, a bound on each pair; -inf where it must break the limit."""
        spectra, rests, gains = (each[which] for each in heads)

        def mean(function: int, side: int) -> Array:
            """Of one function of the total, at its lowest or its highest."""
            first = np.column_stack([spectra.view(float), side * rests[:, function]])
            return first @ self._tails[function][tails].T + side * self._errors[function]

        value = np.add.outer(gains + self._grid.ending[-1], self._tail_gains[tails])
        if self._menu.priced:
            value += mean(_ENDING, 1)
        return np.where(self._menu.allows(1 + mean(_OVERRUN, -1)), value, -np.inf) if self._menu.limit < 1 else value
