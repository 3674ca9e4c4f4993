import inspect
import pkgutil
import re

import pytest

from scripts import api_reference
from tests.released.interface import DOCUMENTED, public_paths


def test_the_page_is_current():
    current = api_reference.PAGE.read_text(encoding="utf-8") == api_reference.page()
    assert current, "run python scripts/api_reference.py"


def test_every_public_name_and_plan_method_has_a_docstring():
    assert api_reference.undocumented() == []


def test_the_page_has_every_name_and_parameter_that_python_sees():
    sections = re.findall(r"^### `([\w.]+)`\n\n```py\n(.*?)```", api_reference.page(), re.M | re.S)
    signatures = {id(pkgutil.resolve_name(name)): shown for name, shown in sections}
    for path in set(public_paths(api_reference.ROOT)) - set(DOCUMENTED):
        value = pkgutil.resolve_name(path)
        shown = signatures[id(value)]
        if (inspect.isclass(value) or inspect.isfunction(value)) and not shown.startswith("class "):
            parameters = [name for name in inspect.signature(value).parameters if not name.startswith("_")]
            assert re.search(".*".join(rf"\b{name}\b" for name in parameters), shown, re.S), path


SOURCE = '''
from dataclasses import dataclass, field

__all__ = ["Bare", "Solver"]


class Bare:
    def plan(self): ...


@dataclass
class Solver:
    """Finds v* if `a*b` < 1.

    Attributes:
        low, high: The ends,
            both included.
    """

    seed: int = field(default=0, kw_only=True)
    low: float = 1.5
'''


@pytest.fixture
def made_up(tmp_path, monkeypatch):
    (tmp_path / "source.py").write_text(SOURCE, encoding="utf-8")
    monkeypatch.setitem(api_reference.SOURCES, "planners.made_up", tmp_path / "source.py")


def test_a_missing_docstring_is_found(made_up):
    assert {"planners.made_up.Bare", "planners.made_up.Bare.plan"} <= set(api_reference.undocumented())


def test_a_dataclass_becomes_markdown(made_up):
    assert (
        "```py\nSolver(low: float = 1.5, *, seed: int = 0)\n```\n\nFinds v\\* if `a*b` \\< 1.\n\n"
        "Attributes:\n\n- `low, high`: The ends, both included.\n"
    ) in api_reference.page()
