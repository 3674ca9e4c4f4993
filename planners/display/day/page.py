"""`day_page`, which puts a plan's tables, the script and the style into one HTML file."""

import base64
import hashlib
import json
import os
import re
from importlib.resources import files
from typing import Any

from planners.display import pages
from planners.display.day import tables
from planners.display.day.facts import facts
from planners.plan import Plan
from skp_env.base.errors import InputError, quoted
from skp_env.base.files import atomic_write

MOST_ITEMS = 10_000
"""With more items, a tap on a phone would not be answered at once."""

_PACKAGE = "planners.display.day"

_MODULES = "packing", "policy", "advice", "forecast", "day", "store", "words", "log", "view", "main"
"""The script's modules, each after those that it imports."""

_IMPORT_OR_EXPORT = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)


def day_page(plan: Plan, out: str | os.PathLike[str] | None = None) -> str:
    """Return one HTML page that runs a plan in a phone's browser, as `skp show PLAN --out day.html` writes it.

    The page says what to do next, keeps the time, and logs what each item took. It loads and sends nothing.

    Args:
        plan: A plan whose policy is an order or a table, as are those of `Auto`, `Exact` and `Bracket`.
        out: A file to which the page is also written. A failure leaves an older file whole.

    Raises:
        InputError: If the policy is a network or another rule without a table, or if the page would exceed 5 MB or
            10,000 items.

    Example:
        >>> import planners, skp_env
        >>> page = planners.day_page(planners.Exact().plan(skp_env.load("workout")))
        >>> "rowing" in page
        True
    """
    data = _as_json(page_data(plan))
    script = _script()
    page = pages.render(
        _PACKAGE,
        "day.html.j2",
        {},
        title=plan.instance.name or "Today's plan",
        data=data,
        # A browser may keep one store for all local files, so each plan has a key of its own.
        key=hashlib.sha256(data.encode()).hexdigest()[:24],
        style=_read("day.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    encoded = page.encode()
    if len(encoded) > tables.MOST_BYTES:
        raise tables.too_large()
    if out is not None:
        with atomic_write(out) as file:
            file.write(encoded)
    return page


def page_data(plan: Plan) -> dict[str, Any]:
    """Return all that the page's script reads, as JSON data."""
    if not isinstance(plan, Plan):
        raise InputError(f"the day's page needs a Plan, not {quoted(plan)}")
    tables.check_kind(plan.policy)
    count = len(plan.instance.items)
    if count > MOST_ITEMS:
        raise InputError(
            f"the day's page takes up to {MOST_ITEMS:,} items, and this plan has {count:,}. "
            "Plan again with fewer, by --items or --where"
        )
    return facts(plan) | {"policy": tables.own_policy(plan), "spare": tables.spare_policy(plan)}


def _as_json(data: dict[str, Any]) -> str:
    """Return JSON that is safe inside a script element, since no name in it can open or close a tag."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _script() -> str:
    """Join the modules into one script, since a page that is a single file cannot import any."""
    return "\n".join(_IMPORT_OR_EXPORT.sub("", _read(f"script/{module}.js")) for module in _MODULES)


def _read(name: str) -> str:
    return files(_PACKAGE).joinpath(name).read_text("utf-8")
