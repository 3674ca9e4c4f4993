"""Closed-loop UCT: Monte Carlo graph search with UCB1, over states of used items and capacity left."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from planners.baselines.uct_kernel import Graph, search
from planners.plan import Budget, Plan
from planners.policies import LookupPolicy, Policy
from planners.problem import Problem
from planners.run import Run, check_seed, settings_of
from planners.tally import batch_size, sample_model
from skp_env import Simulator, State
from skp_env.base.arrays import Array
from skp_env.base.errors import number
from skp_env.simulation.stock import Stock

DEFAULT_SAMPLES = 100_000
_MOST_ENTRIES = 1 << 23
"""Nodes × items, at 17 bytes each. A full graph stops growing, and the search goes on in it."""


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
        run = Run("uct", settings_of(self), env, state, budget)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES))
        simulator, problem = run.simulator(self.seed)
        count = problem.count
        if not count:
            return run.finish(Policy(problem.ranges, problem.items), note="No item is legal.")
        supply = _Supply(run, simulator, problem)
        graph = Graph.empty(int(min(run.samples_left + 1, _MOST_ENTRIES // max(count, 8))), count)
        keys = np.random.default_rng(0).integers(1 << 40, size=count)
        rules = problem.capacity, problem.sizes, problem.needs, keys
        stock = supply.stock.sizes, supply.stock.rewards, supply.stock.held
        scratch = np.zeros(count, bool), np.zeros((count, 2), np.int64), np.zeros(count)
        reorder_at = 0.0
        while supply.restock():
            if run.samples >= reorder_at:
                order, reorder_at = supply.order(), 1.2 * run.samples
                run.record(None, None, graph.totals[0].sum() / graph.visits[0] if graph.visits[0] else None)
            search(graph, *rules, order, float(self.exploration), *stock, *scratch)
        policy = _policy(graph, problem, supply.order(), run.used, self.trust)
        return run.finish(policy, note=run.halted() or run.hit("samples"))


class _Supply:
    """Draws for the search, made ahead in small batches. Every one counts, also if the search never gets to it."""

    def __init__(self, run: Run, simulator: Simulator, problem: Problem) -> None:
        self._run, self._simulator, self._problem = run, simulator, problem
        self.stock = Stock(problem.offsets)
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

    def order(self) -> Array:
        return sample_model(self._problem, self.stock.drawn, self._counts, self._sums).by_ratio()


def _policy(graph: Graph, problem: Problem, order: Array, used_before: Array, trust: float) -> Policy:
    """The item tried most in each trusted node."""
    nodes = np.flatnonzero(graph.visits[: graph.size[0]] >= trust)
    legal = ~graph.used[nodes] & (problem.needs <= graph.remaining[nodes, None])
    nodes = nodes[graph.visits[nodes] >= trust * legal.sum(axis=1)]
    used = np.tile(used_before, (len(nodes), 1))
    used[:, problem.items] = graph.used[nodes]
    items = problem.items[order[graph.tries[nodes][:, order].argmax(axis=1)]]
    ticks = graph.remaining[nodes] * problem.step
    return LookupPolicy.from_states(problem.ranges, problem.items[order], used, ticks, items)
