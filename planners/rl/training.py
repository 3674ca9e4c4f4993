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
from skp_env.problem.table import Ranges
from skp_env.simulation import cloning
from skp_env.vector import StochasticKnapsackVectorEnv

_STREAM = 0x5B3
"""Sets the training draws apart from those of an env, a simulator or an evaluation with the same seed."""

_TRACE_POINTS = 50

# The first optimiser makes torch load for seconds. Here that is part of no plan's budget.
torch.optim.SGD([torch.zeros(1)])


def check_settings(algorithm: str, settings: Settings) -> None:
    parameters = inspect.signature(pkgutil.resolve_name(ALGORITHMS[algorithm])).parameters
    known = [key for key in parameters if key not in ("policy", "env") and not key.startswith("_")]
    own = ITEMWISE_SETTINGS if algorithm == ITEMWISE else ()
    check_keys(settings, [], ["n_envs", "callback", *known, *own])
    for key in settings.keys() & own:
        settings[key] = number(settings[key], key)
    for key in "n_envs", "n_steps", "batch_size":
        if key in settings:
            settings[key] = whole(settings[key], key, 1)


class _Halt(Exception):
    """Ends `learn` from inside."""


class _Meter(VecEnvWrapper):
    """Counts the steps, refuses one beyond the budget, and reports the mean of the latest episodes."""

    def __init__(self, venv: VecEnv, run: Run) -> None:
        super().__init__(venv)
        self._run, self._next_point = run, 0.0
        self._totals: deque[float] = deque(maxlen=200)

    def heed(self, *_: Any) -> None:
        if self._run.halted():
            raise _Halt

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: Any) -> None:
        self.heed()
        if self._run.samples_left < self.num_envs:
            raise _Halt
        self._run.steps += self.num_envs
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        run, result = self._run, self.venv.step_wait()
        self._totals.extend(info["episode"]["r"] for info in result[3] if "episode" in info)
        if self._totals and run.steps >= self._next_point:
            run.record(None, None, float(np.mean(self._totals)))
            self._next_point = run.steps + min(run.limit("samples") / _TRACE_POINTS, 2000 + run.steps / _TRACE_POINTS)
        return result


class _StartAt(gym.Wrapper):
    def __init__(self, env: cloning.Env, state: State) -> None:
        super().__init__(env)
        self._state = state

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.env.reset(seed=seed, options={"state": self._state})


def _envs(run: Run, count: int, rng: np.random.Generator) -> VecEnv:
    """The native vector env, or clones of the user's env if that may differ from its instance."""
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
    return VecNormalize(envs, norm_obs=False, gamma=1.0)


def _unsynced(algorithm: str) -> Any:
    """The algorithm's class, hiding our VecNormalize from callbacks.

    An EvalCallback that finds one demands its like around the user's env, though only the rewards are scaled.
    """
    stock = pkgutil.resolve_name(ALGORITHMS[algorithm])
    return type(stock.__name__, (stock,), {"get_vec_normalize_env": lambda _: None})


def _build(algorithm: str, settings: Settings, ranges: Ranges, envs: VecEnv, seed: int) -> Any:
    arguments = {key: value for key, value in settings.items() if key not in ("n_envs", "callback")}
    network = dict(arguments.get("policy_kwargs") or {})
    if algorithm != "a2c" and not network.keys() & {"optimizer_class", "optimizer_kwargs"}:
        # The library's own Adam, as one operation for all layers.
        network["optimizer_kwargs"] = {"fused": True, "eps": 1e-8 if algorithm == "dqn" else 1e-5}
    arguments = {"device": "cpu", "seed": seed} | arguments | {"policy_kwargs": network}
    try:
        if algorithm == ITEMWISE:
            network |= {key: arguments.pop(key) for key in ITEMWISE_SETTINGS}
            return ItemwisePPO(ranges, envs, **arguments)
        model = _unsynced(algorithm)("MlpPolicy", _scaled(envs), **arguments)
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"{algorithm} refuses its settings: {error}") from error
    # A network that cannot be kept is refused before the training, not after it.
    export(model.policy, ranges)
    return model


def _learn(
    run: Run, build: Callable[[VecEnv, int], Any], n_envs: int, steps: int, seed: int | None, callback: Any = None
) -> tuple[Any, str]:
    """The trained model, and why the training ended."""
    ranges = _ranges(run)
    dearest = ranges.stakes.cost + ranges.stakes.rate * ranges.lengths.max()
    if max(ranges.reward_high.sum(), dearest) > np.finfo(np.float32).max.item():
        raise InputError(
            "the rewards or costs are too large for Stable-Baselines3, which keeps them in single precision"
        )
    rng = np.random.default_rng(np.random.SeedSequence(None if seed is None else int(seed), spawn_key=(_STREAM,)))
    meter = _Meter(VecMonitor(_envs(run, n_envs, rng)), run)
    with isolated():
        own_seed = int(rng.integers(2**31))
        set_random_seed(own_seed)
        meter.seed(own_seed)
        model = build(meter, own_seed)
        if not (model.verbose or model.tensorboard_log):
            # The default logger leaves a folder behind at each call.
            model.set_logger(Logger(None, []))
        if not ranges.legal(run.remaining, run.used).any():
            return model, "No item is legal."
        with model.policy.optimizer.register_step_pre_hook(meter.heed), suppress(_Halt), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Training and eval env are not of the same type")
            model.learn(steps, callback=callback)
    early = run.steps + n_envs <= steps
    return model, (run.halted() or "A callback ended the training.") if early else run.hit("samples")


def _ranges(run: Run) -> Ranges:
    return run.instance.table.ranges()


def train(run: Run, algorithm: str, seed: int | None, settings: Settings) -> Plan:
    settings, steps = fit(algorithm, settings, int(run.limit("samples")), len(run.used))
    run.settings |= settings
    build = partial(_build, algorithm, settings, _ranges(run))
    model, note = _learn(run, build, settings["n_envs"], steps, seed, settings.get("callback"))
    with isolated():
        policy: Policy = model.frozen(_ranges(run)) if algorithm == ITEMWISE else export(model.policy, _ranges(run))
    return run.finish(policy, note=note)


def train_own(run: Run, build: Callable[[VecEnv, int], Any], n_envs: int, seed: int | None) -> Plan:
    run.settings["n_envs"] = n_envs
    model, note = _learn(run, lambda envs, seed: build(_scaled(envs), seed), n_envs, int(run.limit("samples")), seed)
    if reads_features(model):
        raise InputError("the function must build on the envs that it is given. Train on the random env beforehand")
    # Steps on an env of the function's own count too.
    run.steps = max(run.steps, model.num_timesteps)
    return _keep(run, model, note)


def adopt(run: Run, model: Any) -> Plan:
    run.steps = model.num_timesteps
    if run.budget.samples is not None and run.samples_left < 0:
        raise InputError(f"the model was trained for {run.steps:,} steps, over the budget of {run.budget.samples:,}")
    return _keep(run, model, "The model was trained beforehand.")


def _keep(run: Run, model: Any, note: str) -> Plan:
    names = inspect.signature(type(model)).parameters
    numbers = {key: value for key in names if isinstance(value := getattr(model, key, None), int | float)}
    run.settings = {"algorithm": type(model).__name__} | numbers | run.settings
    policy: Any = Trained(model, run.true_table() if reads_features(model) else _ranges(run), masked=True)
    policy.check_unwrapped()
    with suppress(InputError):
        policy = export(model.policy, _ranges(run), normalisers(model))
    return run.finish(policy, note=note)
