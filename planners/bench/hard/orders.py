"""Compiled estimates of what an order of a draft's items earns, and a local search for the best order.

An order is played from its first item to its last, passing over each item that may not start or does not pay. If it
`holds_back`, it also passes over an item wherever the rest of the order earns more without it. The best order that
holds back is nearly always optimal on these instances, and takes microseconds to improve, so it stands in for v*.

These figures only guide the search. They are in single precision, and every figure that is reported comes from the
real planners instead. Throughout, b is the capacity left, and g(b) is what an item is expected to pay at once.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from planners.bench.hard.drafts import CHANCE_STEPS, MAX_CAPACITY, REWARD, WEIGHT, Draft
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.problem import compiled_rules
from skp_env.problem.rules import Stakes

WIDTH = MAX_CAPACITY + 1
"""The length of a row over b. A loop of a fixed length, with unsigned indices, compiles to few vector instructions."""

NOISE = 1e-3
"""Values that are closer than this count as equal. Rewards are whole numbers, and sums are in single precision."""

NEVER = -1e30
"""This stands for minus infinity, which fast arithmetic does not allow."""

rough_kernel = partial(kernel, _nrt=False, fastmath=True)
"""Compiles a function that makes no array, and whose sums may be taken in any order."""


class ItemRows(NamedTuple):
    """A draft's items as rows over b, with room to work on an order of them.

    Attributes:
        capacity: The draft's capacity.
        sizes: `[items, 2]`, unsigned.
        chances: `[items, 2]`.
        gains: `[items, WIDTH]`, g(b) where the item may start, and else 0.
        values: `[items + 2, 2 × WIDTH]`, what an order earns from each place on, at the index WIDTH + b. The zeros
            before that are what follows an overrun. The last row is spare.
        left: `[2, 2 × WIDTH]`, the chance of each b at some place of an order, and a spare row. Each ends in zeros.
    """

    capacity: int
    sizes: Array
    chances: Array
    gains: Array
    values: Array
    left: Array


def empty_rows(draft: Draft) -> ItemRows:
    """Return the rows for a draft of this shape. `fill_rows` fills them."""
    count = len(draft.items)
    return ItemRows(
        capacity=draft.capacity,
        sizes=np.zeros((count, 2), np.uint64),
        chances=np.zeros((count, 2), np.float32),
        gains=np.zeros((count, WIDTH), np.float32),
        values=np.zeros((count + 2, 2 * WIDTH), np.float32),
        left=np.zeros((2, 2 * WIDTH), np.float32),
    )


@rough_kernel
def fill_rows(rows: ItemRows, item: int, columns: Array, stakes: Stakes) -> None:
    """Bring an item's rows up to date with its `columns` in the draft."""
    first_chance = columns[WEIGHT] / CHANCE_STEPS
    for outcome in range(2):
        rows.sizes[item, outcome] = columns[outcome]
        rows.chances[item, outcome] = 1 - first_chance if outcome else first_chance
    need = min(columns[0], columns[1])
    if stakes.pays:
        need = min(need, 1)
    for b in range(WIDTH):
        gain = 0.0
        for outcome in range(2):
            chance = 1 - first_chance if outcome else first_chance
            gain += compiled_rules.step(b, columns[outcome], chance * columns[REWARD], stakes, chance)[1]
        rows.gains[item, b] = gain if b >= need else 0.0


@rough_kernel
def dot(chances: Array, values: Array) -> float:
    """Return the mean of a row of values. The length is left open, or the sum would compile to single additions."""
    total = float32(0)
    for b in range(uint64(len(values))):
        total += chances[b] * values[b]
    return total  # type: ignore[return-value]


