"""Train the attention agent on each training suite, and score it on the unseen suites against v* and the rules.

There are two baselines for each training suite: one learns from its own estimates, and one imitates the Oracle. By
default each of the four runs takes an hour on two cores. The unseen suites are used for nothing but the final score.
"""

import argparse
import json
import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, get_args

import numpy as np
import torch

import planners
import skp_env
from planners.plan import Planner
from planners.rl.attention.training import Teacher, Training, train
from skp_env import Instance, Item
from skp_env.base.errors import NothingFits
from skp_env.catalog.suites import known_values

UNSEEN = {
    "hard-8-train": ("hard-8", "hard-14", "hard-50"),
    "hard-8-stakes-train": ("hard-8-stakes", "hard-14-stakes"),
}
"""The suites on which the agents of each training suite are scored. The network takes any number of items."""

MOST_EXACT_ITEMS = 14
EPISODES = 500
"""With more than `MOST_EXACT_ITEMS` items, a value is the mean of this many episodes. Each takes about 10 ms at 50."""

VARIANTS_PER_CPU_MINUTE = 1_000
MAX_VARIANTS = 15_000
"""A network soon learns 1,000 instances by heart, so it also plays variants of them. Each Oracle takes about 100 kB."""

CHECKED = 50
"""This many training instances are scored as well, which shows how much better the agent is on what it has seen."""


def variant(instance: Instance, rng: np.random.Generator) -> Instance:
    """Return the instance with the figures of about half its items changed a little."""
    items = list(instance.items)
    table = instance.table
    for index in np.flatnonzero(rng.random(len(items)) < 0.5).tolist():
        span = table.span(index)
        sizes = table.values[span]
        # Sizes of 0 and sizes that never fit are left as they are, since they make an item what it is.
        ordinary = (sizes > 0) & (sizes <= instance.capacity)
        sizes = sizes + ordinary * rng.integers(-1, 2, len(sizes)) * rng.integers(1, 3)
        chances = (table.probabilities[span] + 0.05 * rng.integers(-1, 2, len(sizes))).clip(0.05)
        reward = table.reward_high[index] * rng.uniform(0.8, 1.2)
        totals = np.bincount(sizes.clip(0).astype(int), chances / chances.sum())
        law = {int(size): float(totals[size]) for size in np.flatnonzero(totals)}
        items[index] = Item(items[index].name, law, min(float(reward), 100))
    try:
        return replace(instance, items=items)
    except NothingFits:
        return instance


def enlarged(instance: Instance, donors: list[Instance], most_items: int, rng: np.random.Generator) -> Instance:
    """Add a random number of items. Half come from variants of the instance, and half from variants of the donors."""
    count = int(rng.integers(len(instance.items), most_items + 1))
    items = list(instance.items)
    while len(items) < count:
        donor = instance if rng.random() < 0.5 else donors[rng.integers(len(donors))]
        items += variant(donor, rng).items
    renamed = [replace(item, name=f"i{place}") for place, item in enumerate(items[:count])]
    return replace(instance, items=renamed)


def shares(agent: Planner, suite: str, stride: int = 1) -> list[float]:
    """Return the agent's value on every `stride`-th instance of a suite, as a share of v* or of its upper bound."""
    pairs = list(zip(skp_env.suite(suite), known_values(suite), strict=True))
    found = []
    for seed, (instance, known) in enumerate(pairs[::stride]):
        episodes = EPISODES if len(instance.items) > MOST_EXACT_ITEMS else None
        value = planners.evaluate(agent.plan(instance).policy, instance, episodes=episodes, seed=seed).mean
        found.append(value / known.upper)
    return found


def run(
    suite: str, teacher: Teacher, cpu_minutes: float, seed: int, most_items: int = 0, **shape: Any
) -> tuple[dict[str, Any], Training]:
    """Train one agent, and return its cost and shares with the agent. Making the variants counts as training."""
    began = time.process_time()
    rng = np.random.default_rng(seed)
    seen = skp_env.suite(suite)
    count = min(int(VARIANTS_PER_CPU_MINUTE * cpu_minutes), MAX_VARIANTS)
    variants = [variant(seen[index % len(seen)], rng) for index in range(count)]
    if most_items:
        variants = [enlarged(each, seen, most_items, rng) for each in variants]
    seconds_left = max(60 * cpu_minutes - (time.process_time() - began), 0)
    training = train(seen + variants, seconds_left, teacher, seed, **shape)
    used = (time.process_time() - began) / 60

    scores = {suite: shares(training.agent, suite, stride=len(seen) // CHECKED)}
    for unseen in UNSEEN[suite]:
        scores[unseen] = shares(training.agent, unseen)
    record = {
        "teacher": teacher,
        "most_items": most_items,
        "cpu_minutes": used,
        "steps": training.steps,
        "shares": scores,
    }
    return record, training


def describe(record: dict[str, Any]) -> str:
    """Return a run's cost, and for each suite the mean share with its standard error over the instances."""
    lines = [f"Taught by {record['teacher']}: {record['steps']:,} steps in {record['cpu_minutes']:.1f} CPU minutes"]
    for suite, found in record["shares"].items():
        error = stdev(found) / len(found) ** 0.5
        rule = fmean(known.best_rule * known.lower / known.upper for known in known_values(suite))
        lines.append(f"  {suite}: {fmean(found):.2%} ± {100 * error:.2f}, worst {min(found):.1%}, best rule {rule:.1%}")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="for each run; times --cores, it is processor time")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--suites", nargs="+", choices=UNSEEN, default=list(UNSEEN), help="the suites to train on")
    parser.add_argument("--teachers", nargs="+", choices=get_args(Teacher), default=get_args(Teacher))
    parser.add_argument("--width", type=int, default=48, help="of the network; a longer run can use more")
    parser.add_argument("--most-items", type=int, default=0, help="enlarge each variant to at most this many items")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a folder for each run's weights and shares, written as it ends")
    options = parser.parse_args()
    torch.set_num_threads(options.cores)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)

    for suite, teacher in product(options.suites, options.teachers):
        cpu_minutes = options.minutes * options.cores
        record, training = run(suite, teacher, cpu_minutes, options.seed, options.most_items, width=options.width)
        print(describe(record), flush=True)
        if options.out:
            torch.save(training.agent.network.state_dict(), options.out / f"{suite}-{teacher}.pt")
            (options.out / f"{suite}-{teacher}.json").write_text(json.dumps(record) + "\n", "utf-8")


if __name__ == "__main__":
    main()
