"""Imports run one way, and what is heavy or optional is loaded only where it is used."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import planners
import skp_env

ROOT = Path(__file__).parents[1]
LAYERS = [
    "policies plan storage problem run tally threads registry bounds_text",
    "evaluation",
    "exact bracket opstok baselines trees ordering",
    "rl advice validation summary drawing",
    "bench",
    "cli",
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("skp_env", "planners")
    for path in (ROOT / package).rglob("*.py")
}


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


def layer(module):
    if module.startswith("skp_env"):
        return -1
    # The package's own names load on first use, and are the algorithms' at the lowest.
    part = module.split(".")[1] if "." in module else "rl"
    return next(k for k, names in enumerate(LAYERS) if part in names.split())


def parsed(module):
    return ast.parse(FILES[module].read_text(encoding="utf-8"))


def test_no_module_imports_from_a_later_layer():
    pairs = ((module, target) for module in FILES for target in imports(ast.walk(parsed(module))) if target in FILES)
    assert [(module, target) for module, target in pairs if layer(target) > layer(module)] == []


def test_there_is_no_cycle():
    graph = {module: set(imports(parsed(module).body)) & set(FILES) for module in FILES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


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
    assert {name for name in loaded if "cython" not in name} <= {"numpy", "planners", "skp_env"} and "skp_env" in loaded
