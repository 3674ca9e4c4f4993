"""A good policy, and bounds on the optimum, for a model whose probabilities are taken as true.

There are two ways in: `solve`, and `solve_within_limit` under max_overrun. Both take one of the named efforts.
`plan_known` and `default_policy` wrap them for a `Run`. `policy_for_any_state` serves a caller that cannot solve again.
docs/theory/tables.md has the methods and their proofs.
"""

from planners.solving.anywhere import policy_for_any_state
from planners.solving.efforts import ONE_ROUND, PROVING, QUICK, THOROUGH, UPPER_BOUND, Effort
from planners.solving.known import default_policy, plan_known
from planners.solving.limited import SolvedWithinLimit, quick_resolution, solve_within_limit
from planners.solving.solver import Ending, Goal, Solved, Tolerance, solve

__all__ = [
    "ONE_ROUND",
    "PROVING",
    "QUICK",
    "THOROUGH",
    "UPPER_BOUND",
    "Effort",
    "Ending",
    "Goal",
    "Solved",
    "SolvedWithinLimit",
    "Tolerance",
    "default_policy",
    "plan_known",
    "policy_for_any_state",
    "quick_resolution",
    "solve",
    "solve_within_limit",
]
