"""Episodes of order and window policies at a constant cost per step, for instances with many items."""

import numpy as np

from planners.policies import Policy, WindowPolicy
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel


def play_compiled(policy: Policy, start: int, used: Array, sizes: Array, rewards: Array) -> tuple[Array, Array]:
    """The twin of `rollouts.play_in_step`."""
    members, actions, step, width = np.zeros(0, np.int64), np.zeros((1, 1), np.uint16), 1, 1
    if isinstance(policy, WindowPolicy):
        members, actions, step, width = policy.members.astype(np.int64), policy.actions, policy.step, policy.width
    # One array type, so that the kernel compiles once.
    actions = actions.astype(np.promote_types(actions.dtype, np.uint16), copy=False).view()
    actions.flags.writeable = False
    position = np.full(len(used), -1)
    position[members] = np.arange(len(members))
    totals, overflows = np.zeros(sizes.shape[1]), np.zeros(sizes.shape[1], bool)
    furthest = int(position[used].max(initial=-1))
    needs, scratch = policy.ranges.needs.copy(), used.copy()
    rule = policy.order, needs, members, position, actions, step, width
    _play(*rule, start, used.copy(), scratch, furthest, sizes, rewards, totals, overflows)
    return totals, overflows


@kernel
def _play(
    order: Array,
    needs: Array,
    members: Array,
    position: Array,
    actions: Array,
    step: int,
    width: int,
    start: int,
    used_at_start: Array,
    used: Array,
    furthest_at_start: int,
    sizes: Array,
    rewards: Array,
    totals: Array,
    overflows: Array,
) -> None:
    for e in range(len(totals)):
        for item in range(len(used)):
            used[item] = used_at_start[item]
        remaining, furthest, cursor = start, furthest_at_start, 0
        while remaining >= 0:
            first = max(furthest - width + 1, 0)
            while first < len(members) and used[members[first]]:
                first += 1
            row = first << (width - 1)
            for k in range(1, min(width, len(members) - first)):
                row += used[members[first + k]] << (k - 1)
            choice = actions[row, min(remaining // step, actions.shape[1] - 1)]
            item = members[choice - 1] if choice else -1
            if item < 0 or used[item] or needs[item] > remaining:
                # An item that is illegal stays so, and so the cursor never goes back.
                while cursor < len(order) and (used[order[cursor]] or needs[order[cursor]] > remaining):
                    cursor += 1
                if cursor == len(order):
                    break
                item = order[cursor]
            used[item] = True
            furthest = max(furthest, position[item])
            remaining -= sizes[item, e]
            if remaining < 0:
                overflows[e] = True
            else:
                totals[e] += rewards[item, e]
