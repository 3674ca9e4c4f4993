"""The limits on what the readers take. docs/reference/files.md states them for users."""

from skp_env.base.errors import InputError
from skp_env.problem.instance import MOST_ITEMS
from skp_env.problem.tabulate import MOST_SIZES

MOST_BYTES = 256 << 20
MOST_UNPACKED_BYTES = 512 << 20
MOST_ROWS = 5_000_000
MOST_COLUMNS = 16_384
MOST_SHEET_CELLS = 50_000_000
MOST_NESTING = 20
MOST_XML_NESTING = 100
MOST_FILES = 100_000
"""A folder of reports may hold this many files of any kind and subfolders, at all depths together."""
MOST_FOLDER_BYTES = 4 << 30
HEADER_ROWS = 100
"""A header is looked for in this many rows that are not empty."""


class LimitError(InputError):
    """The input is past one of the limits."""


def within(count: int, limit: int, what: str) -> None:
    """Refuse a count that is above its limit. `what` is the plural of what was counted."""
    if count > limit:
        raise LimitError(f"there are more than {limit:,} {what}, which is the limit")


def check_totals(items: int, sizes: int) -> None:
    """Refuse counts that multiply a small file into a huge instance, before any copy is made."""
    within(items, MOST_ITEMS, "items")
    within(sizes, MOST_SIZES, "sizes, counting those of every copy of an item")
