"""The three models that the search on draws solves: the estimated one, the pessimistic one and the optimistic one."""

import math
from dataclasses import dataclass
from functools import cached_property

from planners.bracket import allocation
from planners.evidence import episodes
from planners.evidence.confidence import Intervals
from planners.evidence.draws import Draws
from planners.evidence.episodes import PlayStatistics
from planners.evidence.estimates import EstimatedModel
from planners.exact.solution import Cost
from planners.halting import Halt, Halted
from planners.policies import Policy
from planners.solving import Effort, Ending, Goal, Solved, Tolerance, solve
from planners.solving.bounds import Bounds
from skp_env.base.arrays import Array

_CLEAR_LEAD = 0.002
"""A policy is worth a weaker bound if it earns this share more."""

_EPISODES_TO_COMPARE = 2000
"""Two policies are compared on at most this many simulated episodes. More tell closer ones apart, and take longer."""

_MOST_SIMULATED_ITEMS = 40
"""With more items than this, their chances of play come from a formula and not from simulated episodes."""


@dataclass(frozen=True)
class SolvedEstimate:
    """The estimated model, solved as if it were true. It proposes the policy, and no bound on the instance rests on it.

    Attributes:
        samples: The number of draws that the estimate rests on.
        limit: The most that a table was allowed to cost.
    """

    estimate: EstimatedModel
    samples: int
    limit: Cost
    solved: Solved
    halted: Halted

    @classmethod
    def of(
        cls, estimate: EstimatedModel, samples: int, effort: Effort, tolerance: Tolerance, halted: Halted
    ) -> "SolvedEstimate":
        """Solve an estimate to within a tolerance, or as closely as the effort allows. Raise `Halt` if cut short."""
        solved = solve(estimate.model, effort, halted, goal=Goal(tolerance, stated=True))
        if solved.ending is Ending.HALTED:
            raise Halt
        return cls(estimate, samples, effort.limit, solved, halted)

    @property
    def gap(self) -> float:
        """The gap that the tables leave even where the model is known. No number of draws gets below it."""
        return self.solved.upper - self.solved.lower

    @cached_property
    def expected_play(self) -> PlayStatistics:
        """How the policy plays if the estimate is right."""
        return episodes.expected_play(self.estimate, self.solved.policy, self.solved.lower, self.halted)

    def beats(self, rival: Policy) -> bool:
        """Return whether the policy clearly earns more on the estimate. It is presumed to if episodes are too long."""
        count = int(min(episodes.episode_budget(self.estimate.model), _EPISODES_TO_COMPARE))
        if count < 2:
            return True
        ours = episodes.simulate_play(self.estimate, self.solved.policy, self.halted, count)
        theirs = episodes.simulate_play(self.estimate, rival, self.halted, count)
        lead = ours.totals - theirs.totals
        standard_error = lead.std() / math.sqrt(len(lead))
        return bool(lead.mean() - 2 * standard_error > _CLEAR_LEAD * abs(ours.mean))


class ItemwiseBounds:
    """The bounds that follow from each item's own confidence intervals.

    The two models are solved anew in nearly every round, and improved step by step. So this class drives `Bounds`
    itself, where every other caller uses `solve`.

    Attributes:
        pessimistic: The pessimistic model's bounds. Its lower bound holds for the instance.
        optimistic: The optimistic model's bounds. Its upper bound holds for the instance.
        upper: The least upper bound of any round so far.
        samples: The number of draws at which the models were last solved, or -1 before that.
    """

    pessimistic: Bounds
    optimistic: Bounds

    def __init__(self, intervals: Intervals) -> None:
        self._intervals = intervals
        self.upper = math.inf
        self.samples = -1

    def solve_pessimistic(self, draws: Draws, guide: SolvedEstimate) -> None:
        """Update the intervals, and solve the pessimistic model exactly or with the table that suited the estimate."""
        self._intervals.update(draws)
        self.pessimistic = Bounds(self._intervals.pessimistic().model, guide.limit, guide.halted)
        if not self.pessimistic.solve_exactly():
            self.pessimistic.try_recipe(guide.solved.recipe or self.pessimistic.first_window())
        self.samples = int(draws.sums.draws.sum())

    def solve_optimistic(self, guide: SolvedEstimate) -> None:
        """Solve the optimistic model exactly, or else take its bounds that need no table."""
        self.optimistic = Bounds(self._intervals.optimistic().model, guide.limit, guide.halted)
        self.optimistic.solve_exactly()
        self.upper = min(self.upper, self.optimistic.upper)

    def tighten_upper(self) -> None:
        """Try the costly upper bounds on the optimistic model."""
        self.optimistic.improve_upper()
        self.upper = min(self.upper, self.optimistic.upper)

    def expected_upper(self, guide: SolvedEstimate) -> float:
        """Return about what `tighten_upper` would give, going by what the same bounds gained on the estimate."""
        if self.optimistic.exact:
            return self.upper
        return min(self.upper, self.optimistic.upper - guide.solved.gain_of_tables)

    def projected(self, guide: SolvedEstimate, samples: float) -> tuple[float, float]:
        """Return about what the bounds will be after this many samples in all. They near the estimate's as 1/√n."""
        shrinkage = math.sqrt(max(self.samples, 1) / samples)
        below = max(guide.solved.lower - self.pessimistic.lower.value, 0)
        above = max(self.expected_upper(guide) - guide.solved.upper, 0)
        return guide.solved.lower - below * shrinkage, guide.solved.upper + above * shrinkage

    def shares_of_gap(self) -> Array:
        """Return `[items]`, about how much of the gap each item causes."""
        pessimistic = self._intervals.pessimistic()
        optimistic = self._intervals.optimistic()
        pessimistic_plays = _chances_of_play(pessimistic, self.pessimistic, has_policy=True)
        optimistic_plays = _chances_of_play(optimistic, self.optimistic, has_policy=bool(self.optimistic.exact))
        plays = (pessimistic_plays + optimistic_plays) / 2
        return allocation.shares_of_gap(pessimistic, optimistic, self.optimistic.model, plays, self.upper)


def _chances_of_play(estimate: EstimatedModel, bounds: Bounds, *, has_policy: bool) -> Array:
    """Return `[items]`, about how likely a good policy for the model is to play each item."""
    if has_policy and len(bounds.model.used) <= _MOST_SIMULATED_ITEMS:
        return episodes.simulate_play(estimate, bounds.lower.policy, bounds.halted).plays
    return episodes.chance_by_ratio(bounds.model)
