"""Turning a Stable-Baselines3 network into a policy of plain arrays, which runs without torch."""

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
    """Refuse weights or scores that hold infinity or NaN."""
    if not all(tensor.isfinite().all() for tensor in tensors):
        raise InputError("training diverged: the weights are not finite. Try a lower learning_rate")


def _folded(matrix: Array, biases: Array, normaliser: Any) -> tuple[Array, Array]:
    """Return a first layer that also does a VecNormalize's work.

    Normalising is linear but for its clipping. A flag has only two values, so for a flag even that is linear.

    Args:
        matrix: [units, observation].
        biases: [units].
    """
    empty = normaliser.normalize_obs(np.zeros(matrix.shape[1]))
    full = normaliser.normalize_obs(np.ones(matrix.shape[1]))
    if max(-empty[0], full[0]) >= normaliser.clip_obs:
        raise InputError("a plan cannot hold a VecNormalize that clips the remaining capacity")
    return matrix * (full - empty), biases + matrix @ empty


def _activation_name(modules: list[torch.nn.Module]) -> str | None:
    """Return the name of the activation that all these modules are, with its default arguments, or else None."""
    kinds = {type(module) for module in modules} or {torch.nn.Identity}
    for name in ACTIVATIONS:
        kind = getattr(torch.nn, name)
        if kinds == {kind} and all(repr(module) == repr(kind()) for module in modules):
            return name
    return None


def export(network: Any, ranges: Ranges, normalisers: Sequence[Any] = ()) -> NetworkPolicy:
    """Return the actor or the Q-network as a policy. One that is not a plain multilayer perceptron is refused.

    Args:
        network: A model's `policy`.
        normalisers: The `VecNormalize` wrappers that scaled its observations in training.
    """
    if len(normalisers) > 1:
        raise InputError("a plan cannot hold more than one VecNormalize")
    if type(network) not in (ActorCriticPolicy, MaskableActorCriticPolicy, DQNPolicy):
        raise InputError(f"a plan cannot hold a {type(network).__name__}")
    if hasattr(network, "q_net"):
        extractor = network.q_net.features_extractor
        modules = list(network.q_net.q_net)
    else:
        extractor = network.pi_features_extractor
        modules = [*network.mlp_extractor.policy_net, network.action_net]
    # Linear layers and activations alternate.
    linear = modules[::2]
    activation = _activation_name(modules[1::2])
    if activation is None or type(extractor) is not FlattenExtractor:
        raise InputError(
            f"a plan can hold only a multilayer perceptron with one of {', '.join(ACTIVATIONS)}. "
            "Train any other network yourself, and pass the model to planners.evaluate or planners.bench"
        )
    check_finite(parameter for layer in linear for parameter in layer.parameters())
    layers = [(layer.weight.numpy(force=True), layer.bias.numpy(force=True)) for layer in linear]
    if normalisers:
        layers[0] = _folded(*layers[0], normalisers[0])
    return NetworkPolicy.from_layers(ranges, layers, activation)
