"""A policy that is good from every state of a model, for a caller that cannot solve again later.

`solve` wants only the best value from the start, so its policy may know only the states that it leads to. The table of
a dynamic programme has an entry for every capacity, however that came about.
"""

from planners.exact.solution import Cost
from planners.halting import never
from planners.policies import Policy
from planners.problem import Model
from planners.solving import copies, fluid, grids
from planners.solving.classes import AllPolicies, Chains, PolicyClass, Window
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_LIMIT = Cost(bytes=3e8, work=3e9, grains=6e6)
"""Such a table takes under a second. A larger one would round less, and take more room where it is stored."""

_GRAINS_PER_ITEM = 150
"""The grid has at most this many grains for each item that fits. More round less, and leave less room for choice."""

_LEAST_GRAINS_PER_ITEM = 25
"""On a coarser grid than this, a table of all policies loses more by rounding than it gains by its freedom."""

_WIDEST = 10
"""No wider window is tried than this, and no more chains."""


def policy_for_any_state(table: Table, remaining: int, used: Array) -> Policy:
    """Return the policy of the best dynamic programme that a small effort affords. It comes with no bounds.

    Args:
        table: The items and their stakes, taken as true.
        remaining: The most ticks that will be left.
        used: `[items]`, a flag for each item that is used in every state.
    """
    model = Model.at_state(table, remaining, used | copies.out_of_reach(table, remaining, used))
    if not model.count:
        return model.in_order()
    finest = grids.per_item(model, _GRAINS_PER_ITEM)

    def affords(policies: PolicyClass, factor: int) -> bool:
        return policies.cost(model, factor).within(_LIMIT)

    def affordable_factor(policies: PolicyClass) -> int:
        return max(grids.factor(model, lambda factor: affords(policies, factor)), finest)

    everything = AllPolicies.of(model)
    factor = affordable_factor(everything)
    is_fine_enough = factor == finest or model.capacity // factor >= _LEAST_GRAINS_PER_ITEM * fluid.filling(model)
    if is_fine_enough and affords(everything, factor):
        return everything.solve(model, factor, never).policy

    length = min(fluid.filling(model, 3) + 50, model.count)
    narrowest = Window(1, length)
    solutions = [narrowest.solve(model, affordable_factor(narrowest), never)]
    for make_class in (Window, Chains):
        widest_first = (make_class(width, length) for width in range(min(length, _WIDEST), 1, -1))
        largest = next((policies for policies in widest_first if affords(policies, finest)), None)
        if largest:
            solutions.append(largest.solve(model, finest, never))
    return max(solutions, key=lambda solution: solution.value).policy
