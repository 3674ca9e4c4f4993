"""Pools as prefix sums, and whole batches of rollouts pushed through a policy at once.

An item's pool is a run of pages in one arena. Before each block of entries stands a mark: how many entries of
each size came earlier, and what they paid. So any stretch of a pool is summed in a time that does not depend on
its length.
"""

from typing import NamedTuple

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel

ENOUGH = -1
"""In place of the item whose pool ran out."""


class Store(NamedTuple):
    """All pools. Pages hold 2**page_bits entries and blocks 2**block_bits."""

    offsets: Array
    sizes: Array
    needs: Array
    lengths: Array
    pages: Array
    which: Array
    paid: Array
    marks: Array
    page_bits: int
    block_bits: int


class Walk(NamedTuple):
    """A policy, parents before children, and the place reached in each pool.

    Node v plays items[v] with left[v] grains. Its j-th size leads to links[v, j], or to no node if that is −1.
    The last len(psi) nodes are the deepest, and psi[·, j] is Ψ of what their j-th size leaves.
    """

    items: Array
    left: Array
    links: Array
    psi: Array
    cursors: Array
    arrivals: Array
    stretch: Array


@kernel
def append(store: Store, item: int, which: Array, paid: Array, totals: Array) -> None:
    """Add draws to a pool. `totals` holds, for each size, the count, the sum and the highest reward so far."""
    first, count = store.offsets[item], store.offsets[item + 1] - store.offsets[item]
    position, page_mask, block_mask = store.lengths[item], (1 << store.page_bits) - 1, (1 << store.block_bits) - 1
    for k in range(len(which) + 1):
        at = (store.pages[item, position >> store.page_bits] << store.page_bits) + (position & page_mask)
        if position & block_mask == 0:
            for j in range(count):
                store.marks[at >> store.block_bits, j, 0] = totals[first + j, 0]
                store.marks[at >> store.block_bits, j, 1] = totals[first + j, 1]
        if k < len(which):
            store.which[at], store.paid[at] = which[k], paid[k]
            totals[first + which[k], 0] += 1
            totals[first + which[k], 1] += paid[k]
            totals[first + which[k], 2] = max(totals[first + which[k], 2], paid[k])
            position += 1
    store.lengths[item] = position


@kernel
def roll_out(store: Store, walk: Walk, m: int) -> tuple[int, float, float]:
    """Take m rollouts from the next pool entries: ENOUGH, their total reward and their total Ψ(remaining).

    If a pool runs out, the result is its item and the length that it needs.
    """
    offsets, sizes, needs, lengths, pages, which, paid, marks, page_bits, block_bits = store
    items, left, links, psi, cursors, arrivals, stretch = walk
    reward, potential, inner = 0.0, 0.0, len(items) - len(psi)
    for node in range(len(items)):
        arrivals[node] = m if node == 0 else 0
    for node in range(len(items)):
        item = items[node]
        if arrivals[node] == 0 or left[node] < needs[item]:
            continue
        start, stop = cursors[item], cursors[item] + arrivals[node]
        if stop > lengths[item]:
            return item, float(stop), 0.0
        cursors[item], count = stop, offsets[item + 1] - offsets[item]
        for j in range(count):
            stretch[j, 0] = stretch[j, 1] = 0.0
        for position, sign in ((stop, 1.0), (start, -1.0)):
            at = (pages[item, position >> page_bits] << page_bits) + (position & ((1 << page_bits) - 1))
            for j in range(count):
                stretch[j, 0] += sign * marks[at >> block_bits, j, 0]
                stretch[j, 1] += sign * marks[at >> block_bits, j, 1]
            for entry in range(at >> block_bits << block_bits, at):
                stretch[which[entry], 0] += sign
                stretch[which[entry], 1] += sign * paid[entry]
        for j in range(count):
            if sizes[offsets[item] + j] <= left[node]:
                reward += stretch[j, 1]
                if node >= inner:
                    potential += stretch[j, 0] * psi[node - inner, j]
                elif links[node, j] >= 0:
                    arrivals[links[node, j]] += int(stretch[j, 0])
    return ENOUGH, reward, potential
