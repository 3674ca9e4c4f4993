import os
import subprocess
import sys

import numpy as np
import pytest

from planners.bench.fingerprint import fingerprint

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
