"""The network's inputs. All are ratios, so the units of size and reward do not matter."""

from typing import NamedTuple

import numpy as np

from planners.rl.itemwise.experience import Outlook
from skp_env.base.arrays import Array

COUNT = 9

CAUTION = 15
"""How much the starting index shuns a risk that would forfeit the last gambles. Any from 5 to 60 did about as well."""

_LEAST_SIZE = 0.02
"""Added to each mean size, in typical sizes, so that an item which has always been free has a finite ratio."""


class Queue(NamedTuple):
    """The items in an order, with the reward of each and what it costs: capacity, or the risk of ending the episode."""

    order: Array
    rewards: Array
    costs: Array

    @classmethod
    def by_ratio(cls, rewards: Array, costs: Array) -> "Queue":
        rewards, costs = np.maximum(rewards, 0), costs.clip(1e-9, 1 - 1e-6)
        order = np.argsort(-rewards / costs, kind="stable")
        return cls(order, rewards[order], costs[order])


class Inputs(NamedTuple):
    """With rewards in units of a typical item's, and sizes as shares of the capacity.

    Attributes:
        start: For each level and item, the index that the actor starts from: reward per cost, with the reward's sign.
        features: COUNT numbers for each level and item.
        filling: The items by reward per size, as they would fill the capacity.
        gambling: The items by reward per risk when no capacity is left. Only sizes of 0 then pay.
    """

    start: Array
    features: Array
    filling: Queue
    gambling: Queue


def typical_reward(outlook: Outlook) -> float:
    """0 until some item has paid."""
    return float(np.abs(outlook.reward[-1]).mean())


def inputs(outlook: Outlook, optimism: float) -> Inputs:
    """With `optimism`, an item that was drawn n times seems better to the actor by that share over √n."""
    reward, risk = outlook.reward / (typical_reward(outlook) or 1), outlook.risk
    filling, gambling = Queue.by_ratio(reward[-1], outlook.taken[-1]), Queue.by_ratio(reward[0], risk[0])
    at_stake = np.cumprod(np.append(1, 1 - gambling.costs[:-1])) @ gambling.rewards

    reward = reward + optimism * np.abs(reward) / np.sqrt(outlook.draws + 0.1)
    typical_size = outlook.taken[-1].mean() or 1
    room = outlook.levels[:, None] / outlook.levels[-1] / typical_size + _LEAST_SIZE
    taken = outlook.taken / typical_size + _LEAST_SIZE * np.minimum(room, 1)
    spread = outlook.spread / typical_size
    ratio = np.arcsinh(4 * reward / taken)
    columns = (
        ratio[-1] - ratio,
        np.log1p(3 * risk / taken),
        np.log1p(30 * risk / taken) / 2,
        np.arcsinh(4 * reward) - 2,
        np.tanh(5 * risk),
        2 * taken / room,
        2 * spread / room,
        spread / taken - 1,
        np.log(room) / 2,
    )
    index = reward / np.sqrt(taken * (taken + CAUTION * at_stake * risk))
    return Inputs(index, np.stack(np.broadcast_arrays(*columns), axis=-1), filling, gambling)
