"""What is heavy or optional is loaded only where it is used."""

import subprocess
import sys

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
