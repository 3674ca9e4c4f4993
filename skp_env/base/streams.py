"""Separate streams of random numbers from one seed, so that no planner trains on the draws that score it."""

import numpy as np

# Each purpose has a key. Its stream differs from the others, and from that of an env that is reset with the same seed.
SIMULATOR = 0x5EED
SCORING = 0xE7A1
TRAINING = 0x5B3


def stream(seed: int | None, *key: int) -> np.random.Generator:
    """Return the generator for a seed and a key. Different keys give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
