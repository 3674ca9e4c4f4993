"""Every draw of every item so far, shared by all policies."""

import numpy as np

from planners.opstok import kernels
from planners.opstok.psi import Psi
from planners.problem import Model, Problem
from planners.run import Run
from planners.tally import batch_size, sample_model, sample_table
from skp_env import InputError, Simulator
from skp_env.problem.table import Table

MOST_SAMPLES = 300_000_000
"""At 11.5 bytes each."""

_MOST_BRANCHES = 5_000_000
_FIRST_DRAWS = 256


class Stop(Exception):
    """The search cannot go on. The message says why."""


class Pools:
    def __init__(self, run: Run, simulator: Simulator, problem: Problem, psi: Psi) -> None:
        self._run, self._simulator, self._problem, self._psi = run, simulator, problem, psi
        widest = int(np.diff(problem.offsets).max())
        if widest >= 2**16 or widest * problem.count > _MOST_BRANCHES:
            raise InputError(f"an item has {widest:,} sizes, too many for a search over trees; use Bracket")
        block_bits = (8 * widest - 1).bit_length()
        page_bits = max(block_bits, 10)
        self._room = int(min(run.samples_left, MOST_SAMPLES))
        # Reserved only: the system commits a page of memory when it is first written.
        entries = self._room + (problem.count + 1 << page_bits)
        self.store = kernels.Store(
            offsets=problem.offsets,
            sizes=problem.sizes,
            needs=problem.needs,
            lengths=np.zeros(problem.count, np.int64),
            pages=np.arange(problem.count)[:, None].copy(),
            which=np.empty(entries, np.uint16),
            paid=np.empty(entries),
            marks=np.empty((entries >> block_bits, widest, 2)),
            page_bits=page_bits,
            block_bits=block_bits,
        )
        self._pages_used = problem.count
        self._totals = np.zeros((len(problem.sizes), 3))

    def start(self) -> None:
        """A few draws of every item, so that even a search that is stopped at once has means to go by."""
        count = self._problem.count
        total = min(self._room, _FIRST_DRAWS * count)
        for item in range(count):
            self._draw(item, total // count + (item < total % count))

    def extend(self, item: int, length: int) -> None:
        """Make a pool at least so long, and up to a twelfth longer, so that refills are rare."""
        have, left = int(self.store.lengths[item]), self._room - int(self.store.lengths.sum())
        if length - have > left:
            full = f"Stopped where the pools would pass their limit of {MOST_SAMPLES:,} samples."
            why = self._run.hit("samples") if self._room < MOST_SAMPLES else full
            raise Stop(f"{why} The next policy needs at least {length - have:,} more.")
        if length > have:
            self._draw(item, min(max(length - have, have // 12), left))

    def _draw(self, item: int, n: int) -> None:
        batch = batch_size(self._simulator)
        for done in range(0, n, batch):
            if why := self._run.halted():
                raise Stop(why)
            which, paid = self._simulator.sample(int(self._problem.items[item]), min(batch, n - done))
            self._reserve(item, len(which))
            kernels.append(self.store, item, which.astype(np.uint16), paid, self._totals)
            self._psi.check_draws(self._totals[:, 2])

    def _reserve(self, item: int, n: int) -> None:
        store = self.store
        have, need = ((int(store.lengths[item]) + more >> store.page_bits) + 1 for more in (0, n))
        if need > store.pages.shape[1]:
            self.store = store = store._replace(pages=np.pad(store.pages, ((0, 0), (0, need))))
        store.pages[item, have:need] = np.arange(self._pages_used, self._pages_used + need - have)
        self._pages_used += need - have

    def check_psi(self) -> None:
        self._psi.check_totals(self._totals[:, 2])

    def model(self) -> Model:
        return sample_model(self._problem, self.store.lengths, self._totals[:, 0], self._totals[:, 1])

    def table(self) -> Table:
        return sample_table(self._problem, self.store.lengths, self._totals[:, 0], self._totals[:, 1])
