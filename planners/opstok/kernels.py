"""The compiled work on the pools: adding draws, and pushing a whole batch of rollouts through a policy at once.

All pools share one array, which is cut into pages, and an item's pool is a list of pages. Before each block of entries
the pool keeps prefix sums: how many entries of each size came earlier, and what they paid. So any run of entries is
summed in a time that does not depend on its length.

An item's pool holds all its draws so far, and every policy's rollouts read the same pools. A grain is one step of the
grid on which a model counts sizes and capacity. Ψ(b) is an upper bound on the reward that a capacity b can still earn,
and B is the whole capacity.
"""

from typing import NamedTuple

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel

ENOUGH = -1
"""A kernel returns this in place of the item whose pool ran out, if none did."""

COUNT, REWARD_SUM, HIGHEST_REWARD = range(3)
"""The columns of what is known of the draws of one size."""


class PoolArrays(NamedTuple):
    """The pools of all items.

    Attributes:
        offsets: [items + 1]. The sizes of item i are sizes[offsets[i] : offsets[i + 1]].
        sizes: [sizes of all items], in grains.
        needs: [items]. The capacity that an item needs to start.
        lengths: [items]. The number of draws in each pool.
        pages: [items, pages]. The pages of each pool, in order. A page holds 2**page_bits entries.
        which: [entries]. Which of its item's sizes a draw had.
        paid: [entries]. The reward of a draw.
        prefix_sums: [blocks, most sizes, 2]. The COUNT and REWARD_SUM of a pool before each block of 2**block_bits.
    """

    offsets: Array
    sizes: Array
    needs: Array
    lengths: Array
    pages: Array
    which: Array
    paid: Array
    prefix_sums: Array
    page_bits: int
    block_bits: int


class PolicyArrays(NamedTuple):
    """One policy tree, with parents before their children, and how far it has read each pool.

    Attributes:
        items: [nodes]. The item that each node plays.
        left: [nodes]. The grains of capacity left at each node.
        links: [inner nodes, most sizes]. The node to which each size of a node's item leads, or −1 for none.
        psi: [deepest nodes, most sizes]. Ψ of what each size leaves. The deepest nodes come last in `items`.
        cursors: [items]. The number of entries that this policy has read from each pool.
        arrivals: [nodes]. Scratch space: the rollouts of a batch that come to each node.
        batch_sums: [most sizes, 2]. Scratch space: the COUNT and REWARD_SUM of the entries that one node reads.
    """

    items: Array
    left: Array
    links: Array
    psi: Array
    cursors: Array
    arrivals: Array
    batch_sums: Array


@kernel
def append(pools: PoolArrays, item: int, which: Array, paid: Array, totals: Array) -> None:
    """Add draws to an item's pool, whose pages must be reserved already.

    Args:
        which, paid: [draws].
        totals: [sizes of all items, 3]. The COUNT, REWARD_SUM and HIGHEST_REWARD so far. It is updated.
    """
    first_size = pools.offsets[item]
    size_count = pools.offsets[item + 1] - first_size
    page_mask = (1 << pools.page_bits) - 1
    block_mask = (1 << pools.block_bits) - 1
    position = pools.lengths[item]
    # One more round than there are draws, since a pool that ends on a block's edge needs that block's sums too.
    for k in range(len(which) + 1):
        entry = (pools.pages[item, position >> pools.page_bits] << pools.page_bits) + (position & page_mask)
        if position & block_mask == 0:
            block = entry >> pools.block_bits
            for j in range(size_count):
                pools.prefix_sums[block, j, COUNT] = totals[first_size + j, COUNT]
                pools.prefix_sums[block, j, REWARD_SUM] = totals[first_size + j, REWARD_SUM]
        if k < len(which):
            pools.which[entry] = which[k]
            pools.paid[entry] = paid[k]
            size = first_size + which[k]
            totals[size, COUNT] += 1
            totals[size, REWARD_SUM] += paid[k]
            totals[size, HIGHEST_REWARD] = max(totals[size, HIGHEST_REWARD], paid[k])
            position += 1
    pools.lengths[item] = position


@kernel
def roll_out(pools: PoolArrays, policy: PolicyArrays, m: int) -> tuple[int, float, float, float]:
    """Take m rollouts of a policy from the next entries of the pools.

    A node at which k rollouts arrive reads the next k entries of its item's pool, and sends each down its branch.

    Returns:
        ENOUGH or the item whose pool ran out; the length that this pool needs; the sum of the rollouts' rewards; and
        the sum of their Ψ(remaining).
    """
    offsets, sizes, needs, lengths, pages, which, paid, prefix_sums, page_bits, block_bits = pools
    items, left, links, psi, cursors, arrivals, batch_sums = policy
    first_deepest = len(items) - len(psi)
    reward_sum = 0.0
    psi_sum = 0.0
    for node in range(len(items)):
        arrivals[node] = m if node == 0 else 0
    for node in range(len(items)):
        item = items[node]
        if arrivals[node] == 0 or left[node] < needs[item]:
            continue
        start = cursors[item]
        stop = start + arrivals[node]
        if stop > lengths[item]:
            return item, float(stop), 0.0, 0.0
        cursors[item] = stop
        size_count = offsets[item + 1] - offsets[item]

        # The sums over the entries from start to stop are those up to stop, less those up to start.
        for j in range(size_count):
            batch_sums[j, COUNT] = 0.0
            batch_sums[j, REWARD_SUM] = 0.0
        for position, sign in ((stop, 1.0), (start, -1.0)):
            end = (pages[item, position >> page_bits] << page_bits) + (position & ((1 << page_bits) - 1))
            block = end >> block_bits
            for j in range(size_count):
                batch_sums[j, COUNT] += sign * prefix_sums[block, j, COUNT]
                batch_sums[j, REWARD_SUM] += sign * prefix_sums[block, j, REWARD_SUM]
            for entry in range(block << block_bits, end):
                batch_sums[which[entry], COUNT] += sign
                batch_sums[which[entry], REWARD_SUM] += sign * paid[entry]

        # A size that overflows earns nothing, and ends its rollouts.
        for j in range(size_count):
            if sizes[offsets[item] + j] <= left[node]:
                reward_sum += batch_sums[j, REWARD_SUM]
                if node >= first_deepest:
                    psi_sum += batch_sums[j, COUNT] * psi[node - first_deepest, j]
                elif links[node, j] >= 0:
                    arrivals[links[node, j]] += int(batch_sums[j, COUNT])
    return ENOUGH, 0.0, reward_sum, psi_sum
