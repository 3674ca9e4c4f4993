"""The stochastic knapsack problem as a Gymnasium environment. Importing this registers its ids.

PYTEST_DONT_REWRITE keeps pytest from warning where a program has imported this package, which comes with a plugin.
"""

import gymnasium as gym

from skp_env.base.errors import InputError
from skp_env.catalog.families import generate
from skp_env.catalog.suites import suite
from skp_env.env import StochasticKnapsackEnv
from skp_env.formats import from_rows, load, save
from skp_env.problem.instance import Instance
from skp_env.problem.item import Item
from skp_env.problem.table import State
from skp_env.simulation.simulator import Simulator

__all__ = [
    "InputError",
    "Instance",
    "Item",
    "Simulator",
    "State",
    "StochasticKnapsackEnv",
    "from_rows",
    "generate",
    "load",
    "save",
    "suite",
]

gym.register(
    "StochasticKnapsack-v0",
    entry_point="skp_env.env:StochasticKnapsackEnv",
    vector_entry_point="skp_env.vector:StochasticKnapsackVectorEnv",
    # The env refuses a step before a reset itself, and the checkers run in its tests. Both wrappers would slow it.
    order_enforce=False,
    disable_env_checker=True,
)
gym.register(
    "StochasticKnapsackRandom-v0",
    entry_point="skp_env.random_env:StochasticKnapsackRandomEnv",
    vector_entry_point="skp_env.random_vector:StochasticKnapsackRandomVectorEnv",
)
