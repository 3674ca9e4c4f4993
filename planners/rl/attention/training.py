"""Training an `ItemTransformer` on a list of instances.

The agent plays episodes of the random env. A teacher gives every state that it meets a value for each item, and the
network learns to prefer the best of those items and to predict its value. There are two teachers:

- "itself" is fitted value iteration. An item's value is what it pays at once, plus the network's own estimate of the
  states that follow, weighted by the chances in the observation. No instance is ever solved.
- "oracle" is imitation with DAgger: the values are the exact ones of `planners.Oracle`.
"""

import time
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor
from torch.nn import functional

from planners.exact.oracle import Oracle
from planners.rl.attention.agent import AttentionAgent
from planners.rl.attention.network import ItemTransformer
from planners.rl.attention.states import States
from skp_env import InputError, Instance
from skp_env.base.arrays import Array
from skp_env.base.errors import number, quoted
from skp_env.problem.features import INSTANCE_DETAILS
from skp_env.random_vector import StochasticKnapsackRandomVectorEnv

Teacher = Literal["itself", "oracle"]

_ENVS = 128
_BATCH = 128
_UPDATES = 3
"""Batches are learned from this many times for each step of all envs. More saves labels, and uses staler ones."""

_MEMORY = 16_384
"""This many of the latest states are kept to learn from."""

_LEARNING_RATE = 3e-3
_WARM_UP = 0.02
"""The learning rate rises over this share of the time, and then falls evenly to 0."""

_EXPLORATION = 0.2
"""The share of steps that play a random item that pays. The values after poor choices must be learned too."""

_TEMPERATURE = 0.02
"""An item that is worse by this share of the highest reward is to be chosen e times less often."""

_VALUE_WEIGHT = 10.0
_REGRET_WEIGHT = 10.0
"""The weights of the squared error of the value, and of the policy's expected regret, beside the cross-entropy."""


class Training(NamedTuple):
    """A trained agent, with the env steps and the processor seconds that it took."""

    agent: AttentionAgent
    steps: int
    cpu_seconds: float


def train(
    instances: Sequence[Instance],
    cpu_seconds: float,
    teacher: Teacher = "itself",
    seed: int = 0,
    *,
    clock: Callable[[], float] = time.process_time,
    report: Callable[[Training], object] = lambda training: None,
    **shape: int,
) -> Training:
    """Train an agent on instances with finitely many sizes.

    Args:
        instances: Each episode is on one of these. All must have stakes, or none.
        cpu_seconds: How long to train by `clock`, which by default counts all threads of this process.
        teacher: Where the values of the items come from.
        seed: It fixes the first weights and the draws. How many steps fit in the time still varies.
        report: Called with the agent so far after each tenth of the time.
        shape: The `width`, `layers` and `heads` of the network.
    """
    if teacher not in ("itself", "oracle"):
        raise InputError(f"the teacher is 'itself' or 'oracle', not {quoted(teacher)}")
    cpu_seconds = number(cpu_seconds, "cpu_seconds")
    began = clock()
    envs = StochasticKnapsackRandomVectorEnv(
        _ENVS, instances=instances, observation="full", autoreset_mode=AutoresetMode.SAME_STEP
    )
    generator = torch.Generator().manual_seed(seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = ItemTransformer(envs.layout.max_sizes, **shape)
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), fused=True)
    oracles = _OracleTeacher(envs)

    observations, _ = envs.reset(seed=seed)
    memory = _Memory(States.of(observations, envs.layout))
    steps = 0
    reported = 0
    while (spent := clock() - began) < cpu_seconds:
        done = spent / cpu_seconds
        states = States.of(observations, envs.layout)
        with torch.no_grad():
            values = oracles.item_values(observations) if teacher == "oracle" else backed_up_values(network, states)
            actions = _explore(network, states, generator)
        memory.add(states, values)
        observations = envs.step(actions.clamp(max=envs.action_space.nvec[0] - 1).numpy())[0]  # type: ignore[attr-defined]
        steps += _ENVS

        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(done / _WARM_UP + 0.01, 1 - done)
        for _ in range(_UPDATES):
            optimiser.zero_grad()
            _loss(network, *memory.sample(generator)).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
        if int(10 * done) > reported:
            reported = int(10 * done)
            report(Training(AttentionAgent(network), steps, clock() - began))
    return Training(AttentionAgent(network), steps, clock() - began)