@rough_kernel
def _back_up(rows: ItemRows, item: int, holds_back: bool, after: Array, before: Array) -> None:
    """Set `before` to the values of an order with `item` put in front, given its values `after` without the item."""
    width = uint64(WIDTH)
    first = width - rows.sizes[item, 0]
    second = width - rows.sizes[item, 1]
    first_chance = rows.chances[item, 0]
    second_chance = rows.chances[item, 1]
    gains = rows.gains[item]
    least_advantage = float32(0 if holds_back else NEVER)
    for b in range(width):
        passed = after[width + b]
        played = gains[b] + first_chance * after[first + b] + second_chance * after[second + b]
        advantage = max(played - passed, least_advantage)
        before[width + b] = passed + (advantage if gains[b] > float32(NOISE) else float32(0))


@rough_kernel
def order_value(rows: ItemRows, order: Array, holds_back: bool) -> float:
    """Return what an order earns. Its values from each place on stay in `rows.values`."""
    for b in range(WIDTH):
        rows.values[len(order), WIDTH + b] = 0
    for place in range(len(order) - 1, -1, -1):
        _back_up(rows, order[place], holds_back, rows.values[place + 1], rows.values[place])
    return float(rows.values[0, WIDTH + rows.capacity])


@rough_kernel
def start_episode(rows: ItemRows) -> None:
    """Set the chances of each b to those of an empty knapsack."""
    for b in range(WIDTH):
        rows.left[0, b] = 0
    rows.left[0, rows.capacity] = 1


@rough_kernel
def take_turn(rows: ItemRows, item: int, place: int, holds_back: bool) -> float:
    """Move the chances of each b past the item at a place of the order that was valued last.

    Returns:
        The chance that the item is played.
    """
    width = uint64(WIDTH)
    left = rows.left[0]
    playing = rows.left[1]
    gains = rows.gains[item]
    before = rows.values[place]
    after = rows.values[place + 1]
    least_advantage = float32(0 if holds_back else NEVER)
    total = float32(0)
    for b in range(uint64(len(gains))):
        plays = (gains[b] > float32(NOISE)) & (before[width + b] - after[width + b] > least_advantage)
        playing[b] = left[b] * float32(plays)
        total += playing[b]

    first = rows.sizes[item, 0]
    second = rows.sizes[item, 1]
    first_chance = rows.chances[item, 0]
    second_chance = rows.chances[item, 1]
    for b in range(width):
        left[b] += first_chance * playing[first + b] + second_chance * playing[second + b] - playing[b]
    return float(total)


@rough_kernel
def move(order: Array, origin: int, target: int) -> None:
    """Move the item at the place `origin` of an order to the place `target`."""
    item = order[origin]
    for place in range(origin, target):
        order[place] = order[place + 1]
    for place in range(origin, target, -1):
        order[place] = order[place - 1]
    order[target] = item


@rough_kernel
def place_best(rows: ItemRows, order: Array, item: int, holds_back: bool) -> float:
    """Move an item to the first place where the order earns most, and return what the order then earns at least."""
    last = len(order) - 1
    origin = 0
    while order[origin] != item:
        origin += 1
    move(order, origin, last)
    without = order_value(rows, order[:last], holds_back)

    start_episode(rows)
    left = rows.left[0]
    with_item = rows.values[last + 2]
    best_gain = NEVER
    best_place = last
    for place in range(last + 1):
        ahead = rows.values[place]
        _back_up(rows, item, holds_back, ahead, with_item)
        gain = dot(left, with_item[WIDTH:]) - dot(left, ahead[WIDTH:])
        if gain > best_gain + NOISE:
            best_gain = gain
            best_place = place
        if place < last:
            take_turn(rows, order[place], place, holds_back)
    move(order, last, best_place)
    return without + best_gain


@rough_kernel
def improve(rows: ItemRows, order: Array, holds_back: bool) -> float:
    """Move one item after another to its best place until no move helps, and return what the order then earns."""
    best = NEVER
    settled = 0
    item = 0
    while settled < len(order):
        value = place_best(rows, order, item, holds_back)
        settled = 1 if value > best + 10 * NOISE else settled + 1
        best = max(best, value)
        item = (item + 1) % len(order)
    return best
