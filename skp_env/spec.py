"""An env's `spec` as JSON, as Minari stores it, also where the env was made with Instances or paths."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from skp_env.problem.instance import Instance


class _LazySpec(EnvSpec):
    """A spec whose instances become plain data only when it is written, since a long log takes seconds for that."""

    def to_json(self) -> str:
        plain_arguments = {key: _plain(value) for key, value in self.kwargs.items()}
        return EnvSpec.to_json(replace(self, kwargs=plain_arguments))


def _plain(value: Any) -> Any:
    """Turn an argument of an env into data that JSON can hold."""
    from skp_env.formats.json.document import to_document

    if isinstance(value, Instance):
        return to_document(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value


def from_spec(instance: Any) -> Any:
    """Rebuild an Instance that a spec from JSON holds as plain data. Anything else is returned as it is."""
    if not (isinstance(instance, Mapping) and "format" in instance):
        return instance
    from skp_env.formats.json.document import from_document

    return from_document(instance)


class WritableSpec:
    """A mixin that gives an env a `spec` whose `to_json` works."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> Any:
        """The record of how `gym.make` made this env."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is None or all(isinstance(value, str | int | float | None) for value in spec.kwargs.values()):
            self._spec = spec
        else:
            self._spec = object.__new__(_LazySpec)
            vars(self._spec).update(vars(spec))
