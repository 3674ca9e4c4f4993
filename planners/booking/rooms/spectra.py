"""The risks of many lists at once, from the Fourier transforms of their cases' sizes."""

import numpy as np
from scipy import fft

from planners.booking.rooms.problem import NOBODY, RoomsProblem, WorkMeter, sums
from planners.halting import heed
from skp_env.base.arrays import Array

_EXACT_BELOW = 1100
"""Estimates round no size if the capacity has fewer steps than this. Their time grows in proportion."""

_GRAINS_PER_CASE = 96
"""Otherwise they have this many grains for each case of a usual list. More make them closer, and slower."""

_LEAST_GRAINS = 512
_MOST_GRAINS = 4096

_MOST_ENTRIES = 6_000_000
"""Kinds times grains are kept to this, which takes some 150 MB."""

_SPARE_GRAINS = 0.25
"""Estimates on a grid take this much off a room, so that few lists that look allowed turn out not to be."""

_DAMPING = 1e-11
"""Totals that wrap around the transform are damped by this factor. A smaller one would raise the rounding errors."""

_CHANCE_ERROR = 1e-8
"""The error allowed for a chance that comes from damped transforms. It is far above both kinds of error."""

_ENTRIES_AT_ONCE = 100_000
"""Lists are multiplied out in batches of this many frequencies, which stay in the processor's cache."""

_WORK_PER_FREQUENCY = 70
"""The work, in multiplications, for one frequency of one case on a list."""

_WORK_PER_COLUMN = 900
"""The work, in multiplications, for each column of a list's distribution, from its transform to its risks."""

_WORK_PER_PAIR = 500
"""The work, in multiplications, that a caller has with the figures of one list and one kind."""

_WORK_PER_CALL = 6e6
"""The work, in multiplications, of numpy's overhead in one call."""


