"""The backtest, which replays a log to see what planning would have gained.

`replay` holds the main function. It hands each run of the log (`runs`) to a `Method`, which plans and plays it. The
method for adaptive plans is in `adaptive`, with its planner in `quick` and its simple rules in `rivals`. `result` holds
the figures and `series` their statistics, and `verdict`, `findings` and `page` put them into words and pictures.
"""

from planners.history.backtest.replay import backtest
from planners.history.backtest.result import Backtest

__all__ = ["Backtest", "backtest"]
