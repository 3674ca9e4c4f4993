"""The benchmark: it runs agents on instances with equal budgets of samples, and writes a report.

`run` is the entry. `schedule` lists the runs, `tasks` does one, `results` stores and summarises them, and `report`
shows them.
"""

from planners.bench.agents import Agent
from planners.bench.contest import run
from planners.bench.instances import NamedSuite, Suite
from planners.bench.report import write_report
from planners.bench.results.comparison import Comparison
from planners.bench.results.reading import read
from planners.bench.results.summary import Results, Standing

__all__ = ["Agent", "Comparison", "NamedSuite", "Results", "Standing", "Suite", "read", "run", "write_report"]