class _DampedSpectra:
    """The transforms of sizes on a grid. Sizes past its end are left out, so only totals within it can be read."""

    def __init__(self, chances: Array) -> None:
        """Transform [kinds + 1, columns] chances, of which the last row is that of `NOBODY`."""
        self.columns = chances.shape[1]
        self.length = 2 * fft.next_fast_len(self.columns, real=True)
        self.damping = _DAMPING ** (np.arange(self.columns) / self.length)
        self.by_kind = fft.rfft(chances * self.damping, self.length)

    def batches(self, lists: int) -> list[slice]:
        """Cut this many lists into batches."""
        size = max(_ENTRIES_AT_ONCE // self.columns, 1)
        return [slice(start, start + size) for start in range(0, lists, size)]

    def of_totals(self, cases: Array) -> Array:
        """Return the transform of the total of each of the padded lists."""
        product = self.by_kind[cases[:, 0]]
        for kinds in cases.T[1:]:
            present = np.flatnonzero(kinds != NOBODY)
            if 3 * len(present) > len(kinds):
                product *= self.by_kind[kinds]
            elif len(present):
                product[present] *= self.by_kind[kinds[present]]
        return product


class RiskEstimator:
    """Estimates the risk of lists with any one case added. It guides the search, and no bound rests on it."""

    def __init__(self, problem: RoomsProblem, meter: WorkMeter) -> None:
        self._problem = problem
        self._meter = meter
        top = int(problem.tops.max())
        kinds = len(problem.counts)
        grains = np.clip(_GRAINS_PER_CASE * problem.usual_length, _LEAST_GRAINS, _MOST_GRAINS)
        grains = int(min(grains, _MOST_ENTRIES / kinds))
        self._grain = 1.0
        self._last_columns = problem.tops
        if top >= max(_EXACT_BELOW, grains):
            # Column k stands for the totals up to k + ½ grains.
            lead = 0.5 + _SPARE_GRAINS
            self._grain = top / (grains + lead)
            self._last_columns = np.floor(problem.tops / self._grain - lead + 1e-6).astype(int)

        columns = int(self._last_columns.max()) + 1
        chances = np.zeros((kinds + 1, columns))
        chances[NOBODY, 0] = 1
        for row, (sizes, size_chances) in zip(chances, problem.cases.distributions(), strict=False):
            # A size is split between the two nearest columns, which keeps its mean.
            places = np.minimum(sizes / self._grain, columns)
            below = places.astype(int)
            above_chances = size_chances * (places - below)
            row += np.bincount(below, size_chances - above_chances, columns)[:columns]
            row += np.bincount(below + 1, above_chances, columns)[:columns]
        self._spectra = _DampedSpectra(chances)
        self._chances = np.ascontiguousarray(chances[:, : np.flatnonzero(chances.any(axis=0))[-1] + 1])
        self._means = np.append(problem.cases.means, 0)

    def with_one_more(
        self, classes: Array, cases: Array, added: Array, caution: Array | int = 0
    ) -> tuple[Array, Array]:
        """Return [lists, added] the chance of overrunning, and the expected cost, of each list with each addition.

        Args:
            classes: [lists] The class of each list's room.
            cases: [lists, places] The padded lists.
            added: The kinds to add, one at a time. `NOBODY` gives the figures of the list itself.
            caution: The grains to take off each list's room.
        """
        stakes = self._problem.cases
        spectra = self._spectra
        chances = self._chances[added].T
        sizes = np.arange(len(chances))
        last_columns = self._last_columns[classes] - caution
        overrun = np.empty((len(cases), len(added)))
        cost = np.zeros_like(overrun)
        for batch in spectra.batches(len(cases)):
            totals = fft.irfft(spectra.of_totals(cases[batch]), spectra.length)[:, : spectra.columns] / spectra.damping
            # Entry k of a running sum covers the first k columns, which are those that fit beside an added size.
            fitting = np.maximum(last_columns[batch, None] + 1 - sizes, 0)
            fits = np.take_along_axis(_running_sums(totals), fitting, axis=1)
            overrun[batch] = 1 - fits @ chances
            if stakes.rate:
                capacities = self._problem.capacities[classes[batch], None]
                used = np.take_along_axis(_running_sums(totals * np.arange(spectra.columns)), fitting, axis=1)
                unused = (capacities - self._grain * sizes) * fits - self._grain * used
                surplus = sums(stakes.means, cases[batch])[:, None] + self._means[added] - capacities
                cost[batch] = stakes.rate * np.maximum(surplus + unused @ chances, 0)
        overrun[overrun < _CHANCE_ERROR] = 0
        cost += stakes.cost * overrun

        work_per_list = _WORK_PER_COLUMN * spectra.columns + (len(sizes) + _WORK_PER_PAIR) * len(added)
        work_of_products = _WORK_PER_FREQUENCY * spectra.columns * np.count_nonzero(cases != NOBODY)
        self._meter.spend(_WORK_PER_CALL + work_per_list * len(cases) + work_of_products)
        return overrun, cost

    def allows(self, overrun: Array) -> Array:
        """Return whether estimated chances keep to the limit, but for their noise."""
        return overrun <= self._problem.cases.limit + _CHANCE_ERROR

    def costs(self, classes: Array, cases: Array) -> Array:
        """Return the expected cost of each of the padded lists, or inf if it breaks the limit."""
        overrun, cost = self.with_one_more(classes, cases, np.array([NOBODY]))
        return np.where(self.allows(overrun), cost, np.inf)[:, 0]


def _running_sums(rows: Array) -> Array:
    """Return the sums of the first 0, 1, 2 and so on up to all entries of each row."""
    result = np.zeros((len(rows), rows.shape[1] + 1))
    np.cumsum(rows, axis=1, out=result[:, 1:])
    return result


def least_costs(problem: RoomsProblem, room_class: int, cases: Array, meter: WorkMeter) -> Array:
    """Return at least what each of the padded lists is expected to cost, and inf if it must break the limit.

    Sizes are rounded down to a fine grid, and Parseval's identity gives the means, as in the sieve of a single list.
    """
    kinds = np.unique(cases[cases != NOBODY])
    room = problem.in_room(room_class, kinds)
    cases = np.where(cases == NOBODY, NOBODY, np.searchsorted(kinds, cases))
    grain = room.top // _MOST_GRAINS + 1
    columns = room.top // grain + 1
    chances = np.zeros((room.count + 1, columns))
    chances[NOBODY, 0] = 1
    rounded_means = np.zeros(room.count)
    for kind, (sizes, size_chances) in enumerate(room.distributions()):
        chances[kind] = np.bincount(np.minimum(sizes // grain, columns), size_chances, columns)[:columns]
        rounded_means[kind] = (sizes - sizes % grain) @ size_chances
    spectra = _DampedSpectra(chances)

    # The two functions of the total are 1 and the unused capacity while it fits, and 0 on an overrun.
    functions = np.array([np.ones(columns), room.capacity - grain * np.arange(columns)])
    weights = np.conj(fft.rfft(functions / spectra.damping, spectra.length)) / spectra.length
    weights[:, 1:-1] *= 2
    means = np.empty((len(cases), 2))
    for batch in spectra.batches(len(cases)):
        heed(meter.halted)
        means[batch] = (spectra.of_totals(cases[batch]) @ weights.T).real
        meter.spend(_WORK_PER_FREQUENCY * columns * cases[batch].size)
    overrun = np.maximum(1 - means[:, 0] - _CHANCE_ERROR, 0)
    mean_totals = sums(rounded_means, cases)
    overtime = mean_totals - room.capacity + means[:, 1] - _CHANCE_ERROR * (room.capacity + mean_totals)
    return -room.value(0.0, overrun, np.maximum(overtime, 0))
