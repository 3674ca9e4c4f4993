"""Planners for the stochastic knapsack problem, and the means to judge and store their plans.

Names load on first use, so that importing this costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from planners.baselines.dean import Dean
    from planners.baselines.greedy import Greedy
    from planners.baselines.uct import UCT
    from planners.bracket import Auto, Bracket
    from planners.evaluation import Evaluation, evaluate
    from planners.exact import Exact
    from planners.opstok import OpStoK, StOPK
    from planners.plan import Budget, Plan, Planner, load
    from planners.policies import Policy
    from planners.rl import RL

_HOMES = {
    "Budget": "plan",
    "Plan": "plan",
    "Planner": "plan",
    "evaluate": "evaluation",
    "load": "plan",
    "Policy": "policies",
    "Evaluation": "evaluation",
}

__all__ = [
    "RL",
    "UCT",
    "Auto",
    "Bracket",
    "Budget",
    "Dean",
    "Evaluation",
    "Exact",
    "Greedy",
    "OpStoK",
    "Plan",
    "Planner",
    "Policy",
    "StOPK",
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
