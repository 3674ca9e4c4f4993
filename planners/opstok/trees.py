"""Policy trees, and the families of their children.

A policy of depth d has an item at each node, a branch for each size, and d items on each path. Its children add an item
at every leaf, in all combinations. They are far too many to store, so a child is only a number within its family.

As in the paper, K is the number of items, B the capacity, and s the most sizes that one item has. Ψ(b) is an upper
bound on the reward that a capacity b can still earn.

A grain is one step of the grid on which a model counts sizes and capacity. An item's need is the least capacity with
which it may start.
"""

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
"""A node has this in place of the capacity left if nothing can follow it."""

_NO_NODE = -1

_BATCH = 2048
"""The most children that are bounded in one call. A larger batch is quicker, and the budget is checked less often."""

_MOST_BRANCHES = 1_000_000
"""The most branches in all the trees of one batch, which limits the memory that it takes."""

_LARGEST_EXPONENT = 600
"""Exponents are cut to this, so that s^i stays a float. No search comes near such a depth with several sizes."""


class TreeNode(NamedTuple):
    """A state in a policy tree: the items used, and the grains left or OVERFLOWED."""

    used: frozenset[int]
    left: int


def greatest_depth(problem: Problem) -> int:
    """Return d* = min(K, ⌊B/θ⌋), where θ is the smallest size. No episode fits more items."""
    theta = int(problem.smallest.min())
    return min(problem.count, problem.capacity // theta) if theta else problem.count


def log_policy_count(problem: Problem, depth: int) -> float:
    """Return ln N_d, where N_d = ∏ (K − i)^(s^i) over i < d bounds the number of policies of depth d."""
    log_s = math.log(int(np.diff(problem.offsets).max()))
    return sum(math.exp(min(i * log_s, _LARGEST_EXPONENT)) * math.log(problem.count - i) for i in range(depth))


def log_inverse_delta(problem: Problem, depth: int, delta: float) -> float:
    """Return ln(1/δ_j) for a policy of this depth, where δ_j = (delta / 2) / (d* N_d)."""
    return math.log(2 * greatest_depth(problem) / delta) + log_policy_count(problem, depth)


class Branching:
    """The rule by which the trees of one problem grow.

    Args:
        as_published: Follow the paper's text: every size of every deepest node is a leaf, and any unused item may be
            added there. Otherwise equal leaves are merged, only items that may start are added, and a leaf without
            such an item is closed.

    Attributes:
        depth: d*.
        sizes: [items, most sizes], in grains. An item with fewer sizes is padded with one that never fits.
    """

    def __init__(self, problem: Problem, as_published: bool) -> None:
        self.problem = problem
        self.as_published = as_published
        self.depth = greatest_depth(problem)
        self._place_in_item = np.arange(len(problem.sizes)) - problem.offsets[problem.owner]
        self.sizes = self.by_item(problem.sizes, padding=problem.capacity + 1)

    def by_item(self, per_size: Array, padding: float = 0) -> Array:
        """Turn an array over the sizes of all items into one of [items, most sizes]."""
        table = np.full((self.problem.count, self._place_in_item.max() + 1), padding, per_size.dtype)
        table[self.problem.owner, self._place_in_item] = per_size
        return table

    def unused(self, node: TreeNode) -> Array:
        """Return the items that the path to a node has not played."""
        flags = np.ones(self.problem.count, bool)
        flags[list(node.used)] = False
        return np.flatnonzero(flags)

    def options(self, leaf: TreeNode) -> Array:
        """Return the items that a child may add at a leaf."""
        unused = self.unused(leaf)
        if self.as_published:
            return unused
        return unused[self.problem.needs[unused] <= leaf.left]

    def root(self) -> PolicyFamily:
        """Return the one-item policies, which are the children of the empty policy."""
        return PolicyFamily(
            branching=self,
            depth=1,
            nodes=[TreeNode(frozenset(), self.problem.capacity)],
            items=np.zeros(0, np.int64),
            links=np.zeros((0, self.sizes.shape[1]), np.int64),
        )


@dataclass(frozen=True, eq=False)
class PolicyFamily:
    """All the children of one policy. A child is a number, whose digits pick one of the options at each leaf.

    Attributes:
        depth: The depth of the children.
        nodes: The parent's nodes, followed by its open leaves.
        items: [parent's nodes]. The item that each of them plays.
        links: [parent's nodes, most sizes]. The index of the node that follows each size, or −1 for none.
    """

    branching: Branching
    depth: int
    nodes: list[TreeNode]
    items: Array
    links: Array

    @cached_property
    def left(self) -> Array:
        """The grains left at each node."""
        return np.array([node.left for node in self.nodes], np.int64)

    @property
    def leaves(self) -> list[TreeNode]:
        """The nodes at which the children differ."""
        return self.nodes[len(self.items) :]

    @cached_property
    def options(self) -> list[Array]:
        """The items that a child may play at each leaf."""
        return [self.branching.options(leaf) for leaf in self.leaves]

    @cached_property
    def size(self) -> int:
        """The number of children."""
        return math.prod(len(options) for options in self.options)

    @property
    def too_large(self) -> bool:
        """Whether the arrays for even one child would take too much memory."""
        return len(self.nodes) * max(self.branching.sizes.shape) > _MOST_BRANCHES

    def batch_end(self, first: int, most: float) -> int:
        """Return the end of a batch of children that starts at `first` and holds at most `most` of them."""
        fitting = _MOST_BRANCHES // (len(self.nodes) * self.branching.sizes.shape[1])
        return first + int(min(self.size - first, _BATCH, fitting, most))

    def choices(self, first: int, last: int) -> Array:
        """Return [children, leaves]: the item at each leaf, for the children from `first` to before `last`."""
        return self.choices_of(np.arange(first, last))

    def choices_of(self, numbers: Array) -> Array:
        """Return the same for the children with these numbers."""
        choices = np.empty((len(numbers), len(self.options)), np.int64)
        for leaf, options in enumerate(self.options):
            numbers, digits = np.divmod(numbers, len(options))
            choices[:, leaf] = options[digits]
        return choices

    def after(self, choices: Array) -> Array:
        """Return [children, leaves, most sizes]: the grains that each size leaves, negative if nothing can follow."""
        chosen_needs = self.branching.problem.needs[choices]
        left = self.left[len(self.items) :]
        may_start = chosen_needs <= left
        rest = np.where(may_start[..., None], left[:, None] - self.branching.sizes[choices], OVERFLOWED)
        if self.branching.as_published:
            return rest
        # A new leaf is closed if no item that is still unused can start there.
        least, second_least = self._two_least_needs.T
        least_after_choice = np.where(chosen_needs == least, second_least, least)
        return np.where(rest >= least_after_choice[..., None], rest, OVERFLOWED)

    @cached_property
    def _two_least_needs(self) -> Array:
        """[leaves, 2]: the two smallest needs among each leaf's unused items. A missing one never fits."""
        problem = self.branching.problem
        rows = []
        for leaf in self.leaves:
            needs = np.append(problem.needs[self.branching.unused(leaf)], problem.capacity + 1)
            rows.append(np.partition(needs, 1)[:2])
        return np.array(rows, np.int64).reshape(-1, 2)

    def reach(self, model: Model) -> Array:
        """Return the chance of coming to each node without an overflow."""
        chances = self.branching.by_item(model.probabilities)
        # The last place collects the branches that lead to no node, whose link is −1.
        reach = np.zeros(len(self.nodes) + 1)
        reach[0] = 1
        for node, item in enumerate(self.items.tolist()):
            np.add.at(reach, self.links[node], reach[node] * chances[item])
        return reach[:-1] * (self.left >= 0)

    def values(self, model: Model, choices: Array) -> Array:
        """Return what each of these children earns on a model, until the end of its tree."""
        gains = self.branching.by_item(model.gains)
        reach = self.reach(model)

        def earned(items: Array, nodes: slice) -> Array:
            left = self.left[nodes]
            fits = self.branching.sizes[items] <= left[:, None]
            may_start = model.needs[items] <= left
            return ((gains[items] * fits).sum(-1) * may_start) @ reach[nodes]

        first_leaf = len(self.items)
        return earned(self.items, slice(first_leaf)) + earned(choices, slice(first_leaf, None))

    def mean_psi(self, model: Model, choices: Array, psi_after: Array) -> Array:
        """Return EΨ(remaining) for each of these children, where `psi_after` is Ψ of `after(choices)`."""
        chances = self.branching.by_item(model.probabilities)[choices]
        return (psi_after * chances).sum(-1) @ self.reach(model)[len(self.items) :]


class PolicyTree(NamedTuple):
    """One policy: the child with this number in a family."""

    family: PolicyFamily
    number: int

    @property
    def choices(self) -> Array:
        """[1, leaves]: the items that it plays at the leaves of its parent."""
        return self.family.choices(self.number, self.number + 1)

    @property
    def items(self) -> Array:
        """The item that it plays at each of the family's nodes."""
        return np.append(self.family.items, self.choices)

    def value(self, model: Model) -> float:
        """Return what it earns on a model, until the end of its tree."""
        return float(self.family.values(model, self.choices)[0])

    def children(self) -> PolicyFamily:
        """Return the family of the policies that add an item at every open leaf of this one."""
        family = self.family
        branching = family.branching
        size_counts = np.diff(branching.problem.offsets)
        choices = self.choices
        after = family.after(choices)[0]
        nodes = list(family.nodes)
        index_of: dict[TreeNode, int] = {}
        links = np.full((len(family.leaves), branching.sizes.shape[1]), _NO_NODE)
        for row, (node, item) in enumerate(zip(family.leaves, choices[0].tolist(), strict=True)):
            used = node.used | {item}
            for j, left in enumerate(after[row, : size_counts[item]].tolist()):
                leaf = TreeNode(used, max(left, OVERFLOWED))
                if branching.as_published or (left >= 0 and leaf not in index_of):
                    index_of[leaf] = len(nodes)
                    nodes.append(leaf)
                links[row, j] = index_of.get(leaf, _NO_NODE)
        return PolicyFamily(branching, family.depth + 1, nodes, self.items, np.vstack([family.links, links]))

    def as_function_of_state(self) -> tuple[PolicyTree, bool]:
        """Return the tree with one node for each state and no leaves, and whether that is the same policy.

        A published tree can play different items in one state that it reaches by two histories. The first then counts.
        """
        branching = self.family.branching
        item_at: dict[TreeNode, int] = {}
        same = True
        for node, item in zip(self.family.nodes, self.items.tolist(), strict=True):
            if node.left >= 0 and item_at.setdefault(node, item) != item:
                same = False
        nodes = [node for node, item in item_at.items() if branching.problem.needs[item] <= node.left]
        index_of = {node: index for index, node in enumerate(nodes)}
        links = []
        for node in nodes:
            item = item_at[node]
            following = [TreeNode(node.used | {item}, node.left - size) for size in branching.sizes[item]]
            links.append([index_of.get(each, _NO_NODE) for each in following])
        items = np.array([item_at[node] for node in nodes], np.int64)
        return PolicyTree(PolicyFamily(branching, self.family.depth, nodes, items, np.array(links, np.int64)), 0), same

    def policy(self, model: Model) -> LookupPolicy:
        """Return a policy that plays the tree, and plays greedily on `model` where the tree ends."""
        tree, _ = self.as_function_of_state()
        entries = (
            (model.items[list(node.used)], node.left * model.step, model.items[item])
            for node, item in zip(tree.family.nodes, tree.family.items, strict=True)
        )
        return LookupPolicy.from_entries(model.in_order(), model.used, entries)
