"""Running sums of a simulator's draws, and the model that they estimate. Their memory does not grow with the draws.

A size's gain is its chance times its mean reward.
"""

from dataclasses import fields

import numpy as np

from planners.problem import Model, Problem
from planners.run import Run
from skp_env import Simulator
from skp_env.base.arrays import Array, spans
from skp_env.problem.table import Ranges, Table

DEFAULT_SLOW_SAMPLES = 2_000_000
"""The default budget of samples where each draw is a call to the user's code."""

_FAST_BATCH = 1 << 15
"""Draws in one call to a vectorised simulator. More would save calls, but fall out of the processor's cache."""

_SLOW_BATCH = 1 << 7
"""Draws in one call to a simulator that runs the user's code. More would delay the next look at the clock."""

_FIRST_ROUND_DRAWS = 16
"""Draws of each item in the first round of `draw_equally`. Fewer keep the items more even if the run ends early."""

_ROUND_GROWTH = 4
"""Each round of `draw_equally` is this many times as large as the last, so that the rounds are few."""


def batch_size(simulator: Simulator) -> int:
    """Return how many draws to ask of this simulator at once."""
    return _FAST_BATCH if simulator.batched else _SLOW_BATCH


class Tally:
    """A tally that draws items from a simulator, and keeps the sufficient statistics of the draws.

    Attributes:
        draws: `[items]`, how often each of the problem's items was drawn.
        counts: `[sizes]`, how often each size came up. The sizes are laid out as in `Problem.sizes`.
        sums: `[sizes]`, the sum of the rewards that came with each size.
        squares: `[sizes]`, the sum of their squares.
    """

    def __init__(self, run: Run, simulator: Simulator, problem: Problem) -> None:
        self._run = run
        self._simulator = simulator
        self.problem = problem
        self.draws = np.zeros(problem.count, np.int64)
        self.counts = np.zeros(len(problem.sizes))
        self.sums = np.zeros(len(problem.sizes))
        self.squares = np.zeros(len(problem.sizes))

    def draw(self, item: int, n: int) -> bool:
        """Draw one of the problem's items `n` more times. Return False if the run was halted before that was done."""
        span = self.problem.span(item)
        size_count = span.stop - span.start
        batch = batch_size(self._simulator)
        for done in range(0, n, batch):
            if self._run.halted():
                return False
            size_index, rewards = self._simulator.sample(int(self.problem.items[item]), min(batch, n - done))
            size_index = size_index.astype(np.intp, copy=False)
            self.counts[span] += np.bincount(size_index, minlength=size_count)
            self.sums[span] += np.bincount(size_index, rewards, size_count)
            self.squares[span] += np.bincount(size_index, rewards * rewards, size_count)
            self.draws[item] += len(size_index)
        return True

    def draw_equally(self, total: int) -> None:
        """Spread `total` draws evenly over the items. It draws in rounds, so a halt leaves them about even."""
        count = self.problem.count
        per_item = _FIRST_ROUND_DRAWS
        while total > 0 and count:
            this_round = min(total, per_item * count)
            each, extra = divmod(this_round, count)
            for item in range(count):
                if not self.draw(item, each + 1 if item < extra else each):
                    return
            total -= this_round
            per_item *= _ROUND_GROWTH

    def reward_variances(self) -> Array:
        """Return `[items]`, the variance of the rewards that were drawn for each item."""
        draws = np.maximum(self.draws, 1)
        mean = self.problem.total(self.sums) / draws
        mean_square = self.problem.total(self.squares) / draws
        return np.maximum(mean_square - mean**2, 0)

    def model(self) -> Model:
        """Return the model that takes the sample means as true."""
        return sample_model(self.problem, self.draws, self.counts, self.sums)

    def table(self) -> Table:
        """Return the table that takes the sample means as true."""
        return sample_table(self.problem, self.draws, self.counts, self.sums)


def _sample_means(problem: Problem, draws: Array, counts: Array, sums: Array) -> tuple[Array, Array]:
    """Estimate each size's probability and gain, both `[sizes]`.

    An item that was never drawn gets equally likely sizes, and a reward in the middle of its range.
    """
    item_draws = draws[problem.owner]
    drawn = item_draws > 0
    uniform = 1 / np.diff(problem.offsets)[problem.owner]
    middle_reward = ((problem.reward_low + problem.reward_high) / 2)[problem.owner]
    probabilities = np.where(drawn, counts / np.maximum(item_draws, 1), uniform)
    gains = np.where(drawn, sums / np.maximum(item_draws, 1), uniform * middle_reward)
    return probabilities, gains


def sample_model(problem: Problem, draws: Array, counts: Array, sums: Array) -> Model:
    """Return the model that takes the sample means as true. The arrays are those of a `Tally`."""
    probabilities, gains = _sample_means(problem, draws, counts, sums)
    return problem.with_model(probabilities, gains)


def sample_table(problem: Problem, draws: Array, counts: Array, sums: Array) -> Table:
    """Return the sample means as a table of the whole instance. The arrays are those of a `Tally`.

    Copies have draws of their own, so each gets a row of its own. Items outside the problem get no probability.
    """
    ranges = problem.ranges
    every_size = ranges.spans(np.arange(len(ranges.names)))
    offsets = np.append(0, np.cumsum(ranges.counts))
    columns = {key.name: getattr(ranges, key.name) for key in fields(Ranges)}
    columns.update(kinds=None, offsets=offsets, ticks=ranges.ticks[every_size], values=ranges.values[every_size])

    probabilities = np.zeros(len(every_size))
    gains = np.zeros(len(every_size))
    in_problem = spans(offsets[problem.items], np.diff(problem.offsets))
    probabilities[in_problem], gains[in_problem] = _sample_means(problem, draws, counts, sums)
    return Table(**columns, probabilities=probabilities, gains=gains)
