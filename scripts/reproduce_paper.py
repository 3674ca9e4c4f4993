"""Reproduce the OpStoK paper's figures and analysis from real runs. This writes docs/images/paper-*.png."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from measure import run_parts, table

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
"""A value of kappa for each number of large items, from none to all six."""


def opstok(variant: str, seed: int = 0) -> OpStoK:
    """Return OpStoK with the paper's settings."""
    return OpStoK(epsilon=0.5, delta=0.2, psi=lambda b: b, variant=variant, seed=seed)


def value(plan: Plan) -> float:
    return evaluate(plan.policy, plan.instance).mean


def against_policies(axes: Axes) -> None:
    """Draw the paper's Figure 3, and print its tables."""
    theory = Theory(PAPER, epsilon=0.5)
    rows = []
    for variant, width in ("published", 4), ("tight", 1.5):
        search = opstok(variant).search(PAPER)
        plan = search.plan()
        model = search.run.model()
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
    """Draw the bounds along one run of each planner, and the value of runs that are stopped early."""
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
    """Write the three pictures."""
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
    """Print the paper's bounds on pool reads and simulator calls, beside what runs took."""
    lopsided = Instance(1, [Item("good", 1, 1), *Item("bad", 1, 0.1).copies(9)])
    cases = {f"paper, `{variant}`": (PAPER, opstok(variant)) for variant in ("tight", "published")}
    columns = []
    for instance, planner in (cases | {"": (lopsided, OpStoK(epsilon=0.3, delta=0.2))}).values():
        search = planner.search(instance)
        plan = search.plan()
        known = Theory(instance, epsilon=search.epsilon, delta=planner.delta, psi=planner.psi, variant=planner.variant)
        critical = known.critical()
        bounded = known.bounded_in(search)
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


if __name__ == "__main__":
    run_parts(__doc__, {"figures": figures, "theory": theory})
