"""MaskablePPO with an Experience that its own steps feed."""

from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from planners.policies.itemwise import ItemwisePolicy
from planners.rl.export import check_finite
from planners.rl.itemwise.experience import Experience
from planners.rl.itemwise.network import ItemwiseNetwork
from skp_env.base.arrays import Array
from skp_env.problem.table import Ranges


class _Recorder(VecEnvWrapper):
    """Notes each step's item, size and reward, and passes the reward on in the critic's unit."""

    def __init__(self, venv: VecEnv, experience: Experience, per_unit: float) -> None:
        super().__init__(venv)
        self._experience, self._per_unit = experience, per_unit
        self.reward_unit = 0.0

    def _note_capacity(self, observations: Any) -> Array:
        self._left = np.rint(observations[:, 0] * self._experience.capacity)
        return observations

    def reset(self) -> Array:
        return self._note_capacity(self.venv.reset())

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        items, sizes = (np.array([info[key] for info in infos]) for key in ("item", "size"))
        steps = np.array([items, np.rint(sizes * self._per_unit), self._left, rewards])
        self._experience.add(steps[:, items < self._experience.items])
        # Until the unit is known, a reward of any size could wreck the optimiser's moments.
        return self._note_capacity(observations), rewards / (self.reward_unit or np.inf), ended, infos


class ItemwisePPO(MaskablePPO):
    """The learning is MaskablePPO's own. A `learning_rate` that is a number falls to 0 over the training.

    Of `ranges` it reads the number of items and the capacity, and the scale of ticks on which both are counted.
    """

    policy: ItemwiseNetwork

    def __init__(self, ranges: Ranges, envs: VecEnv, learning_rate: Any, policy_kwargs: Any, **settings: Any) -> None:
        experience = Experience(len(ranges.names), ranges.capacity)
        super().__init__(
            ItemwiseNetwork,
            _Recorder(envs, experience, ranges.per_unit),
            learning_rate if callable(learning_rate) else LinearSchedule(learning_rate, 0, 1),
            policy_kwargs=policy_kwargs | {"experience": experience},
            **settings,
        )

    def collect_rollouts(self, env: Any, *args: Any, **kwargs: Any) -> bool:
        self.policy.mlp_extractor.refresh()
        env.reward_unit = self.policy.mlp_extractor.reward_unit
        return super().collect_rollouts(env, *args, **kwargs)

    def frozen(self, ranges: Ranges) -> ItemwisePolicy:
        """The network's scores on all that the agent has seen, without the optimism that made it explore."""
        scorer = self.policy.mlp_extractor
        scorer.refresh(exploring=False)
        scores = scorer.scores()
        check_finite([scores])
        return ItemwisePolicy(ranges, np.arange(len(ranges.names)), scorer.levels, scores.numpy(force=True))
