"""Closed-loop UCT: Monte Carlo graph search with UCB1, over states of used items and capacity left.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from planners.baselines.uct_kernel import SearchGraph, search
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
"""The number of draws where the budget does not say."""

_MOST_ENTRIES = 1 << 23
"""The limit on nodes times items, at 17 bytes each. A full graph stops growing, and the search goes on in it."""

_PATIENCE = 100
"""An item is written off only after √(this × the mean draws of an item) draws. More explores, and wastes episodes."""

_REORDER_GROWTH = 1.2
"""The greedy order is renewed when the draws have grown by this factor. A smaller one is fresher, and slower."""


@dataclass(frozen=True, kw_only=True)
class UCT:
    """Tree search with UCB1, which returns the graph of its search as a policy.

    It searches for `Budget.samples` draws, by default 100,000. Beyond the graph, in the search and in the policy, it is
    greedy on the means of its own draws.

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
        supply = _DrawSupply(run, simulator, problem)
        # An episode takes at least one draw, and adds at most one node.
        most_nodes = int(min(run.samples_left + 1, _MOST_ENTRIES // max(count, 8)))
        graph = SearchGraph.empty(most_nodes, count)
        keys = np.random.default_rng(0).integers(1 << 40, size=count)
        ranges = problem.ranges
        rules = run.remaining, ranges.lengths[ranges.spans(problem.items)], ranges.stakes
        stock = supply.stock.sizes, supply.stock.rewards, supply.stock.held
        scratch = np.zeros(count, bool), np.zeros((count, 2), np.int64), np.zeros(count)
        reorder_at = 0.0
        while supply.restock():
            if run.samples >= reorder_at:
                reorder_at = _REORDER_GROWTH * run.samples
                model = supply.model()
                order = model.by_ratio()
                needs = _needs(model, supply.stock.drawn, run.remaining)
                root_mean = graph.totals[0].sum() / graph.visits[0] if graph.visits[0] else None
                run.record(None, None, root_mean)
            search(graph, *rules, needs, keys, order, float(self.exploration), *stock, *scratch)
        policy = limited_policy(run, supply.table(), partial(_policy, graph, problem, self.trust))
        return run.finish(policy, note=run.halted() or run.hit("samples"))


class _DrawSupply:
    """The search's draws, which are made ahead in small batches. All count, also those that it never gets to."""

    def __init__(self, run: Run, simulator: Simulator, problem: Problem) -> None:
        self._run = run
        self._simulator = simulator
        self._problem = problem
        self.stock = Stock(problem.offsets[:-1])
        self._counts = np.zeros(len(problem.sizes))
        self._sums = np.zeros(len(problem.sizes))

    def restock(self) -> bool:
        """Give every item a draw in stock. Return False if the budget, the clock or the user forbids that."""
        run = self._run
        stock = self.stock
        for item in np.flatnonzero(stock.held == 0).tolist():
            if run.samples_left < 1 or run.halted():
                return False
            # A batch grows with the item's use. Near the end of the budget it shrinks, so that little is left over.
            drawn = stock.drawn.item(item)
            half_its_share_of_the_rest = int(run.samples_left * drawn / (2 * run.samples + 1))
            n = 1 + min(drawn // 2, half_its_share_of_the_rest)
            draw = partial(self._simulator.sample, int(self._problem.items[item]))
            sizes, rewards = stock.add(item, min(n, batch_size(self._simulator)), draw)
            np.add.at(self._counts, sizes, 1.0)
            np.add.at(self._sums, sizes, rewards)
        return True

    def model(self) -> Model:
        """Return the model whose chances and rewards are the means of the draws."""
        return sample_model(self._problem, self.stock.drawn, self._counts, self._sums)

    def table(self) -> Table:
        """Return the same model as a table over all items of the instance."""
        return sample_table(self._problem, self.stock.drawn, self._counts, self._sums)


def _needs(model: Model, draws: Array, remaining: int) -> Array:
    """Return the ticks that must be left for the search to try each item.

    Under stakes it stops where the means promise no gain. But an item with few draws is tried wherever it is legal,
    since an unlucky start would rule it out for good. So is every item if none promises a gain with the `remaining`
    ticks of the root: an episode that stops at once takes no draw, so the search would never end.
    """
    legal = model.ranges.needs[model.items]
    if model.cutoffs is None:
        return legal
    has_few_draws = draws**2 < _PATIENCE * draws.sum() / model.count
    needs = np.where(has_few_draws, legal, model.cutoffs[model.items])
    return needs if (needs <= remaining).any() else legal


def _policy(graph: SearchGraph, problem: Problem, trust: float, means: Table) -> Policy:
    """Return the policy that plays the most tried item in each trusted node, and is greedy on `means` elsewhere."""
    index = means.spans(problem.items)
    model = replace(problem, ranges=means.ranges()).with_model(means.probabilities[index], means.gains[index])
    greedy = model.in_order()
    nodes = np.flatnonzero(graph.visits[: graph.size[0]] >= trust)
    used = np.tile(model.used, (len(nodes), 1))
    used[:, model.items] = graph.used[nodes]

    # The columns are in the greedy order, which so breaks ties. Only items that are worth starting are candidates.
    order = model.by_ratio()
    candidates = greedy.worthwhile(graph.remaining[nodes], used)[:, model.items[order]]
    trusted = (graph.visits[nodes] >= trust * candidates.sum(axis=1)) & candidates.any(axis=1)
    tries = np.where(candidates, graph.tries[nodes][:, order], -1)
    items = model.items[order[tries.argmax(axis=1)]]
    remaining = graph.remaining[nodes] - model.slack
    return LookupPolicy.from_states(greedy, used[trusted], remaining[trusted], items[trusted])
