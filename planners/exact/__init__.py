"""The exact optimum, by dynamic programming on the true model. docs/theory/exact.md lists the ways to find it."""

from planners.exact.planner import Exact

__all__ = ["Exact"]
