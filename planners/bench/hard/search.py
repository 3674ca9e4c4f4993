"""The search for an instance on which the best of some agents falls furthest short of the optimum.

A *draft* is an instance that is still being changed. The search has two parts. The first anneals drafts against
compiled twins of the rules greedy, adaptive-greedy and fixed-order, at microseconds a step. If all the agents are
rules, the real planners then pick the hardest of these drafts. Otherwise the second part goes on annealing from the
hardest, with the real agents as the judge of every step.
"""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from planners.bench.hard.annealing import MIN_VALUE, Annealer, Objective, Stage
from planners.bench.hard.drafts import Draft, change_item, random_draft
from planners.bench.hard.judge import RULES, Judge, Verdict
from planners.bench.hard.rules import MAX_ORDERED_ITEMS
from planners.plan import Budget
from planners.run import Run, check_seed
from skp_env import InputError, Instance
from skp_env.base.errors import NothingFits, whole
from skp_env.problem.instance import OPTIONS
from skp_env.problem.rules import Stakes

MAX_ITEMS = 60
"""The twin of `adaptive-greedy` holds the used items in the bits of one number."""

CAPACITY = 30

_DRAFTS = 5
"""This many drafts are annealed against the rules by default. Each takes under a second at 8 items."""

_JUDGED = 1_000
"""By default, agents other than the rules are judged on this many instances."""

_SAMPLES = 1_000
"""The default budget of a planner that samples, for each instance."""

_FINALISTS = 5
_FINAL_SEEDS = 5
"""An agent that samples may have been unlucky, so the hardest instances are judged again with this many new seeds."""

_HOTTEST = 0.01
_COLDEST = 0.001
"""The first and last temperature of the second part, in shares of v*."""

_SECONDS_BETWEEN_LINES = 3

_BEST_ORDER_WEIGHT = 4.0
"""With many items `skp order` may find any order, so the best known one weighs this much in the objective."""


def find_hard(
    against: Any = RULES,
    items: int = 8,
    seed: int | None = 0,
    *,
    budget: Budget | None = None,
    progress: bool | Callable[[str], object] = True,
    overrun_cost: float | None = None,
    overtime_rate: float | None = None,
    overrun_pays: bool = False,
    max_overrun: float | None = None,
) -> Instance:
    """Search for a made-up instance on which the best of the given agents gets the lowest share of the optimum.

    The capacity is 30. Each item has at most two sizes, no chance below 5%, and a reward of at most 100. The
    instance's `notes` give each agent's share, as the real agent earns it. Ctrl-C ends the search, and returns the
    hardest instance so far.

    Args:
        against: The agents, as `bench.Agent` takes them: names, planners, or Stable-Baselines3 models that were
            trained on the random env with this number of items.
        items: How many items, from 2 to 60. Where the optimum is out of reach, the best policy found stands for it.
        seed: The same seed gives the same instance on one machine, unless the clock or Ctrl-C ends the search.
        budget: `seconds` limits the time. `policies` is the number of instances on which the agents are judged: by
            default 1,000, or 5 for the rules without `max_overrun`, where each takes thousands of compiled steps.
            `samples` is what an agent may draw for each instance, by default 1,000.
        progress: Whether to print a line on standard error every few seconds, or a function to call with that line.
        overrun_cost: This and the other stakes are those of `Instance`.

    Example:
        >>> instance = find_hard(["greedy"], items=4, budget=Budget(policies=1), progress=False)
        >>> len(instance.items), instance.notes[0].startswith("Shares of the optimum")
        (4, True)
    """
    check_seed(seed)
    items = whole(items, "items", 2)
    if items > MAX_ITEMS:
        raise InputError(f"the search for a hard instance takes at most {MAX_ITEMS} items, not {items:,}")
    stakes = {
        "overrun_cost": overrun_cost,
        "overtime_rate": overtime_rate,
        "overrun_pays": overrun_pays,
        "max_overrun": max_overrun,
    }
    report = progress if callable(progress) else _printer(progress)
    return HardSearch(against, items, seed, stakes, budget, report).result()


def stages_for(items: int) -> list[Stage]:
    """Return the stages by which a draft grows to its items. Each is cooler than the last, to keep what it has."""
    if items > MAX_ORDERED_ITEMS:
        stages = [Stage(8, 40_000, hottest=0.005)]
        for size in sorted({min(items, size) for size in (15, 24, 36)}):
            stages.append(Stage(size, 15_000, hottest=0.002, coldest=0.0007, together=0.8))
        stages.append(Stage(items, 10_000, hottest=0.0008, coldest=0.0002))
        return stages
    stages = [Stage(min(items, 8), 30_000, hottest=0.02)]
    if items > 8:
        stages.append(Stage(min(items, 11), 6_000, hottest=0.005))
    if items > 11:
        stages.append(Stage(items, 2_000, hottest=0.002, coldest=0.0005))
    return stages


class JudgedDraft(NamedTuple):
    """A draft that the real agents have been judged on."""

    draft: Draft
    instance: Instance
    verdict: Verdict

    @property
    def cost(self) -> float:
        """What the search minimises: the best share, and a penalty if the optimum is small."""
        return self.verdict.best_share + max(1 - self.verdict.optimum / MIN_VALUE, 0)


