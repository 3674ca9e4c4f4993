"""Bracket, which bounds each item from draws, and lets dynamic programming carry those bounds to all policies.

`planner` has the planners `Bracket` and `Auto`. The other modules are Bracket's search on draws, which starts in
`search`. docs/theory/sampling.md has the proofs.
"""

from planners.bracket.planner import Auto, Bracket

__all__ = ["Auto", "Bracket"]
