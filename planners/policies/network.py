"""A trained network, run by numpy."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from planners.policies.base import Policy, require, within
from skp_env.base.arrays import Array
from skp_env.problem.table import Ranges

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "Identity": lambda x: x,
    "Tanh": np.tanh,
    "ReLU": lambda x: np.maximum(x, 0),
    "LeakyReLU": lambda x: np.maximum(x, 0.01 * x),
    "ELU": lambda x: np.maximum(x, 0) + np.expm1(np.minimum(x, 0)),
    "Sigmoid": lambda x: (1 + np.tanh(x / 2)) / 2,
    "SiLU": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}
"""By their names in torch.nn. Plan files refer to them by position, so a new one goes at the end."""


def best_action(scores: Array, legal: Array) -> Array:
    """The highest in each row among the `legal` items, and stop if there is a score for it."""
    allowed = np.ones(scores.shape, bool)
    allowed[:, : legal.shape[1]] = legal
    return np.where(allowed, scores, -np.inf).argmax(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class NetworkPolicy(Policy):
    """Plays the legal action that a multilayer perceptron of the observation scores highest.

    `weights` holds each layer's (inputs + 1, outputs) matrix in turn, with the biases as its last row.
    """

    kind = "network"
    stops_itself = True
    widths: Array
    weights: Array
    activation: int

    @classmethod
    def from_layers(cls, ranges: Ranges, layers: Sequence[tuple[Array, Array]], activation: str) -> Self:
        """From the (outputs, inputs) matrix and the biases of each layer."""
        widths = np.array([len(ranges.names) + 1, *(len(biases) for _, biases in layers)])
        weights = np.concatenate([np.vstack([matrix.T, biases]).ravel() for matrix, biases in layers])
        return cls(ranges, np.arange(len(ranges.names)), widths, weights, list(ACTIVATIONS).index(activation))

    def _check(self) -> None:
        widths, count = self.widths, len(self.order)
        require(widths.ndim == 1 and len(widths) > 1 and within(widths, 1, 1 << 24), "list of layers")
        require(widths[0] == count + 1 and widths[-1] == self.ranges.actions, "list of layers")
        size = sum((inputs + 1) * outputs for inputs, outputs in pairwise(widths.tolist()))
        require(self.weights.shape == (size,) and np.isfinite(self.weights).all(), "list of weights")
        require(isinstance(self.activation, int) and 0 <= self.activation < len(ACTIVATIONS), "activation")

    def _layers(self) -> Iterator[Array]:
        end = 0
        for inputs, outputs in pairwise(self.widths.tolist()):
            start, end = end, end + (inputs + 1) * outputs
            yield self.weights[start:end].reshape(inputs + 1, outputs)

    def scores(self, observations: Array) -> Array:
        """Logits or Q-values. In double precision, where the size of the batch cannot tip a near tie."""
        signal, activate = observations, list(ACTIVATIONS.values())[self.activation]
        for depth, layer in enumerate(self._layers()):
            signal = (activate(signal) if depth else signal) @ layer[:-1].astype(float)
            signal += layer[-1]
        return signal

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        legal = self.ranges.legal(remaining, used) if masks is None else masks
        return best_action(self.scores(self.ranges.observe(remaining, used)), legal)
