"""Train MaskablePPO on a new made-up instance in every episode, and score it on instances that it has never seen."""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize

import planners
from planners.bench.results.summary import bootstrap
from planners.registry import create
from planners.rl.isolation import isolated
from planners.rl.vec_env import SB3VecEnv
from skp_env.random_env import FEATURES, StochasticKnapsackRandomEnv

ENVS = 20
WIDTH = 32
RIVALS = "adaptive-greedy", "greedy", "random"
UNSEEN = 1_000_000
"""The first seed of the instances to score on. Training draws its own from the seed `seed`."""


class PerItem(torch.nn.Module):
    """Scores every item with the same weights, since an item's place in the list means nothing."""

    def __init__(self, items: int) -> None:
        super().__init__()
        self.latent_dim_pi = items
        self.latent_dim_vf = WIDTH
        linear = torch.nn.Linear
        tanh = torch.nn.Tanh
        self.item = torch.nn.Sequential(linear(len(FEATURES) + 1, WIDTH), tanh(), linear(WIDTH, WIDTH), tanh())
        self.actor = torch.nn.Sequential(linear(2 * WIDTH, WIDTH), tanh(), linear(WIDTH, 1))
        self.critic = torch.nn.Sequential(linear(WIDTH + 1, WIDTH), tanh())

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the logits, as [observations, items], and the critic's hidden layer."""
        count = self.latent_dim_pi
        left, used, features = observations.split([1, count, count * len(FEATURES)], dim=1)
        inputs = torch.cat([features.unflatten(1, (count, -1)), left[:, None].expand(-1, count, -1)], dim=2)
        items = self.item(4 * inputs - 2)
        unused = (items * (1 - used[..., None])).mean(dim=1)
        scores = self.actor(torch.cat([items, unused[:, None].expand_as(items)], dim=2))
        return scores[..., 0], self.critic(torch.cat([unused, left], dim=1))

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return self(observations)[0]

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self(observations)[1]


class PerItemPolicy(MaskableActorCriticPolicy):
    """MaskablePPO's policy with `PerItem` as its network, whose scores are the logits."""

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = PerItem(int(self.action_space.n))  # type: ignore[assignment, attr-defined]

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = torch.nn.Identity()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in {"items": 10, "steps": 100_000, "instances": 200, "seed": 0, "family": "near"}.items():
        parser.add_argument(f"--{flag}", type=type(default), default=default)
    options = parser.parse_args()

    env = StochasticKnapsackRandomEnv(options.items, options.family)
    shares: dict[str, list[float]] = {name: [] for name in ("maskable-ppo", *RIVALS)}
    with isolated():
        native = gym.make_vec("StochasticKnapsackRandom-v0", ENVS, items=options.items, family=options.family)
        envs = VecNormalize(SB3VecEnv(native), norm_obs=False, gamma=1.0)
        model = MaskablePPO(
            PerItemPolicy,
            envs,
            learning_rate=0.001,
            n_steps=50,
            batch_size=200,
            n_epochs=4,
            gamma=1.0,
            seed=options.seed,
            device="cpu",
        ).learn(options.steps)
        for seed in range(UNSEEN, UNSEEN + options.instances):
            env.reset(seed=seed)
            optimum = create("exact").plan(env.instance).upper or 1
            policies = model, *(create(name, seed).plan(env.instance).policy for name in RIVALS)
            for column, policy in zip(shares.values(), policies, strict=True):
                column.append(planners.evaluate(policy, env.instance).mean / optimum)

    print(f"{model.num_timesteps:,} steps of training; {options.instances} unseen instances of {options.items} items\n")
    print("| agent | mean share of v\\* | 95% interval over instances | worst |\n|---|---|---|---|")
    for name, column in shares.items():
        interval = "–".join(f"{end:.1%}" for end in bootstrap(column) if end is not None)
        print(f"| {name} | {np.mean(column):.1%} | {interval} | {min(column):.1%} |")


if __name__ == "__main__":
    main()
