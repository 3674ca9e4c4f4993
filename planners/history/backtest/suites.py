"""The backtest's method for a history of tests, where a reward is a failure. It has two further rules."""

from dataclasses import dataclass

import numpy as np

from planners import suite_schedule, track_record
from planners.history.backtest import rivals
from planners.history.backtest.adaptive import AdaptiveMethod
from planners.history.backtest.runs import LoggedRun
from skp_env.base.arrays import Array
from skp_env.formats.parsing.units import MILLISECONDS, time_unit

_LEAST_SHARE = 1e-12
"""The schedule needs times above 0, so a test counts as at least this share of the capacity."""


@dataclass(frozen=True)
class SuiteMethod(AdaptiveMethod):
    """The `Method` for adaptive plans, with the rules "recent" and "plugin" beside the usual three."""

    @property
    def cautions(self) -> dict[str, Array]:
        """The plugin keeps its defaults, and so has one setting."""
        return super().cautions | {"recent": rivals.QUANTILES, "plugin": np.array([track_record.CAUTIOUS_QUANTILE])}

    def play_rules(self, run: LoggedRun) -> dict[str, Array]:
        """Play the usual rules, the one that goes by the latest failures, and the plugin's choice."""
        return super().play_rules(run) | {
            "recent": rivals.play(run, _failed_recently_first(run)),
            "plugin": np.array([run.played(_started_by_plugin(run))]),
        }


def _failed_recently_first(run: LoggedRun) -> Array:
    """Order the tests by 1 / (runs since the last failure), per second. Those that never failed go shortest first."""
    log = run.log
    assert log.runs is not None
    failures = (log.runs < run.before) & (log.rewards > 0)
    last_failure = np.full(len(log.names), -np.inf)
    np.maximum.at(last_failure, log.items[failures], log.runs[failures])
    recency = 1 / (run.before - last_failure[log.items[run.rows]])
    mean_sizes, _ = rivals.means(run.instance.table)
    return rivals.by_ratio(recency, mean_sizes)


def _started_by_plugin(run: LoggedRun) -> Array:
    """Return the cases that the pytest plugin starts with one worker, in order."""
    # The plugin counts in seconds. Sizes that have no unit of time are taken to be seconds.
    to_seconds = MILLISECONDS[time_unit(run.instance.unit) or "seconds"] / 1000
    capacity = run.instance.capacity * to_seconds
    case_of, new = _candidates(run, to_seconds)
    table = run.instance.table
    if not case_of:
        # With no history, tests run in their usual order until the time is up.
        return np.flatnonzero(np.cumsum(run.ticks) - run.ticks < table.capacity)

    feasible = [test for test in case_of if test.cautious_seconds <= capacity]
    (queue,), reserves = suite_schedule.queues(suite_schedule.choose(feasible, capacity, 1), 1)
    pace = suite_schedule.Pace()
    seconds_left = capacity
    started = []
    for test in (test for batch in queue + reserves for test in batch):
        if pace.allows(test, seconds_left):
            started.append(case_of[test])
            seconds = run.sizes[case_of[test]] * to_seconds
            seconds_left -= seconds
            if test not in new:
                pace.observe(test, seconds)
    return np.array(started, int)


def _candidates(
    run: LoggedRun, to_seconds: float
) -> tuple[dict[suite_schedule.Candidate, int], set[suite_schedule.Candidate]]:
    """Describe the run's tests as the plugin would. Return the case of each, and those that are new.

    Both are empty if no test has an earlier result. A log does not show fixtures, so no module has a set-up.
    """
    log = run.log
    assert log.runs is not None
    items, test_of_case = np.unique(log.items[run.rows], return_inverse=True)
    earlier = np.flatnonzero((log.runs < run.before) & np.isin(log.items, items))
    earlier = earlier[np.argsort(log.runs[earlier], kind="stable")]
    # In a report, what stands before "::" is the test's module or class. Other names each make a group of their own.
    groups, modules = np.unique([log.names[item].partition("::")[0] for item in items], return_inverse=True)
    expected = track_record.expect(
        tests=np.searchsorted(items, log.items[earlier]),
        seconds=(log.sizes[earlier] + (run.instance.setup or 0.0)) * to_seconds,
        failed=log.rewards[earlier],
        came_first=np.zeros(len(earlier), bool),
        modules=modules,
        has_setup=np.zeros(len(groups), bool),
    )
    if expected is None:
        return {}, set()

    least = _LEAST_SHARE * run.instance.capacity * to_seconds
    case_of = {}
    for case, test in enumerate(test_of_case.tolist()):
        candidate = suite_schedule.Candidate(
            name=run.instance.table.names[case],
            group=str(modules[test]),
            subgroup="",
            bond="",
            chance=float(expected.chance[test]),
            seconds=max(float(expected.seconds[test]), least),
            cautious_seconds=max(float(expected.cautious_seconds[test]), least),
            setup_seconds=0.0,
        )
        case_of[candidate] = case
    return case_of, {candidate for candidate, case in case_of.items() if expected.is_new[test_of_case[case]]}