class HardSearch:
    """One call of `find_hard`, whose arguments it takes. `report` is called with each new line of progress."""

    def __init__(
        self,
        against: Any,
        items: int,
        seed: int | None,
        stakes: dict[str, Any],
        budget: Budget | None,
        report: Callable[[str], object],
    ) -> None:
        self._items = items
        self._stakes = stakes
        self._report = report
        self._name = f"hard-{items}" if seed is None else f"hard-{items}-seed-{seed}"
        self._rng = np.random.default_rng(seed)
        self._first = random_draft(items, CAPACITY, self._rng)
        self._run = Run("find_hard", {}, self._first.instance(self._name, stakes), None, budget, supports=set(OPTIONS))

        samples = self._run.budget.samples
        self._judge = Judge(against, _SAMPLES if samples is None else samples)
        # The twins know nothing of a limit on the chance of overrunning.
        self._twins_suffice = len(self._judge.rules) == len(self._judge.agents) and stakes["max_overrun"] is None
        self._run.set_defaults(Budget(policies=_DRAFTS if self._twins_suffice else _JUDGED))
        self._finalists: list[JudgedDraft] = []

    def result(self) -> Instance:
        """Search until the budget is spent, and return the hardest instance with its notes."""
        # A random draft is judged first, so that an agent which cannot play is refused before any long work.
        self._finalists = [self._judged(self._first)]
        try:
            while not self._run.out_of_policies() and (self._twins_suffice or self._run.policies < _DRAFTS):
                self._consider(self._annealed_against_twins())
            if not self._twins_suffice:
                self._anneal_against_agents()
                self._judge_again()
            stopped = self._run.halted()
        except KeyboardInterrupt:
            stopped = "Interrupted."
        best = self._finalists[0]
        notes = [best.verdict.sentence(), stopped] if stopped else [best.verdict.sentence()]
        return replace(best.instance, notes=tuple(notes))

    def _annealed_against_twins(self) -> Draft:
        """Anneal a new draft. If no rule is among the agents, all three stand in: others tend to fail where they do."""
        rules = self._judge.rules or RULES
        stakes = self._stakes
        objective = Objective(
            stakes=Stakes(
                cost=float(stakes["overrun_cost"] or 0),
                rate=float(stakes["overtime_rate"] or 0),
                pays=bool(stakes["overrun_pays"]),
            ),
            greedy="greedy" in rules,
            adaptive_greedy="adaptive-greedy" in rules,
            fixed_order="fixed-order" in rules,
            best_order_weight=_BEST_ORDER_WEIGHT if "fixed-order" in rules and self._items > MAX_ORDERED_ITEMS else 0.0,
        )
        stages = stages_for(self._items)
        draft = random_draft(stages[0].items, CAPACITY, self._rng)
        for stage in stages:
            draft = draft.grown(stage.items)
            for _ in Annealer(draft, objective, self._rng).cool(stage):
                if self._run.halted():
                    return draft.grown(self._items)
                self._show()
        return draft

    def _anneal_against_agents(self) -> None:
        current = self._finalists[0]
        while not self._run.out_of_policies():
            done = max(self._run.policies / self._run.limit("policies"), self._run.seconds / self._run.limit("seconds"))
            temperature = _HOTTEST * (_COLDEST / _HOTTEST) ** done
            draft = current.draft.copy()
            change_item(draft, int(self._rng.integers(self._items)), self._rng)
            candidate = self._consider(draft)
            if candidate and candidate.cost <= current.cost - temperature * math.log(1 - self._rng.random()):
                current = candidate

    def _judge_again(self) -> None:
        """Rank the finalists by new seeds, as far as there is time."""
        again = []
        for candidate in self._finalists:
            if self._run.halted():
                break
            verdict = self._judge.verdict(candidate.instance, range(1, 1 + _FINAL_SEEDS))
            again.append(candidate._replace(verdict=verdict))
        if again:
            self._finalists = sorted(again, key=lambda candidate: candidate.cost)

    def _judged(self, draft: Draft) -> JudgedDraft:
        instance = draft.instance(self._name, self._stakes)
        return JudgedDraft(draft, instance, self._judge.verdict(instance))

    def _consider(self, draft: Draft) -> JudgedDraft | None:
        """Judge a draft, and keep it if it is among the hardest. A draft in which nothing fits gives None."""
        self._run.policies += 1
        try:
            candidate = self._judged(draft)
        except NothingFits:
            return None
        self._finalists = sorted([*self._finalists, candidate], key=lambda each: each.cost)[:_FINALISTS]
        self._show()
        return candidate

    def _show(self) -> None:
        judged = f"{self._run.policies:,} of {self._run.limit('policies'):,} instances judged"
        self._report(f"{judged}; on the hardest, the best agent gets {self._finalists[0].verdict.best_share:.1%}")


def _printer(shown: bool) -> Callable[[str], None]:
    """Return a function that prints the line it is given on standard error, if `shown` and the last was a while ago."""
    last = time.monotonic()

    def report(line: str) -> None:
        nonlocal last
        if shown and time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"find_hard: {line}", file=sys.stderr, flush=True)

    return report
