"""How much the readers take. docs/reference/files.md states these."""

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
"""In a folder of reports and its subfolders, counting files of any kind and the subfolders themselves."""
MOST_FOLDER_BYTES = 4 << 30
HEADER_ROWS = 100
"""A header is looked for in this many rows that are not empty."""


def within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"there are more than {limit:,} {what}, which is the limit")


def check_totals(items: int, sizes: int) -> None:
    """Refuse counts that multiply a small file into a huge instance, before any copy is made."""
    within(items, MOST_ITEMS, "items")
    within(sizes, MOST_SIZES, "sizes, counting those of every copy of an item")
