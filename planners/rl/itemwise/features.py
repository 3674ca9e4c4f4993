"""The network's inputs. All are ratios, so the units of size and reward do not matter.

A *level* is one of the capacities at which the items are described. An item's *index* is a score by which it could be
ranked, like the reward per size of the greedy rule.
"""

from typing import NamedTuple

import numpy as np

from planners.rl.itemwise.experience import ItemStatistics
from skp_env.base.arrays import Array

COUNT = 9
"""The number of features of one item at one level."""

CAUTION = 15
"""The weight of risk in the starting index, where an overrun would forfeit items that may have size 0.

More makes the agent shun such risks. Any value from 5 to 60 does about as well.
"""

_LEAST_SIZE = 0.02
"""This many typical sizes are added to each mean size, so that an item whose sizes were all 0 has a finite ratio."""


class RankedItems(NamedTuple):
    """The items by falling ratio of reward to cost. The cost is a share of the capacity, or the risk of an overrun.

    Attributes:
        order, rewards, costs: [items], all in that order.
    """

    order: Array
    rewards: Array
    costs: Array

    @classmethod
    def by_ratio(cls, rewards: Array, costs: Array) -> "RankedItems":
        """Rank the items. Costs are kept strictly between 0 and 1, since the critic divides by cost and by 1 − cost."""
        rewards = np.maximum(rewards, 0)
        costs = costs.clip(1e-9, 1 - 1e-6)
        order = np.argsort(-rewards / costs, kind="stable")
        return cls(order, rewards[order], costs[order])


class NetworkInputs(NamedTuple):
    """All that the network reads. Rewards are in units of a typical item's, and sizes are shares of the capacity.

    Attributes:
        start: [levels, items]. The index that the actor starts from: reward per cost, with the reward's sign.
        features: [levels, items, COUNT].
        filling: The items by reward per size, as they would fill the capacity.
        gambling: The items by reward per risk when no capacity is left. Only sizes of 0 then pay.
    """

    start: Array
    features: Array
    filling: RankedItems
    gambling: RankedItems


def typical_reward(statistics: ItemStatistics) -> float:
    """Return the mean of the items' absolute rewards in an empty knapsack. It is 0 until some item has paid."""
    return float(np.abs(statistics.reward[-1]).mean())


def inputs(statistics: ItemStatistics, optimism: float) -> NetworkInputs:
    """Return the network's inputs. An item that was drawn n times seems better by the share `optimism` / √n."""
    reward = statistics.reward / (typical_reward(statistics) or 1)
    risk = statistics.risk
    filling = RankedItems.by_ratio(reward[-1], statistics.taken[-1])
    gambling = RankedItems.by_ratio(reward[0], risk[0])
    # An overrun forfeits what the items would still pay with no capacity left.
    chance_to_reach = np.cumprod(np.append(1, 1 - gambling.costs[:-1]))
    at_stake = chance_to_reach @ gambling.rewards

    reward = reward + optimism * np.abs(reward) / np.sqrt(statistics.draws + 0.1)
    typical_size = statistics.taken[-1].mean() or 1
    room = statistics.levels[:, None] / statistics.levels[-1] / typical_size + _LEAST_SIZE
    taken = statistics.taken / typical_size + _LEAST_SIZE * np.minimum(room, 1)
    spread = statistics.spread / typical_size
    ratio = np.arcsinh(4 * reward / taken)
    # The numbers and the squashing functions only bring each feature to a range of about 1.
    columns = (
        ratio[-1] - ratio,  # How much lower the ratio is than in an empty knapsack.
        np.log1p(3 * risk / taken),  # Risk per size.
        np.log1p(30 * risk / taken) / 2,  # The same, on a scale that shows small risks.
        np.arcsinh(4 * reward) - 2,
        np.tanh(5 * risk),
        2 * taken / room,
        2 * spread / room,
        spread / taken - 1,
        np.log(room) / 2,
    )
    index = reward / np.sqrt(taken * (taken + CAUTION * at_stake * risk))
    return NetworkInputs(index, np.stack(np.broadcast_arrays(*columns), axis=-1), filling, gambling)
