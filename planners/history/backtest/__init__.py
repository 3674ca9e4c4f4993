"""The backtest, which replays a log to see what planning would have changed.

`replay` holds the main function. It hands each run of the log (`runs`) to a `Method`, which plans and plays it. The
methods are in `adaptive` (with its planner in `quick` and its simple rules in `rivals`), in `booked` for lists that
are chosen in advance, and in `suites` for histories of tests. `result` holds the figures and `series` their
statistics. `verdict`, `findings` and `page` put them into pictures and into the log's own words, which `terms` finds.
"""

from planners.history.backtest.replay import backtest
from planners.history.backtest.result import Backtest

__all__ = ["Backtest", "backtest"]
