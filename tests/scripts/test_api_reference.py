import inspect
import pkgutil
import re

import pytest

from scripts import api_reference
from tests.released.interface import DOCUMENTED, public_paths


@pytest.fixture(scope="module")
def names():
    return api_reference.public_names()


@pytest.fixture(scope="module")
def page(names):
    return api_reference.page(names)


def test_the_page_is_current(page):
    current = api_reference.PAGE.read_text(encoding="utf-8") == page
    assert current, "run python scripts/api_reference.py"


def test_every_public_name_and_plan_method_has_a_docstring(names):
    assert api_reference.undocumented(names) == []


def test_the_page_has_every_name_and_parameter_that_python_sees(page):
    signatures = {}
    for part in page.split("\n## Module `")[1:]:
        module = part.partition("`")[0]
        for name, shown in re.findall(r"^### `(\w+).*\n\n(?:`\1(\(.*)`$)?", part, re.MULTILINE):
            signatures[id(pkgutil.resolve_name(f"{module}:{name}"))] = shown
    for path in set(public_paths(api_reference.ROOT)) - set(DOCUMENTED):
        value = pkgutil.resolve_name(path)
        shown = signatures[id(value)]
        if inspect.isfunction(value) or (inspect.isclass(value) and shown):
            parameters = [name for name in inspect.signature(value).parameters if not name.startswith("_")]
            assert re.search(".*".join(rf"\b{name}\b" for name in parameters), shown), path


SOURCE = '''
from dataclasses import dataclass, field

__all__ = ["Bare", "Solver"]


class Bare:
    def plan(self): ...


@dataclass
class Solver:
    """Finds the optimum.

    Attributes:
        low: The lower end.
    """

    seed: int = field(default=0, kw_only=True)
    low: float = 1.5
'''


@pytest.fixture
def made_up(tmp_path):
    (tmp_path / "made_up.py").write_text(SOURCE, encoding="utf-8")
    return api_reference.public_names(tmp_path, ("made_up",))


def test_a_missing_docstring_is_found(made_up):
    assert api_reference.undocumented(made_up) == ["made_up.Bare", "made_up.Bare.plan"]


def test_a_dataclass_becomes_markdown(made_up):
    page = api_reference.page(made_up)
    assert "### `Solver`\n\n`Solver(low: float = 1.5, *, seed: int = 0) -> None`\n\nFinds the optimum." in page
    assert "The lower end." in page
