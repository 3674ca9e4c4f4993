"""What the day's page knows of a plan's instance, as JSON data. `script/types.d.ts` lists the keys.

A tick is the unit in which all of an instance's sizes are whole numbers. A kind is an item together with its copies.
"""

import math
import re
from typing import Any

import numpy as np

from planners.plan import Plan
from skp_env import Instance
from skp_env.formats.parsing.units import MILLISECONDS, time_unit
from skp_env.problem.table import Table

_SIZES_IN_ALL = 50_000
_FEWEST_SIZES = 8
_MOST_SIZES = 400
"""Each kind lists between these numbers of sizes, and all together about `_SIZES_IN_ALL`.

Where it has more, neighbours are merged. That blurs the times and the chances that the page shows, but not its advice.
"""

_COPY_NUMBER = re.compile(r" #\d+$")


def facts(plan: Plan) -> dict[str, Any]:
    """Return the items, the unit and the stakes of a plan's instance, and the state in which the plan starts."""
    instance = plan.instance
    table = instance.table
    remaining, used = table.locate(plan.state)
    kinds, firsts = instance.kinds
    most_sizes = int(np.clip(_SIZES_IN_ALL // len(firsts), _FEWEST_SIZES, _MOST_SIZES))
    clock_unit = time_unit(instance.unit)
    return {
        "names": list(table.names),
        "logNames": _log_names(instance),
        "needs": table.needs.tolist(),
        "kindOf": kinds.tolist(),
        "kinds": [_kind(instance, item, most_sizes) for item in firsts],
        "capacity": int(table.capacity),
        "perUnit": float(table.per_unit),
        "grain": common_grain(table),
        "unit": clock_unit or instance.unit or "",
        "unitMilliseconds": MILLISECONDS[clock_unit] if clock_unit else None,
        "setup": instance.setup or 0,
        "stops": bool(table.stops),
        "maxOverrun": instance.max_overrun,
        "maxRisk": instance.max_risk,
        "startLeft": int(remaining),
        "startUsed": np.flatnonzero(used).tolist(),
    }


def common_grain(table: Table) -> int:
    """Return the most ticks of which every size that can fit is a multiple."""
    return int(np.gcd.reduce(table.ticks[table.ticks <= table.capacity])) or 1


def _log_names(instance: Instance) -> dict[int, str]:
    """Return the name under which a log knows each copy, which is its own without the number."""
    names = instance.table.names
    unnumbered = {item: _COPY_NUMBER.sub("", names[item]) for item in range(len(names))}
    return {
        item: names[first]
        for item, first in enumerate(instance.copy_of)
        if first != item and unnumbered[item] == names[first]
    }


def _kind(instance: Instance, item: int, most_sizes: int) -> dict[str, Any]:
    """Return an item's sizes in ticks, the chance of taking at most each, and its mean reward."""
    table = instance.table
    span = table.span(item)
    sizes = np.ceil(table.lengths[span])
    if instance.items[item].function:
        return {"sizes": [int(sizes[0]), int(sizes[-1])], "chances": None, "reward": None}

    chances = np.cumsum(table.probabilities[span])
    kept = np.arange(len(sizes))
    if len(sizes) > most_sizes:
        # The smallest and the largest size stay, since the page tells by them whether the user has kept to the plan.
        quantiles = np.searchsorted(chances[:-1], np.arange(most_sizes - 1) / (most_sizes - 1))
        kept = np.union1d(quantiles, [len(sizes) - 1])
    return {
        "sizes": [int(size) for size in sizes[kept]],
        "chances": np.round(chances[kept] / chances[-1], 5).tolist(),
        "reward": float(f"{math.fsum(table.gains[span]):.6g}"),
    }
