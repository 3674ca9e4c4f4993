"""A Stable-Baselines3 model, shown its inputs as they were in training. Nothing here imports that library."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.problem.table import Ranges, Table
from skp_env.random_env import Features, items_shown

_HEADS = "action_net", "q_net", "quantile_net"
"""Under one of these names each of the library's networks has the module that gives a score for every action."""


def is_trained(policy: Any) -> bool:
    """Whether it is a model of Stable-Baselines3 or of a library built on it, or such a model's network."""
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(policy).__mro__)


def accepted(policy: Any, **arguments: Any) -> dict[str, Any]:
    """Those of the `arguments` that a policy's `predict` takes."""
    parameters = inspect.signature(policy.predict).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {key: value for key, value in arguments.items() if takes_all or key in parameters}


def reads_features(model: Any) -> bool:
    """Whether a model takes the observations of StochasticKnapsackRandom-v0, which tell the true distributions."""
    shape, actions = model.observation_space.shape or [], getattr(model.action_space, "n", 0)
    return len(shape) == 1 and items_shown(shape[0]) in (actions, actions - 1)


def normalisers(model: Any) -> list[Any]:
    """Each VecNormalize that changes the model's observations, innermost first."""
    found: list[Any] = []
    layer = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    while layer is not None:
        if vars(layer).get("norm_obs"):
            found.insert(0, layer)
        layer = vars(layer).get("venv")
    return found


class Trained:
    """`model` as a policy for an instance. Any other attribute is the model's.

    Its `VecNormalize` is applied, and not updated. A model of the random env is shown the instance's features.
    With `masked` it picks the best legal action even if its own `predict` takes no masks.
    """

    def __init__(self, model: Any, ranges: Ranges, *, masked: bool = False) -> None:
        self.model, self._ranges, self._normalisers = model, ranges, normalisers(model)
        self._name, count = type(model).__name__, len(ranges.names)
        self._takes_masks = bool(accepted(model, action_masks=None))
        self._masked = masked or self._takes_masks
        self._features: Features | None = None
        if reads_features(model) and items_shown(model.observation_space.shape[0]) == count:
            if not isinstance(ranges, Table) or np.isnan(ranges.probabilities).any():
                raise InputError(f"this {self._name} is shown the items' distributions, and here they are not known")
            self._features = Features(ranges)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "model":
            raise AttributeError(name)
        return getattr(self.model, name)

    def check_unwrapped(self) -> None:
        """Refuse a model that the bare env would show other inputs than it trained on."""
        space, actions, count = self.model.observation_space, self.model.action_space, len(self._ranges.names)
        hint = "Pass planners.evaluate an env with the items, options and wrappers that it trained on"
        if not isinstance(space, gym.spaces.Box) or not (self._features or space.shape == (count + 1,)):
            raise InputError(f"this {self._name} takes observations of {space}, and there are {count} items. {hint}")
        if space.low.any() or (space.high != 1).any():
            raise InputError(f"this {self._name} trained on observations that a wrapper had rescaled. {hint}")
        if getattr(actions, "n", None) not in (count, self._ranges.actions):
            raise InputError(f"this {self._name} has the actions {actions}, not {self._ranges.actions}. {hint}")
        # A saved model keeps its last observations, and nothing else of its VecNormalize.
        seen = getattr(self.model, "_last_obs", None)
        if seen is not None and not self._normalisers and (seen.min() < 0 or seen.max() > 1):
            raise InputError(
                f"this {self._name} trained on normalised observations, and has lost its VecNormalize. "
                "Load it with env=VecNormalize.load(path, envs)"
            )

    @contextmanager
    def _forbidding(self, masks: Array) -> Iterator[None]:
        """Take the masked actions out of the network's own scores, so that its `predict` does all else as ever."""
        import torch

        network = getattr(self.model, "policy", self.model)
        head = next((getattr(network, name) for name in _HEADS if hasattr(network, name)), None)
        if head is None:
            raise InputError(f"{self._name} cannot be masked: its policy has none of {', '.join(_HEADS)}")
        illegal = torch.as_tensor(~masks & masks.any(axis=1, keepdims=True), device=network.device)

        def forbid(_module: Any, _inputs: Any, scores: torch.Tensor) -> torch.Tensor:
            return scores.masked_fill(illegal if scores.ndim == 2 else illegal[:, None], -torch.inf)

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
        """As in Stable-Baselines3, on the env's own observation."""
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
