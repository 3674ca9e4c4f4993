"""The optimal value of every state and action.

A tick is the unit in which all of an instance's sizes are whole numbers. A model counts in grains, each of which is a
fixed number of ticks. An instance has stakes if it says what an overrun costs or pays, or sets `max_overrun`. A policy
may then stop early.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from planners.evaluation import backup
from planners.exact import dense, kernels
from planners.exact.solution import grouped
from planners.problem import Arrays, Model, Problem
from planners.run import Run
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.base.errors import positive, quoted
from skp_env.problem.instance import OPTIONS

_ROWS_AT_ONCE = 1 << 12
"""This many rows are solved in one call of the kernel. Ctrl-C is heard only between calls."""


class Oracle:
    """An oracle for the exact values, action values and regrets, for one observation of `env` or a batch.

    It solves every state beforehand, and refuses at once an instance whose table would take more than `max_gb`.
    An observation does not show that its episode has ended, so it is always read as one that goes on.
    """

    def __init__(self, env: Any, *, max_gb: float = 1.8) -> None:
        run = Run("Oracle", {}, env, None, None, supports=set(OPTIONS))
        if run.instance.max_overrun is not None:
            raise InputError(
                "Oracle cannot take max_overrun: a limit on a whole episode's risk gives a single state no value. "
                "Use overrun_cost instead, as the priced_instance of a plan does"
            )
        self._table = run.true_table()
        self._most_bytes = 1e9 * positive(max_gb, "max_gb")
        self._problem = Problem.at(self._table.ranges(), run.remaining, run.used)
        self._solved = {self._problem.slack: self._solve(self._problem.slack)}

    def _solve(self, slack: int) -> "_ValueTable":
        """Solve the states whose capacity is `slack` ticks more than a whole number of grains."""
        sizes = self._table.spans(self._problem.items)
        model = replace(self._problem, slack=slack).with_model(
            self._table.probabilities[sizes], self._table.gains[sizes]
        )
        return _ValueTable(*grouped(model), self._most_bytes)

    def _values(self, slack: int) -> "_ValueTable":
        """Return the table for the states with `slack` ticks over from a whole number of grains.

        All states of an episode from the start have the same slack. Beside its table, only the latest other is kept.
        """
        if slack not in self._solved:
            self._solved = {self._problem.slack: self._solved[self._problem.slack]}
            self._solved[slack] = self._solve(slack)
        return self._solved[slack]

    def q_values(self, observation: Any) -> Array:
        """Return, for each action, the expected reward to come if it is played and all later ones are optimal.

        It is -inf where the action is masked, and 0 for stop.
        """
        remaining, used = self._table.decode(observation)
        grains, slacks = np.divmod(remaining, self._problem.step)
        if not self._table.stops:
            # Without stakes, what is over from a whole grain is of no use.
            slacks[:] = self._problem.slack
        q = np.zeros((len(used), self._table.actions))
        for slack in np.unique(slacks).tolist():
            self._values(slack).fill(q, np.flatnonzero(slacks == slack), grains, used)
        q[~self._table.masks(remaining, used)] = -np.inf
        return q.reshape(*np.shape(observation)[:-1], self._table.actions)

    def value(self, observation: Any) -> Any:
        """Return the most that any policy can expect from here on. It is 0 where no item is legal."""
        return self.q_values(observation).max(axis=-1, initial=0)

    def regret(self, observation: Any, action: Any) -> Any:
        """Return the state's value less the action's. A masked action ends the episode, and so gives up all."""
        q = self.q_values(observation)
        actions = np.asarray(action)
        last = q.shape[-1] - 1
        shape = q.shape[:-1]
        if (
            actions.size != math.prod(shape)
            or actions.dtype.kind not in "iu"
            or ((actions < 0) | (actions > last)).any()
        ):
            raise InputError(f"give an action from 0 to {last} for each observation, not {quoted(action)}")
        chosen = np.take_along_axis(q, actions.reshape(*shape, 1), -1)[..., 0]
        return q.max(axis=-1, initial=0) - np.where(chosen > -np.inf, chosen, 0)


class _ValueTable:
    """The dense table of `Exact`, with the values of all its rows kept."""

    def __init__(self, model: Model, starts: Array, most_bytes: float) -> None:
        grains = model.capacity + 1
        radixes = np.diff(starts) + 1
        rows = dense.cost(model, starts).grains / grains
        if (need := rows * (8 * kernels.padded(grains) + grains + 16)) > most_bytes:
            memory = f"about {need / 1e9:.3g} GB" if math.isfinite(need) else "more memory than any machine has"
            raise InputError(
                f"an Oracle for {model.count:,} items and {grains:,} capacities is too large: it needs {memory}, "
                f"and max_gb is {most_bytes / 1e9:g}. Use fewer items, or a coarser resolution"
            )
        self._model = model
        slots = np.arange(radixes.prod())
        # Using an item adds its stride to the number of the row.
        self._strides = np.repeat(np.cumprod(radixes) // radixes, radixes - 1)
        values = kernels.value_rows(len(slots), grains)
        work = kernels.scratch(grains)
        actions = np.zeros((len(slots), grains), dense.code_type(model))
        # A row depends only on later ones, so they are solved from the last.
        for falling in np.array_split(slots[::-1].copy(), len(slots) // _ROWS_AT_ONCE + 1):
            kernels.sweep_groups(model.arrays, starts, False, falling, slots, values, values, actions, work)
        self._values = values.reshape(len(slots) + 1, -1)[1:]

    def fill(self, q: Array, states: Array, grains: Array, used: Array) -> None:
        """Write the action values of some states of a batch.

        Args:
            q: [batch, actions] Receives the values.
            states: The indices of those states in the batch.
            grains: [batch] The capacity that is left.
            used: [batch, items] Whether each item is used.
        """
        _back_up(self._model.arrays, self._model.items, self._strides, self._values, states, grains, used, q)


@kernel
def _back_up(
    model: Arrays, items: Array, strides: Array, values: Array, states: Array, grains: Array, used: Array, q: Array
) -> None:
    """Add to q[state, item] the value of each unused item."""
    for state in states:
        b = grains[state]
        row = 0
        for k in range(len(items)):
            row += strides[k] * used[state, items[k]]
        for k in range(len(items)):
            if not used[state, items[k]]:
                backup.add_row(model, k, values[row + strides[k]], b, q[state, items[k] : items[k] + 1])
