"""Make the frozen suites of `skp_env.suite`. The files that are shipped never change: this shows how they were made.

Every instance comes from simulated annealing against the rules, and is kept only if the real planners confirm that it
is hard. An instance of a test suite has an annealing of its own. A training suite takes ten instances from each
annealing, between which the draft goes on changing at random. No two suites share an annealing.

Each instance is written as soon as it is found, and a second run goes on where the first ended. The search works in
single precision, so another processor may find other instances. All seven suites take about 15 processor minutes.
"""

import argparse
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

import planners
from planners.bench.hard import orders
from planners.bench.hard.annealing import Annealer, Objective, Stage
from planners.bench.hard.drafts import CHANCE_STEPS, MAX_CAPACITY, Draft, random_draft
from planners.bench.hard.judge import RULES
from planners.bench.hard.search import stages_for
from planners.display import pictures
from planners.evaluation.forward import advance, first_layer
from planners.policies import Policy
from planners.registry import create
from skp_env import Instance
from skp_env.base.arrays import Array
from skp_env.catalog import suites
from skp_env.problem.rules import Stakes

NOW_AND_THEN = 0.01
"""The optimal policy must play at least half of the items with at least this chance each."""

HOLDING_BACK = 0.93
"""An instance is of the kind "holding back" if no order was found that earns more than this share of v*."""

MIN_CAPACITY = 20


class Recipe(NamedTuple):
    """One way to make an instance.

    Attributes:
        max_share: The highest share of v* that the best rule may get.
        holding_back: Whether the search is also against the best of all orders.
        ordinary_sizes: Whether every size is from 2 to the capacity. Otherwise one may be 0, or never fit.
    """

    max_share: float
    holding_back: bool = False
    ordinary_sizes: bool = False


class Design(NamedTuple):
    """A suite. Its annealings take turns among the `recipes`, and each gives `relatives` instances."""

    items: int
    overrun_cost: int | None
    recipes: tuple[Recipe, ...]
    instances: int = 20
    relatives: int = 1


_FREE = (
    Recipe(0.76),
    Recipe(0.83, holding_back=True),
    Recipe(0.80, ordinary_sizes=True),
    Recipe(0.83, holding_back=True),
)
_STAKES = (
    Recipe(0.62),
    Recipe(0.62),
    Recipe(0.83, holding_back=True),
    Recipe(0.67, ordinary_sizes=True),
    Recipe(0.60),
)
DESIGNS = {
    "hard-8": Design(8, None, _FREE),
    "hard-8-stakes": Design(8, 100, _STAKES),
    "hard-8-train": Design(8, None, _FREE, instances=1000, relatives=10),
    "hard-8-stakes-train": Design(8, 100, _STAKES, instances=1000, relatives=10),
    "hard-14": Design(14, None, _FREE),
    "hard-14-stakes": Design(14, 100, _STAKES),
    "hard-50": Design(50, None, (Recipe(0.87, holding_back=True),)),
}


def play_chances(policy: Policy, instance: Instance) -> Array:
    """Return the chance that the policy plays each item."""
    table = instance.table
    chances = np.zeros(len(instance.items))
    layer = first_layer(*table.locate(None))
    while len(layer.which):
        items = policy.choose(layer.remaining, layer.sets[layer.which])
        np.add.at(chances, items[items >= 0], layer.chance[items >= 0])
        layer = advance(table, layer, items)[0]
    return chances


def best_order_value(draft: Draft, objective: Objective, rng: np.random.Generator) -> float:
    """Return what the best order earns that a thorough local search finds, if it passes over items as the rules do."""
    annealer = Annealer(draft, objective._replace(fixed_order=False, best_order_weight=1.0), rng)
    annealer.settle(restarts=20)
    return orders.order_value(annealer.rows, annealer.known.rivals[0], False)


def record_of(draft: Draft, design: Design, rng: np.random.Generator) -> dict[str, Any]:
    """Return a draft as a line of a suite's file. The items are shuffled, so that their order gives nothing away."""
    items = []
    for first, second, weight, reward in rng.permutation(draft.items).tolist():
        percent = 100 * weight // CHANCE_STEPS
        outcomes = [(first, 100)] if first == second else sorted([(first, percent), (second, 100 - percent)])
        items.append([reward, *(number for outcome in outcomes for number in outcome)])
    stakes = {} if design.overrun_cost is None else {"overrun_cost": design.overrun_cost}
    return {"name": "", "capacity": draft.capacity, **stakes, "items": items}


