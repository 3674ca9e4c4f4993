"""Stable-Baselines3 changes global state. This module keeps those changes from the rest of the program."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch.distributions import Distribution

_ONE_AT_A_TIME = threading.RLock()
"""Agents draw from the global generators, so two that trained at once in one process would not repeat."""


@contextmanager
def isolated() -> Iterator[None]:
    """Run torch on one thread and without argument checks, and put back all global state afterwards.

    One thread is the fastest for networks this small, and its sums do not depend on the number of cores.
    """
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices=[]):
        python_state = random.getstate()
        numpy_state = np.random.get_state()  # noqa: NPY002
        threads = torch.get_num_threads()
        checks = Distribution._validate_args
        torch.set_num_threads(1)
        Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
            torch.set_num_threads(threads)
            Distribution.set_default_validate_args(checks)
