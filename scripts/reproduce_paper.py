"""The OpStoK paper's figures and analysis from real runs, and where OpStoK ends. Writes docs/images/paper-*.png."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from measure import duration, run_parts, table

import skp_env
from planners import Bracket, Budget, Dean, Exact, OpStoK, Plan, evaluate
from planners.display import pictures
from planners.opstok.bound import READS
from planners.opstok.theory import Theory
from skp_env import Instance, Item

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PAPER = skp_env.load("paper")
COLOURS = {"published": "C0", "tight": "C1", "Bracket": "C2", "Dean": "0.25"}
KAPPAS = 1, 0.7, 0.5, 0.4, 0.36, 0.31, 0
"""One for each number of large items, from none to all six."""


def opstok(variant: str, seed: int = 0) -> OpStoK:
    return OpStoK(epsilon=0.5, delta=0.2, psi=lambda b: b, variant=variant, seed=seed)


def value(plan: Plan) -> float:
    return evaluate(plan.policy, plan.instance).mean


def against_policies(axes: Axes) -> None:
    theory, rows = Theory(PAPER, epsilon=0.5), []
    for variant, width in ("published", 4), ("tight", 1.5):
        search = opstok(variant).search(PAPER)
        plan, model = search.plan(), search.run.model()
        counts, values = zip(*((count, best.tree.value(model)) for count, best in search.incumbents), strict=True)
        label = f"OpStoK, {variant}: best tree so far"
        curve = [*counts, plan.policies], [*values, values[-1]]
        axes.step(*curve, where="post", color=COLOURS[variant], lw=width, label=label)
        axes.plot(
            plan.policies, value(plan), "*", ms=15, color=COLOURS[variant], label=f"stops after {plan.policies:,}"
        )
        at_100 = values[np.searchsorted(counts, 100, side="right") - 1]
        rows.append([variant, f"{plan.policies:,}", f"{plan.samples:,}", f"{at_100:.4f}", f"{value(plan):.4f}"])
    deans = [Dean(kappa=kappa).plan(PAPER) for kappa in KAPPAS]
    # The order of the small items is one more policy.
    points = [(plan.policies + 1, value(plan)) for plan in deans]
    axes.plot(
        *zip(*points, strict=True), "s", mfc="none", color=COLOURS["Dean"], label="Dean et al., 0 to 6 large items"
    )
    axes.axhline(theory.optimum, color="0.6", ls=":", label=f"v* = {theory.optimum:.4f}")
    axes.set(xscale="log", xlabel="policies evaluated", ylabel="true expected reward")
    table(["variant", "policies", "samples", "best tree after 100", "value returned"], rows)
    table(["large items", "trees", "value"], ([k, f"{p.policies:,}", f"{value(p):.4f}"] for k, p in enumerate(deans)))


def against_samples(axes: Axes) -> None:
    """The width of the certificate, along one run of each."""
    runs = {variant: opstok(variant).plan(PAPER) for variant in ("published", "tight")}
    for name, plan in (runs | {"Bracket": Bracket(epsilon=0.005, delta=0.2).plan(PAPER)}).items():
        samples, _, lower, upper, _ = np.array([point for point in plan.trace if point.samples], float).T
        label = name if name == "Bracket" else f"OpStoK, {name}"
        axes.fill_between(samples, lower, upper, step="post", color=COLOURS[name], alpha=0.2, lw=0)
        axes.step(samples, upper, samples, lower, where="post", color=COLOURS[name], lw=1)
        axes.plot([], [], color=COLOURS[name], label=f"{label}: bounds")
        budgets = [b for b in np.geomspace(10, 3e6, 12).astype(int) if b < plan.samples] + [plan.samples]
        make = (
            (lambda seed: Bracket(epsilon=0.005, delta=0.2, seed=seed)) if name == "Bracket" else partial(opstok, name)
        )
        values = [np.median([value(make(seed).plan(PAPER, budget=Budget(b))) for seed in range(5)]) for b in budgets]
        axes.plot(budgets, values, "o", ms=4, color=COLOURS[name], mfc="none" if name == "published" else None)
    axes.plot([], [], "o", ms=4, color="0.4", label="true value if stopped there (median of 5 seeds)")
    axes.axhline(Exact().plan(PAPER).upper or 0, color="0.6", ls=":")
    axes.set(xscale="log", xlabel="simulator calls", ylabel="expected reward", ylim=(0, 7.3))


def figures() -> None:
    figure = Figure(figsize=(7, 4.6))
    pictures.draw_items(figure.subplots(), PAPER, ["orange", "purple", "gold", "red", "blue", "green"])
    pictures.save(figure, IMAGES / "paper-items.png")
    for name, draw in ("policies", against_policies), ("samples", against_samples):
        figure = Figure(figsize=(7.5, 4.6))
        draw(axes := figure.subplots())
        axes.legend(fontsize=8, loc="lower right" if name == "policies" else "lower left")
        axes.spines[["top", "right"]].set_visible(False)
        pictures.save(figure, IMAGES / f"paper-{name}.png")


def theory() -> None:
    lopsided = Instance(1, [Item("good", 1, 1), *Item("bad", 1, 0.1).copies(9)])
    cases = {f"paper, `{variant}`": (PAPER, opstok(variant)) for variant in ("tight", "published")}
    columns = []
    for instance, planner in (cases | {"": (lopsided, OpStoK(epsilon=0.3, delta=0.2))}).values():
        search = planner.search(instance)
        plan = search.plan()
        known = Theory(instance, epsilon=search.epsilon, delta=planner.delta, psi=planner.psi, variant=planner.variant)
        critical, bounded = known.critical(), known.bounded_in(search)
        column = {
            "policies": len(known.policies()),
            "ε-critical": len(critical),
            "bounded": len(bounded),
            "expanded": len(search.expanded),
            "expanded and critical": sum(known.is_critical(known.facts(tree)) for tree in search.expanded),
            "pool reads": sum(results[:, READS].sum() for _, _, results in search.batches),
            "Theorem 5, as printed": known.reads_bound(critical),
            "Theorem 5, over all bounded": known.reads_bound(bounded),
            "simulator calls": plan.samples,
            "Corollary 6, as printed": known.calls_bound(critical, printed=True),
            "Corollary 6, corrected": known.calls_bound(bounded),
        }
        columns.append(column)
    rows = ([key, *(f"{column[key]:,.0f}" for column in columns)] for key in columns[0])
    table(["", *cases, "one good item, nine bad"], rows)


def with_sizes(count: int, sizes: int) -> Instance:
    """The first items of near-14, each with this many equally likely sizes over its range; about 40% of them fit."""
    items = skp_env.load("near-14").items[:count]
    spread = [
        np.linspace(item.size.low, item.size.high, sizes).round() if sizes > 1 else item.size.values[1]
        for item in items
    ]
    made = [replace(item, size=values) for item, values in zip(items, spread, strict=True)]
    return Instance(round(0.4 * sum(item.size.expectation() for item in made)), made)


def limits() -> None:
    def rows() -> Iterator[list[object]]:
        cases = [(count, 2, 0.1) for count in (4, 5, 6, 7, 8, 14)] + [(5, sizes, 0.1) for sizes in (1, 3, 5, 9)]
        for count, sizes, share in [*cases, (5, 2, 0.3), (5, 2, 0.03), (5, 2, 0.01)]:
            instance = with_sizes(count, sizes)
            epsilon = share * (Exact().plan(instance).upper or 1)
            slow, fast = (kind(epsilon=epsilon, delta=0.2).plan(instance) for kind in (OpStoK, Bracket))
            costs = [f"{plan.samples:,}{' (stopped)' * (plan.status == 'stopped')}" for plan in (slow, fast)]
            yield [
                count,
                sizes,
                f"{share:.0%}",
                f"{slow.policies:,}",
                costs[0],
                duration(slow.seconds),
                costs[1],
                duration(fast.seconds),
            ]

    for compiled_first in opstok("tight"), Bracket():
        compiled_first.plan(PAPER)
    table(["items", "sizes", "ε / v*", "OpStoK: policies", "samples", "time", "Bracket: samples", "time"], rows())


if __name__ == "__main__":
    run_parts(__doc__, {"figures": figures, "theory": theory, "limits": limits})
