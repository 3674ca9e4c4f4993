"""Compiled loops for instances with many items: making draws, and playing orders, windows and chains.

A step of these policies takes a constant time here, where numpy passes over all the items.

A tick is the unit in which all of an instance's sizes are whole numbers. An order plays the first item that reaches its
cutoff, which is the least capacity with which the policy starts it. A window chooses among the next few items of an
order. Chains are several queues of items, among whose heads the policy chooses. The last two read their choice from the
table of a dynamic programme.
"""

from typing import NamedTuple

import numpy as np

from planners.policies import NONE, ChainPolicy, Policy, WindowPolicy
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.problem import compiled_rules as rules
from skp_env.problem.rules import Stakes


class _FlatPolicy(NamedTuple):
    """An order, a window or a set of chains, in the one form that the kernel takes. An order has no members.

    Attributes:
        order: `[items]`, as in `Policy`.
        needs: `[items]`, the ticks that an item needs to be legal.
        cutoffs: `[items]`, the ticks that it needs for the order to start it.
        members: `[members]`, as in `TablePolicy`.
        position: `[items]`, each item's position in `members`, or NONE.
        actions: `[rows, columns]`, as in `TablePolicy`.
        step: The ticks in one column of `actions`.
        width: The window's width, or 0 for chains.
        starts: `[chains + 1]`, where each chain begins in `members`.
        chain: `[members]`, the chain that each member is in. It is empty unless the policy has chains.
        strides: `[chains + 1]`, by how much the row rises with one more place along each chain.
    """

    order: Array
    needs: Array
    cutoffs: Array
    members: Array
    position: Array
    actions: Array
    step: int
    width: int
    starts: Array
    chain: Array
    strides: Array


def _flattened(policy: Policy) -> _FlatPolicy:
    # An order is a window of width 1 whose table has no preference.
    """Return a policy in the form that the kernel takes."""
    members = np.zeros(0, np.int64)
    actions = np.zeros((1, 1), np.uint16)
    starts = np.zeros(1, np.int64)
    step = 1
    width = 1
    if isinstance(policy, WindowPolicy | ChainPolicy):
        members = policy.members.astype(np.int64)
        actions = policy.actions
        step = policy.step
    if isinstance(policy, WindowPolicy):
        width = policy.width
    if isinstance(policy, ChainPolicy):
        width = 0
        starts = policy.starts.astype(np.int64)

    # numba compiles anew for each type of array, and being read-only is part of the type. So the types are made alike.
    actions = actions.astype(np.promote_types(actions.dtype, np.uint16), copy=False).view()
    actions.flags.writeable = False
    needs = policy.ranges.needs.copy()

    position = np.full(len(needs), NONE)
    position[members] = np.arange(len(members))
    chain_lengths = np.diff(starts)
    return _FlatPolicy(
        order=policy.order,
        needs=needs,
        cutoffs=needs if policy.cutoffs is None else np.maximum(needs, policy.cutoffs),
        members=members,
        position=position,
        actions=actions,
        step=step,
        width=width,
        starts=starts,
        chain=np.repeat(np.arange(len(chain_lengths)), chain_lengths),
        strides=np.cumprod(np.append(1, chain_lengths + 1)),
    )


def play_compiled(
    policy: Policy, stakes: Stakes, start: int, used: Array, sizes: Array, rewards: Array
) -> tuple[Array, Array]:
    """Play as `rollouts.play` does. Return each episode's total reward, and the ticks by which it overran."""
    flat = _flattened(policy)
    furthest = int(flat.position[used].max(initial=NONE))
    depths = np.zeros(len(flat.starts) - 1, np.int64)
    used_members = np.flatnonzero(used[flat.members[: len(flat.chain)]])
    their_chains = flat.chain[used_members]
    np.maximum.at(depths, their_chains, used_members - flat.starts[their_chains] + 1)

    totals, ticks_over = np.zeros((2, sizes.shape[1]))
    sizes = sizes.astype(float, copy=False)
    _play(flat, stakes, start, used.copy(), furthest, depths, sizes, rewards, totals, ticks_over)
    return totals, ticks_over


@kernel
def _play(
    policy: _FlatPolicy,
    stakes: Stakes,
    start: int,
    used_at_start: Array,
    furthest_at_start: int,
    depths_at_start: Array,
    sizes: Array,
    rewards: Array,
    totals: Array,
    ticks_over: Array,
) -> None:
    """Fill `totals` and `ticks_over`.

    A window's row follows from `furthest`, the highest position of a used member. The chains' row follows from
    `depths`, which has the place of the furthest used item in each chain.
    """
    order, needs, cutoffs, members, position, actions, step, width, starts, chain, strides = policy
    for episode in range(len(totals)):
        used = used_at_start.copy()
        depths = depths_at_start.copy()
        furthest = furthest_at_start
        left = float(start)
        place_in_order = 0
        row = 0
        for k in range(len(depths)):
            row += depths[k] * strides[k]

        while rules.goes_on(left):
            remaining = int(left)
            if width:
                # This is `WindowPolicy.rows` for one state.
                first = max(furthest - width + 1, 0)
                while first < len(members) and used[members[first]]:
                    first += 1
                row = first << (width - 1)
                for k in range(1, min(width, len(members) - first)):
                    row += used[members[first + k]] << (k - 1)
            choice = actions[row, min(remaining // step, actions.shape[1] - 1)]
            item = members[choice - 1] if choice else NONE

            if item == NONE or not rules.may_start(needs[item], remaining, used[item]):
                # An item that the order has passed over stays out of reach, so its place never goes back.
                while place_in_order < len(order):
                    item = order[place_in_order]
                    if rules.may_start(cutoffs[item], remaining, used[item]):
                        break
                    place_in_order += 1
                if place_in_order == len(order):
                    break

            used[item] = True
            furthest = max(furthest, position[item])
            if not width and position[item] != NONE:
                own_chain = chain[position[item]]
                further = max(position[item] - starts[own_chain] + 1 - depths[own_chain], 0)
                depths[own_chain] += further
                row += further * strides[own_chain]
            left, paid = rules.step(left, sizes[item, episode], rewards[item, episode], stakes, 1.0)
            totals[episode] += paid
            ticks_over[episode] = max(-left, 0.0)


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
    """Draw items that have finitely many outcomes, each with a uniform or a certain reward.

    Args:
        rng: The source of randomness.
        items: The items to draw.
        kinds: `[all items]`, each item's kind. Copies are of one kind.
        offsets: `[kinds + 1]`, where each kind's outcomes begin in the next three arrays.
        chances: `[outcomes]`, the probabilities.
        lengths: `[outcomes]`, the sizes in ticks.
        lows: `[outcomes]`, the lowest rewards.
        widths: `[kinds]`, by how much a reward can be above the lowest.
        sizes: `[all items, episodes]`. The rows of `items` are filled.
        rewards: `[all items, episodes]`, likewise.
    """
    kind = -1
    cumulative_chances = np.zeros(0)
    for item in items:
        if kinds[item] != kind:
            kind = kinds[item]
            cumulative_chances = np.cumsum(chances[offsets[kind] : offsets[kind + 1] - 1])
        for episode in range(sizes.shape[1]):
            outcome = offsets[kind] + np.searchsorted(cumulative_chances, rng.random(), side="right")
            sizes[item, episode] = lengths[outcome]
            rewards[item, episode] = lows[outcome]
            if widths[kind]:
                rewards[item, episode] += widths[kind] * rng.random()
