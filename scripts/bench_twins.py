"""Why each twin of the rules, the backup, the forward pass and the runner is kept: its speed beside the plain way."""

from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
from measure import duration, side_by_side, table

import skp_env
from planners import Greedy
from planners.evaluation import backup, orders, risk
from planners.evaluation.actor import Actor
from planners.evaluation.draws import chunks
from planners.evaluation.forward import exact_value
from planners.evaluation.rollouts import play, run_episodes
from planners.exact import dense, kernels, reachable
from planners.exact.solution import grouped
from planners.problem import Arrays, Model
from skp_env import Instance, Item, StochasticKnapsackEnv
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel

Pair = tuple[str, str, Callable[[], Any], Callable[[], Any]]


def model_of(instance: Instance) -> Model:
    return Model.at_state(instance.table, *instance.table.locate(None))


@bare_kernel
def fused(model: Arrays, after: Array, work: Array) -> None:
    for k in range(20_000):
        kernels._play(model, k % len(model.needs), after, 0, work)


@bare_kernel
def plain(model: Arrays, after: Array, work: Array) -> None:
    for k in range(20_000):
        for b in range(work.shape[1]):
            work[2, b] = 0.0
        backup.add_row(model, k % len(model.needs), after, 0, work[2])
        for b in range(work.shape[1]):
            work[1, b] = k if work[2, b] > work[0, b] else work[1, b]
            work[0, b] = max(work[0, b], work[2, b])


def pairs() -> Iterator[Pair]:
    rng, large = np.random.default_rng(0), skp_env.load("near-1000")
    env, ranges = StochasticKnapsackEnv(large), large.table

    def steps(recompute: bool) -> None:
        for _ in range(200):
            env.reset(seed=0)
            used = np.zeros(1000, bool)
            for item in range(30):
                left = env.step(item)[4]["remaining"]
                if recompute:
                    ranges.masks(left, used).astype(np.int8)

    yield "the env's mask, 1,000 items", "`may_start` on all at each step", lambda: steps(False), lambda: steps(True)

    near = model_of(skp_env.load("near-14"))
    arrays = near.arrays, kernels.value_rows(1, near.capacity + 1), kernels.scratch(near.capacity + 1)
    yield "the fused backup, near-14", "`add_row`, then the maximum", lambda: fused(*arrays), lambda: plain(*arrays)

    fine = grouped(model_of(Instance(3, [Item(f"i{k}", rng.random(3).round(5), 1 + k / 9) for k in range(8)])))
    what = "the backup on lists, 8 items on 300,000 ticks"
    yield what, "the table", lambda: reachable.solve(*fine, bool), lambda: dense.solve(*fine, bool)

    log = Instance(180, [Item(f"i{k}", rng.integers(5, 70, 60), 1) for k in range(10)], overrun_cost=2)
    policy, start = dense.solve(*grouped(model_of(log)), bool).policy, log.table.locate(None)
    yield (
        "`push`, 10 items of 40 sizes",
        "`advance`",
        lambda: risk.assess(policy, log.table, *start),
        lambda: exact_value(Actor(policy, log.table), log.table, *start, np.inf),
    )

    wide = model_of(Instance(50_000, [Item("a", rng.integers(1, 9000, 3000), 1)]))
    chances = np.full(wide.capacity + 1, 1e-5)

    def pushed() -> None:
        with patch.object(orders, "_FFT_FROM", np.inf):
            orders._after(wide, 0, chances)

    yield "the FFT, 2,500 sizes", "`push`", lambda: orders._after(wide, 0, chances), pushed

    actor, empty = Actor(Greedy().plan(large).policy, ranges), ranges.locate(None)
    sizes, rewards = next(chunks(large, np.arange(1000), 400, 0))
    yield (
        "compiled episodes, 1,000 items",
        "`run_episodes`",
        lambda: play(actor, *empty, sizes, rewards),
        lambda: run_episodes(actor, *empty, 400, lambda items, e: (sizes[items, e], rewards[items, e])),
    )


def rows() -> Iterator[list[str]]:
    for what, beside, twin, home in pairs():
        ours, theirs = side_by_side(twin, home, rounds=5)
        yield [what, duration(ours), beside, duration(theirs), f"{theirs / ours:.1f}× as fast"]


if __name__ == "__main__":
    table(["twin", "time", "beside", "time", "ratio"], rows())
