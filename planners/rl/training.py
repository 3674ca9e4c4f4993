"""Training one agent within a run's budget."""

import inspect
import pkgutil
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecMonitor, VecNormalize

from planners.evaluation.trained import Trained, normalisers, reads_features
from planners.plan import Plan
from planners.policies import Policy
from planners.rl.export import export
from planners.rl.isolation import isolated
from planners.rl.itemwise.agent import ItemwisePPO
from planners.rl.settings import ALGORITHMS, ITEMWISE, ITEMWISE_SETTINGS, Settings, fit
from planners.rl.vec_env import SB3VecEnv
from planners.run import Run
from skp_env import InputError, State
from skp_env.base.errors import check_keys, number, whole
from skp_env.base.streams import TRAINING, stream
from skp_env.problem.table import Ranges
from skp_env.simulation import cloning
from skp_env.vector import StochasticKnapsackVectorEnv

_TRACE_POINTS = 50
"""A plan's trace gets at least about this many points. More make the progress line livelier, and the plan larger."""

_FIRST_TRACE_GAP = 2000
"""Under a large budget the first points are about this many steps apart, so that progress shows soon."""

_RECENT_EPISODES = 200
"""The trace gives the mean of this many episodes. More make it steadier, and slower to show what was learnt."""

# The first optimiser makes torch load for seconds. Here that is part of no plan's budget.
torch.optim.SGD([torch.zeros(1)])


def check_settings(algorithm: str, settings: Settings) -> None:
    """Refuse a setting that the algorithm does not have, and convert those that we read ourselves in place."""
    parameters = inspect.signature(pkgutil.resolve_name(ALGORITHMS[algorithm])).parameters
    known = [key for key in parameters if key not in ("policy", "env") and not key.startswith("_")]
    own = ITEMWISE_SETTINGS if algorithm == ITEMWISE else ()
    check_keys(settings, [], ["n_envs", "callback", *known, *own])
    for key in settings.keys() & own:
        settings[key] = number(settings[key], key)
    for key in "n_envs", "n_steps", "batch_size":
        if key in settings:
            settings[key] = whole(settings[key], key, 1)


class _StopTraining(Exception):
    """This is raised inside a model's `learn` to end it."""


class _BudgetedEnvs(VecEnvWrapper):
    """A wrapper that counts the steps, refuses one beyond the budget, and reports the mean of the latest episodes."""

    def __init__(self, venv: VecEnv, run: Run) -> None:
        super().__init__(venv)
        self._run = run
        self._next_point = 0.0
        self._totals: deque[float] = deque(maxlen=_RECENT_EPISODES)

    def stop_if_halted(self, *_: Any) -> None:
        """End the training if the time is up, or the user has pressed Ctrl-C."""
        if self._run.halted():
            raise _StopTraining

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: Any) -> None:
        self.stop_if_halted()
        if self._run.samples_left < self.num_envs:
            raise _StopTraining
        self._run.steps += self.num_envs
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        run = self._run
        observations, rewards, ended, infos = self.venv.step_wait()
        self._totals.extend(info["episode"]["r"] for info in infos if "episode" in info)
        if self._totals and run.steps >= self._next_point:
            run.record(None, None, float(np.mean(self._totals)))
            gap = min(run.limit("samples") / _TRACE_POINTS, _FIRST_TRACE_GAP + run.steps / _TRACE_POINTS)
            self._next_point = run.steps + gap
        return observations, rewards, ended, infos


class _StartAt(gym.Wrapper):
    """A wrapper that begins every episode at one state."""

    def __init__(self, env: cloning.Env, state: State) -> None:
        super().__init__(env)
        self._state = state

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.env.reset(seed=seed, options={"state": self._state})


def _envs(run: Run, count: int, rng: np.random.Generator) -> VecEnv:
    """Return the native vector env, or clones of the user's env if that may differ from its instance."""
    instance = run.instance
    start = instance.table.state(run.remaining, run.used)
    if not cloning.changes(run.env):
        return SB3VecEnv(StochasticKnapsackVectorEnv(count, instance, start=start))
    cloning.probe(run.env)
    clones = [cloning.clone(run.env, own) for own in rng.spawn(count)]
    if run.used.any() or run.remaining < instance.table.capacity:
        clones = [_StartAt(clone, start) for clone in clones]
    return DummyVecEnv([partial(cloning.as_env, clone) for clone in clones])


def _scaled(envs: VecEnv) -> VecEnv:
    """Scale the rewards by what the agent has seen of them, and leave the observations as they are."""
    return VecNormalize(envs, norm_obs=False, gamma=1.0)


def _class_hiding_normaliser(algorithm: str) -> Any:
    """Return a subclass of the algorithm's class that hides our VecNormalize from callbacks.

    An EvalCallback that finds one demands another around the user's env, though only the rewards are scaled.
    """
    stock = pkgutil.resolve_name(ALGORITHMS[algorithm])
    return type(stock.__name__, (stock,), {"get_vec_normalize_env": lambda _: None})


