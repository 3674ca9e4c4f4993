"""Helpers that keep the bounds clear of floating-point error, at any scale of rewards."""

import math
from dataclasses import replace

import numpy as np

from planners.problem import Model

_RUINOUS = 1e250
"""A cost of this many times the highest reward bars an item as surely as any larger one, and cannot overflow."""

_EPSILON = float(np.finfo(float).eps)


def allowance(model: Model, magnitude: float, steps: int | None = None) -> float:
    """Return more than the rounding error of a bound. Each step of an episode adds a few roundings for each size.

    Args:
        magnitude: A number that the absolute terms of any one sum do not exceed together.
        steps: The most steps that an episode can have. By default that is one for each item.
    """
    if steps is None:
        steps = model.count
    most_sizes = int(np.diff(model.offsets).max())
    roundings_per_step = 4 * most_sizes + 16
    return (steps + 1) * roundings_per_step * _EPSILON * magnitude


def unit_of(model: Model) -> float:
    """Return a unit of reward near the highest one. It is a power of two, so dividing by it changes no digit."""
    _, exponent = math.frexp(float(model.mean_rewards.max()))
    return math.ldexp(1, exponent)


def in_units(model: Model, unit: float) -> Model:
    """Return the model with its rewards and costs divided by `unit`."""
    with np.errstate(over="ignore"):
        gains = np.minimum(model.gains / unit, _RUINOUS)
        overruns = None if model.overruns is None else np.clip(model.overruns / unit, -_RUINOUS, _RUINOUS)
    return replace(model, gains=gains, overruns=overruns)
