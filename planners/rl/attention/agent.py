"""A trained `ItemTransformer` behind the Planner protocol."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from planners.plan import Budget, Plan
from planners.registry import PLANNERS
from planners.rl.attention.network import ItemTransformer
from planners.rl.attention.states import States
from planners.run import Run
from skp_env import InputError, State
from skp_env.base.arrays import Array
from skp_env.problem.features import Features, ObservationLayout
from skp_env.problem.table import Table


class AttentionPolicy:
    """Plays the item that the network scores highest, with no search, and stops when no item pays."""

    def __init__(self, network: ItemTransformer, table: Table) -> None:
        self._network = network
        self._table = table
        self._layout = ObservationLayout(len(table.names), network.max_sizes)
        self._features = Features(table, self._layout)

    def predict(self, observation: Any, **_ignored: Any) -> tuple[Array, None]:
        """Return the action for one observation of the fixed env or for a batch, as Stable-Baselines3 does."""
        observations = np.atleast_2d(np.asarray(observation, float))
        states = States.of(self._features.added_to(observations), self._layout)
        with torch.no_grad():
            items = self._network(states)[0].argmax(-1).numpy()
        if self._table.stops:
            otherwise = np.full(len(items), self._layout.items)
        else:
            otherwise = self._table.masks(*self._table.decode(observations)).argmax(axis=1)
        actions = np.where((states.gains_now() > 0).any(-1).numpy(), items, otherwise)
        return actions.reshape(np.shape(observation)[:-1]), None


@dataclass(frozen=True)
class AttentionAgent:
    """A planner that plays a trained network. It is told the true model, and neither draws nor solves anything."""

    network: ItemTransformer

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Return the network as a policy for the env's instance. Such a plan cannot be saved."""
        run = Run("attention", {}, env, state, budget, supports=PLANNERS["ppo"].supports)
        table = run.true_table()
        if table.counts.max() > self.network.max_sizes:
            raise InputError(
                f"this network is shown at most {self.network.max_sizes} sizes of an item, "
                f"and here one has {table.counts.max()}"
            )
        policy: Any = AttentionPolicy(self.network, table)
        return run.finish(policy)
