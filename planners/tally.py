"""Running sums of a simulator's draws. They take the same memory however many draws there were."""

from dataclasses import fields

import numpy as np

from planners.problem import Model, Problem
from planners.run import Run
from skp_env import Simulator
from skp_env.base.arrays import Array, spans
from skp_env.problem.table import Ranges, Table

DEFAULT_SLOW_SAMPLES = 2_000_000
"""The default budget where each draw is a call to the user's code."""


def batch_size(simulator: Simulator) -> int:
    """How many draws to ask for at once: enough to be fast, few enough to stay in cache and to heed the clock."""
    return 1 << 15 if simulator.batched else 1 << 7


class Tally:
    """For each size of each item: how often it was drawn, and the sum and the sum of squares of what it paid."""

    def __init__(self, run: Run, simulator: Simulator, problem: Problem) -> None:
        self._run, self._simulator, self.problem = run, simulator, problem
        self.draws = np.zeros(problem.count, np.int64)
        self.counts, self.sums, self.squares = np.zeros((3, len(problem.sizes)))

    def draw(self, item: int, n: int) -> bool:
        """Draw an item `n` more times. False if the clock or the user ended that early."""
        span = self.problem.span(item)
        batch, width = batch_size(self._simulator), span.stop - span.start
        for done in range(0, n, batch):
            if self._run.halted():
                return False
            index, rewards = self._simulator.sample(int(self.problem.items[item]), min(batch, n - done))
            index = index.astype(np.intp, copy=False)
            self.counts[span] += np.bincount(index, minlength=width)
            self.sums[span] += np.bincount(index, rewards, width)
            self.squares[span] += np.bincount(index, rewards * rewards, width)
            self.draws[item] += len(index)
        return True

    def draw_equally(self, total: int) -> None:
        """Spread `total` draws over the items, in rounds, so that an early end leaves them about even."""
        count, batch = self.problem.count, 16
        while total > 0 and count:
            now = min(total, batch * count)
            for item in range(count):
                if not self.draw(item, now // count + (item < now % count)):
                    return
            total, batch = total - now, 4 * batch

    def reward_variances(self) -> Array:
        mean, square = (self.problem.total(sums) / np.maximum(self.draws, 1) for sums in (self.sums, self.squares))
        return np.maximum(square - mean**2, 0)

    def model(self) -> Model:
        return sample_model(self.problem, self.draws, self.counts, self.sums)

    def table(self) -> Table:
        return sample_table(self.problem, self.draws, self.counts, self.sums)


def _means(problem: Problem, draws: Array, counts: Array, sums: Array) -> tuple[Array, Array]:
    n = draws[problem.owner]
    even = 1 / np.diff(problem.offsets)[problem.owner]
    middle = ((problem.reward_low + problem.reward_high) / 2)[problem.owner]
    return np.where(n > 0, counts / np.maximum(n, 1), even), np.where(n > 0, sums / np.maximum(n, 1), even * middle)


def sample_model(problem: Problem, draws: Array, counts: Array, sums: Array) -> Model:
    """The sample means as if true. An item never drawn gets equally likely sizes and the middle of its range."""
    return problem.with_model(*_means(problem, draws, counts, sums))


def sample_table(problem: Problem, draws: Array, counts: Array, sums: Array) -> Table:
    """The same as a table, with a row for each item. Items outside the problem get no probability."""
    ranges = problem.ranges
    shape = {key.name: getattr(ranges, key.name) for key in fields(Ranges)}
    index, offsets = ranges.spans(np.arange(len(ranges.names))), np.append(0, np.cumsum(ranges.counts))
    shape |= {"kinds": None, "offsets": offsets, "ticks": ranges.ticks[index], "values": ranges.values[index]}
    means = np.zeros((2, len(index)))
    means[:, spans(offsets[problem.items], np.diff(problem.offsets))] = _means(problem, draws, counts, sums)
    return Table(**shape, probabilities=means[0], gains=means[1])
