"""What the real agents earn on an instance, as shares of its optimum."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from planners import registry
from planners.bench.agents import Agent
from planners.bench.arguments import by_name, listed
from planners.evaluation import evaluate
from planners.plan import Budget
from planners.rl import OwnModel
from planners.run import Watcher, watch
from skp_env import Instance, StochasticKnapsackEnv

RULES = "greedy", "adaptive-greedy", "fixed-order"

_MOST_SOLVED_ITEMS = 18
_ROUGH_GAP = 0.08
"""With more items the optimum is bounded only to this gap. A closer proof takes far longer, and adds little reward."""


class Verdict(NamedTuple):
    """The agents' results on one instance.

    Attributes:
        optimum: v*, or the value of the best policy that was found if `exact` is false.
        exact: Whether the optimum is known.
        shares: Each agent's value divided by `optimum`, by its name.
    """

    optimum: float
    exact: bool
    shares: dict[str, float]

    @property
    def best_share(self) -> float:
        """The share of the agent that does best."""
        return max(self.shares.values())

    def sentence(self) -> str:
        """Say what each agent earns."""
        reference = "the optimum" if self.exact else "the best policy found"
        shares = ", ".join(f"{name} {share:.1%}" for name, share in self.shares.items())
        return f"Shares of {reference}, which earns {self.optimum:.5g}: {shares}."


class Judge:
    """Runs agents on instances, and scores their policies on the true model.

    Args:
        agents: Whatever `bench.Agent` takes: one, a list, or a mapping by name.
        samples: The budget of each plan. A model that was trained beforehand has none.
    """

    def __init__(self, agents: Any = RULES, samples: int | None = None) -> None:
        named = isinstance(agents, Mapping)
        sources = listed(agents.values() if named else agents, "agents")
        made = [source if isinstance(source, Agent) else Agent(source) for source in sources]
        names = agents if named else [agent.name for agent in made]
        self.agents: dict[str, Agent] = by_name(zip(names, made, strict=True), "agents")
        self._samples = samples

    @property
    def rules(self) -> list[str]:
        """The agents that were given as the name of one of the `RULES`."""
        return [agent.source for agent in self.agents.values() if agent.source in RULES]

    def verdict(self, instance: Instance, seeds: Sequence[int] = (0,)) -> Verdict:
        """Return the agents' shares, as means over their `seeds`."""
        # The planners get a watcher of their own, since one that Ctrl-C had cut short would look worse than it is.
        with watch(Watcher()):
            settings: dict[str, Any] = {"gap": _ROUGH_GAP} if len(instance.items) > _MOST_SOLVED_ITEMS else {}
            reference = registry.create("auto", **settings).plan(instance)
            values = {
                name: fmean(self._value(agent, instance, seed) for seed in seeds) for name, agent in self.agents.items()
            }
        exact = reference.status == "exact"
        optimum = reference.lower or 0.0
        if not exact:
            optimum = max(optimum, *values.values())
        shares = {name: value / optimum if optimum > 0 else 1.0 for name, value in values.items()}
        return Verdict(optimum, exact, shares)

    def _value(self, agent: Agent, instance: Instance, seed: int) -> float:
        planner = agent.planner(seed)
        trained = isinstance(planner, OwnModel) and not callable(planner.model)
        budget = Budget(samples=None if trained else self._samples)
        plan = planner.plan(StochasticKnapsackEnv(instance), budget=budget)
        return evaluate(plan.policy, instance).mean
