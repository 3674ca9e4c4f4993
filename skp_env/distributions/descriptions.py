"""Reading the user's description of a size or a reward."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from skp_env.base.errors import InputError, check_keys, number, quoted, suggestion
from skp_env.distributions.finite import Discrete, Distribution
from skp_env.distributions.named import NAMED

_PARAMETERS = {name: [field.name for field in fields(kind)] for name, kind in NAMED.items()}


def parse(spec: Any) -> Distribution:
    """Make a distribution from a number, a list of equally likely values, {value: probability}, or a JSON form.

    >>> parse({10: 0.75, 14: 0.25}).expectation()
    11.0
    >>> parse({"distribution": "uniform", "low": 15, "high": 25})
    Uniform(low=15.0, high=25.0)
    """
    if isinstance(spec, Distribution):
        return spec
    if isinstance(spec, list | tuple | range | np.ndarray):
        return Discrete(spec)
    if not isinstance(spec, Mapping):
        return Discrete([number(spec, "it")])
    if spec and not any(isinstance(key, str) for key in spec):
        return Discrete(list(spec), list(spec.values()))
    if "distribution" not in spec:
        check_keys(spec, [], ["values", "probabilities", "distribution", "low", "high"])
        if "low" in spec or "high" in spec:
            raise InputError(f"low and high need a 'distribution': one of {', '.join(NAMED)}")
        check_keys(spec, ["values"], ["probabilities"])
        return Discrete(spec["values"], spec.get("probabilities"))
    return _named(spec)


def _named(spec: Mapping[str, Any]) -> Distribution:
    """Make the distribution that `spec["distribution"]` names, and check its parameters."""
    name = spec["distribution"]
    if not isinstance(name, str) or name not in NAMED:
        hint = suggestion(name, NAMED) or f" Known: {', '.join(NAMED)}."
        raise InputError(f"unknown distribution {quoted(name)}.{hint}")
    keys = _PARAMETERS[name]
    check_keys(spec, [], ["distribution", *keys])
    if "low" not in spec or "high" not in spec:
        raise InputError(f"a {name} distribution must be bounded: give both 'low' and 'high'")
    check_keys(spec, ["distribution", *keys])
    values = {}
    for key in keys:
        # The mean of a normal is that before it is cut to [low, high], so it may be negative.
        may_be_negative = name == "normal" and key == "mean"
        values[key] = number(spec[key], key, signed=may_be_negative)
    if values["low"] > values["high"]:
        raise InputError(f"low {values['low']:g} is above high {values['high']:g}")
    if values["low"] == values["high"]:
        return Discrete([values["low"]])
    result = NAMED[name](**values)
    result.check()
    return result
