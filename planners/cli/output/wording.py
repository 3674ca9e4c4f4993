"""Instances and plans in words."""

from collections.abc import Sequence
from itertools import islice

from planners.bounds_text import down, up
from planners.cli.output import figures
from planners.cli.output.terminal import columns, spent
from planners.display.outline import short
from planners.plan import Plan
from skp_env import Instance, Item
from skp_env.base.errors import printable
from skp_env.problem.item import copy_name

_LISTED_ITEMS = 20
_NAME_WIDTH = 48


def span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(figures.number(end, 5) for end in (low, high)))


def logged_rows(instance: Instance) -> list[int]:
    return [item.logged_rows for item in instance.items]


def understood(instance: Instance, *, listing: bool = False, booked: bool = False) -> str:
    """The capacity, the resolution, the stakes and the reader's notes; and the items, if asked or from a log.

    A `booked` list is done to its end, so it has no rule for starting or stopping.
    """
    count, rows = len(instance.items), logged_rows(instance)
    facts = [f"{count:,} item{'s' * (count > 1)}", f"capacity {figures.size(instance.capacity, instance, 10)}"]
    if instance.setup:
        facts.append(f"a setup of {figures.size(instance.setup, instance)} added to each size")
    if instance.grid_step:
        which = "sizes" if instance.resolution else "continuous sizes"
        facts.append(f"{which} rounded up to {figures.size(instance.grid_step, instance)}")
    elif any(rows):
        facts.append("sizes not rounded" if instance.setup else "sizes as logged, not rounded")
    if instance.max_risk is not None and not booked:
        facts.append(f"at most a {100 * instance.max_risk:.4g}% risk of overrunning at each start")
    lines = [(f"{short(instance.name)}: " if instance.name else "") + ", ".join(facts) + "."]
    if instance.table.stops and (stakes := _stakes(instance, booked)):
        lines.append(stakes)
    lines += map(printable, instance.notes)
    return "\n".join([*lines, "", _listing(instance, rows)] if listing or any(rows) else lines)


def _stakes(instance: Instance, booked: bool) -> str:
    costs = [] if instance.overrun_cost is None else [f"{instance.overrun_cost:.10g}"]
    if instance.overtime_rate is not None:
        unit = printable(instance.unit).removesuffix("s") if instance.unit else "unit of size"
        costs.append(f"{instance.overtime_rate:.10g} for each {unit} over")
    parts = [f"an overrun costs {' plus '.join(costs)}"] if costs else []
    if not booked:
        parts.append(f"the item that overruns {'is finished and pays' if instance.overrun_pays else 'pays nothing'}")
    if instance.max_overrun is not None:
        parts.append(f"the chance of overrunning at all may be at most {100 * instance.max_overrun:.6g}%")
    ending = "Every booked item is done, and pays." if booked else "The plan may stop early."
    return f"Stakes: {'; '.join(parts)}. {ending}" if parts else ""


def _listing(instance: Instance, rows: list[int]) -> str:
    """A line for each of the first items, which stands for its copies too."""
    table, items, k = instance.table, instance.items, 0
    lines = [["item", "rows", "size with setup" if instance.setup else "size", "mean size", "reward", "mean reward"]]
    while k < len(items) and len(lines) <= _LISTED_ITEMS:
        item, count = items[k], _copies(items, k)
        values, chances, gains = (column[table.span(k)] for column in (table.values, table.probabilities, table.gains))
        size, reward = (
            ("?", "?")
            if item.function
            else (figures.number(float(mean), 4) for mean in (values @ chances, gains.sum()))
        )
        name = short(item.name, _NAME_WIDTH) + f" × {count:,}" * (count > 1)
        lines.append([name, f"{rows[k]:,}", span(*values[[0, -1]]), size, span(*item.reward_range), reward])
        k += count
    text = columns(lines if any(rows) else [[line[0], *line[2:]] for line in lines])
    if rest := rows[k:]:
        text += f"\n... and {len(rest):,} more" + f", with {span(min(rest), max(rest))} rows each" * any(rest)
    return text


def _copies(items: Sequence[Item], first: int) -> int:
    """How many items from this one on are it and its copies."""
    item, count = items[first], 1
    for later in islice(items, first + 1, None):
        alike = (later.size, later.reward, later.outcomes) == (item.size, item.reward, item.outcomes)
        if later.name != copy_name(item.name, count + 1) or not alike:
            break
        count += 1
    return count


def certificate(plan: Plan) -> str:
    if plan.lower is None or plan.upper is None:
        return "none: this planner proves nothing"
    limited = " within --max-overrun" * (plan.instance.max_overrun is not None)
    if plan.status == "exact":
        return f"this plan is optimal{limited}"
    delta = None if plan.settings.get("known_model") else plan.settings.get("delta")
    sure = f", with probability at least {down(1 - delta, 12)}" if delta else ""
    source = ", for the distribution that the rows came from" * (plan.planner == "certify")
    return f"{down(plan.lower)} ≤ this plan ≤ the best possible{limited} ≤ {up(plan.upper)}{sure}{source}"


def effort(plan: Plan) -> str:
    counts = spent(plan.samples, plan.policies)
    return f"{printable(plan.planner)}, {plan.status}: {', '.join([*counts, f'{plan.seconds:.2f} s'])}"