def backed_up_values(network: Callable[[States], tuple[Tensor, Tensor]], states: States) -> Tensor:
    """Return `[B, K]`, each item's gain plus the mean of the network's values after it. It is 0 if it does not pay."""
    following, indices = states.successors()
    later = torch.zeros_like(states.chances)
    going_on = (following.gains_now() > 0).any(-1).nonzero()[:, 0]
    if len(going_on):
        later[tuple(index[going_on] for index in indices)] = network(following.select(going_on))[1]
    return states.gains_now() + (states.chances * later).sum(-1)


class _OracleTeacher:
    """Gives exact values for the states of a vector env. Each instance is solved when it first comes up."""

    def __init__(self, envs: StochasticKnapsackRandomVectorEnv) -> None:
        self._envs = envs
        self._oracles: dict[int, Oracle] = {}

    def item_values(self, observations: Array) -> Tensor:
        """Return `[B, K]`, the value of each item in the observation's scale, or 0 if that is more."""
        layout = self._envs.layout
        values = np.zeros((len(observations), layout.items))
        for env, observation in enumerate(observations):
            instance = self._envs.instance_of(env)
            if id(instance) not in self._oracles:
                self._oracles[id(instance)] = Oracle(instance)
            count = len(instance.items)
            values[env, :count] = self._oracles[id(instance)].q_values(observation[: 1 + count])[:count]
        scales = 1 / layout.split(observations).instance[:, INSTANCE_DETAILS.index("reward scale")] - 1
        return torch.as_tensor(values.clip(0) / scales[:, None], dtype=torch.float32)


class _Memory:
    """The latest states, each with the teacher's values of its items. `example` gives their shapes."""

    def __init__(self, example: States) -> None:
        self._states = example.select(torch.zeros(_MEMORY, dtype=torch.int64))
        self._values = torch.zeros(self._states.needs.shape)
        self._added = 0

    def add(self, states: States, values: Tensor) -> None:
        """Keep those of the states in which some item pays, in place of the oldest."""
        useful = (states.gains_now() > 0).any(-1)
        rows = (self._added + torch.arange(int(useful.sum()))) % _MEMORY
        for kept, new in zip((*self._states, self._values), (*states, values), strict=True):
            kept[rows] = new[useful]
        self._added += len(rows)

    def sample(self, generator: torch.Generator) -> tuple[States, Tensor]:
        """Return a random batch of states, with their values."""
        rows = torch.randint(min(max(self._added, 1), _MEMORY), (_BATCH,), generator=generator)
        return self._states.select(rows), self._values[rows]


def _explore(network: ItemTransformer, states: States, generator: torch.Generator) -> Tensor:
    """Draw an item that pays for each state, mostly as the network prefers. If none pays, the action is K."""
    paying = states.gains_now() > 0
    uniform = paying / paying.sum(-1, keepdim=True).clamp(min=1)
    chances = (1 - _EXPLORATION) * network(states)[0].softmax(-1) + _EXPLORATION * uniform
    items = torch.multinomial(chances, 1, generator=generator)[:, 0]
    return torch.where(paying.any(-1), items, paying.shape[1])


def _loss(network: ItemTransformer, states: States, item_values: Tensor) -> Tensor:
    logits, values = network(states)
    paying = states.gains_now() > 0
    best = item_values.amax(-1)
    regrets = best[:, None] - item_values
    wanted = (-regrets / _TEMPERATURE).masked_fill(~paying, -1e4).softmax(-1)
    expected_regret = (logits.softmax(-1) * regrets).sum(-1).mean()
    value_error = functional.mse_loss(values, best)
    return functional.cross_entropy(logits, wanted) + _REGRET_WEIGHT * expected_regret + _VALUE_WEIGHT * value_error
