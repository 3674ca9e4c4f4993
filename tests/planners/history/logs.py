"""Made-up logs."""

import numpy as np

import skp_env


def lognormal_log(items, rows, sigma, seed=0, **options):
    """Sizes to one decimal, and a capacity in which half of the items fit."""
    rng = np.random.default_rng(seed)
    medians = rng.uniform(2, 30, items)
    sizes, rewards = (medians[:, None] * rng.lognormal(0, sigma, (items, rows))).round(1), rng.uniform(0.5, 1.5, items)
    log = [(f"t{k}", size, rewards[k] * medians[k]) for k in range(items) for size in sizes[k]]
    return skp_env.from_rows(log, capacity=round(sizes.mean(axis=1).sum() / 2), **options)
