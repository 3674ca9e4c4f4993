"""A benchmark's figures as text, the same in the page, the plots and the terminal."""

from planners.bench.results.comparison import Estimate
from planners.bench.results.records import Reference
from planners.bench.results.summary import Results, Standing
from planners.bounds_text import up

TOLD = {"nothing": "nothing", "ranges": "the ranges", "model": "the true model"}


def told(results: Results, agent: str) -> str:
    """From a run that did not fail if there is one, since a run can fail before that is known."""
    word = min((run for run in results.runs if run.agent == agent), key=lambda run: run.value is None).told
    return TOLD.get(word, word)


def reference_line(reference: Reference) -> str:
    if reference.value is None:
        return "no reference"
    return f"v* = {reference.value:.6g}" if reference.exact else f"upper bound {up(reference.value)}"


def score(standing: Standing) -> str:
    """The share of the reference, or the value where there is none."""
    if standing.value is None:
        return "failed"
    text = f"{standing.value:.6g}" if standing.share is None else f"{standing.share:.1%}"
    return f"{text} ({standing.failed} failed)" if standing.failed else text


def _span(low: float | None, high: float | None, form: str, scale: float = 1) -> str:
    if low is None or high is None:
        return ""
    # A dash beside a minus sign could not be read.
    return f"{scale * low:{form}}{' to ' if low < 0 else '–'}{scale * high:{form}}"


def interval(standing: Standing) -> str:
    return _span(standing.share_low, standing.share_high, ".1f", 100) or _span(standing.low, standing.high, ".6g")


def percent_interval(estimate: Estimate, digits: int = 1) -> str:
    return _span(estimate.low, estimate.high, f".{digits}f", 100)


def seconds(value: float | None) -> str:
    return "" if value is None else f"{value:.2g}" if value < 10 else f"{value:,.0f}"
