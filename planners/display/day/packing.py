"""Compresses a policy's table for the day's page, whose `packing.js` undoes it.

This is adaptive binary arithmetic coding, in which each cell is predicted from the cell to its left and from two
similar rows. Deflate is not used for two reasons: it leaves the noisiest tables of 14 items above 2 MB, and a browser
inflates only asynchronously, so that a tap could not be answered at once.

The rows are coded in blocks, and the page decodes only the block that it needs.
"""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import inner_kernel, kernel

_CELLS_IN_A_BLOCK = 1 << 19
"""A phone decodes this many cells in a few hundredths of a second. Larger blocks would compress a little better."""

# packing.js has the same constants.
_GUESSES = 4
_PATTERNS = 256
_CERTAIN = 1 << 16
_SLOWEST_RATE = 60
_SMALL_DEPTH = 4

_LOW, _HIGH, _WRITTEN = range(3)
"""The coder's state: the ends of its interval, and the number of bytes that it has written."""


def pack_table(cells: Array, radices: Sequence[int], most_bytes: int) -> dict[str, Any] | None:
    """Return the table as JSON data, or None as soon as its blocks pass `most_bytes` characters.

    Args:
        cells: `[rows, columns]`, unsigned integers.
        radices: The row's number is read as digits with these radices, the lowest first. Rows that differ by one in
            one digit should be alike.
        most_bytes: The limit on the length of all blocks together.
    """
    rows, columns = cells.shape
    depth = max(int(cells.max()).bit_length(), 1)
    # With a power of two, the similar rows of a table of sets lie in the same block.
    block_rows = 1 << max((_CELLS_IN_A_BLOCK // columns).bit_length() - 1, 0)
    blocks = []
    for first in range(0, rows, block_rows):
        # The row of zeros in front stands in for a similar row that the block lacks.
        block = np.pad(cells[first : first + block_rows].astype(np.int32), ((1, 0), (0, 0)))
        coded = _encode(block, first, np.array(radices, np.int64), depth)
        blocks.append(base64.b64encode(coded.tobytes()).decode())
        most_bytes -= len(blocks[-1])
        if most_bytes < 0:
            return None
    return {
        "rows": rows,
        "columns": columns,
        "depth": depth,
        "radices": list(radices),
        "blockRows": block_rows,
        "blocks": blocks,
    }


@inner_kernel
def _similar_row(row: int, radices: Array, skip: int) -> int:
    """Return the row that has one less in the lowest digit above 0, after `skip` such digits. It is -1 if none has."""
    place = 1
    for radix in radices:
        if row // place % radix:
            if skip == 0:
                return row - place
            skip -= 1
        place *= radix
    return -1


@inner_kernel
def _put(bit: bool, context: int, chances: Array, seen: Array, state: Array, output: Array) -> None:
    """Narrow the interval by one bit, and move the context's chance of a 1 towards that bit."""
    chance = chances[context]
    middle = state[_LOW] + (state[_HIGH] - state[_LOW]) * chance // _CERTAIN
    if bit:
        state[_HIGH] = middle
        chances[context] += (_CERTAIN - chance) // (seen[context] + 2)
    else:
        state[_LOW] = middle + 1
        chances[context] -= chance // (seen[context] + 2)
    seen[context] = min(seen[context] + 1, _SLOWEST_RATE)
    while state[_LOW] >> 24 == state[_HIGH] >> 24:
        output[state[_WRITTEN]] = state[_LOW] >> 24
        state[_WRITTEN] += 1
        state[_LOW] = (state[_LOW] << 8) & 0xFFFFFFFF
        state[_HIGH] = (state[_HIGH] << 8) & 0xFFFFFFFF | 0xFF


@kernel
def _encode(block: Array, first: int, radices: Array, depth: int) -> Array:
    """Return the bytes of `[1 + rows, columns]` cells of `depth` bits, which begin with the table's row `first`."""
    contexts = _GUESSES * _PATTERNS + (1 << max(depth, 2 * _SMALL_DEPTH))
    chances = np.full(contexts, _CERTAIN // 2, np.int64)
    seen = np.zeros(contexts, np.int64)
    state = np.array([0, 0xFFFFFFFF, 0], np.int64)
    # No bit writes more than four bytes. Pages of memory that stay unwritten cost nothing.
    output = np.empty(4 * block.size * (_GUESSES + depth) + 4, np.uint8)
    for row in range(1, len(block)):
        near = block[max(_similar_row(first + row - 1, radices, 0) - first + 1, 0)]
        far = block[max(_similar_row(first + row - 1, radices, 1) - first + 1, 0)]
        left = 0
        earlier = 0
        run = 0
        for column in range(block.shape[1]):
            cell = block[row, column]
            before = max(column - 1, 0)
            above = near[column]
            beyond = far[column]
            pattern = int(above == left) | int(beyond == left) << 1 | int(above == beyond) << 2
            pattern |= int(near[before] == left) << 3 | int(far[before] == left) << 4
            pattern |= int(above != near[before] or beyond != far[before]) << 5
            pattern |= (int(run > 0) + int(run > 3) + int(run > 15)) << 6

            # A guess that repeats an earlier one is known to be wrong, and is passed over.
            _put(cell == left, pattern, chances, seen, state, output)
            if cell == left:
                run += 1
                continue
            if above != left:
                _put(cell == above, _PATTERNS + pattern, chances, seen, state, output)
            if cell != above and beyond != left and beyond != above:
                _put(cell == beyond, 2 * _PATTERNS + pattern, chances, seen, state, output)
            if cell != above and cell != beyond:
                if earlier != left and earlier != above and earlier != beyond:
                    _put(cell == earlier, 3 * _PATTERNS + pattern, chances, seen, state, output)
                if cell != earlier:
                    # The change from the left is spelt out, bit by bit. With few items, each has its own statistics.
                    tree = _GUESSES * _PATTERNS + (left << depth if depth <= _SMALL_DEPTH else 0)
                    node = 1
                    for shift in range(depth - 1, -1, -1):
                        bit = (cell - left) >> shift & 1
                        _put(bit == 1, tree + node, chances, seen, state, output)
                        node = 2 * node + bit
            earlier = left
            left = cell
            run = 0
    for shift in range(24, -1, -8):
        output[state[_WRITTEN]] = state[_LOW] >> shift & 0xFF
        state[_WRITTEN] += 1
    return output[: state[_WRITTEN]]
