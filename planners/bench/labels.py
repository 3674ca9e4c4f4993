"""A benchmark's figures as text, the same in the page, the plots and the terminal."""

from planners.analysis.bounds_text import up
from planners.bench.records import Reference
from planners.bench.summary import Cell

TOLD = {"nothing": "nothing", "ranges": "the ranges", "model": "the true model"}


def told(cell: Cell) -> str:
    return TOLD.get(cell.told, cell.told)


def reference_line(reference: Reference) -> str:
    if reference.value is None:
        return "no reference"
    return f"v* = {reference.value:.6g}" if reference.exact else f"upper bound {up(reference.value)}"


def score(cell: Cell) -> str:
    """The share of the reference, or the value where there is none."""
    if cell.value is None:
        return "failed"
    text = f"{cell.value:.6g}" if cell.share is None else f"{cell.share:.1%}"
    return f"{text} ({cell.failed} failed)" if cell.failed else text


def interval(cell: Cell) -> str:
    if cell.share_low is None or cell.share_high is None:
        return "" if cell.low is None else f"{cell.low:.6g}–{cell.high:.6g}"
    return f"{100 * cell.share_low:.1f}–{100 * cell.share_high:.1f}"


def seconds(value: float | None) -> str:
    return "" if value is None else f"{value:.2g}" if value < 10 else f"{value:,.0f}"
