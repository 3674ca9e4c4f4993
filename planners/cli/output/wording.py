"""Descriptions of instances and plans that several commands print."""

import numpy as np

from planners.bounds_text import down, up
from planners.cli.output import figures
from planners.cli.output.terminal import columns, spent
from planners.display.outline import short
from planners.plan import Plan
from skp_env import Instance
from skp_env.base.errors import printable
from skp_env.problem.item import copy_name

_LISTED_ITEMS = 20
"""The table of items has at most this many lines."""

_NAME_WIDTH = 48
"""A longer name is cut in that table."""

_FEW_ROWS = 5
"""An item with fewer rows than this is likely to be misjudged, and a forecast would help."""


def span(low: float, high: float) -> str:
    """Write a range, or one number if its ends print alike.

    >>> span(1, 2.5), span(3, 3)
    ('1 to 2.5', '3')
    """
    low_text = figures.number(low, 5)
    high_text = figures.number(high, 5)
    return low_text if low_text == high_text else f"{low_text} to {high_text}"


def logged_rows(instance: Instance) -> list[int]:
    """Return how many rows of a log each item has. That is 0 for an item that does not come from a log."""
    return [item.logged_rows for item in instance.items]


def understood(instance: Instance, *, listing: bool = False, booked: bool = False, capacity: str | None = None) -> str:
    """Describe an instance, so that the user can see that their file was read as they meant it.

    Args:
        instance: The instance to describe.
        listing: Add a table of the items. An instance from a log, or from a forecast, always gets one.
        booked: Describe it for a booked list, which is done to its end and so has no rule for starting or stopping.
        capacity: Words that stand in place of the instance's capacity, as those on several rooms do.
    """
    rows = logged_rows(instance)
    lines = [_headline(instance, from_log=any(rows), booked=booked, capacity=capacity)]
    if instance.table.stops and (stakes := _stakes(instance, booked)):
        lines.append(stakes)
    lines += map(printable, instance.notes)
    thin = sum(0 < count < _FEW_ROWS for count in rows)
    if thin and not any("--estimate-column" in note for note in instance.notes):
        verb = "has" if thin == 1 else "have"
        lines.append(f"{thin:,} of the items {verb} fewer than {_FEW_ROWS} rows. With --forecast, the other rows help.")
    if listing or any(rows) or instance.items[0].is_forecast:
        lines += ["", _table_of_items(instance, rows)]
    return "\n".join(lines)


def _headline(instance: Instance, from_log: bool, booked: bool, capacity: str | None) -> str:
    count = len(instance.items)
    facts = ["1 item" if count == 1 else f"{count:,} items"]
    facts.append(capacity or f"capacity {figures.size(instance.capacity, instance, 10)}")
    if instance.setup:
        facts.append(f"a setup of {figures.size(instance.setup, instance)} added to each size")
    if instance.grid_step:
        which = "sizes" if instance.resolution else "continuous sizes"
        facts.append(f"{which} rounded up to {figures.size(instance.grid_step, instance)}")
    elif from_log:
        facts.append("sizes not rounded" if instance.setup else "sizes as logged, not rounded")
    if instance.max_risk is not None and not booked:
        facts.append(f"at most a {100 * instance.max_risk:.4g}% risk of overrunning at each start")
    sentence = ", ".join(facts) + "."
    return f"{short(instance.name)}: {sentence}" if instance.name else sentence


def _stakes(instance: Instance, booked: bool) -> str:
    """Say what an overrun means. The string is empty if there is nothing to say."""
    costs = []
    if instance.overrun_cost is not None:
        costs.append(f"{instance.overrun_cost:.10g}")
    if instance.overtime_rate is not None:
        unit = printable(instance.unit).removesuffix("s") if instance.unit else "unit of size"
        costs.append(f"{instance.overtime_rate:.10g} for each {unit} over")

    clauses = []
    if costs:
        clauses.append(f"an overrun costs {' plus '.join(costs)}")
    if not booked:
        fate = "is finished and pays" if instance.overrun_pays else "pays nothing"
        clauses.append(f"the item that overruns {fate}")
    if instance.max_overrun is not None:
        clauses.append(f"the chance of overrunning at all may be at most {100 * instance.max_overrun:.6g}%")
    if not clauses:
        return ""
    ending = "Every booked item is done, and pays." if booked else "The plan may stop early."
    return f"Stakes: {'; '.join(clauses)}. {ending}"


