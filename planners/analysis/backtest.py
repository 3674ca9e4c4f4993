"""A released import path for names that live in `planners.history.backtest`."""

from planners.history.backtest import Backtest, backtest

__all__ = ["Backtest", "backtest"]
