"""The sets of instances over which a report compares the agents."""

from dataclasses import dataclass
from functools import cached_property

from planners.bench.results.comparison import Comparison, Estimate
from planners.bench.results.summary import Results, note_on

_FEWEST_NAMED = 5
"""Fewer instances than this are easier to read one by one."""


@dataclass(frozen=True)
class Group:
    title: str
    results: Results

    @cached_property
    def comparisons(self) -> dict[int, Comparison]:
        """By budget, where some agent has a share on every instance."""
        found = {budget: self.results.compare(budget) for budget in self.results.budgets}
        return {budget: comparison for budget, comparison in found.items() if comparison.agents}

    @cached_property
    def middles(self) -> dict[tuple[str, int], Estimate]:
        """The interquartile means, by agent and budget."""
        pairs = self.comparisons.items()
        return {(agent, budget): one.interquartile_mean(agent) for budget, one in pairs for agent in one.agents}

    def ranked(self, budget: int) -> list[str]:
        return sorted(self.comparisons[budget].agents, key=lambda agent: -self.middles[agent, budget].value)

    def note(self, agent: str, budget: int) -> str:
        runs = [run for run in self.results.runs if (run.agent, run.budget) == (agent, budget)]
        failed = sum(bool(run.error) for run in runs)
        return "; ".join(filter(None, [note_on(runs), f"{failed} failed" if failed else ""]))

    @property
    def left_out(self) -> list[str]:
        """The instances that have no shares."""
        return [name for name, reference in self.results.references.items() if not reference.value]

    @property
    def bounded(self) -> int:
        """How many references are upper bounds."""
        return sum(bool(reference.value) and not reference.exact for reference in self.results.references.values())


def of_suites(results: Results) -> list[Group]:
    return [Group(f"Suite {name}", results.within(name)) for name in results.suites]


def all_of(results: Results) -> list[Group]:
    groups, named = of_suites(results), results.within("")
    if len(groups) > 1:
        groups.insert(0, Group("All suites", results.within(*results.suites)))
    if len(named.references) >= _FEWEST_NAMED:
        groups.append(Group("The named instances", named))
    return groups
