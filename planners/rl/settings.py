"""The agents' settings, and how they are cut to a budget."""

from typing import Any

Settings = dict[str, Any]

ALGORITHMS = {
    "maskable-ppo": "sb3_contrib:MaskablePPO",
    "itemwise-ppo": "sb3_contrib:MaskablePPO",
    "ppo": "stable_baselines3:PPO",
    "dqn": "stable_baselines3:DQN",
    "a2c": "stable_baselines3:A2C",
}
"""The class that trains each of our agents."""

ITEMWISE = "itemwise-ppo"
ITEMWISE_SETTINGS = "sharpness", "pace", "optimism"
"""The settings of itemwise-ppo's network, which it takes as well as those of MaskablePPO."""

DEFAULT_SAMPLES = 100_000
"""The steps of training where the budget does not say."""

_BUFFER_BYTES = 500_000_000
"""The most memory for DQN's replay buffer. A smaller buffer forgets early steps sooner."""


def _by_budget(keys: str, *rows: tuple[float, ...]) -> dict[int, Settings]:
    """Read a table whose rows hold a budget, and then a value for each of the keys."""
    return {int(budget): dict(zip(keys.split(), values, strict=True)) for budget, *values in rows}


TUNED = {
    "maskable-ppo": _by_budget(
        "n_envs learning_rate ent_coef gae_lambda n_steps n_epochs batch_size",
        (1_000, 5, 0.006, 0.01, 0.8, 20, 4, 50),
        (10_000, 20, 0.006, 0.003, 0.95, 20, 10, 200),
        (100_000, 100, 0.002, 0.0, 0.5, 20, 4, 400),
    ),
    "itemwise-ppo": _by_budget(
        "n_envs learning_rate gae_lambda n_steps n_epochs batch_size max_grad_norm sharpness pace optimism",
        (1_000, 10, 0.01, 0.95, 10, 2, 100, 100.0, 8.0, 0.03, 0.7),
        (10_000, 40, 0.01, 0.95, 25, 5, 500, 100.0, 8.0, 0.07, 0.7),
        (100_000, 125, 0.01, 0.8, 20, 3, 1250, 100.0, 12.0, 0.17, 0.7),
    ),
    "ppo": _by_budget(
        "n_envs learning_rate ent_coef gae_lambda n_steps n_epochs batch_size",
        (1_000, 5, 0.003, 0.003, 0.8, 50, 10, 250),
        (10_000, 20, 0.003, 0.01, 0.95, 20, 4, 80),
        (100_000, 100, 0.002, 0.003, 0.95, 20, 10, 1000),
    ),
    "dqn": _by_budget(
        "n_envs learning_rate batch_size train_freq exploration_fraction exploration_final_eps target_update_interval",
        (1_000, 2, 0.003, 128, 1, 0.1, 0.01, 20),
        (10_000, 10, 0.003, 128, 1, 0.1, 0.05, 200),
        (100_000, 40, 0.001, 128, 1, 0.3, 0.05, 2000),
    ),
    "a2c": _by_budget(
        "n_envs learning_rate ent_coef gae_lambda n_steps normalize_advantage",
        (1_000, 2, 0.0007, 0.01, 0.5, 5, False),
        (10_000, 10, 0.005, 0.03, 0.5, 5, False),
        (100_000, 40, 0.002, 0.003, 0.8, 5, True),
    ),
}
"""The settings for each algorithm and budget. docs/reference/agents.md says how they were found."""


def tuned(algorithm: str, samples: int) -> Settings:
    """Return the settings that were tuned for the nearest budget, by ratio. The problem has no discount."""
    samples = max(samples, 1)
    nearest = min(TUNED[algorithm], key=lambda budget: max(budget / samples, samples / budget))
    return {"gamma": 1.0} | TUNED[algorithm][nearest]


def fit(algorithm: str, own: Settings, samples: int, items: int) -> tuple[Settings, int]:
    """Return the settings for one training, and its number of steps, which is a whole number of rollouts.

    Args:
        own: The user's settings, which override the tuned ones.
        samples: The budget. Rollouts are shortened to fit it.
        items: The number of items.
    """
    ours = tuned(algorithm, samples)
    if "n_steps" in own and "n_steps" in ours:
        # A long rollout of the user's, times our many envs, would leave room for hardly an update.
        envs_for_same_rollout = ours["n_envs"] * ours["n_steps"] // own["n_steps"]
        ours["n_envs"] = max(1, min(ours["n_envs"], envs_for_same_rollout))
    settings = ours | own
    # Two steps are the fewest whose advantages can be normalised.
    room = max(samples, 2)
    envs = min(settings["n_envs"], room)
    settings["n_envs"] = envs

    if algorithm == "dqn":
        # DQN keeps two observations of each step, in doubles. A buffer of the budget's size drops no step.
        bytes_per_step = 2 * 8 * (items + 1)
        buffer_size = min(room, _BUFFER_BYTES // bytes_per_step)
        return {"buffer_size": buffer_size} | settings, samples - samples % envs

    settings["n_steps"] = min(settings["n_steps"], room // envs)
    rollout = envs * settings["n_steps"]
    if "batch_size" in own:
        # A last minibatch of one has no standard deviation, which turns MaskablePPO's weights into NaN.
        while rollout % settings["batch_size"] == 1 and rollout > 1:
            settings["batch_size"] += 1
    elif "batch_size" in ours:
        # Our own size grows until it divides the rollout.
        settings["batch_size"] = min(ours["batch_size"], rollout)
        while rollout % settings["batch_size"]:
            settings["batch_size"] += 1
    return settings, samples - samples % rollout
