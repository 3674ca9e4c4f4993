"""The warnings: where a log breaks the model, in which every size and reward is a fresh, independent draw."""

from planners.history.backtest import series
from planners.history.backtest.verdict import Figures
from skp_env.base.arrays import Array

_DRIFT_FROM = 3
"""Standard deviations. A lower limit would find slighter drifts, and raise more false alarms."""

_LEAST_RUNS_FOR_RANKS = 8
"""Among fewer rows, ranks take so few values that two items often agree in every run by chance."""


def findings(errors: Array, correlations: Array, figures: Figures, *, fading: bool, prior: bool) -> dict[str, str]:
    """Each warning that applies, with its figures and its remedy.

    `errors` holds each run's value less its promise. `fading` and `prior` say which remedies are in use already.
    """
    found = {}
    if (error := series.interval(errors)).high < 0:
        found["optimistic"] = (
            f"The plans promised {figures.number(-errors.mean())} a run more than they gave (95% interval "
            f"{figures.span(-error.high, -error.low)}). Either times got worse, or the plans favoured items whose few "
            f"rows were lucky. For that, log more rows, or try {'a larger --prior' if prior else '--prior 1'}."
        )
    if (score := series.persistence(errors)) > _DRIFT_FROM:
        found["drift"] = (
            f"Good and bad runs come in spells (a score of {score:.1f}, where chance stays below {_DRIFT_FROM}), so "
            f"old rows mislead. Try {'a shorter --half-life' if fading else '--half-life N'}, which makes them fade."
        )
    if len(correlations) >= _LEAST_RUNS_FOR_RANKS and (correlation := series.interval(correlations)).low > 0:
        found["together"] = (
            f"When one item is slow, so are the others in its run (a rank correlation of {correlations.mean():.2f}, "
            f"95% interval {correlation.low:.2g} to {correlation.high:.2g}). No option mends this: a plan understates "
            "the spread of its results and its risk."
        )
    return found
