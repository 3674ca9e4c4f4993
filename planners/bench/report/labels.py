"""A benchmark's figures as text, which is the same in the page, the plots and the terminal.

A standing sums up the runs of one agent on one instance with one budget, over all seeds. An instance's reference is its
optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

from planners.bench.results.comparison import Statistic
from planners.bench.results.records import Reference
from planners.bench.results.summary import Results, Standing
from planners.bounds_text import up

TOLD = {"nothing": "nothing", "ranges": "the ranges", "model": "the true model"}


def told(results: Results, agent: str) -> str:
    """Say what an agent is told of the instance."""
    runs = [run for run in results.runs if run.agent == agent]
    # A run can fail before that is known, so one that did not fail is preferred.
    scored = [run for run in runs if run.value is not None]
    word = (scored or runs)[0].told
    return TOLD.get(word, word)


def reference_line(reference: Reference) -> str:
    """Give a reference with its kind. An upper bound is rounded up."""
    if reference.value is None:
        return "no reference"
    if reference.exact:
        return f"v* = {reference.value:.6g}"
    return f"upper bound {up(reference.value)}"


def score(standing: Standing) -> str:
    """Give the share of the reference, or the value where there is no share."""
    if standing.value is None:
        return "failed"
    text = f"{standing.value:.6g}" if standing.share is None else f"{standing.share:.1%}"
    if standing.failed:
        text += f" ({standing.failed} failed)"
    return text


def per_step(samples_per_episode: float) -> str:
    """Give the cost of an agent that plans at every step."""
    return f"plans at every step: {samples_per_episode:,.0f} samples for each episode"


def note(standing: Standing) -> str:
    """Give what must be said beside a standing's score."""
    parts = [standing.note] if standing.note else []
    if standing.samples_per_episode is not None:
        parts.append(per_step(standing.samples_per_episode))
    return "; ".join(parts)


def _span(low: float | None, high: float | None, form: str, scale: float = 1) -> str:
    if low is None or high is None:
        return ""
    # A dash beside a minus sign could not be read.
    separator = " to " if low < 0 else "–"
    return f"{scale * low:{form}}{separator}{scale * high:{form}}"


def interval(standing: Standing) -> str:
    """Give the interval of the share in percent, or that of the value where there is no share."""
    return _span(standing.share_low, standing.share_high, ".1f", 100) or _span(standing.low, standing.high, ".6g")


def percent_interval(statistic: Statistic, digits: int = 1) -> str:
    """Give a statistic's interval in percent, or nothing if it has none."""
    return _span(statistic.low, statistic.high, f".{digits}f", 100)


def seconds(value: float | None) -> str:
    """Give seconds to two digits, or in whole seconds from ten on."""
    if value is None:
        return ""
    return f"{value:.2g}" if value < 10 else f"{value:,.0f}"
