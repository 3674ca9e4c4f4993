"""For instances with many items: draws, and episodes of orders, windows and chains at a constant cost per step."""

import numpy as np

from planners.policies import ChainPolicy, Policy, WindowPolicy
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.problem import compiled_rules as rules
from skp_env.problem.rules import Stakes


def play_compiled(
    policy: Policy, stakes: Stakes, start: int, used: Array, sizes: Array, rewards: Array
) -> tuple[Array, Array]:
    """The twin of `rollouts.run_episodes`: each episode's total, and the ticks by which it overran."""
    members, actions, step, width = np.zeros(0, np.int64), np.zeros((1, 1), np.uint16), 1, 1
    starts = np.zeros(1, np.int64)
    if isinstance(policy, WindowPolicy | ChainPolicy):
        members, actions, step = policy.members.astype(np.int64), policy.actions, policy.step
        width, starts = getattr(policy, "width", 0), getattr(policy, "starts", starts).astype(np.int64)
    # One array type, so that the kernel compiles once.
    actions = actions.astype(np.promote_types(actions.dtype, np.uint16), copy=False).view()
    actions.flags.writeable = False
    position = np.full(len(used), -1)
    position[members] = np.arange(len(members))
    totals, beyond = np.zeros((2, sizes.shape[1]))
    furthest = int(position[used].max(initial=-1))
    needs, scratch = policy.ranges.needs.copy(), used.copy()
    cutoffs = needs if policy.cutoffs is None else np.maximum(needs, policy.cutoffs)
    chain = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    strides = np.cumprod(np.append(1, np.diff(starts) + 1))
    depths = np.zeros(len(starts) - 1, np.int64)
    taken = np.flatnonzero(used[members[: len(chain)]])
    np.maximum.at(depths, chain[taken], taken - starts[chain[taken]] + 1)
    rule = policy.order, needs, cutoffs, members, position, actions, step, width, starts, chain, strides, depths, stakes
    _play(*rule, start, used.copy(), scratch, furthest, sizes.astype(float, copy=False), rewards, totals, beyond)
    return totals, beyond


@kernel
def _play(
    order: Array,
    needs: Array,
    cutoffs: Array,
    members: Array,
    position: Array,
    actions: Array,
    step: int,
    width: int,
    starts: Array,
    chain: Array,
    strides: Array,
    depths_at_start: Array,
    stakes: Stakes,
    start: int,
    used_at_start: Array,
    used: Array,
    furthest_at_start: int,
    sizes: Array,
    rewards: Array,
    totals: Array,
    beyond: Array,
) -> None:
    """`width` is that of a window, or 0 for chains, where `depths` says how far along each the episode is."""
    for e in range(len(totals)):
        depths, row = depths_at_start.copy(), 0
        for k in range(len(depths)):
            row += depths[k] * strides[k]
        for item in range(len(used)):
            used[item] = used_at_start[item]
        left, furthest, cursor = float(start), furthest_at_start, 0
        while rules.goes_on(left):
            remaining = int(left)
            if width:
                first = max(furthest - width + 1, 0)
                while first < len(members) and used[members[first]]:
                    first += 1
                row = first << (width - 1)
                for k in range(1, min(width, len(members) - first)):
                    row += used[members[first + k]] << (k - 1)
            choice = actions[row, min(remaining // step, actions.shape[1] - 1)]
            item = members[choice - 1] if choice else -1
            if item < 0 or not rules.may_start(needs[item], remaining, used[item]):
                # An item that is illegal stays so, and so the cursor never goes back.
                while cursor < len(order) and not rules.may_start(
                    cutoffs[order[cursor]], remaining, used[order[cursor]]
                ):
                    cursor += 1
                if cursor == len(order):
                    break
                item = order[cursor]
            used[item] = True
            furthest = max(furthest, position[item])
            if not width and position[item] >= 0:
                own = chain[position[item]]
                further = max(position[item] - starts[own] + 1 - depths[own], 0)
                depths[own] += further
                row += further * strides[own]
            left, paid = rules.step(left, sizes[item, e], rewards[item, e], stakes, 1.0)
            totals[e] += paid
            beyond[e] = max(-left, 0.0)


@kernel
def draw_together(
    rng: np.random.Generator,
    items: Array,
    kinds: Array,
    offsets: Array,
    chances: Array,
    lengths: Array,
    lows: Array,
    widths: Array,
    sizes: Array,
    rewards: Array,
) -> None:
    """Fill the rows of `items`. Kind k has the outcomes from offsets[k], and pays from their `lows` up by widths[k]."""
    kind, edges = -1, np.zeros(0)
    for item in items:
        if kinds[item] != kind:
            kind = kinds[item]
            edges = np.cumsum(chances[offsets[kind] : offsets[kind + 1] - 1])
        for e in range(sizes.shape[1]):
            outcome = offsets[kind] + np.searchsorted(edges, rng.random(), side="right")
            sizes[item, e] = lengths[outcome]
            rewards[item, e] = lows[outcome] + (widths[kind] * rng.random() if widths[kind] else 0.0)
