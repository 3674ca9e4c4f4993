"""What the plugin needs to know of a test that pytest has collected.

A JUnit name cannot be turned back into a node id, since `a.b.C` may be a class in `a/b.py` or a file `a/b/C.py`.
So each collected test is given the name that pytest's own report would give it, and is looked up by that.
"""

import pytest

# These are private, but they are the only way to be sure of what the installed version of pytest does.
from _pytest.junitxml import bin_xml_escape, mangle_test_address
from _pytest.skipping import evaluate_skip_marks

from skp_env.formats.columns.names import clean

_SHARED_SCOPES = "class", "module", "package"

_NODE_IDS = pytest.StashKey[list[str]]()


def xdist_group(item: pytest.Item) -> str:
    """The group of a test under `--dist loadgroup`, as pytest-xdist names it. It is empty if the test has none."""
    marks = item.iter_markers("xdist_group")
    return "_".join(sorted({str(mark.args[0] if mark.args else mark.kwargs.get("name", "default")) for mark in marks}))


def node_ids(item: pytest.Item) -> list[str]:
    """A test's own node id, and then the one with `@group` that some versions of pytest-xdist give it."""
    if _NODE_IDS not in item.stash:
        group = xdist_group(item)
        bare = item.nodeid.removesuffix(f"@{group}") if group else item.nodeid
        item.stash[_NODE_IDS] = [bare, f"{bare}@{group}"] if group else [bare]
    return item.stash[_NODE_IDS]


def junit_names(item: pytest.Item) -> list[str]:
    """The names that a test may have in a log of JUnit reports, one for each of its `node_ids`."""
    prefix = getattr(item.config.option, "junitprefix", None)
    names = []
    for node_id in node_ids(item):
        *parents, name = mangle_test_address(node_id)
        class_name = ".".join(filter(None, [prefix, *parents]))
        names.append(clean(f"{class_name}::{bin_xml_escape(name)}" if class_name else bin_xml_escape(name)))
    return names


def module_of(item: pytest.Item) -> str:
    """The file of a test."""
    return item.nodeid.partition("::")[0]


def class_of(item: pytest.Item) -> str:
    """The node id of a test's class, or of its module if it has no class."""
    return item.parent.nodeid if item.parent else ""


def group_of(item: pytest.Item, together: str) -> str:
    """A key that is equal for the tests that `--skp-together` keeps side by side."""
    if together == "module":
        return module_of(item)
    return class_of(item) if together == "class" else node_ids(item)[0]


def shared_parameters(item: pytest.Item) -> str:
    """A key that is equal for tests that take the same values of fixtures which outlive a test."""
    call = getattr(item, "callspec", None)
    if call is None:
        return ""
    scopes = getattr(call, "_arg2scope", {})
    return str([(name, call.indices.get(name)) for name, scope in scopes.items() if scope.value != "function"])


def has_shared_fixture(item: pytest.Item) -> bool:
    """Whether a test uses a fixture of its class, module or package, such as `setUpClass`."""
    definitions = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    return any(each.scope in _SHARED_SCOPES for overrides in definitions.values() for each in overrides)


def is_always_skipped(item: pytest.Item) -> bool:
    """Whether a mark or a decorator skips the test. It is then in no report, and would count as new for ever."""
    if isinstance(item.parent, pytest.Class):
        owners = getattr(item, "cls", None), getattr(item, "function", None)
        if any(getattr(owner, "__unittest_skip__", False) for owner in owners):
            return True
    if not any(mark.name in ("skip", "skipif") for node in item.listchain() for mark in node.own_markers):
        return False
    try:
        return evaluate_skip_marks(item) is not None
    except (pytest.fail.Exception, TypeError):
        # The mark is broken. The test stays in, so that pytest reports that as an error.
        return False
