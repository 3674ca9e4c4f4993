"""UCT's episodes, compiled."""

import math
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.problem import compiled_rules as rules
from skp_env.problem.rules import Stakes


class Graph(NamedTuple):
    """Node n is the state with `used[n]` and `remaining[n]` ticks. Paths that meet in a state share its node.

    `slots` is an open-addressed table of 1 + the node, by the hash of the state. `size[0]` nodes are in use.
    """

    slots: Array
    used: Array
    remaining: Array
    visits: Array
    tries: Array
    totals: Array
    size: Array

    @classmethod
    def empty(cls, nodes: int, items: int) -> "Graph":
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
def _find(graph: Graph, key: int, remaining: int, used: Array) -> tuple[int, bool]:
    """The node of a state, and whether it was there before. It is added if there is room, and else is -1."""
    last = len(graph.slots) - 1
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
    graph.slots[slot], graph.remaining[node] = node + 1, remaining
    for item in range(len(used)):
        graph.used[node, item] = used[item]
    return node, False


@kernel
def _select(graph: Graph, node: int, order: Array, needs: Array, exploration: float) -> int:
    """UCB1 among the legal items, the untried first; -1 if none is legal. The bonus scales with the node's mean."""
    total = 0.0
    for item in order:
        if rules.may_start(needs[item], graph.remaining[node], graph.used[node, item]):
            if not graph.tries[node, item]:
                return item
            total += graph.totals[node, item]
    best, highest, visits = -1, -math.inf, max(graph.visits[node], 1)
    width = exploration * abs(total) / visits * math.sqrt(math.log(visits))
    for item in order:
        tries = graph.tries[node, item]
        if tries > 0 and needs[item] <= graph.remaining[node]:
            score = graph.totals[node, item] / tries + width / math.sqrt(tries)
            if score > highest:
                best, highest = item, score
    return best


@kernel
def search(
    graph: Graph,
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
    earlier: Array,
) -> None:
    """Play episodes until an item is out of stock. An episode uses an item at most once, so none is cut short.

    An episode follows UCB1 down to a new node, and from there plays the first legal item of `order`.
    """
    count, stocked = len(order), True
    while stocked:
        for item in range(count):
            used[item] = False
        remaining, key, depth, cursor, total, inside = capacity, 0, 0, 0, 0.0, True
        while rules.goes_on(remaining):
            while cursor < count and not rules.may_start(needs[order[cursor]], remaining, used[order[cursor]]):
                cursor += 1
            if cursor == count:
                break
            item = order[cursor]
            if inside:
                node, inside = _find(graph, key, remaining, used)
                if node >= 0:
                    item = _select(graph, node, order, needs, exploration)
                    path[depth, 0], path[depth, 1], earlier[depth] = node, item, total
                    depth += 1
            held[item] -= 1
            stocked &= held[item] > 0
            used[item] = True
            key += keys[item]
            size, reward = lengths[stock_sizes[item, held[item]]], stock_rewards[item, held[item]]
            rest, paid = rules.step(remaining, size, reward, stakes, 1.0)
            remaining, total = int(rest) if rules.goes_on(rest) else -1, total + paid
        for step in range(depth):
            node, item = path[step, 0], path[step, 1]
            graph.visits[node] += 1
            graph.tries[node, item] += 1
            graph.totals[node, item] += total - earlier[step]
