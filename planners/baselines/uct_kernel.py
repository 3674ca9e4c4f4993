"""The compiled part of UCT: its graph of states, and the episodes that grow it.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.problem import compiled_rules as rules
from skp_env.problem.rules import Stakes


class SearchGraph(NamedTuple):
    """The states that UCT has visited, and what followed each choice. Paths that meet in a state share its node.

    Attributes:
        slots: A hash table with open addressing. A slot holds 1 + the index of a node, or 0 if it is empty.
        used: [nodes, items]. The items that are used in each state.
        remaining: [nodes]. The ticks that are left.
        visits: [nodes].
        tries: [nodes, items]. How often each item was played there.
        totals: [nodes, items]. The sum of what those episodes earned from there on.
        size: [1]. The number of nodes in use.
    """

    slots: Array
    used: Array
    remaining: Array
    visits: Array
    tries: Array
    totals: Array
    size: Array

    @classmethod
    def empty(cls, nodes: int, items: int) -> "SearchGraph":
        """Return a graph with room for this many nodes. Its hash table never gets more than half full."""
        return cls(
            slots=np.zeros(1 << (2 * nodes).bit_length(), np.int32),
            used=np.zeros((nodes, items), bool),
            remaining=np.zeros(nodes, np.int64),
            visits=np.zeros(nodes, np.int64),
            tries=np.zeros((nodes, items), np.int64),
            totals=np.zeros((nodes, items)),
            size=np.zeros(1, np.int64),
        )


@kernel
def _find(graph: SearchGraph, key: int, remaining: int, used: Array) -> tuple[int, bool]:
    """Return the node of a state, and whether it was there before. A new state is added, or is −1 in a full graph."""
    last = len(graph.slots) - 1
    # `key` is the hash of the used items. The two arbitrary numbers scatter the capacities over the table.
    slot = (key + (remaining * 40503) % 1_000_000_007) & last
    while graph.slots[slot]:
        node = graph.slots[slot] - 1
        same = graph.remaining[node] == remaining
        for item in range(len(used)):
            same &= graph.used[node, item] == used[item]
        if same:
            return node, True
        slot = (slot + 1) & last
    node = graph.size[0]
    if node == len(graph.visits):
        return -1, False
    graph.size[0] += 1
    graph.slots[slot] = node + 1
    graph.remaining[node] = remaining
    for item in range(len(used)):
        graph.used[node, item] = used[item]
    return node, False


@kernel
def _select(graph: SearchGraph, node: int, order: Array, needs: Array, exploration: float) -> int:
    """Return the first legal item that is untried, or else the best by UCB1. The bonus scales with the node's mean."""
    total = 0.0
    for item in order:
        if rules.may_start(needs[item], graph.remaining[node], graph.used[node, item]):
            if not graph.tries[node, item]:
                return item
            total += graph.totals[node, item]
    best = -1
    highest = -math.inf
    visits = max(graph.visits[node], 1)
    width = exploration * abs(total) / visits * math.sqrt(math.log(visits))
    for item in order:
        tries = graph.tries[node, item]
        if tries > 0 and needs[item] <= graph.remaining[node]:
            score = graph.totals[node, item] / tries + width / math.sqrt(tries)
            if score > highest:
                best = item
                highest = score
    return best


@kernel
def search(
    graph: SearchGraph,
    capacity: int,
    lengths: Array,
    stakes: Stakes,
    needs: Array,
    keys: Array,
    order: Array,
    exploration: float,
    stock_sizes: Array,
    stock_rewards: Array,
    held: Array,
    used: Array,
    path: Array,
    earned_before: Array,
) -> None:
    """Play episodes until an item is out of stock. An episode uses an item at most once, so none is cut short.

    An episode follows UCB1 down to a new node, and from there plays the first legal item of `order`.

    Args:
        capacity: The ticks that are left at the root.
        lengths: [sizes of all items], in ticks.
        needs: [items]. The ticks that must be left for the search to try an item.
        keys: [items]. Random numbers, whose sum over the used items is the hash of that set.
        order: [items]. The greedy order.
        stock_sizes, stock_rewards: [items, draws]. The draws that were made ahead. A size is an index into `lengths`.
        held: [items]. The number of those draws that are still unused. It is counted down.
        used: [items]. Scratch space for the episode's used items.
        path: [items, 2]. Scratch space for the node and the item of each step inside the graph.
        earned_before: [items]. Scratch space for what the episode had earned before each of those steps.
    """
    count = len(order)
    stocked = True
    while stocked:
        for item in range(count):
            used[item] = False
        remaining = capacity
        key = 0
        depth = 0
        first_legal = 0
        total = 0.0
        in_graph = True
        while rules.goes_on(remaining):
            # An item that may not start never may again, so this place in the order only moves on.
            while first_legal < count:
                item = order[first_legal]
                if rules.may_start(needs[item], remaining, used[item]):
                    break
                first_legal += 1
            if first_legal == count:
                break
            item = order[first_legal]

            if in_graph:
                node, in_graph = _find(graph, key, remaining, used)
                if node >= 0:
                    item = _select(graph, node, order, needs, exploration)
                    path[depth, 0] = node
                    path[depth, 1] = item
                    earned_before[depth] = total
                    depth += 1

            held[item] -= 1
            stocked &= held[item] > 0
            used[item] = True
            key += keys[item]
            size = lengths[stock_sizes[item, held[item]]]
            reward = stock_rewards[item, held[item]]
            rest, paid = rules.step(remaining, size, reward, stakes, 1.0)
            remaining = int(rest) if rules.goes_on(rest) else -1
            total += paid

        # Each step inside the graph is credited with what the episode earned from there on.
        for step in range(depth):
            node = path[step, 0]
            item = path[step, 1]
            graph.visits[node] += 1
            graph.tries[node, item] += 1
            graph.totals[node, item] += total - earned_before[step]
