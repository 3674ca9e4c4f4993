"""The pools: every draw of every item so far, which all policies share."""

import numpy as np

from planners.halting import Halt
from planners.opstok import kernels
from planners.opstok.kernels import COUNT, HIGHEST_REWARD, REWARD_SUM
from planners.opstok.psi import Psi
from planners.problem import Model, Problem
from planners.run import Run
from planners.tally import batch_size, sample_model, sample_table
from skp_env import InputError, Simulator
from skp_env.problem.table import Table

MOST_SAMPLES = 300_000_000
"""The pools never hold more draws than this, whatever the budget. Each takes 11.5 bytes."""

_MOST_BRANCHES = 5_000_000
"""The limit on the number of items times the most sizes of one, which is the length of several arrays."""

_FIRST_DRAWS = 256
"""Each pool starts with this many draws. More give a better fallback policy, and leave less for the search."""

_REFILL_DIVISOR = 12
"""A refill adds at least a pool's length divided by this. A larger one wastes fewer draws, and refills more often."""

_ENTRIES_PER_SIZE = 8
"""A block has at least this many entries for each size. Longer blocks save memory, and take longer to sum."""

_LEAST_PAGE_BITS = 10
"""A page holds at least 2 to this power entries. Every item takes one page, however few its draws."""


class Pools:
    """The pools of one search. They call the simulator when asked to grow, and raise `Halt` where they may not.

    Attributes:
        arrays: The pools as the kernels read them.
        room: The most draws that they may hold.
    """

    def __init__(self, run: Run, simulator: Simulator, problem: Problem, psi: Psi) -> None:
        self._run = run
        self._simulator = simulator
        self._problem = problem
        self._psi = psi
        most_sizes = int(np.diff(problem.offsets).max())
        if most_sizes > np.iinfo(np.uint16).max or most_sizes * problem.count > _MOST_BRANCHES:
            raise InputError(f"an item has {most_sizes:,} sizes, too many for a search over trees; use Bracket")
        block_bits = (_ENTRIES_PER_SIZE * most_sizes - 1).bit_length()
        page_bits = max(block_bits, _LEAST_PAGE_BITS)
        self.room = int(min(run.samples_left, MOST_SAMPLES))
        # This memory is only reserved. The system commits each part when it is first written.
        entries = self.room + ((problem.count + 1) << page_bits)
        self.arrays = kernels.PoolArrays(
            offsets=problem.offsets,
            sizes=problem.sizes,
            needs=problem.needs,
            lengths=np.zeros(problem.count, np.int64),
            pages=np.arange(problem.count)[:, None].copy(),
            which=np.empty(entries, np.uint16),
            paid=np.empty(entries),
            prefix_sums=np.empty((entries >> block_bits, most_sizes, 2)),
            page_bits=page_bits,
            block_bits=block_bits,
        )
        self._pages_used = problem.count
        self._totals = np.zeros((len(problem.sizes), 3))

    def start(self) -> None:
        """Draw every item a few times, so that even a search that is stopped at once has means to go by."""
        count = self._problem.count
        each, extra = divmod(min(self.room, _FIRST_DRAWS * count), count)
        for item in range(count):
            self._draw(item, each + 1 if item < extra else each)

    def extend(self, item: int, length: int) -> None:
        """Make an item's pool at least so long."""
        have = int(self.arrays.lengths[item])
        missing = length - have
        room_left = self.room - int(self.arrays.lengths.sum())
        if missing > room_left:
            if self.room < MOST_SAMPLES:
                why = self._run.hit("samples")
            else:
                why = f"Stopped where the pools would pass their limit of {MOST_SAMPLES:,} samples."
            raise Halt(f"{why} The next policy needs at least {missing:,} more.")
        if missing > 0:
            self._draw(item, min(max(missing, have // _REFILL_DIVISOR), room_left))

    def _draw(self, item: int, n: int) -> None:
        """Add `n` new draws to an item's pool, or raise `Halt` if the run must end first."""
        batch = batch_size(self._simulator)
        for done in range(0, n, batch):
            why = self._run.halted()
            if why:
                raise Halt(why)
            which, paid = self._simulator.sample(int(self._problem.items[item]), min(batch, n - done))
            self._reserve_pages(item, len(which))
            kernels.append(self.arrays, item, which.astype(np.uint16), paid, self._totals)
            self._psi.check_draws(self._totals[:, HIGHEST_REWARD])

    def _reserve_pages(self, item: int, n: int) -> None:
        """Give an item's pool the pages that n more draws need."""
        length = int(self.arrays.lengths[item])
        have = (length >> self.arrays.page_bits) + 1
        need = ((length + n) >> self.arrays.page_bits) + 1
        if need > self.arrays.pages.shape[1]:
            self.arrays = self.arrays._replace(pages=np.pad(self.arrays.pages, ((0, 0), (0, need))))
        self.arrays.pages[item, have:need] = np.arange(self._pages_used, self._pages_used + need - have)
        self._pages_used += need - have

    def check_psi(self) -> None:
        """Refuse a user's Ψ that the draws of several items together contradict."""
        self._psi.check_totals(self._totals[:, HIGHEST_REWARD])

    def model(self) -> Model:
        """Return the model whose chances and rewards are the means of the pools."""
        return sample_model(self._problem, self.arrays.lengths, self._totals[:, COUNT], self._totals[:, REWARD_SUM])

    def table(self) -> Table:
        """Return the same model as a table over all items of the instance, as evaluation needs it."""
        return sample_table(self._problem, self.arrays.lengths, self._totals[:, COUNT], self._totals[:, REWARD_SUM])
