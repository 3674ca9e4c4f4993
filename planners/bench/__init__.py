"""A fair contest of agents × instances × sample budgets × seeds, and its report."""

from planners.bench.agents import Agent
from planners.bench.contest import run
from planners.bench.instances import Suite
from planners.bench.report import write_report
from planners.bench.results.comparison import Comparison
from planners.bench.results.reading import read
from planners.bench.results.summary import Results, Standing

__all__ = ["Agent", "Comparison", "Results", "Standing", "Suite", "read", "run", "write_report"]
