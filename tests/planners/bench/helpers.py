"""Made-up agents. They are in a module of their own, so that workers can import them."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path

import planners
from planners import bench
from skp_env import Instance, Item

ADAPTIVE = Instance(1, [Item("a", [0.2, 0.6], 1), Item("b", 0.8, 1), Item("c", [0.4, 0.9], 1)], name="adaptive")


def run(folder, agents, instances=(ADAPTIVE,), samples=(50,), seeds=2, **options):
    return bench.run(folder, instances, agents, samples, seeds, progress=False, **options)


def rows(folder):
    return [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]


def values(results):
    return {(row.instance, row.agent, row.budget, row.seed): row.value for row in results.runs}


@dataclass
class Faulty:
    """Greedy, but on seed 1 it raises, overspends or kills its process. With a `marker` file it does so only once."""

    fault: str
    marker: str | None = None
    seed: int = 0

    def plan(self, env, state=None, budget=None):
        plan = planners.Greedy().plan(env)
        if self.seed != 1 or (self.marker and os.path.exists(self.marker)):
            return plan
        if self.marker:
            Path(self.marker).touch()
        if self.fault == "dies":
            os._exit(1)
        if self.fault == "overspends":
            return replace(plan, samples=budget.samples + 1)
        raise KeyboardInterrupt if self.fault == "is interrupted" else ValueError(self.fault)


class Threads:
    """Greedy, with the number of threads that kernels would use as its settings."""

    def plan(self, env, state=None, budget=None):
        from skp_env.base.threads import thread_count

        return replace(planners.Greedy().plan(env), settings={"threads": thread_count()})