def judged(
    draft: Draft, objective: Objective, design: Design, recipe: Recipe, rng: np.random.Generator
) -> dict[str, Any] | None:
    """Return the draft's line with its figures from the real planners, or None if it falls short of the recipe."""
    record = record_of(draft, design, rng)
    instance = suites.decode(record)
    order_value = best_order_value(draft, objective, rng)
    rule_value = max(planners.evaluate(create(rule).plan(instance).policy, instance).mean for rule in RULES)
    # Close bounds take long at 50 items, so a quick plan first weeds out the drafts that fall short.
    for planner in (planners.Auto(gap=0.08), planners.Auto()) if design.items > 14 else (planners.Auto(),):
        plan = planner.plan(instance)
        assert plan.lower is not None and plan.upper is not None
        order_share = order_value / plan.lower
        rule_share = rule_value / plan.lower
        played = np.count_nonzero(play_chances(plan.policy, instance) >= NOW_AND_THEN)
        if rule_share > recipe.max_share or 2 * played < design.items:
            return None
        if recipe.holding_back and order_share > HOLDING_BACK:
            return None

    if order_share <= HOLDING_BACK:
        kind = "holding back"
    elif planners.evaluate(plan.policy, instance).overflow > 0.5:
        kind = "gambles last"
    else:
        kind = "fallbacks"
    shares = {"best_rule": round(rule_share, 4), "best_order": round(min(max(order_share, rule_share), 1), 4)}
    return record | {"kind": kind, "lower": plan.lower, "upper": plan.upper} | shares


def stages_of(design: Design, recipe: Recipe) -> list[Stage]:
    """Return the stages of one annealing. They end warm, since cold ones would all end at much the same instance."""
    if design.items > 14:
        return stages_for(design.items)
    if recipe.holding_back:
        stages = [Stage(8, 30_000, 0.005, 0.0015), Stage(11, 8_000, 0.002, 0.001), Stage(14, 2_000, 0.001, 0.0005)]
    else:
        stages = [Stage(8, 15_000, 0.02, 0.003), Stage(11, 3_000, 0.004, 0.002), Stage(14, 1_000, 0.002, 0.001)]
    return [stage for stage in stages if stage.items <= design.items]


def annealed(design: Design, recipe: Recipe, rng: np.random.Generator) -> tuple[Annealer, Objective] | None:
    """Anneal a new draft. It is given up, with None, after any stage that leaves it far from the recipe's share."""
    capacity = int(rng.integers(MIN_CAPACITY, MAX_CAPACITY + 1))
    limits = (2, capacity) if recipe.ordinary_sizes else (0, capacity + 1)
    objective = Objective(
        Stakes(float(design.overrun_cost or 0)), best_order_weight=4.0 if recipe.holding_back else 0.0
    )
    hopeless = 0.9 if recipe.holding_back else recipe.max_share + 0.01
    draft = random_draft(8, capacity, rng, *limits)
    for stage in stages_of(design, recipe):
        annealer = Annealer(draft.grown(stage.items), objective, rng)
        for _ in annealer.cool(stage):
            pass
        draft = annealer.draft
        if annealer.cost / (1 + objective.best_order_weight) > hopeless + 0.03 * (stage.items > 14):
            return None
    return annealer, objective


def family(design: Design, recipe: Recipe, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Return the lines of `design.relatives` different instances that come from one annealing."""
    wander = stages_of(design, recipe)[-1]
    wander = wander._replace(steps=1_500, hottest=2 * wander.coldest, coldest=wander.coldest / 2)
    while True:
        found = annealed(design, recipe, rng)
        if found is None:
            continue
        annealer, objective = found
        records: list[dict[str, Any]] = []
        refused = 0
        while refused <= len(records):
            record = judged(annealer.draft, objective, design, recipe, rng)
            if record and all(sorted(record["items"]) != sorted(other["items"]) for other in records):
                records.append(record)
            else:
                refused += 1
            if len(records) == design.relatives:
                return records
            if records:
                for _ in annealer.cool(wander, rounds=3):
                    pass


def lines(name: str, first: int) -> Iterator[str]:
    """Yield a suite's lines from the instance with the index `first` on, those of one annealing at a time."""
    design = DESIGNS[name]
    digits = len(str(design.instances))
    for index in range(first // design.relatives, design.instances // design.relatives):
        rng = np.random.default_rng([zlib.crc32(name.encode()), index])
        records = family(design, design.recipes[index % len(design.recipes)], rng)
        for number, record in enumerate(records, index * design.relatives + 1):
            record["name"] = f"{name}-{number:0{digits}}"
        yield "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records)


def make(name: str, folder: Path) -> None:
    """Write what the suite's file in `folder` still lacks, and print its mean shares."""
    path = folder / f"{name}.jsonl"
    path.touch()
    for text in lines(name, len(path.read_text("utf-8").splitlines())):
        with path.open("a", encoding="utf-8") as file:
            file.write(text)
    records = [json.loads(line) for line in path.read_text("utf-8").splitlines()]
    rule = fmean(record["best_rule"] for record in records)
    order = fmean(record["best_order"] for record in records)
    print(f"{name}: the best rule gets {rule:.1%}, and the best order {order:.1%}", flush=True)


def draw(path: Path) -> None:
    """Draw the instance that the guide explains, with its optimal policy."""
    instance = suites.suite("hard-8")[7]
    pictures.save(pictures.picture(planners.Exact().plan(instance)), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write the files")
    parser.add_argument("--suites", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--picture", type=Path, help="also draw the guide's picture into this file")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.suites:
        make(name, options.folder)
    if options.picture:
        draw(options.picture)


if __name__ == "__main__":
    main()
