"""The table of planners by name. A line in it makes a planner work in `skp plan`, `skp bench` and the shared tests.

`skp --help` reads this table. To keep that quick, this module imports neither numpy nor `skp_env` until it is used.
"""

import inspect
from collections.abc import Iterator, Mapping, Set
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from planners.plan import Planner

Told = Literal["nothing", "ranges", "model"]
"""What a planner knows before it draws: nothing, each item's possible sizes and rewards, or also their chances."""


class _OptionsBut(Set[str]):
    """All options of an instance, that is its stakes and `setup`, but for those named. The list is the Instance's."""

    _from_iterable = frozenset

    def __init__(self, *left_out: str) -> None:
        self._left_out = left_out

    def __iter__(self) -> Iterator[str]:
        from skp_env.problem.instance import OPTIONS

        return (option for option in OPTIONS if option not in self._left_out)

    def __contains__(self, option: object) -> bool:
        return option in list(self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


OPTIONS = _OptionsBut()
_NO_LIMIT = _OptionsBut("max_overrun")


class Entry(NamedTuple):
    """What the command, the benchmark and the shared tests need to know about one planner.

    Attributes:
        path: Where the planner's class is, as "module:Class" within `planners`.
        told: What the planner is told of the instance.
        bounds: Whether its plans have proven bounds.
        arguments: The arguments that its class always gets, as pairs of a name and a value.
        supports: Which options of an instance it can plan with. `Run` refuses an instance that has any other.
        revision: Benchmark rows record this number in place of our code. Raise it whenever the results change.
    """

    path: str
    told: Told
    bounds: bool = False
    arguments: tuple[tuple[str, Any], ...] = ()
    supports: Set[str] = frozenset()
    revision: int = 1

    def load(self) -> Any:
        """Import the planner's class, and return it."""
        module, _, name = self.path.partition(":")
        return getattr(import_module(f"planners.{module}"), name)


def _rl_agent(algorithm: str, revision: int = 1) -> Entry:
    """Return the entry of one of the algorithms of `planners.RL`."""
    arguments = (("algorithm", algorithm),)
    return Entry("rl:RL", "nothing", arguments=arguments, supports=_NO_LIMIT, revision=revision)


PLANNERS = {
    "auto": Entry("bracket:Auto", "model", bounds=True, supports=OPTIONS, revision=3),
    "exact": Entry("exact:Exact", "model", bounds=True, supports=OPTIONS),
    "bracket": Entry("bracket:Bracket", "ranges", bounds=True, supports=_NO_LIMIT, revision=3),
    "opstok": Entry("opstok:OpStoK", "ranges", bounds=True),
    "stop-k": Entry("opstok:StOPK", "ranges", bounds=True),
    "greedy": Entry("baselines.greedy:Greedy", "model", supports=OPTIONS),
    "adaptive-greedy": Entry("baselines.adaptive:AdaptiveGreedy", "model", supports=OPTIONS),
    "fixed-order": Entry("baselines.fixed_order:FixedOrder", "model", supports=OPTIONS),
    "sample-greedy": Entry("baselines.adaptive:SampleGreedy", "ranges", supports=OPTIONS),
    "dean": Entry("baselines.dean:Dean", "ranges"),
    "uct": Entry("baselines.uct:UCT", "ranges", supports=OPTIONS),
    "plug-in": Entry("baselines.plug_in:PlugIn", "ranges", supports=OPTIONS, revision=3),
    "random": Entry("baselines.random:Random", "nothing", supports=OPTIONS),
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
        return frozenset(PLANNERS["auto"].supports)
    return frozenset(PLANNERS[name].supports)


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
