"""The loops of `risk`, around the one backup and the one push."""

import numpy as np

from planners.evaluation import backup
from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel


@kernel
def push_runs(
    model: Arrays, before: Array, rows: Array, items: Array, lows: Array, highs: Array, targets: Array, after: Array
) -> None:
    """For each run, push the chances before[row, low:high] through its item into after[target]."""
    for run in range(len(rows)):
        backup.push(model, items[run], before[rows[run], lows[run] : highs[run]], lows[run], after[targets[run]])


@kernel
def play_or_pass(
    low: Arrays,
    tails: Arrays,
    spread: Arrays,
    item: int,
    cap: float,
    coarse: bool,
    sure: Array,
    maybe: Array,
    value: Array,
    risk: Array,
) -> None:
    """Put an item before those that `value` and `risk` are for. It is played where `sure`, and only where `maybe`."""
    grains = len(value)
    least, most, earned, hazard = value.copy(), risk.copy(), np.zeros(grains), np.zeros(grains)
    for b in range(1, grains if coarse else 0):
        least[b - 1], most[b] = min(value[b - 1], value[b]), max(risk[b - 1], risk[b])
    backup.add_row(low, item, least, 0, earned)
    backup.add_overruns(tails, item, hazard)
    for b in range(grains):
        hazard[b] = min(hazard[b], cap)
    backup.add_row(spread, item, most, 0, hazard)
    for b in range(grains):
        if sure[b]:
            value[b], risk[b] = earned[b], min(hazard[b], 1.0)
        elif maybe[b]:
            value[b], risk[b] = max(min(value[b], earned[b]), 0.0), min(max(risk[b], hazard[b]), 1.0)


@kernel
def worst_risk(tails: Arrays, spread: Arrays, needs: Array, caps: Array, moving: Array, grains: int) -> float:
    """The least rising table that no start can raise. `moving` is the chance that an item takes a whole grain."""
    risk, here = np.zeros(grains), np.zeros(1)
    for b in range(grains):
        worst = risk[b - 1] if b else 0.0
        for item in range(len(needs)):
            if needs[item] <= b:
                here[0] = 0.0
                backup.add_row(tails, item, risk, b, here)
                here[0] = min(here[0], caps[item])
                # risk[b] is still 0, so this leaves out the sizes below a grain, which are solved for.
                backup.add_row(spread, item, risk, b, here)
                own = here[0]
                if own > 0:
                    worst = max(worst, own / moving[item] if own < moving[item] else 1.0)
        risk[b] = worst
    return risk[-1]
