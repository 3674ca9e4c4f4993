"""The agent: MaskablePPO, which also records its own steps in an `Experience`."""

from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from planners.policies.network import ItemwisePolicy
from planners.rl.export import check_finite
from planners.rl.itemwise.experience import Experience
from planners.rl.itemwise.network import ItemwiseNetwork
from skp_env.base.arrays import Array
from skp_env.problem.table import Ranges


class _StepRecorder(VecEnvWrapper):
    """A wrapper that records each step's item, size and reward, and divides the reward by `reward_unit`."""

    def __init__(self, venv: VecEnv, experience: Experience, per_unit: float) -> None:
        super().__init__(venv)
        self._experience = experience
        self._per_unit = per_unit
        self.reward_unit = 0.0

    def _note_capacity(self, observations: Any) -> Array:
        self._left = np.rint(observations[:, 0] * self._experience.capacity)
        return observations

    def reset(self) -> Array:
        return self._note_capacity(self.venv.reset())

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        items = np.array([info["item"] for info in infos])
        sizes = np.array([info["size"] for info in infos])
        steps = np.array([items, np.rint(sizes * self._per_unit), self._left, rewards])
        # The action that stops is no item, and is not recorded.
        self._experience.add(steps[:, items < self._experience.items])
        # Until the unit is known, a reward of any size could wreck the optimiser's moments. So it counts as 0.
        scaled_rewards = rewards / (self.reward_unit or np.inf)
        return self._note_capacity(observations), scaled_rewards, ended, infos


class ItemwisePPO(MaskablePPO):
    """MaskablePPO with an `ItemwiseNetwork`. Its loss and its updates are unchanged.

    A `learning_rate` that is a number falls to 0 over the training.

    Of `ranges` it reads the number of items and the capacity, and the scale of ticks on which both are counted.
    """

    policy: ItemwiseNetwork

    def __init__(self, ranges: Ranges, envs: VecEnv, learning_rate: Any, policy_kwargs: Any, **settings: Any) -> None:
        experience = Experience(len(ranges.names), ranges.capacity)
        super().__init__(
            ItemwiseNetwork,
            _StepRecorder(envs, experience, ranges.per_unit),
            learning_rate if callable(learning_rate) else LinearSchedule(learning_rate, 0, 1),
            policy_kwargs=policy_kwargs | {"experience": experience},
            **settings,
        )

    def collect_rollouts(self, env: Any, *args: Any, **kwargs: Any) -> bool:
        """Bring the statistics up to date, and then collect a rollout as MaskablePPO does."""
        self.policy.mlp_extractor.refresh()
        env.reward_unit = self.policy.mlp_extractor.reward_unit
        return super().collect_rollouts(env, *args, **kwargs)

    def frozen(self, ranges: Ranges) -> ItemwisePolicy:
        """Return the policy: the network's scores on all that the agent has seen, without its bonus for exploring."""
        scorer = self.policy.mlp_extractor
        scorer.refresh(exploring=False)
        scores = scorer.scores()
        check_finite([scores])
        return ItemwisePolicy(ranges, np.arange(len(ranges.names)), scorer.levels, scores.numpy(force=True))
