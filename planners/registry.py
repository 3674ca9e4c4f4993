"""The planners by name. A line here makes a planner work in `skp plan`, `skp bench` and the shared tests."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from planners.plan import Planner

Told = Literal["nothing", "ranges", "model"]


OPTIONS = frozenset({"overrun_cost", "overtime_rate", "overrun_pays", "max_overrun", "setup"})
"""The options of an Instance that a planner must declare. `Run` refuses the others."""

_NO_LIMIT = OPTIONS - {"max_overrun"}


class Entry(NamedTuple):
    """A planner by name.

    Attributes:
        path: Where its class is.
        told: What it is told of the instance.
        bounds: Whether it proves any.
        arguments: Of its class.
        supports: Which of `OPTIONS` it can plan with. With `known_model=True` it supports what `auto` does.
        revision: Benchmark rows hash this in place of our code. Raise it whenever the planner's results change.
    """

    path: str
    told: Told
    bounds: bool = False
    arguments: tuple[tuple[str, Any], ...] = ()
    supports: frozenset[str] = frozenset()
    revision: int = 1

    def load(self) -> Any:
        module, _, name = self.path.partition(":")
        return getattr(import_module(f"planners.{module}"), name)


PLANNERS = {
    "auto": Entry("bracket:Auto", "model", bounds=True, supports=OPTIONS, revision=2),
    "exact": Entry("exact:Exact", "model", bounds=True, supports=OPTIONS),
    "bracket": Entry("bracket:Bracket", "ranges", bounds=True, supports=_NO_LIMIT, revision=2),
    "opstok": Entry("opstok:OpStoK", "ranges", bounds=True),
    "stop-k": Entry("opstok:StOPK", "ranges", bounds=True),
    "greedy": Entry("baselines.greedy:Greedy", "model", supports=OPTIONS),
    "adaptive-greedy": Entry("baselines.adaptive:AdaptiveGreedy", "model", supports=OPTIONS),
    "sample-greedy": Entry("baselines.adaptive:SampleGreedy", "ranges", supports=OPTIONS),
    "dean": Entry("baselines.dean:Dean", "ranges"),
    "uct": Entry("baselines.uct:UCT", "ranges", supports=OPTIONS),
    "plug-in": Entry("baselines.plug_in:PlugIn", "ranges", supports=OPTIONS, revision=2),
    "random": Entry("baselines.random:Random", "nothing", supports=OPTIONS),
    "itemwise-ppo": Entry("rl:RL", "nothing", arguments=(("algorithm", "itemwise-ppo"),), supports=_NO_LIMIT),
    "maskable-ppo": Entry("rl:RL", "nothing", arguments=(("algorithm", "maskable-ppo"),), supports=_NO_LIMIT),
    "ppo": Entry("rl:RL", "nothing", arguments=(("algorithm", "ppo"),), supports=_NO_LIMIT),
    "dqn": Entry("rl:RL", "nothing", arguments=(("algorithm", "dqn"),), supports=_NO_LIMIT),
    "a2c": Entry("rl:RL", "nothing", arguments=(("algorithm", "a2c"),), supports=_NO_LIMIT),
}


def entry(name: str) -> Entry:
    from skp_env.base.errors import InputError, quoted, suggestion

    if name not in PLANNERS:
        raise InputError(f"unknown planner {quoted(name)}.{suggestion(name, PLANNERS)} Known: {', '.join(PLANNERS)}")
    return PLANNERS[name]


def supported(name: str, settings: Mapping[str, Any]) -> frozenset[str]:
    """The options that a planner takes with these settings. One that is not listed need not know of `setup`."""
    if name not in PLANNERS:
        return frozenset({"setup"})
    return PLANNERS["auto" if settings.get("known_model") else name].supports


def accepts(name: str, setting: str) -> bool:
    """Whether the named planner has this setting."""
    return setting in inspect.signature(entry(name).load()).parameters


def create(name: str, seed: int | None = 0, **settings: Any) -> "Planner":
    """The named planner. One that draws nothing ignores the seed."""
    if accepts(name, "seed"):
        settings["seed"] = seed
    planner: Planner = entry(name).load()(**dict(entry(name).arguments) | settings)
    return planner
