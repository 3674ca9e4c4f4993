"""From a Stable-Baselines3 network to arrays."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy

from planners.policies.network import ACTIVATIONS, NetworkPolicy
from skp_env import InputError
from skp_env.problem.table import Ranges


def export(network: Any, ranges: Ranges) -> NetworkPolicy:
    """The actor or the Q-network of a model's `policy`. Refuses one that is not a plain multilayer perceptron."""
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
    if not all(parameter.isfinite().all() for layer in linear for parameter in layer.parameters()):
        raise InputError("training diverged: the weights are not finite. Try a lower learning_rate")
    layers = [(layer.weight.numpy(force=True), layer.bias.numpy(force=True)) for layer in linear]
    return NetworkPolicy.from_layers(ranges, layers, activation)
