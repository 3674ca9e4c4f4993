"""From a Stable-Baselines3 network to arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy

from planners.policies.network import ACTIVATIONS, NetworkPolicy
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.problem.table import Ranges


def check_finite(tensors: Iterable[torch.Tensor]) -> None:
    if not all(tensor.isfinite().all() for tensor in tensors):
        raise InputError("training diverged: the weights are not finite. Try a lower learning_rate")


def _folded(matrix: Array, biases: Array, normaliser: Any) -> tuple[Array, Array]:
    """A first layer that does a VecNormalize's work too. A flag has two values, so even its clipping is linear."""
    empty, full = (normaliser.normalize_obs(np.full(matrix.shape[1], end)) for end in (0.0, 1.0))
    if max(-empty[0], full[0]) >= normaliser.clip_obs:
        raise InputError("a plan cannot hold a VecNormalize that clips the remaining capacity")
    return matrix * (full - empty), biases + matrix @ empty


def export(network: Any, ranges: Ranges, normalisers: Sequence[Any] = ()) -> NetworkPolicy:
    """The actor or the Q-network of a model's `policy`. Refuses one that is not a plain multilayer perceptron."""
    if len(normalisers) > 1:
        raise InputError("a plan cannot hold more than one VecNormalize")
    if type(network) not in (ActorCriticPolicy, MaskableActorCriticPolicy, DQNPolicy):
        raise InputError(f"a plan cannot hold a {type(network).__name__}")
    if hasattr(network, "q_net"):
        extractor, modules = network.q_net.features_extractor, list(network.q_net.q_net)
    else:
        extractor, modules = network.pi_features_extractor, [*network.mlp_extractor.policy_net, network.action_net]
    linear, between = modules[::2], {type(module) for module in modules[1::2]} or {torch.nn.Identity}
    activation = next((name for name in ACTIVATIONS if between == {getattr(torch.nn, name)}), None)
    stock = activation and all(repr(module) == repr(type(module)()) for module in modules[1::2])
    if not (activation and stock and type(extractor) is FlattenExtractor):
        raise InputError(
            f"a plan can hold only a multilayer perceptron with one of {', '.join(ACTIVATIONS)}. "
            "Train any other network yourself, and pass the model to planners.evaluate or planners.bench"
        )
    check_finite(parameter for layer in linear for parameter in layer.parameters())
    layers = [(layer.weight.numpy(force=True), layer.bias.numpy(force=True)) for layer in linear]
    if normalisers:
        layers[0] = _folded(*layers[0], normalisers[0])
    return NetworkPolicy.from_layers(ranges, layers, activation)
