"""A compiled search for all cheap ways to use up some rows exactly. It finishes the nodes of `packing`."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel, inner_kernel

_MOST_COVERS = 64
"""The search gives up once it has found this many covers. The best of them then lowers the budget for the next."""

_NO_OPTION = -1
"""This fills up the shorter covers in an array of covers."""


class _Options(NamedTuple):
    """Option k costs `costs[k]`, and takes `amounts[j]` of row `rows[j]` for each j from `starts[k]` to the next.

    Attributes:
        shares: [options] The cost for each unit that the option takes.
    """

    starts: Array
    rows: Array
    amounts: Array
    costs: Array
    shares: Array


class _Stack(NamedTuple):
    """The state of the depth-first search, with an entry for each depth.

    Attributes:
        open_options: [depths, options] Those that may still be taken, by rising cost.
        open_counts: [depths] How many those are.
        row: [depths] The row on which the search branches.
        place: [depths] The place in `open_options` of the option that is being tried.
        budgets: [depths] What may still be spent.
    """

    open_options: Array
    open_counts: Array
    row: Array
    place: Array
    budgets: Array


class Covers(NamedTuple):
    """What the search found.

    Attributes:
        found: The options of each cover, the cheapest cover first. An option may be in one several times.
        is_complete: Whether there is no other cover.
        steps: How often an option was looked at.
    """

    found: list[Array]
    is_complete: bool
    steps: int


def cheap_covers(uses: Array, costs: Array, left: Array, budget: float, most_steps: int) -> Covers:
    """Find the choices of options that use up every row exactly, and cost less than `budget`.

    Args:
        uses: [options, rows] What each option takes. Each takes something.
        costs: [options] None is negative.
        left: [rows] What there is to take.
    """
    order = np.argsort(costs, kind="stable")
    matrix = sparse.csr_array(uses[order])
    starts, rows, amounts = (each.astype(np.int32) for each in (matrix.indptr, matrix.indices, matrix.data))
    options = _Options(starts, rows, amounts, costs[order], (costs / uses.sum(axis=1))[order])
    depths = int(left.sum()) + 2
    stack = _Stack(
        open_options=np.empty((depths, len(costs)), np.int32),
        open_counts=np.zeros(depths, np.int64),
        row=np.zeros(depths, np.int64),
        place=np.zeros(depths, np.int64),
        budgets=np.full(depths, float(budget)),
    )
    stack.open_options[0] = np.arange(len(costs))
    stack.open_counts[0] = len(costs)
    paths = np.full((_MOST_COVERS, depths), _NO_OPTION)
    scratch = np.zeros(len(left), np.int64), np.zeros(len(left))
    is_complete, count, steps = _search(options, left.astype(np.int64), stack, *scratch, paths, most_steps)
    found = [order[path[path != _NO_OPTION]] for path in paths[:count]]
    return Covers(sorted(found, key=lambda cover: costs[cover].sum()), is_complete, steps)


@inner_kernel
def _take(options: _Options, option: int, left: Array, times: int) -> None:
    for entry in range(options.starts[option], options.starts[option + 1]):
        left[options.rows[entry]] -= times * options.amounts[entry]


@inner_kernel
def _uses_row(options: _Options, option: int, row: int) -> bool:
    uses = False
    for entry in range(options.starts[option], options.starts[option + 1]):
        uses |= options.rows[entry] == row
    return uses


@inner_kernel
def _open_node(options: _Options, left: Array, stack: _Stack, depth: int, users: Array, least_shares: Array) -> int:
    """Fill in the stack at a depth from the one above it, and return the steps taken.

    The node's row is -1 if all is used up. If no cover lies below the node, it gets no open option.

    Args:
        users: [rows] Room for the number of open options that use each row.
        least_shares: [rows] Room for the least share of any of those.
    """
    above = depth - 1
    budget = stack.budgets[depth]
    for row in range(len(left)):
        users[row] = 0
        least_shares[row] = np.inf
    count = 0
    steps = len(left)
    for place in range(stack.open_counts[above]):
        option = stack.open_options[above, place]
        if options.costs[option] >= budget:
            break
        steps += 1
        entries = range(options.starts[option], options.starts[option + 1])
        is_open = True
        for entry in entries:
            row = options.rows[entry]
            # The covers with an earlier user of the row above have been searched already.
            was_tried = row == stack.row[above] and place < stack.place[above]
            if was_tried or options.amounts[entry] > left[row]:
                is_open = False
                break
        if is_open:
            stack.open_options[depth, count] = option
            count += 1
            for entry in entries:
                row = options.rows[entry]
                users[row] += 1
                least_shares[row] = min(least_shares[row], options.shares[option])

    # Each unit that is left costs at least the least share among its row's users.
    least_cost = 0.0
    best_row = -1
    for row in range(len(left)):
        if left[row] > 0:
            least_cost += left[row] * least_shares[row]
            if best_row < 0 or users[row] * left[row] < users[best_row] * left[best_row]:
                best_row = row
    stack.open_counts[depth] = count if least_cost < budget else 0
    stack.row[depth] = best_row
    stack.place[depth] = -1
    return steps


@bare_kernel
def _search(
    options: _Options, left: Array, stack: _Stack, users: Array, least_shares: Array, paths: Array, most_steps: int
) -> tuple[bool, int, int]:
    """Write each cover into a row of `paths`. Return whether that is all, how many there are, and the steps taken."""
    found = 0
    steps = 0
    depth = 0
    is_new = True
    while steps < most_steps and found < len(paths):
        if is_new:
            depth += 1
            steps += _open_node(options, left, stack, depth, users, least_shares)
            if stack.row[depth] < 0:
                for level in range(1, depth):
                    paths[found, level] = stack.open_options[level, stack.place[level]]
                found += 1
        else:
            _take(options, stack.open_options[depth, stack.place[depth]], left, -1)

        place = stack.place[depth] + 1
        while place < stack.open_counts[depth]:
            if _uses_row(options, stack.open_options[depth, place], stack.row[depth]):
                break
            place += 1
        is_new = place < stack.open_counts[depth]
        if is_new:
            option = stack.open_options[depth, place]
            stack.place[depth] = place
            stack.budgets[depth + 1] = stack.budgets[depth] - options.costs[option]
            _take(options, option, left, 1)
        else:
            depth -= 1
            if depth == 0:
                return True, found, steps
    return False, found, steps
