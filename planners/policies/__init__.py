"""The kinds of policy. Each consists of plain arrays that numpy alone can run, so a stored plan needs no planner."""

from planners.policies.base import NONE as NONE
from planners.policies.base import Policy as Policy
from planners.policies.lookup import LookupPolicy as LookupPolicy
from planners.policies.network import ItemwisePolicy as ItemwisePolicy
from planners.policies.network import NetworkPolicy as NetworkPolicy
from planners.policies.random import RandomPolicy as RandomPolicy
from planners.policies.ratio import RatioPolicy as RatioPolicy
from planners.policies.tables import ChainPolicy as ChainPolicy
from planners.policies.tables import CountPolicy as CountPolicy
from planners.policies.tables import WindowPolicy as WindowPolicy

KINDS: dict[str, type[Policy]] = {
    policy_class.kind: policy_class
    for policy_class in (
        Policy,
        LookupPolicy,
        CountPolicy,
        ChainPolicy,
        WindowPolicy,
        NetworkPolicy,
        RandomPolicy,
        RatioPolicy,
        ItemwisePolicy,
    )
}
"""The classes that a plan file can hold, by the name that it gives them."""
