"""The sets of instances over which a report compares the agents.

An instance's reference is its optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from planners.bench.report import labels
from planners.bench.results.comparison import Comparison, Statistic
from planners.bench.results.records import TOO_RISKY
from planners.bench.results.summary import Results, note_on

_FEWEST_NAMED = 5
"""Instances outside any suite form a group if there are this many. Fewer are easier to read one by one."""


@dataclass(frozen=True)
class InstanceGroup:
    """The results on several instances that a report summarises together, such as those of one suite."""

    title: str
    results: Results

    @cached_property
    def comparisons(self) -> dict[int, Comparison]:
        """The comparison at each budget at which some agent has a share on every instance."""
        found = {budget: self.results.compare(budget) for budget in self.results.budgets}
        return {budget: comparison for budget, comparison in found.items() if comparison.agents}

    @cached_property
    def middles(self) -> dict[tuple[str, int], Statistic]:
        """The interquartile mean of the shares, by agent and budget."""
        found = {}
        for budget, comparison in self.comparisons.items():
            for agent in comparison.agents:
                found[agent, budget] = comparison.interquartile_mean(agent)
        return found

    def ranked(self, budget: int) -> list[str]:
        """Return the agents that are compared at a budget, by falling interquartile mean."""
        return sorted(self.comparisons[budget].agents, key=lambda agent: -self.middles[agent, budget].value)

    def leads(self, agent: str, budget: int) -> bool:
        """Say whether an agent has the highest interquartile mean among those that keep to max_overrun."""
        values = {
            rival: self.middles[rival, budget].value
            for rival in self.comparisons[budget].agents
            if TOO_RISKY not in self.note(rival, budget)
        }
        return values.get(agent) == max(values.values(), default=0)

    def note(self, agent: str, budget: int) -> str:
        """Return what must be said beside an agent's figure: its runs' notes, their failures, and a cost per step."""
        runs = [run for run in self.results.runs if (run.agent, run.budget) == (agent, budget)]
        failed = sum(bool(run.error) for run in runs)
        per_episode = [run.samples_per_episode for run in runs if run.samples_per_episode is not None]
        parts = [note_on(runs)]
        if failed:
            parts.append(f"{failed} failed")
        if per_episode:
            parts.append(labels.per_step(fmean(per_episode)))
        return "; ".join(part for part in parts if part)

    @property
    def left_out(self) -> list[str]:
        """The instances that have no shares, since their reference is 0 or missing."""
        return [name for name, reference in self.results.references.items() if not reference.value]

    @property
    def bounded(self) -> int:
        """The number of instances whose reference is an upper bound on v*."""
        return sum(bool(reference.value) and not reference.exact for reference in self.results.references.values())

    @property
    def reference_name(self) -> str:
        """What the shares are shares of, for the label of an axis."""
        if not self.bounded:
            return "v*"
        return "the upper bound" if self.bounded == len(self.results.references) else "the reference"


def of_suites(results: Results) -> list[InstanceGroup]:
    """Return a group for each suite."""
    return [InstanceGroup(f"Suite {name}", results.within(name)) for name in results.suites]


def all_of(results: Results) -> list[InstanceGroup]:
    """Return the groups of a report's page: all suites together, each suite, and the instances outside any suite."""
    groups = of_suites(results)
    if len(groups) > 1:
        groups.insert(0, InstanceGroup("All suites", results.within(*results.suites)))
    named = results.within("")
    if len(named.references) >= _FEWEST_NAMED:
        groups.append(InstanceGroup("The named instances", named))
    return groups
