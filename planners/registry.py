"""The table of planners by name. A line in it makes a planner work in `skp plan`, `skp bench` and the shared tests.

`skp --help` reads this table. To keep that quick, this module imports neither numpy nor `skp_env` until it is used.
"""

import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from planners.plan import Planner

Told = Literal["nothing", "ranges", "model"]
"""What a planner knows before it draws: nothing, each item's possible sizes and rewards, or also their chances."""

Takes = Literal["none", "all but max_overrun", "all"]
"""Which of an instance's options, that is its stakes and `setup`, a planner can plan with."""


class Entry(NamedTuple):
    """What the command, the benchmark and the shared tests need to know about one planner.

    Attributes:
        path: Where the planner's class is, as "module:Class" within `planners`.
        told: What the planner is told of the instance.
        bounds: Whether its plans have proven bounds.
        arguments: The arguments that its class always gets, as pairs of a name and a value.
        takes: Which options of an instance it can plan with. `Run` refuses an instance that has any other.
        revision: Benchmark rows record this number in place of our code. Raise it whenever the results change.
    """

    path: str
    told: Told
    bounds: bool = False
    arguments: tuple[tuple[str, Any], ...] = ()
    takes: Takes = "none"
    revision: int = 1

    @property
    def supports(self) -> frozenset[str]:
        """The names of the options that the planner takes."""
        from skp_env.problem.instance import OPTIONS

        if self.takes == "all":
            return frozenset(OPTIONS)
        if self.takes == "all but max_overrun":
            return frozenset(OPTIONS) - {"max_overrun"}
        return frozenset()

    def load(self) -> Any:
        """Import the planner's class, and return it."""
        module, _, name = self.path.partition(":")
        return getattr(import_module(f"planners.{module}"), name)


def _rl_agent(algorithm: str, revision: int = 1) -> Entry:
    """Return the entry of one of the algorithms of `planners.RL`."""
    arguments = (("algorithm", algorithm),)
    return Entry("rl:RL", "nothing", arguments=arguments, takes="all but max_overrun", revision=revision)


PLANNERS = {
    "auto": Entry("bracket:Auto", "model", bounds=True, takes="all", revision=3),
    "exact": Entry("exact:Exact", "model", bounds=True, takes="all"),
    "bracket": Entry("bracket:Bracket", "ranges", bounds=True, takes="all but max_overrun", revision=3),
    "opstok": Entry("opstok:OpStoK", "ranges", bounds=True),
    "stop-k": Entry("opstok:StOPK", "ranges", bounds=True),
    "greedy": Entry("baselines.greedy:Greedy", "model", takes="all"),
    "adaptive-greedy": Entry("baselines.adaptive:AdaptiveGreedy", "model", takes="all"),
    "fixed-order": Entry("baselines.fixed_order:FixedOrder", "model", takes="all"),
    "sample-greedy": Entry("baselines.adaptive:SampleGreedy", "ranges", takes="all"),
    "dean": Entry("baselines.dean:Dean", "ranges"),
    "uct": Entry("baselines.uct:UCT", "ranges", takes="all"),
    "plug-in": Entry("baselines.plug_in:PlugIn", "ranges", takes="all", revision=3),
    "random": Entry("baselines.random:Random", "nothing", takes="all"),
    "itemwise-ppo": _rl_agent("itemwise-ppo"),
    "maskable-ppo": _rl_agent("maskable-ppo"),
    "ppo": _rl_agent("ppo"),
    "dqn": _rl_agent("dqn"),
    "a2c": _rl_agent("a2c"),
}


def entry(name: str) -> Entry:
    """Return the entry of the named planner. An unknown name is refused, with the nearest known one as a hint."""
    from skp_env.base.errors import InputError, quoted, suggestion

    if name not in PLANNERS:
        raise InputError(f"unknown planner {quoted(name)}.{suggestion(name, PLANNERS)} Known: {', '.join(PLANNERS)}")
    return PLANNERS[name]


def supported(name: str, settings: Mapping[str, Any]) -> frozenset[str]:
    """Return the options of an instance that the named planner takes with these settings.

    A planner that is not in the table takes only `setup`, which is added to the sizes before any planner sees them.
    With `known_model=True` a planner solves as `auto` does, and so takes the same options.
    """
    if name not in PLANNERS:
        return frozenset({"setup"})
    if settings.get("known_model"):
        return PLANNERS["auto"].supports
    return PLANNERS[name].supports


def accepts(name: str, setting: str) -> bool:
    """Return whether the named planner's class has an argument called `setting`."""
    return setting in inspect.signature(entry(name).load()).parameters


def create(name: str, seed: int | None = 0, **settings: Any) -> "Planner":
    """Return the named planner with these settings. A planner that draws nothing ignores the seed.

    >>> create("uct", seed=3).seed
    3
    """
    found = entry(name)
    arguments = dict(found.arguments) | settings
    if accepts(name, "seed"):
        arguments["seed"] = seed
    planner: Planner = found.load()(**arguments)
    return planner


def __getattr__(name: str) -> Any:
    if name == "OPTIONS":
        return PLANNERS["auto"].supports
    raise AttributeError(name)
