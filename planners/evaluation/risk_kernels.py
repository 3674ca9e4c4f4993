"""The compiled loops of `risk`. They are built from the backup and the push of `backup`.

A grain is one step of the grid on which a model counts sizes and capacity.
"""

import numpy as np

from planners.evaluation import backup
from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel


@kernel
def push_runs(
    model: Arrays, before: Array, rows: Array, items: Array, lows: Array, highs: Array, targets: Array, after: Array
) -> None:
    """For each run k, push the chances `before[rows[k], lows[k]:highs[k]]` through `items[k]`.

    The result is added to `after[targets[k]]`. Both `before` and `after` are `[sets, grains]`.
    """
    for run in range(len(rows)):
        backup.push(model, items[run], before[rows[run], lows[run] : highs[run]], lows[run], after[targets[run]])


@kernel
def play_or_pass(
    rewards: Arrays,
    overruns: Arrays,
    moves: Arrays,
    item: int,
    riskiest_start: float,
    coarse: bool,
    surely_played: Array,
    maybe_played: Array,
    value: Array,
    risk: Array,
) -> None:
    """Take one step backwards, by putting `item` before the items that `value` and `risk` are for.

    Args:
        rewards: The model with its sizes rounded up.
        overruns: A model whose immediate reward is the chance of overrunning, with its sizes rounded up.
        moves: A model with no rewards, and with its sizes rounded down.
        item: The item.
        riskiest_start: Its highest chance of overrunning in any state where the policy starts it.
        coarse: Whether the sizes were rounded, so that a step may end in either of two neighbouring grains.
        surely_played: `[grains]`, whether the item is played in every state of the grain.
        maybe_played: `[grains]`, whether it is played in any of them.
        value: `[grains]`, a lower bound on the value. It is updated in place.
        risk: `[grains]`, an upper bound on the chance of overrunning. It is updated in place.
    """
    grains = len(value)
    worst_value_after = value.copy()
    worst_risk_after = risk.copy()
    if coarse:
        for b in range(1, grains):
            worst_value_after[b - 1] = min(value[b - 1], value[b])
            worst_risk_after[b] = max(risk[b - 1], risk[b])

    value_if_played = np.zeros(grains)
    backup.add_row(rewards, item, worst_value_after, 0, value_if_played)
    risk_if_played = np.zeros(grains)
    backup.add_overruns(overruns, item, risk_if_played)
    for b in range(grains):
        risk_if_played[b] = min(risk_if_played[b], riskiest_start)
    backup.add_row(moves, item, worst_risk_after, 0, risk_if_played)

    for b in range(grains):
        if surely_played[b]:
            value[b] = value_if_played[b]
            risk[b] = min(risk_if_played[b], 1.0)
        elif maybe_played[b]:
            value[b] = max(min(value[b], value_if_played[b]), 0.0)
            risk[b] = min(max(risk[b], risk_if_played[b]), 1.0)


@kernel
def worst_risk(
    overruns: Arrays, moves: Arrays, needs: Array, riskiest_starts: Array, moving: Array, grains: int
) -> float:
    """Return the last entry of the least rising table of risks that no start of an item can raise.

    Args:
        overruns: A model whose backup is the chance of overrunning at once, with its sizes rounded up.
        moves: A model with no rewards, and with its sizes rounded down.
        needs: `[items]`, the first grain in which each item may be started.
        riskiest_starts: `[items]`, each item's highest chance of overrunning where it may be started.
        moving: `[items]`, the chance that an item takes at least a whole grain.
        grains: The length of the table.
    """
    risk = np.zeros(grains)
    cell = np.zeros(1)
    for b in range(grains):
        worst = risk[b - 1] if b else 0.0
        for item in range(len(needs)):
            if needs[item] > b:
                continue
            cell[0] = 0.0
            backup.add_row(overruns, item, risk, b, cell)
            cell[0] = min(cell[0], riskiest_starts[item])
            # risk[b] is still 0, so this leaves out the sizes below a grain. Dividing by `moving` solves for them.
            backup.add_row(moves, item, risk, b, cell)
            own = cell[0]
            if own > 0:
                worst = max(worst, own / moving[item] if own < moving[item] else 1.0)
        risk[b] = worst
    return risk[-1]
