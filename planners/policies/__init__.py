"""Policies are plain arrays that numpy alone can run, so a stored plan needs no planner."""

from planners.policies.base import NONE, Policy
from planners.policies.lookup import LookupPolicy
from planners.policies.network import NetworkPolicy
from planners.policies.random import RandomPolicy
from planners.policies.tables import ChainPolicy, CountPolicy, WindowPolicy

KINDS: dict[str, type[Policy]] = {
    kind.kind: kind
    for kind in (Policy, LookupPolicy, CountPolicy, ChainPolicy, WindowPolicy, NetworkPolicy, RandomPolicy)
}

__all__ = [
    "KINDS",
    "NONE",
    "ChainPolicy",
    "CountPolicy",
    "LookupPolicy",
    "NetworkPolicy",
    "Policy",
    "RandomPolicy",
    "WindowPolicy",
]
