"""A plan's policy as the JSON data in which the day's page looks up its advice. `script/types.d.ts` lists the keys.

A tick is the unit in which all of an instance's sizes are whole numbers. A grain is their greatest common divisor.
"""

from typing import Any

import numpy as np

from planners.display.day.facts import common_grain
from planners.display.day.packing import pack_table
from planners.evaluation.forward import advance, first_layer
from planners.plan import Plan
from planners.policies import KINDS, NONE, ChainPolicy, CountPolicy, LookupPolicy, Policy, WindowPolicy
from planners.policies.tables import TablePolicy
from planners.problem import greedy_policy
from planners.solving import policy_for_any_state
from skp_env import InputError

MOST_BYTES = 5_000_000
"""The limit on the size of a page. A phone opens a larger one too slowly."""

_MOST_BRANCHES = 20_000_000
"""One step along a lookup policy may follow this many pairs of a state and a size. More would take gigabytes."""

_EXPORTED = Policy, LookupPolicy, CountPolicy, ChainPolicy, WindowPolicy


def too_large() -> InputError:
    """Return the error for a plan whose tables do not fit in a page."""
    return InputError(
        f"this plan is too large for a page of {MOST_BYTES / 1e6:g} MB. Plan again with a coarser --resolution, "
        "which makes its tables smaller, or with fewer --items"
    )


def check_kind(policy: object) -> None:
    """Refuse a policy that computes its choices, so that there is no table to export."""
    if type(policy) in _EXPORTED:
        return
    names: dict[type, str] = {policy_class: f"{name} policy" for name, policy_class in KINDS.items()}
    name = names.get(type(policy), type(policy).__name__)
    raise InputError(
        f"the day's page looks its advice up in tables, and this plan's {name} has none. Plan again with --planner auto"
    )


def own_policy(plan: Plan) -> dict[str, Any]:
    """Return the plan's policy as data."""
    data = _as_data(plan.policy)
    if isinstance(plan.policy, LookupPolicy):
        data |= _listed_states(plan, plan.policy)
    return data


def spare_policy(plan: Plan) -> dict[str, Any] | None:
    """Return the policy that stands in for planning again, once the user has left the plan's paths.

    A table policy has advice for those states too, and needs only an order for the items that it has skipped. An order
    or a lookup policy has no such advice, so a table is solved for it. Without the items' chances there is no spare.
    """
    if plan.instance.functions:
        return None
    table = plan.priced_instance.table
    if isinstance(plan.policy, TablePolicy):
        return _as_data(greedy_policy(table))
    return _as_data(policy_for_any_state(table, *table.locate(plan.state)))


def _as_data(policy: Policy) -> dict[str, Any]:
    """Return a policy's order and cutoffs, and its table if it has one."""
    data = {
        "kind": policy.kind,
        "order": policy.order.tolist(),
        "cutoffs": None if policy.cutoffs is None else policy.cutoffs.tolist(),
    }
    if isinstance(policy, WindowPolicy):
        data["width"] = int(policy.width)
        radices = [2] * (policy.width - 1) + [len(policy.members) + 1]
    elif isinstance(policy, CountPolicy | ChainPolicy):
        data["starts"] = policy.starts.tolist()
        radices = (np.diff(policy.starts) + 1).tolist()
    else:
        return data
    packed = pack_table(policy.actions, radices, MOST_BYTES)
    if packed is None:
        raise too_large()
    return data | {"members": policy.members.tolist(), "step": int(policy.step), "table": packed}


def _listed_states(plan: Plan, policy: LookupPolicy) -> dict[str, Any]:
    """List the states to which a lookup policy leads, as deep as it has entries. Deeper down it follows its order.

    The states with one set of used items are merged into runs that have the same choice. A run is three numbers: the
    gap since the last run's end, its last state less its first, and the item. Counting in grains keeps them short.
    """
    table = plan.instance.table
    remaining, used = table.locate(plan.state)
    grain = common_grain(table)
    depth = int(np.bitwise_count(policy.sets).sum(axis=1).max(initial=0))
    runs_of_set: dict[str, list[int]] = {}
    least_bytes = 0
    layer = first_layer(remaining, used)
    for _ in range(int(used.sum()), depth + 1):
        if not len(layer.which):
            break
        items = policy.choose(layer.remaining, layer.sets[layer.which])
        begins_set = np.diff(layer.which, prepend=-1) != 0
        firsts = np.flatnonzero(begins_set | (np.diff(items, prepend=NONE) != 0))
        lasts = np.append(firsts[1:], len(items)) - 1
        least_bytes += len("0,0,0,") * len(firsts) + len("0,") * int(layer.sets.sum())
        if least_bytes > MOST_BYTES or table.counts[items[items != NONE]].sum() > _MOST_BRANCHES:
            raise too_large()

        grains = layer.remaining // grain
        gaps = np.where(begins_set, grains, np.diff(grains, prepend=0))
        runs = np.column_stack([gaps[firsts], grains[lasts] - grains[firsts], items[firsts]])
        keys = [",".join(map(str, np.flatnonzero(flags))) for flags in layer.sets]
        for which, run in zip(layer.which[firsts].tolist(), runs.tolist(), strict=True):
            runs_of_set.setdefault(keys[which], []).extend(run)
        layer, _, _ = advance(table, layer, items)
    return {"depth": depth, "runs": runs_of_set}
