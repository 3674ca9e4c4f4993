"""Keeping the bounds clear of floating-point error, at any scale of rewards."""

import math
from dataclasses import replace

import numpy as np

from planners.problem import Model

_RUINOUS = 1e250
"""A cost this many times the highest reward bars an item as surely as any larger one."""


def allowance(model: Model, magnitude: float, steps: int | None = None) -> float:
    """More than the rounding error of a bound in which no sum's terms together exceed `magnitude`.

    Each of an episode's `steps`, at most one for each item, adds the error of a backup: a few roundings for each size.
    """
    roundings = 4 * int(np.diff(model.offsets).max()) + 16
    return ((model.count if steps is None else steps) + 1) * roundings * float(np.finfo(float).eps) * magnitude


def unit_of(model: Model) -> float:
    """A unit of reward near the highest. It is a power of two, so dividing by it changes no digit."""
    return math.ldexp(1, math.frexp(float(model.mean_rewards.max()))[1])


def in_units(model: Model, unit: float) -> Model:
    with np.errstate(over="ignore"):
        overruns = None if model.overruns is None else np.clip(model.overruns / unit, -_RUINOUS, _RUINOUS)
        return replace(model, gains=np.minimum(model.gains / unit, _RUINOUS), overruns=overruns)
