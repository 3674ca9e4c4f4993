"""A fair contest of agents × instances × sample budgets × seeds, and its report."""

from planners.bench.agents import Agent
from planners.bench.contest import run
from planners.bench.report import write_report
from planners.bench.summary import Results, read

__all__ = ["Agent", "Results", "read", "run", "write_report"]
