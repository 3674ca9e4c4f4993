"""Train the attention agent on each training suite, and score it on the unseen suite against v* and the rules.

There are two baselines for each suite: one learns from its own estimates, and one imitates the Oracle. By default each
of the four runs takes an hour on two cores. The unseen suite is used for nothing but the final score.
"""

import argparse
import json
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, get_args

import numpy as np
import torch

import planners
import skp_env
from planners.rl.attention.training import Teacher, Training, train
from skp_env import Instance, Item
from skp_env.base.errors import NothingFits
from skp_env.catalog.suites import known_values

SUITES = "hard-8", "hard-8-stakes"

VARIANTS_PER_CPU_MINUTE = 1_000
MAX_VARIANTS = 15_000
"""A network soon learns 1,000 instances by heart, so it also plays variants of them. Each Oracle takes about 100 kB."""

CHECKED = 50
"""So many training instances are scored as well, which shows how much better the agent is on what it has seen."""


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


def shares(training: Training, instances: Sequence[Instance], optima: Sequence[float]) -> list[float]:
    """Return the agent's exact value on each instance, as a share of its optimum."""
    values = [planners.evaluate(training.agent.plan(instance).policy, instance).mean for instance in instances]
    return [value / optimum for value, optimum in zip(values, optima, strict=True)]


def run(suite: str, teacher: Teacher, cpu_minutes: float, seed: int, **shape: Any) -> tuple[dict[str, Any], Training]:
    """Train one agent, and return its row of the table with the agent. Making the variants counts as training."""
    began = time.process_time()
    rng = np.random.default_rng(seed)
    seen = skp_env.suite(f"{suite}-train")
    count = min(int(VARIANTS_PER_CPU_MINUTE * cpu_minutes), MAX_VARIANTS)
    variants = [variant(seen[index % len(seen)], rng) for index in range(count)]
    training = train(seen + variants, 60 * cpu_minutes - (time.process_time() - began), teacher, seed, **shape)
    used = (time.process_time() - began) / 60

    known = known_values(suite)
    unseen = shares(training, skp_env.suite(suite), [one.lower for one in known])
    stride = len(seen) // CHECKED
    on_seen = shares(training, seen[::stride], [one.lower for one in known_values(f"{suite}-train")[::stride]])
    row = {
        "suite": suite,
        "teacher": teacher,
        "CPU minutes": f"{used:.1f}",
        "steps": f"{training.steps:,}",
        "unseen": f"{fmean(unseen):.1%} ± {100 * stdev(unseen) / len(unseen) ** 0.5:.1f}",
        "worst": f"{min(unseen):.1%}",
        "seen": f"{fmean(on_seen):.1%}",
        "best rule": f"{fmean(one.best_rule for one in known):.1%}",
    }
    return row, training


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="for each run; times --cores, it is processor time")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES)
    parser.add_argument("--teachers", nargs="+", choices=get_args(Teacher), default=get_args(Teacher))
    parser.add_argument("--width", type=int, default=48, help="of the network; a longer run can use more")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a folder for each run's weights and row, written as it ends")
    options = parser.parse_args()
    torch.set_num_threads(options.cores)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)

    runs = [(suite, teacher) for suite in options.suites for teacher in options.teachers]
    for index, (suite, teacher) in enumerate(runs):
        row, training = run(suite, teacher, options.minutes * options.cores, options.seed, width=options.width)
        if index == 0:
            print(f"|{'|'.join(row)}|\n|{'---|' * len(row)}")
        print(f"|{'|'.join(row.values())}|", flush=True)
        if options.out:
            torch.save(training.agent.network.state_dict(), options.out / f"{suite}-{teacher}.pt")
            (options.out / f"{suite}-{teacher}.json").write_text(json.dumps(row), "utf-8")


if __name__ == "__main__":
    main()
