"""The policies of trained agents, which numpy alone can run: a neural network, or a table of the scores that one gave.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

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
"""The activation functions, by their names in torch.nn. Plan files refer to them by position, so add at the end."""

_WIDEST_LAYER = 1 << 24
"""A layer with more units than this is taken as a sign of a damaged file."""


def best_action(scores: Array, legal: Array) -> Array:
    """Return `[states]`, the legal action with the highest score.

    Args:
        scores: `[states, actions]`. A column beyond the items is for stop, which is always legal.
        legal: `[states, items]`, which items may start.
    """
    allowed = np.ones(scores.shape, bool)
    allowed[:, : legal.shape[1]] = legal
    return np.where(allowed, scores, -np.inf).argmax(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class NetworkPolicy(Policy):
    """A policy that plays the legal action to which a multilayer perceptron gives the highest score.

    Attributes:
        widths: `[layers + 1]`, the length of the observation, and then the number of each layer's outputs.
        weights: Each layer's `[inputs + 1, outputs]` matrix in turn, flattened. Its last row holds the biases.
        activation: The position in `ACTIVATIONS` of the function between the layers.
    """

    kind = "network"
    stops_itself = True
    widths: Array
    weights: Array
    activation: int

    @classmethod
    def from_layers(cls, ranges: Ranges, layers: Sequence[tuple[Array, Array]], activation: str) -> Self:
        """Build the policy from each layer's `[outputs, inputs]` matrix and `[outputs]` biases, as torch holds them."""
        count = len(ranges.names)
        widths = [count + 1]
        weights = []
        for matrix, biases in layers:
            widths.append(len(biases))
            weights.append(np.vstack([matrix.T, biases]).ravel())
        return cls(
            ranges,
            order=np.arange(count),
            widths=np.array(widths),
            weights=np.concatenate(weights),
            activation=list(ACTIVATIONS).index(activation),
        )

    def _check(self) -> None:
        widths = self.widths
        require(widths.ndim == 1 and len(widths) > 1 and within(widths, 1, _WIDEST_LAYER), "list of layers")
        require(widths[0] == len(self.order) + 1 and widths[-1] == self.ranges.actions, "list of layers")
        size = sum((inputs + 1) * outputs for inputs, outputs in pairwise(widths.tolist()))
        require(self.weights.shape == (size,) and np.isfinite(self.weights).all(), "list of weights")
        require(isinstance(self.activation, int) and 0 <= self.activation < len(ACTIVATIONS), "activation")

    def _layers(self) -> Iterator[Array]:
        """Yield each layer's `[inputs + 1, outputs]` matrix."""
        start = 0
        for inputs, outputs in pairwise(self.widths.tolist()):
            end = start + (inputs + 1) * outputs
            yield self.weights[start:end].reshape(inputs + 1, outputs)
            start = end

    def scores(self, observations: Array) -> Array:
        """Return `[states, actions]`, the logits or Q-values.

        They are computed in double precision, so that the size of the batch cannot tip a near tie.
        """
        activate = list(ACTIVATIONS.values())[self.activation]
        signal = observations
        for depth, layer in enumerate(self._layers()):
            if depth > 0:
                signal = activate(signal)
            signal = signal @ layer[:-1].astype(float)
            signal += layer[-1]
        return signal

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        scores = self.scores(self.ranges.observe(remaining, used))
        return best_action(scores, self._legal(remaining, used, masks))


@dataclass(frozen=True, eq=False, repr=False)
class ItemwisePolicy(Policy):
    """A policy that plays the legal action with the highest score in a table, at the capacity that is left.

    Attributes:
        levels: `[levels]`, capacities in ticks, rising from 0.
        scores: `[levels, actions]`. Row k holds from `levels[k]` up to the next level.
    """

    kind = "itemwise"
    stops_itself = True
    levels: Array
    scores: Array

    def _check(self) -> None:
        levels = self.levels
        require(levels.ndim == 1 and levels.dtype.kind == "i" and len(levels), "list of levels")
        require(levels[0] == 0 and (np.diff(levels) > 0).all(), "list of levels")
        require(self.scores.shape == (len(levels), self.ranges.actions) and np.isfinite(self.scores).all(), "table")

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        level = np.searchsorted(self.levels, remaining, side="right") - 1
        return best_action(self.scores[level], self._legal(remaining, used, masks))
