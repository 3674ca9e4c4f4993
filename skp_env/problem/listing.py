"""The rows of today's list, which an instance carries along for whoever needs the list's further columns."""

from collections.abc import Mapping
from typing import NamedTuple


class ListedRow(NamedTuple):
    """One row of today's list. `place` says where it is, as in 'line 3', and `cells` has the text of each column."""

    place: str
    cells: tuple[str, ...]


class Listing(NamedTuple):
    """Today's list as the user wrote it.

    Attributes:
        source: What messages call the list, such as '--items waiting.csv'.
        headers: The header of each column.
        header_place: Where those are, as in 'line 1'.
        rows: The row of each of the instance's items, by the item's name. Copies from one `count` share a row.
    """

    source: str
    headers: tuple[str, ...]
    header_place: str
    rows: Mapping[str, ListedRow]
