"""From reports to a run of pytest, with the real pytest at both ends."""

import sys
import xml.etree.ElementTree as ET

import pytest

from skp_env import load
from skp_env.base.errors import printable

SUITE = {
    "pytest.ini": "[pytest]\ndisable_test_id_escaping_and_forfeit_all_rights_to_community_support = true\n",
    "shop/__init__.py": "",
    "shop/test_cart.py": """
import pytest

def test_plain(): pass

class TestOuter:
    def test_plain(self): assert False
    class TestInner:
        def test_plain(self): pass

@pytest.mark.parametrize("text", ["a::b", "x.py", "[", 'q"&<,;|', "two  spaces", "a\\nb", "\\a", "e\\u0301\\u200d"])
def test_odd(text): pass

@pytest.mark.skipif(True, reason="never")
def test_off(): pass
""",
    "v1.2/test_dots.py": "def test_dotted(): pass\ndef test_gone(): pass\n",
}
TESTS = 13


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs pytest on SUITE, and gives its exit code and the node ids of the tests that were called."""
    for name, content in SUITE.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")

    def run(*arguments):
        called, before = [], set(sys.modules)

        class Spy:
            def pytest_runtest_call(self, item):
                called.append(item.nodeid)

        fixed = ["-q", "-p", "planners.pytest_plugin", "-p", "no:cacheprovider", "--import-mode=importlib"]
        code = pytest.main([*fixed, "--assert=plain", *arguments], plugins=[Spy()])
        for name in set(sys.modules) - before:
            if str(tmp_path) in str(getattr(sys.modules[name], "__spec__", "")):
                del sys.modules[name]
        return code, called

    return run


def write_order(tmp_path, names, encoding="utf-8"):
    (tmp_path / "order.txt").write_text("".join(f"{printable(name)}\n" for name in names), encoding=encoding)


@pytest.mark.parametrize("prefix", [[], ["--junit-prefix", "linux"]])
def test_every_name_of_a_report_leads_back_to_its_test(run, tmp_path, prefix):
    _, ids = run("--junitxml", "reports/1.xml", *prefix)
    names = load("reports", capacity=9).table.names
    assert len(names) == len(ids) == TESTS
    write_order(tmp_path, names[:0:-1], "utf-16")
    assert run("--skp-order", "order.txt", *prefix) == (1, ids[:0:-1])


def test_new_tests_are_planned_and_deleted_ones_are_not(run, tmp_path, skp):
    _, ids = run("--junitxml", "reports/1.xml")
    (tmp_path / "v1.2/test_dots.py").write_text("def test_dotted(): pass\ndef test_brand_new(): pass\n")
    assert run("--collect-only", "--skp-list", "today.csv") == (0, [])
    skp("plan reports --items today.csv --allow-new --prior 1 --capacity 10m --out tests.skp")
    (tmp_path / "order.txt").write_text(skp("order tests.skp").out, encoding="utf-8")
    code, called = run("--skp-order", "order.txt")
    assert (code, sorted(called)) == (1, sorted(name.replace("gone", "brand_new") for name in ids))


def test_node_ids_are_listed_on_request_and_always_understood(run, tmp_path, capsys):
    run("--collect-only", "--skp-list", "today.csv", "--skp-node-ids", "-k", "dots")
    ids = ["v1.2/test_dots.py::test_dotted", "v1.2/test_dots.py::test_gone"]
    assert (tmp_path / "today.csv").read_text().replace('"', "").split() == ["item", *ids]
    write_order(tmp_path, [ids[1], "old::test_deleted", ids[0]])
    assert run("--skp-order", "order.txt") == (0, ids[::-1])
    assert "not found: 'old::test_deleted'" in capsys.readouterr().out


def test_what_would_start_too_late_is_skipped(run, tmp_path):
    assert run("--skp-capacity", "1ns", "--junitxml", "r.xml") == (0, ["shop/test_cart.py::test_plain"])
    assert len(ET.parse("r.xml").findall(".//skipped")) == TESTS
    assert len(run("--skp-capacity", "1h")[1]) == TESTS


@pytest.mark.parametrize(
    ("arguments", "part"),
    [
        (["--skp-order", "order.txt"], "--rootdir"),
        (["--skp-order", "none.txt"], "cannot be read"),
        (["--skp-capacity", "soon"], "'soon'"),
        (["--skp-list", "no/folder.csv"], "--skp-list"),
    ],
)
def test_a_mistake_runs_nothing_and_fails(run, tmp_path, capsys, arguments, part):
    write_order(tmp_path, ["test_cart::test_plain"])
    assert run(*arguments) == (pytest.ExitCode.USAGE_ERROR, [])
    assert part in capsys.readouterr().err
