"""The planners by name. A line here makes a planner work in `skp plan`, `skp bench` and the shared tests."""

import inspect
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from planners.plan import Planner

Told = Literal["nothing", "ranges", "model"]


class Entry(NamedTuple):
    """Where a planner's class is, what it is told of the instance, whether it proves bounds, and its arguments."""

    path: str
    told: Told
    bounds: bool = False
    arguments: tuple[tuple[str, Any], ...] = ()

    def load(self) -> Any:
        module, _, name = self.path.partition(":")
        return getattr(import_module(f"planners.{module}"), name)


PLANNERS = {
    "auto": Entry("bracket:Auto", "model", bounds=True),
    "exact": Entry("exact:Exact", "model", bounds=True),
    "bracket": Entry("bracket:Bracket", "ranges", bounds=True),
    "opstok": Entry("opstok:OpStoK", "ranges", bounds=True),
    "stop-k": Entry("opstok:StOPK", "ranges", bounds=True),
    "greedy": Entry("baselines.greedy:Greedy", "model"),
    "dean": Entry("baselines.dean:Dean", "ranges"),
    "uct": Entry("baselines.uct:UCT", "ranges"),
    "plug-in": Entry("baselines.plug_in:PlugIn", "ranges"),
    "random": Entry("baselines.random:Random", "nothing"),
    "maskable-ppo": Entry("rl:RL", "nothing", arguments=(("algorithm", "maskable-ppo"),)),
    "ppo": Entry("rl:RL", "nothing", arguments=(("algorithm", "ppo"),)),
    "dqn": Entry("rl:RL", "nothing", arguments=(("algorithm", "dqn"),)),
    "a2c": Entry("rl:RL", "nothing", arguments=(("algorithm", "a2c"),)),
}


def entry(name: str) -> Entry:
    from skp_env.base.errors import InputError, quoted, suggestion

    if name not in PLANNERS:
        raise InputError(f"unknown planner {quoted(name)}.{suggestion(name, PLANNERS)} Known: {', '.join(PLANNERS)}")
    return PLANNERS[name]


def accepts(name: str, setting: str) -> bool:
    """Whether the named planner has this setting."""
    return setting in inspect.signature(entry(name).load()).parameters


def create(name: str, seed: int | None = 0, **settings: Any) -> "Planner":
    """The named planner. One that draws nothing ignores the seed."""
    if accepts(name, "seed"):
        settings["seed"] = seed
    planner: Planner = entry(name).load()(**dict(entry(name).arguments) | settings)
    return planner