def _table_of_items(instance: Instance, rows: list[int]) -> str:
    """List the first items, each on one line with its copies. `rows` has each item's number of logged rows."""
    size_heading = "size with setup" if instance.setup else "size"
    if instance.items[0].is_forecast:
        size_heading += ", eight times in ten"
    lines = [["item", "rows", size_heading, "mean size", "reward", "mean reward"]]
    position = 0
    while position < len(instance.items) and len(lines) <= _LISTED_ITEMS:
        count = _count_with_copies(instance, position)
        name = short(instance.items[position].name, _NAME_WIDTH)
        if count > 1:
            name += f" × {count:,}"
        lines.append([name, f"{rows[position]:,}", *_size_and_reward_cells(instance, position)])
        position += count
    if not any(rows):
        for line in lines:
            del line[1]

    text = columns(lines)
    if unlisted := rows[position:]:
        text += f"\n... and {len(unlisted):,} more"
        if any(unlisted):
            text += f", with {span(min(unlisted), max(unlisted))} rows each"
    return text


def _size_and_reward_cells(instance: Instance, position: int) -> list[str]:
    """Return an item's range of sizes, its mean size, its range of rewards and its mean reward."""
    table = instance.table
    item = instance.items[position]
    own = table.span(position)
    sizes = table.values[own]
    # The means of an item that is a function are not known.
    mean_size = mean_reward = "?"
    if not item.function:
        mean_size = figures.number(float(sizes @ table.probabilities[own]), 4)
        mean_reward = figures.number(float(table.gains[own].sum()), 4)
    low, high = sizes[0], sizes[-1]
    if instance.items[0].is_forecast:
        # The ends of a forecast are its far tails, which say little.
        low, high = np.quantile(sizes, [0.1, 0.9], weights=table.probabilities[own], method="inverted_cdf")
    return [span(low, high), mean_size, span(*item.reward_range), mean_reward]


def _count_with_copies(instance: Instance, first: int) -> int:
    """Count the item at `first`, and the equal items that follow it under the names 'X #2', 'X #3' and so on."""
    item = instance.items[first]
    count = 1
    for position in range(first + 1, len(instance.items)):
        later = instance.items[position]
        is_alike = (later.size, later.reward, later.outcomes) == (item.size, item.reward, item.outcomes)
        if not is_alike or later.name != copy_name(item.name, count + 1):
            break
        count += 1
    return count


def certificate(plan: Plan) -> str:
    """Say what a plan's bounds guarantee."""
    if plan.lower is None or plan.upper is None:
        return "none: this planner proves nothing"
    within_limit = "" if plan.instance.max_overrun is None else " within --max-overrun"
    if plan.status == "exact":
        return f"this plan is optimal{within_limit}"
    text = f"{down(plan.lower)} ≤ this plan ≤ the best possible{within_limit} ≤ {up(plan.upper)}"
    delta = plan.settings.get("delta")
    if delta and not plan.settings.get("known_model"):
        text += f", with probability at least {down(1 - delta, 12)}"
    if plan.bounds_hold_beyond_log:
        text += ", for the distribution that the rows came from"
    return text


def effort(plan: Plan) -> str:
    """Name the planner and the plan's status, and say what planning cost."""
    costs = [*spent(plan.samples, plan.policies), f"{plan.seconds:.2f} s"]
    return f"{printable(plan.planner)}, {plan.status}: {', '.join(costs)}"
