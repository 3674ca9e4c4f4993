import pytest

import skp_env
from planners import Auto, Exact, Greedy
from planners.display import pictures
from planners.display.outline import as_text, outline, short
from skp_env import Instance, Item


def test_the_tree_by_hand():
    instance = Instance(1, [Item("a", [0.2, 0.6], 1), Item("b", 0.8, 1), Item("c", [0.4, 0.9], 1)])
    assert as_text(outline(Exact().plan(instance))).splitlines() == [
        "a",
        "├─ 0.8 left (50%): b → stop",
        "└─ 0.4 left (50%): c",
        "   ├─ 0 left (50%): stop",
        "   └─ overrun (50%)",
    ]


def test_a_large_policy_fits_on_a_screen():
    lines = as_text(outline(Auto(gap=0.02).plan(skp_env.load("near-200")))).splitlines()
    assert 3 <= len(lines) <= 24 and max(map(len, lines)) <= 100 and "more)" in lines[0]


@pytest.mark.parametrize("count", [1, 2, 30])
def test_names_stay_text_in_pictures(count, tmp_path):
    name = "_$\\bad{$ <b>日本\n"
    plan = Greedy().plan(Instance(3, Item(name, [1, 2], 1).copies(count), name=name, unit=name))
    pictures.save(pictures.picture(plan), tmp_path / "plan.svg")
    assert "_$\\bad{$ &lt;b&gt;" in (tmp_path / "plan.svg").read_text()


def test_a_long_run_is_followed_without_drift():
    # After 256 items the total is 128,200 ± 6,500, so about one episode in 2,000 has run out of 150,000.
    plan = Greedy().plan(Instance(150_000, Item("a", [1, 500, 1001], 1).copies(400)))
    assert 252 < len(outline(plan).items) < 260


def test_the_tree_ends_where_its_work_does():
    tree = outline(Greedy().plan(Instance(9000, Item("a", 1, 1).copies(9000))))
    assert tree.tail == "…" and 1000 < len(tree.items) < 3000


def test_long_names_keep_their_ends():
    assert short("tests.package.module.TestClass::test_case_17") == "tests.pack…stClass::test_case_17"
