"""Playing a Stable-Baselines3 model on inputs like those of its training. Nothing here imports that library."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.problem.features import Features, ObservationLayout
from skp_env.problem.table import Ranges, Table

_HEADS = "action_net", "q_net", "quantile_net"
"""Under one of these names each of the library's networks has the module that gives a score for every action."""


def is_trained(policy: Any) -> bool:
    """Return whether this is a model of Stable-Baselines3 or of a library built on it, or such a model's network."""
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(policy).__mro__)


def accepted(policy: Any, **arguments: Any) -> dict[str, Any]:
    """Return those of the `arguments` that a policy's `predict` takes."""
    parameters = inspect.signature(policy.predict).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {key: value for key, value in arguments.items() if takes_all or key in parameters}


def _layout_of(model: Any) -> ObservationLayout | None:
    """Return the layout of the model's observations if they are those of the random env, and else None."""
    shape = list(model.observation_space.shape or [])
    if len(shape) != 1:
        return None
    return ObservationLayout.of_spaces(shape[0], int(getattr(model.action_space, "n", 0)))


def reads_features(model: Any) -> bool:
    """Return whether a model takes the random env's observations, which tell the items' true distributions."""
    return _layout_of(model) is not None


def normalisers(model: Any) -> list[Any]:
    """Return each VecNormalize that changes the model's observations, innermost first."""
    found: list[Any] = []
    layer = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    while layer is not None:
        if vars(layer).get("norm_obs"):
            found.insert(0, layer)
        layer = vars(layer).get("venv")
    return found


class Trained:
    """A trained model as a policy for one instance. Any attribute that this class lacks is the model's.

    The model's `VecNormalize` is applied, and is not updated. A model of the random env is shown the features of the
    instance's items.

    Args:
        model: The Stable-Baselines3 model, or its network.
        ranges: The instance. A model of the random env needs a Table, which has the probabilities.
        masked: Pick the best legal action even if the model's own `predict` takes no masks.
    """

    def __init__(self, model: Any, ranges: Ranges, *, masked: bool = False) -> None:
        self.model = model
        self._name = type(model).__name__
        self._ranges = ranges
        self._normalisers = normalisers(model)
        self._takes_masks = bool(accepted(model, action_masks=None))
        self._masked = masked or self._takes_masks
        self._features: Features | None = None
        layout = _layout_of(model)
        if layout is not None and layout.items == len(ranges.names):
            self._features = self._features_for(layout)

    def _features_for(self, layout: ObservationLayout) -> Features:
        table = self._ranges
        if not isinstance(table, Table) or np.isnan(table.probabilities).any():
            raise InputError(f"this {self._name} is shown the items' distributions, and here they are not known")
        if table.counts.max() > layout.max_sizes > 0:
            raise InputError(
                f"this {self._name} is shown at most {layout.max_sizes} sizes of an item, "
                f"and here one has {table.counts.max()}"
            )
        return Features(table, layout)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "model":
            raise AttributeError(name)
        return getattr(self.model, name)

    def check_unwrapped(self) -> None:
        """Refuse to play on the bare env if the model trained on other inputs than that env would show it."""
        space = self.model.observation_space
        actions = self.model.action_space
        count = len(self._ranges.names)
        hint = "Pass planners.evaluate an env with the items, options and wrappers that it trained on"
        if not isinstance(space, gym.spaces.Box) or not (self._features or space.shape == (count + 1,)):
            raise InputError(f"this {self._name} takes observations of {space}, and there are {count} items. {hint}")
        if space.low.any() or (space.high != 1).any():
            raise InputError(f"this {self._name} trained on observations that a wrapper had rescaled. {hint}")
        if getattr(actions, "n", None) not in (count, self._ranges.actions):
            raise InputError(f"this {self._name} has the actions {actions}, not {self._ranges.actions}. {hint}")
        self._check_normalisation()

    def check_wrapped(self, env: gym.Env[Any, Any]) -> None:
        """Refuse a model that has lost its VecNormalize, unless a wrapper of `env` may be doing that one's work."""
        while isinstance(env, gym.Wrapper):
            if isinstance(env, gym.ObservationWrapper):
                return
            env = env.env
        self._check_normalisation()

    def _check_normalisation(self) -> None:
        """Refuse a model that trained under a VecNormalize and was loaded without it.

        A saved model keeps nothing of its VecNormalize, so this goes by the observations that it last saw.
        """
        if self._normalisers:
            return
        remedy = "Load it with env=VecNormalize.load(path, envs)"
        last_seen = getattr(self.model, "_last_obs", None)
        if isinstance(last_seen, np.ndarray):
            if last_seen.min() < 0 or last_seen.max() > 1:
                raise InputError(
                    f"this {self._name} trained on normalised observations, and has lost its VecNormalize. {remedy}"
                )
            return
        # Loading with `env=` clears `_last_obs`. An on-policy model has `_last_original_obs` only if it trained under
        # a VecNormalize. An off-policy model always has it, so nothing can be told of such a one.
        is_on_policy = hasattr(self.model, "rollout_buffer")
        had_one = is_on_policy and self.model._last_original_obs is not None
        if had_one and self.model.get_vec_normalize_env() is None:
            raise InputError(
                f"this {self._name} has lost its VecNormalize. {remedy}, "
                "or without env= if only the rewards were normalised"
            )

    @contextmanager
    def _forbidding(self, masks: Array) -> Iterator[None]:
        """Take the masked actions out of the network's own scores, so that its `predict` can do the rest."""
        import torch

        network = getattr(self.model, "policy", self.model)
        head = next((getattr(network, name) for name in _HEADS if hasattr(network, name)), None)
        if head is None:
            raise InputError(f"{self._name} cannot be masked: its policy has none of {', '.join(_HEADS)}")
        illegal = torch.as_tensor(~masks & masks.any(axis=1, keepdims=True), device=network.device)

        def forbid(_module: Any, _inputs: Any, scores: torch.Tensor) -> torch.Tensor:
            # A quantile network's scores are [states, quantiles, actions], and the others' are [states, actions].
            mask = illegal if scores.ndim == 2 else illegal[:, None]
            return scores.masked_fill(mask, -torch.inf)

        with head.register_forward_hook(forbid):
            yield

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> Any:
        """Return the action and the next state as Stable-Baselines3 does, given the env's own observation."""
        # An observation is bare if no wrapper has changed its form.
        bare = isinstance(observation, tuple) or np.shape(observation)[-1:] == (len(self._ranges.names) + 1,)
        if bare and action_masks is None:
            action_masks = self._ranges.masks(*self._ranges.decode(observation))
        if bare and self._features:
            observation = self._features.added_to(np.asarray(observation, float))
        for normaliser in self._normalisers:
            observation = normaliser.normalize_obs(observation)
        given = accepted(self.model, state=state, episode_start=episode_start, deterministic=deterministic)
        if action_masks is None or not self._masked:
            return self.model.predict(observation, **given)
        # A model that trained without the stop action never takes it.
        masks = np.atleast_2d(np.asarray(action_masks, bool))[:, : self.model.action_space.n]
        if self._takes_masks:
            return self.model.predict(observation, **given, action_masks=masks)
        with self._forbidding(masks):
            return self.model.predict(observation, **given)
