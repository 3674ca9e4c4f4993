"""Names are distinct, and what is heavy or optional is loaded only where it is used."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import planners
import skp_env


@pytest.mark.parametrize("package", [planners, skp_env])
def test_every_public_name_exists(package):
    assert all(callable(getattr(package, name)) for name in package.__all__)


def test_importing_needs_only_numpy_and_gymnasium():
    code = (
        "import gymnasium, sys; before = set(sys.modules); import planners, skp_env\n"
        "env = gymnasium.make('StochasticKnapsack-v0'); env.reset(seed=0); env.step(0)\n"
        "print(*sorted({name.split('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names))"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {name for name in loaded if "cython" not in name} <= {"lazy_loader", "numpy", "planners", "skp_env"}
    assert "skp_env" in loaded


def test_no_two_classes_share_a_name():
    sources = [path for package in (planners, skp_env) for path in Path(package.__path__[0]).rglob("*.py")]
    texts = [path.read_text(encoding="utf-8") for path in sources]
    counts = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.MULTILINE))
    assert counts["Instance"] == 1
    assert [name for name, count in counts.items() if count > 1] == []
