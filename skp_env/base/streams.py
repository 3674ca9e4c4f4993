"""Separate streams of random numbers from one seed, so that no planner trains on the draws that score it."""

import numpy as np

SIMULATOR, SCORING, TRAINING = 0x5EED, 0xE7A1, 0x5B3
"""Each differs from the others, and from the stream of an env that is reset with the same seed."""


def stream(seed: int | None, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
