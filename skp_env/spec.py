"""An env's `spec` as JSON, as Minari stores it, also where the env was made with an Instance or a Path."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from skp_env.problem.instance import Instance


class _Spec(EnvSpec):
    """An instance becomes plain data only when it is written, since a long log takes seconds for that."""

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs={key: _plain(value) for key, value in self.kwargs.items()}))


def _plain(value: Any) -> Any:
    from skp_env.formats.json.document import to_document

    if isinstance(value, Instance):
        return to_document(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def from_spec(instance: Any) -> Any:
    """The argument `instance` of an env, which a spec that was read from JSON holds as plain data."""
    if not (isinstance(instance, Mapping) and "format" in instance):
        return instance
    from skp_env.formats.json.document import from_document

    return from_document(instance)


class WritableSpec:
    """Gives an env a `spec` whose `to_json` works."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> Any:
        """How `gym.make` made this env."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if spec is not None and any(not isinstance(x, str | int | float | None) for x in spec.kwargs.values()):
            self._spec = object.__new__(_Spec)
            vars(self._spec).update(vars(spec))
