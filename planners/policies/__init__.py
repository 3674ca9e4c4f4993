"""Policies are plain arrays that numpy alone can run, so a stored plan needs no planner."""

from planners.policies.base import NONE, Policy
from planners.policies.lookup import LookupPolicy
from planners.policies.tables import ChainPolicy, CountPolicy, WindowPolicy

KINDS: dict[str, type[Policy]] = {
    kind.kind: kind for kind in (Policy, LookupPolicy, CountPolicy, ChainPolicy, WindowPolicy)
}

__all__ = ["KINDS", "NONE", "ChainPolicy", "CountPolicy", "LookupPolicy", "Policy", "WindowPolicy"]
