"""OpStoK and StOP-K, from Pike-Burke and Grünewälder, "Optimistic Planning for the Stochastic Knapsack Problem".

With the paper at hand, read `search.PolicyTreeSearch.main_loop` first, and then `bound.bound_value_share`. The other
modules hold what those two use: `trees` the policies, `pools` the shared draws, `kernels` the rollouts, and `psi` Ψ.
"""

from planners.opstok.planner import OpStoK, StOPK

__all__ = ["OpStoK", "StOPK"]
