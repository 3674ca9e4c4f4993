"""The named amounts of work that may go into solving a model.

The limits are on memory and on operations, not on time, so the same model and effort always give the same policy.

A table here is that of a dynamic programme, and its `Cost` is its memory, its operations and its number of entries.
`auto` is the default planner.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from planners.exact.solution import Cost

SMALL_TABLE = Cost(bytes=2e8, work=3e8, grains=3e6)
"""A table of this cost takes about a twentieth of a second."""

LARGE_TABLE = Cost(bytes=6e8, work=6e9, grains=3e7)
"""A table of this cost takes about a second."""

LARGEST_TABLE = Cost(bytes=1.8e9, work=math.inf, grains=2.4e8)
"""No table outgrows this, however much time the user allows, so that planning stays within 2 GB of memory."""


@dataclass(frozen=True)
class Effort:
    """How much work goes into a model. Every effort solves it exactly if that is within `limit`.

    Attributes:
        limit: The most that any one table may cost.
        limit_at_a_price: The same under max_overrun, where the model is solved at about a dozen prices.
        policies: Which classes of policy are tried. "first" only plays or skips the items in order. "largest" adds
            one table of each class. "race" tries small members of each class, and then larger ones of the best.
        proves: Whether work also goes into upper bounds that do not help to find a policy.
        escalates: Whether a gap that stays wide buys the costliest upper bounds, and a goal buys larger tables.
        gap: The search ends once upper − lower is at most this share of the upper bound.
    """

    limit: Cost
    limit_at_a_price: Cost
    policies: Literal["first", "largest", "race"]
    proves: bool
    escalates: bool = True
    gap: float = 5e-4


QUICK = Effort(SMALL_TABLE, Cost(bytes=1e8, work=3e7, grains=1e5), policies="largest", proves=False)
"""A policy within about 2% of `auto`'s in a fraction of a second, for callers that need hundreds of plans."""

THOROUGH = Effort(LARGE_TABLE, Cost(bytes=6e8, work=1e9, grains=1e7), policies="race", proves=False)
"""The policy of `auto`, without the seconds that `auto` spends on the upper bound alone."""

PROVING = replace(THOROUGH, proves=True)
"""The effort of `auto`: the best policy, and the closest upper bound, that a few seconds allow."""

ONE_ROUND = replace(PROVING, escalates=False)
"""Both bounds, with each step taken once, for a caller that solves many models that are only estimates."""

UPPER_BOUND = replace(PROVING, policies="first")
"""A close upper bound, for callers that have no use for the policy."""
