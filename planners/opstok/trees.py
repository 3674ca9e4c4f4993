"""Policy trees, and the families of their children, which are enumerated and never stored."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planners.policies import LookupPolicy
from planners.problem import Model, Problem
from skp_env.base.arrays import Array

OVERFLOWED = -1

_BATCH = 2048
_MOST_BRANCHES = 1_000_000

Node = tuple[frozenset[int], int]
"""The items used, and the grains left or OVERFLOWED."""


def greatest_depth(problem: Problem) -> int:
    """d*: no episode fits more items."""
    smallest = int(problem.smallest.min())
    return min(problem.count, problem.capacity // smallest) if smallest else problem.count


def log_policy_count(problem: Problem, depth: int) -> float:
    """ln N_d, where N_d = ∏ (K − i)^(s^i) over i < d bounds the number of policies of depth d."""
    s = int(np.diff(problem.offsets).max())
    return sum(math.exp(min(i * math.log(s), 600)) * math.log(problem.count - i) for i in range(depth))


def log_inverse_delta(problem: Problem, depth: int, delta: float) -> float:
    """ln(1/δ_j) for a policy of this depth, where δ_j = (delta / 2) / (d* N_d)."""
    return math.log(2 * greatest_depth(problem) / delta) + log_policy_count(problem, depth)


class Branching:
    """How trees grow.

    As `printed`, every size of every deepest node is a leaf, and any unused item may be added there. Otherwise
    equal leaves are one, only items that may start are added, and a leaf without such an item is closed.
    """

    def __init__(self, problem: Problem, printed: bool) -> None:
        self.problem, self.printed = problem, printed
        self.depth = greatest_depth(problem)
        self.column = np.arange(len(problem.sizes)) - problem.offsets[problem.owner]
        self.sizes = self.by_item(problem.sizes, problem.capacity + 1)

    def by_item(self, per_size: Array, padding: float = 0) -> Array:
        """A row for each item."""
        table = np.full((self.problem.count, self.column.max() + 1), padding, per_size.dtype)
        table[self.problem.owner, self.column] = per_size
        return table

    def unused(self, used: frozenset[int]) -> Array:
        flags = np.ones(self.problem.count, bool)
        flags[list(used)] = False
        return np.flatnonzero(flags)

    def options(self, node: Node) -> Array:
        unused = self.unused(node[0])
        return unused if self.printed else unused[self.problem.needs[unused] <= node[1]]

    def root(self) -> Family:
        """The one-item policies."""
        links = np.zeros((0, self.sizes.shape[1]), np.int64)
        return Family(self, 1, [(frozenset(), self.problem.capacity)], np.zeros(0, np.int64), links)


@dataclass(frozen=True, eq=False)
class Family:
    """The children of one policy: its `nodes`, which play `items`, followed by its open leaves.

    A child is a number, whose digits pick an item at each leaf. links[v, j] is the node after v's j-th size, or −1.
    """

    branching: Branching
    depth: int
    nodes: list[Node]
    items: Array
    links: Array

    @cached_property
    def left(self) -> Array:
        return np.array([left for _, left in self.nodes], np.int64)

    @property
    def leaves(self) -> list[Node]:
        return self.nodes[len(self.items) :]

    @cached_property
    def _options(self) -> list[Array]:
        return [self.branching.options(leaf) for leaf in self.leaves]

    @cached_property
    def size(self) -> int:
        return math.prod(map(len, self._options))

    @property
    def too_large(self) -> bool:
        """Whether the arrays for even one child would be out of proportion."""
        return len(self.nodes) * max(self.branching.sizes.shape) > _MOST_BRANCHES

    def batch_end(self, first: int, most: float) -> int:
        """Where a batch of children ends that starts at `first` and holds at most `most`."""
        fitting = _MOST_BRANCHES // (len(self.nodes) * self.branching.sizes.shape[1])
        return first + int(min(self.size - first, _BATCH, fitting, most))

    def choices(self, first: int, last: int) -> Array:
        """For each of these children, the item at each leaf."""
        rest, result = np.arange(first, last), np.empty((last - first, len(self._options)), np.int64)
        for leaf, options in enumerate(self._options):
            rest, digit = np.divmod(rest, len(options))
            result[:, leaf] = options[digit]
        return result

    def after(self, choices: Array) -> Array:
        """For each child, leaf and size: the grains left, negative if nothing can follow there."""
        needs, left = self.branching.problem.needs, self.left[len(self.items) :]
        rest = np.where((needs[choices] <= left)[..., None], left[:, None] - self.branching.sizes[choices], OVERFLOWED)
        if self.branching.printed:
            return rest
        least, second = self._least_needs.T
        return np.where(rest >= np.where(needs[choices] == least, second, least)[..., None], rest, OVERFLOWED)

    @cached_property
    def _least_needs(self) -> Array:
        """The two smallest needs among each leaf's unused items."""
        problem = self.branching.problem
        needs = (np.append(problem.needs[self.branching.unused(used)], problem.capacity + 1) for used, _ in self.leaves)
        return np.array([np.partition(each, 1)[:2] for each in needs], np.int64).reshape(-1, 2)

    def reach(self, model: Model) -> Array:
        """The chance of coming to each node."""
        chances, reach = self.branching.by_item(model.probabilities), np.eye(1, len(self.nodes) + 1)[0]
        for node, item in enumerate(self.items.tolist()):
            np.add.at(reach, self.links[node], reach[node] * chances[item])
        return reach[:-1] * (self.left >= 0)

    def values(self, model: Model, choices: Array) -> Array:
        """What each child earns on a model, until the end of its tree."""
        gains, sizes, reach = self.branching.by_item(model.gains), self.branching.sizes, self.reach(model)

        def earned(items: Array, nodes: slice) -> Array:
            left = self.left[nodes]
            return ((gains[items] * (sizes[items] <= left[:, None])).sum(-1) * (model.needs[items] <= left)) @ reach[
                nodes
            ]

        return earned(self.items, slice(len(self.items))) + earned(choices, slice(len(self.items), None))


