import os
import subprocess
import sys

import numpy as np
import pytest

import planners
from planners import registry
from planners.bench.fingerprint import fingerprint
from skp_env import Instance, Item

SCRIPT = """
import dataclasses, functools, logging, pathlib
CONFIG = {"rate": 1, "tags": {"x", "y", "z"}}
LOG = logging.getLogger("mine")

@functools.cache
def helper(a=2):
    return [CONFIG["rate"] * 3 for _ in range(a)]

def maker(closed):
    return lambda: closed

@dataclasses.dataclass
class Agent:
    depth: int = 4
    WIDTH = 5

    def plan(self):
        LOG.info(pathlib.Path("p"))
        return helper() + [6]

agent = Agent(), functools.partial(max, 7), maker(8)
"""


def of(script):
    scope = {"__name__": "__main__"}
    exec(script, scope)
    return fingerprint(scope["agent"])


def test_any_edit_that_could_change_a_result_changes_it():
    edits = [SCRIPT.replace(digit, "99") for digit in "12345678"]
    assert len({of(script) for script in [SCRIPT, *edits]}) == 9
    assert of("\n\n# a comment\n" + SCRIPT) == of(SCRIPT)


def test_it_is_the_same_in_another_process():
    script = SCRIPT + "from planners.bench.fingerprint import fingerprint; print(fingerprint(agent))"
    found = {
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(found) == 1


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (1, "1"),
        ([[1], 2], [1, [2]]),
        (np.zeros(5000), np.eye(1, 5000, 2500)[0]),
        (np.random.default_rng(0), np.random.default_rng(1)),
    ],
)
def test_different_values_differ(one, other):
    assert fingerprint(one) != fingerprint(other)


def test_a_cycle_ends():
    loops = [[k] for k in (0, 0, 1)]
    for loop in loops:
        loop.append(loop)
    assert fingerprint(loops[0]) == fingerprint(loops[1]) != fingerprint(loops[2])


class MyUCT(planners.UCT):
    pass


USES_OF_UCT = [
    planners.UCT(),
    planners.UCT,
    MyUCT(),
    lambda seed: planners.UCT(seed=seed),
    lambda seed: registry.create("uct", seed),
]


@pytest.mark.parametrize("agent", USES_OF_UCT)
def test_our_planner_counts_by_its_revision_and_not_by_its_place_or_code(agent, monkeypatch):
    before, entry = fingerprint(agent), registry.PLANNERS["uct"]
    monkeypatch.setattr(planners.UCT, "__module__", "planners.elsewhere")
    monkeypatch.setattr(planners.UCT, "plan", None)
    monkeypatch.setitem(registry.PLANNERS, "uct", entry._replace(path="elsewhere:UCT"))
    monkeypatch.setitem(registry.PLANNERS, "dean", registry.PLANNERS["dean"]._replace(revision=99))
    assert fingerprint(agent) == before
    monkeypatch.setitem(registry.PLANNERS, "uct", entry._replace(revision=entry.revision + 1))
    assert fingerprint(agent) != before


def test_an_instance_counts_by_its_content_alone(monkeypatch):
    def made(reward=2, draw=lambda rng: (1, 1), **options):
        function = Item.from_function("f", draw, sizes=[1], reward_range=(0, 3))
        items = [Item("a", [1, 2], 1), Item("b", outcomes=[(1, 1), (2, reward)]), function]
        return fingerprint(Instance(3, items, **options))

    before = made()
    assert len({before, made(reward=3), made(draw=lambda rng: (1, 2)), made(overrun_cost=0), made(resolution=1)}) == 5
    for kind in Instance, Item, type(Item("b", outcomes=[(1, 1)]).outcomes), type(Item("a", 1, 1).size):
        monkeypatch.setattr(kind, "__module__", "skp_env.elsewhere")
    assert made(name="other", notes=["read twice"]) == before
