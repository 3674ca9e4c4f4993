"""Closed-loop UCT: Monte Carlo graph search with UCB1, over states of used items and capacity left."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from planners.baselines.uct_kernel import Graph, search
from planners.evaluation.limit import limited_policy
from planners.plan import Budget, Plan
from planners.policies import LookupPolicy, Policy
from planners.problem import Model, Problem
from planners.run import Run, check_seed, settings_of
from planners.tally import Tally, batch_size, sample_model, sample_table
from skp_env import Simulator, State
from skp_env.base.arrays import Array
from skp_env.base.errors import number
from skp_env.problem.table import Table
from skp_env.simulation.stock import Stock

DEFAULT_SAMPLES = 100_000
_MOST_ENTRIES = 1 << 23
"""Nodes × items, at 17 bytes each. A full graph stops growing, and the search goes on in it."""

_PATIENCE = 100
"""An item is written off only after √(this × the mean draws of an item) draws. More explores, and wastes episodes."""


@dataclass(frozen=True, kw_only=True)
class UCT:
    """Searches for `Budget.samples` draws, by default 100,000, and returns the graph as a policy.

    Beyond the graph, in the search and in the policy, it is greedy on the means of its own draws.

    Args:
        exploration: The weight of UCB1's bonus, as a share of a node's mean reward to come.
        trust: A node enters the policy once it has this many visits for each legal item.
    """

    seed: int | None = 0
    exploration: float = 0.5
    trust: float = 30

    def __post_init__(self) -> None:
        check_seed(self.seed)
        number(self.exploration, "exploration")
        number(self.trust, "trust")

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Search from `state`, or else from an empty knapsack."""
        run = Run("uct", settings_of(self), env, state, budget)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES))
        simulator, problem = run.simulator(self.seed)
        count = problem.count
        if not count:
            return run.finish(Tally(run, simulator, problem).model().in_order(), note="No item is legal.")
        supply = _Supply(run, simulator, problem)
        graph = Graph.empty(int(min(run.samples_left + 1, _MOST_ENTRIES // max(count, 8))), count)
        keys = np.random.default_rng(0).integers(1 << 40, size=count)
        ranges = problem.ranges
        rules = run.remaining, ranges.lengths[ranges.spans(problem.items)], ranges.stakes
        stock = supply.stock.sizes, supply.stock.rewards, supply.stock.held
        scratch = np.zeros(count, bool), np.zeros((count, 2), np.int64), np.zeros(count)
        reorder_at = 0.0
        while supply.restock():
            if run.samples >= reorder_at:
                model, reorder_at = supply.model(), 1.2 * run.samples
                order, needs = model.by_ratio(), _needs(model, supply.stock.drawn)
                run.record(None, None, graph.totals[0].sum() / graph.visits[0] if graph.visits[0] else None)
            search(graph, *rules, needs, keys, order, float(self.exploration), *stock, *scratch)
        policy = limited_policy(run, supply.table(), partial(_policy, graph, problem, self.trust))
        return run.finish(policy, note=run.halted() or run.hit("samples"))


class _Supply:
    """Draws for the search, made ahead in small batches. Every one counts, also if the search never gets to it."""

    def __init__(self, run: Run, simulator: Simulator, problem: Problem) -> None:
        self._run, self._simulator, self._problem = run, simulator, problem
        self.stock = Stock(problem.offsets[:-1])
        self._counts, self._sums = np.zeros((2, len(problem.sizes)))

    def restock(self) -> bool:
        """Give every item a draw in stock. False if the budget, the clock or the user forbids that."""
        run, stock, problem = self._run, self.stock, self._problem
        for item in np.flatnonzero(stock.held == 0).tolist():
            if run.samples_left < 1 or run.halted():
                return False
            # In step with the item's use, and ever fewer towards the end, so that little is left over.
            drawn = stock.drawn.item(item)
            n = 1 + min(drawn // 2, int(run.samples_left * drawn / (2 * run.samples + 1)))
            draw = partial(self._simulator.sample, int(problem.items[item]))
            sizes, rewards = stock.add(item, min(n, batch_size(self._simulator)), draw)
            np.add.at(self._counts, sizes, 1.0)
            np.add.at(self._sums, sizes, rewards)
        return True

    def model(self) -> Model:
        return sample_model(self._problem, self.stock.drawn, self._counts, self._sums)

    def table(self) -> Table:
        return sample_table(self._problem, self.stock.drawn, self._counts, self._sums)


def _needs(model: Model, draws: Array) -> Array:
    """The ticks with which the search tries each item. Under stakes it stops where the means promise no gain.

    An item with few draws is tried wherever it is legal, or an unlucky start would rule it out for good.
    """
    legal = model.ranges.needs[model.items]
    if model.cutoffs is None:
        return legal
    return np.where(draws**2 < _PATIENCE * draws.sum() / model.count, legal, model.cutoffs[model.items])


def _policy(graph: Graph, problem: Problem, trust: float, means: Table) -> Policy:
    """The item tried most in each trusted node, among those that are worth starting there."""
    index = means.spans(problem.items)
    model = replace(problem, ranges=means.ranges()).with_model(means.probabilities[index], means.gains[index])
    nodes, rest = np.flatnonzero(graph.visits[: graph.size[0]] >= trust), model.in_order()
    used = np.tile(model.used, (len(nodes), 1))
    used[:, model.items] = graph.used[nodes]
    order = model.by_ratio()
    legal = rest.worthwhile(graph.remaining[nodes], used)[:, model.items[order]]
    keep = (graph.visits[nodes] >= trust * legal.sum(axis=1)) & legal.any(axis=1)
    items = model.items[order[np.where(legal, graph.tries[nodes][:, order], -1).argmax(axis=1)]]
    return LookupPolicy.from_states(rest, used[keep], graph.remaining[nodes][keep] - model.slack, items[keep])