def _build(algorithm: str, settings: Settings, ranges: Ranges, envs: VecEnv, seed: int) -> Any:
    """Make the untrained model of one of our agents."""
    arguments = {key: value for key, value in settings.items() if key not in ("n_envs", "callback")}
    network = dict(arguments.get("policy_kwargs") or {})
    if algorithm != "a2c" and not network.keys() & {"optimizer_class", "optimizer_kwargs"}:
        # This is the library's own Adam, with its own eps. Fusing makes one quick operation for all layers.
        network["optimizer_kwargs"] = {"fused": True, "eps": 1e-8 if algorithm == "dqn" else 1e-5}
    arguments = {"device": "cpu", "seed": seed} | arguments | {"policy_kwargs": network}
    try:
        if algorithm == ITEMWISE:
            network |= {key: arguments.pop(key) for key in ITEMWISE_SETTINGS}
            return ItemwisePPO(ranges, envs, **arguments)
        model = _class_hiding_normaliser(algorithm)("MlpPolicy", _scaled(envs), **arguments)
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"{algorithm} refuses its settings: {error}") from error
    # A network that cannot be kept is refused before the training, not after it.
    export(model.policy, ranges)
    return model


def _learn(
    run: Run, build: Callable[[VecEnv, int], Any], n_envs: int, steps: int, seed: int | None, callback: Any = None
) -> tuple[Any, str]:
    """Build and train a model. Return it, and a note on why the training ended.

    Args:
        build: A function from the envs and a seed to an untrained model.
    """
    ranges = _ranges(run)
    highest_cost = ranges.stakes.cost + ranges.stakes.rate * ranges.lengths.max()
    if max(ranges.reward_high.sum(), highest_cost) > np.finfo(np.float32).max.item():
        raise InputError(
            "the rewards or costs are too large for Stable-Baselines3, which keeps them in single precision"
        )
    rng = stream(None if seed is None else int(seed), TRAINING)
    envs = _BudgetedEnvs(VecMonitor(_envs(run, n_envs, rng)), run)
    with isolated():
        own_seed = int(rng.integers(2**31))
        set_random_seed(own_seed)
        envs.seed(own_seed)
        model = build(envs, own_seed)
        if not (model.verbose or model.tensorboard_log):
            # The default logger leaves a folder behind at each call.
            model.set_logger(Logger(None, []))
        if not ranges.legal(run.remaining, run.used).any():
            return model, "No item is legal."
        # Updates can take long, so the clock is also checked before each of them.
        hook = model.policy.optimizer.register_step_pre_hook(envs.stop_if_halted)
        with hook, suppress(_StopTraining), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Training and eval env are not of the same type")
            model.learn(steps, callback=callback)
    if run.steps + n_envs <= steps:
        return model, run.halted() or "A callback ended the training."
    return model, run.hit("samples")


def _ranges(run: Run) -> Ranges:
    """Return what an agent may know of the instance, which leaves out its probabilities."""
    return run.instance.table.ranges()


def train(run: Run, algorithm: str, seed: int | None, settings: Settings) -> Plan:
    """Train one of our agents, and return its plan."""
    settings, steps = fit(algorithm, settings, int(run.limit("samples")), len(run.used))
    run.settings |= settings
    build = partial(_build, algorithm, settings, _ranges(run))
    model, note = _learn(run, build, settings["n_envs"], steps, seed, settings.get("callback"))
    ranges = _ranges(run)
    with isolated():
        policy: Policy = model.frozen(ranges) if algorithm == ITEMWISE else export(model.policy, ranges)
    return run.finish(policy, note=note)


def train_own(run: Run, build: Callable[[VecEnv, int], Any], n_envs: int, seed: int | None) -> Plan:
    """Train the model that the user's function builds, and return its plan."""
    run.settings["n_envs"] = n_envs
    model, note = _learn(run, lambda envs, seed: build(_scaled(envs), seed), n_envs, int(run.limit("samples")), seed)
    if reads_features(model):
        raise InputError("the function must build on the envs that it is given. Train on the random env beforehand")
    # Steps on an env of the function's own count too.
    run.steps = max(run.steps, model.num_timesteps)
    return _plan_of_own_model(run, model, note)


def adopt(run: Run, model: Any) -> Plan:
    """Return the plan of a model that was trained beforehand. Those steps count as its samples."""
    run.steps = model.num_timesteps
    if run.budget.samples is not None and run.samples_left < 0:
        raise InputError(f"the model was trained for {run.steps:,} steps, over the budget of {run.budget.samples:,}")
    return _plan_of_own_model(run, model, "The model was trained beforehand.")


def _plan_of_own_model(run: Run, model: Any, note: str) -> Plan:
    """Finish with the user's model as the policy: as arrays if a plan can hold them, and else as it is."""
    names = inspect.signature(type(model)).parameters
    numbers = {key: value for key in names if isinstance(value := getattr(model, key, None), int | float)}
    run.settings = {"algorithm": type(model).__name__} | numbers | run.settings
    shown = run.true_table() if reads_features(model) else _ranges(run)
    policy: Any = Trained(model, shown, masked=True)
    policy.check_unwrapped()
    with suppress(InputError):
        policy = export(model.policy, _ranges(run), normalisers(model))
    return run.finish(policy, note=note)