class Tree(NamedTuple):
    """One policy: the child of a family with this number."""

    family: Family
    number: int

    @property
    def choices(self) -> Array:
        return self.family.choices(self.number, self.number + 1)

    @property
    def items(self) -> Array:
        """What each of the family's nodes plays."""
        return np.append(self.family.items, self.choices)

    def value(self, model: Model) -> float:
        return float(self.family.values(model, self.choices)[0])

    def children(self) -> Family:
        family, branching, choices = self.family, self.family.branching, self.choices
        nodes, merged = list(family.nodes), dict[Node, int]()
        links = np.full((len(family.leaves), branching.sizes.shape[1]), -1)
        counts = np.diff(branching.problem.offsets)
        for row, (used, _), item, lefts in zip(links, family.leaves, choices[0], family.after(choices)[0], strict=True):
            used = used | {int(item)}
            for j, left in enumerate(lefts[: counts[item]].tolist()):
                leaf = used, max(left, OVERFLOWED)
                if branching.printed or (left >= 0 and leaf not in merged):
                    merged[leaf] = len(nodes)
                    nodes.append(leaf)
                row[j] = merged.get(leaf, -1)
        return Family(branching, family.depth + 1, nodes, self.items, np.vstack([family.links, links]))

    def as_function_of_state(self) -> tuple[Tree, bool]:
        """The tree with one node for each state, and whether that is the same policy.

        A printed tree can play different items in one state that it reaches by two histories. The first then counts.
        """
        branching, needs = self.family.branching, self.family.branching.problem.needs
        plays: dict[Node, int] = {}
        pairs = [pair for pair in zip(self.family.nodes, self.items.tolist(), strict=True) if pair[0][1] >= 0]
        # A list, so that all pairs are entered.
        same = all([plays.setdefault(node, item) == item for node, item in pairs])  # noqa: C419
        position = {node: k for k, node in enumerate(node for node, item in plays.items() if needs[item] <= node[1])}
        links = [
            [position.get((used | {plays[used, left]}, left - size), -1) for size in branching.sizes[plays[used, left]]]
            for used, left in position
        ]
        items = np.array([plays[node] for node in position], np.int64)
        return Tree(Family(branching, self.family.depth, list(position), items, np.array(links, np.int64)), 0), same

    def policy(self, model: Model) -> LookupPolicy:
        """The tree, and off it the greedy rule on `model`."""
        tree = self.as_function_of_state()[0].family
        entries = (
            (model.items[list(used)], left * model.step, model.items[item])
            for (used, left), item in zip(tree.nodes, tree.items, strict=True)
        )
        return LookupPolicy.from_entries(model.in_order(), model.used, entries)
