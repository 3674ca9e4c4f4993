"""Planners for the stochastic knapsack problem, and the means to judge and store their plans.

Names load on first use, so that importing this costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from planners.baselines.adaptive import AdaptiveGreedy, SampleGreedy
    from planners.baselines.dean import Dean
    from planners.baselines.greedy import Greedy
    from planners.baselines.online import Online
    from planners.baselines.uct import UCT
    from planners.booking import Booking, book
    from planners.bracket import Auto, Bracket
    from planners.evaluation import Evaluation, evaluate
    from planners.exact import Exact
    from planners.exact.oracle import Oracle
    from planners.history.backtest import Backtest, backtest
    from planners.history.certify import Certificate, certify
    from planners.opstok import OpStoK, StOPK
    from planners.plan import Budget, Plan, Planner, load
    from planners.policies import Policy
    from planners.rl import RL

_HOMES = {
    "Oracle": "exact.oracle",
    "Online": "baselines.online",
    "Budget": "plan",
    "Plan": "plan",
    "Planner": "plan",
    "evaluate": "evaluation",
    "load": "plan",
    "Policy": "policies",
    "Evaluation": "evaluation",
    "Certificate": "history.certify",
    "certify": "history.certify",
    "Backtest": "history.backtest",
    "backtest": "history.backtest",
    "Booking": "booking",
    "book": "booking",
}

__all__ = [
    "RL",
    "UCT",
    "AdaptiveGreedy",
    "Auto",
    "Backtest",
    "Booking",
    "Bracket",
    "Budget",
    "Certificate",
    "Dean",
    "Evaluation",
    "Exact",
    "Greedy",
    "Online",
    "OpStoK",
    "Oracle",
    "Plan",
    "Planner",
    "Policy",
    "SampleGreedy",
    "StOPK",
    "backtest",
    "book",
    "certify",
    "evaluate",
    "load",
]


def __getattr__(name: str) -> Any:
    from planners.registry import PLANNERS

    if name in _HOMES:
        return getattr(import_module(f"planners.{_HOMES[name]}"), name)
    for entry in PLANNERS.values():
        if entry.path.endswith(f":{name}"):
            return entry.load()
    raise AttributeError(f"module 'planners' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
