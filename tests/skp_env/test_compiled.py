"""Compiled code is loaded from the cache while it is current, and never after something that it uses has changed."""

import importlib
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from skp_env.base import compiled

RULES = """
from typing import NamedTuple
from skp_env.base.compiled import inner_kernel

FEE = 1

class Pair(NamedTuple):
    first: int
    second: int

@inner_kernel
def double(x):
    return 2 * x
"""

STEPS = """
from made_up import rules
from skp_env.base.compiled import inner_kernel

@inner_kernel
def step(x):
    return rules.double(x)
"""

KERNELS = """
from made_up.rules import FEE, Pair
from made_up.steps import step
from skp_env.base.compiled import bare_kernel

@bare_kernel
def total(pair):
    return step(pair.first) + FEE
"""


@pytest.fixture
def run_with_rules(tmp_path, monkeypatch):
    """A function that imports the package afresh with the given rules. It returns the total and the cache's hits."""
    package = tmp_path / "made_up"
    package.mkdir()
    for name, text in {"__init__": "", "steps": STEPS, "kernels": KERNELS}.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(rules):
        (package / "rules.py").write_text(rules)
        importlib.invalidate_caches()
        try:
            kernels = importlib.import_module("made_up.kernels")
            return kernels.total(kernels.Pair(first=10, second=100)), len(kernels.total.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.startswith("made_up")]:
                del sys.modules[name]

    return run


@pytest.mark.parametrize(
    ("old", "new", "total"),
    [("2 * x", "3 * x", 31), ("FEE = 1", "FEE = 5", 25), ("first: int\n    second", "second: int\n    first", 21)],
    ids=["a function two imports away", "a constant", "the order of a tuple's fields"],
)
def test_a_change_in_another_file_is_compiled_afresh(run_with_rules, old, new, total):
    assert run_with_rules(RULES) == (21, 0)
    assert run_with_rules(RULES.replace(old, new)) == (total, 0)


def test_a_cache_that_names_a_class_which_is_gone_is_compiled_afresh(run_with_rules, tmp_path):
    assert run_with_rules(RULES) == (21, 0)
    renamed = RULES.replace("class Pair", "class Couple")
    kernels = KERNELS.replace("import FEE, Pair", "import FEE, Couple as Pair")
    (tmp_path / "made_up" / "kernels.py").write_text(kernels)
    assert run_with_rules(renamed) == (21, 0)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_afresh(run_with_rules, tmp_path, ending):
    assert run_with_rules(RULES) == (21, 0)
    (file,) = tmp_path.rglob(f"kernels.*.{ending}")
    file.write_bytes(file.read_bytes()[:40])
    assert run_with_rules(RULES) == (21, 0)


def test_an_unchanged_kernel_is_loaded_in_the_next_process(run_with_rules):
    assert run_with_rules(RULES) == (21, 0)
    code = "from made_up.kernels import *; print(total(Pair(10, 100)), len(total.stats.cache_hits))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert output.stdout.split() == ["21", "1"]


def test_nothing_is_cached_if_numba_s_cache_cannot_be_keyed(run_with_rules, monkeypatch, tmp_path):
    monkeypatch.setattr(compiled, "_key_cache_on_dependencies", lambda dispatcher: dispatcher._renamed_cache)
    assert run_with_rules(RULES) == (21, 0)
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_bare_kernel_has_no_runtime_for_arrays():
    """`_nrt` is a private option of numba. If it were ignored, this array could be made."""
    with pytest.raises((numba.core.errors.NumbaError, RuntimeError), match="NRT"):
        compiled.bare_kernel(lambda: np.zeros(3))()
