"""The agents' settings, and how they are cut to a budget."""

from typing import Any

Settings = dict[str, Any]

ALGORITHMS = {
    "maskable-ppo": "sb3_contrib:MaskablePPO",
    "ppo": "stable_baselines3:PPO",
    "dqn": "stable_baselines3:DQN",
    "a2c": "stable_baselines3:A2C",
}

DEFAULT_SAMPLES = 100_000

TUNED: dict[str, dict[int, Settings]] = {name: {1000: {"n_envs": 8}} for name in ALGORITHMS}
"""For each algorithm and budget, the winner in scripts/tune_rl.py."""


def tuned(algorithm: str, samples: int) -> Settings:
    """The settings that were tuned for the nearest budget, by ratio. The problem has no discount."""
    samples = max(samples, 1)
    nearest = min(TUNED[algorithm], key=lambda budget: max(budget / samples, samples / budget))
    return {"gamma": 1.0} | TUNED[algorithm][nearest]


def fit(settings: Settings, samples: int) -> tuple[Settings, int]:
    """Settings whose rollout fits in `samples`, and the steps in whole rollouts, which is what `learn` takes."""
    settings = dict(settings)
    # Two steps are the fewest whose advantages can be normalised.
    room = max(samples, 2)
    envs = settings["n_envs"] = min(settings["n_envs"], room)
    settings["n_steps"] = min(settings["n_steps"], room // envs)
    rollout = envs * settings["n_steps"]
    if "batch_size" in settings:
        batch = min(settings["batch_size"], rollout)
        # A last minibatch of one has no standard deviation, which turns MaskablePPO's weights into NaN.
        while rollout % batch == 1:
            batch += 1
        settings["batch_size"] = batch
    return settings, samples - samples % rollout
