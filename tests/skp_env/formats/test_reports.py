import json

import pytest

from skp_env import load
from skp_env.formats import read_log
from skp_env.formats.parsing import limits
from tests.skp_env.formats.helpers import EXPORTS, noted, refused, rows_of, sizes_of


def report(cases):
    return f"<testsuites><testsuite>{cases}</testsuite></testsuites>"


def one(seconds):
    return report(f'<testcase name="a" time="{seconds}"/>')


@pytest.fixture
def folder(tmp_path):
    def folder(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
            (tmp_path / name).write_text(content)
        return tmp_path

    return folder


def test_a_folder_of_reports_is_a_log():
    instance = load(EXPORTS / "junit", capacity="1000s")
    assert rows_of(instance) == {
        "shop.CartTest::adds": [(2.5, 0), (3.5, 1)],
        "shop.CartTest::pays[a&b]": [(1204.5, 1), (980.25, 0)],
        "shop.TaxTest::adds": [(7, 1), (9, 0)],
    }
    assert (instance.unit, instance.items[0].outcomes.max_reward) == ("seconds", 1)
    assert "skipped: 1" in noted(instance)
    assert sizes_of(load(EXPORTS / "junit", capacity="9s", unit="ms", last=1))["shop.CartTest::adds"] == [3500]


@pytest.mark.parametrize(
    ("cases", "rows"),
    [
        ('<testcase name="a" time="1"><failure/></testcase><testcase name="a" time="2"/>', [(3, 1)]),
        ('<testcase name="a" time="1"><flakyFailure><error/></flakyFailure></testcase>', [(1, 0)]),
        ('<testcase name="a" time="1"/><error/><properties><failure/><skipped/></properties>', [(1, 0)]),
        ('<testcase name="a" time="1"><skipped/><error/></testcase>', [(1, 1)]),
        ('<testcase name="a" time="1" status="run"/><testcase name="a" time="0" status="notrun"/>', [(1, 0)]),
        ('<testcase name="a" time="1"/><testcase name="b"><skipped/></testcase>', [(1, 0)]),
        ('<testcase name="a" time="10"/>' * 3, [(30, 0)]),
        ('<testcase name="a" time="0.2"/>' * 2 + '<testcase name="a" time="0.2"><failure/></testcase>', [(0.6, 1)]),
        ('<testcase name="a" time="1"><failure/></testcase><testcase name="a" time="4"><error/></testcase>', [(5, 1)]),
        ('<testcase name="a" time="1"><flakyFailure time="2"/><flakyError time="4"/></testcase>', [(7, 0)]),
        ('<testcase name="a" time="1"><failure/><rerunFailure time="2"/></testcase>', [(3, 1)]),
        ('<testcase name="a" time="1"><skipped type="pytest.xfail"/></testcase>', [(1, 0)]),
        ('<testcase classname="" name="a" time="1.234"/>', [(1.234, 0)]),
        ('<testcase name="a" time="0,5"/><testcase name="a" time="1,234"/>', [(1.734, 0)]),
        ('<testcase name="a" time="5e-1"/><testcase name="a" time="1.5s"/>', [(2, 0)]),
        ('<testcase name="a" time="1"><system-out>\x1b[31mred&#27;[0m&#x0;</system-out></testcase>', [(1, 0)]),
    ],
)
def test_what_writers_differ_in(write, cases, rows):
    assert rows_of(load(write(report(cases)), capacity=99)) == {"a": rows}


@pytest.mark.parametrize(
    ("declared", "encoding"), [("Shift_JIS", "shift-jis"), ("UTF-8", "utf-16"), ("utf-16", "utf-8-sig")]
)
def test_encodings_and_a_late_declaration(write, declared, encoding):
    content = f'\r\n<?xml version="1.0" encoding="{declared}"?>' + report('<testcase name="試験" time="1"/>')
    assert sizes_of(load(write(content.encode(encoding)), capacity=9)) == {"試験": [1]}


def test_files_are_runs_in_natural_order(folder):
    files = {
        "b-10.xml": one(3),
        "B-9.XML": one(2),
        "b.xml": one(1),
        "._b.xml": "\0",
        "notes.txt": "",
        "c/x.xml": "<a/>",
    }
    log = read_log(folder(files | {"cover.xml": '<!DOCTYPE coverage SYSTEM "c.dtd"><coverage/>'}), capacity=9)
    assert (log.sizes.tolist(), log.run_names) == ([1, 2, 3], ("b.xml", "B-9.XML", "b-10.xml"))
    assert "no JUnit reports: 'c/x.xml', 'cover.xml'" in noted(log)


def test_subfolders_are_runs_and_links_add_none(folder):
    path = folder({"10/a.xml": one(3), "9/deep/b.xml": one(2), "9/a.xml": one(1), "loose.xml": one(4)})
    (path / "latest").symlink_to("10")
    (path / "9" / "loop").symlink_to("..")
    log = read_log(path, capacity=9)
    assert (log.sizes.tolist(), log.runs.tolist(), log.run_names) == ([1, 2, 3], [0, 0, 1], ("9", "10"))
    assert "in none: 'loose.xml'" in noted(log)


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        (one(2)[:-30], ["line 1", "cut short"]),
        ("", ["empty"]),
        (report('<testcase classname="c" name="b"/>'), ["test 'c::b'", "time is missing"]),
        (report('<testcase time="1"/>'), ["test 1", "name is missing"]),
    ],
)
def test_a_broken_report_is_named_or_left_out(folder, content, parts):
    path = folder({"1.xml": one(1), "2.xml": content})
    refused(path, "2.xml", "--skip-incomplete", *parts, capacity=9)
    log = read_log(path, capacity=9, skip_incomplete=True)
    assert (log.sizes.tolist(), log.run_names, "2.xml" in noted(log)) == ([1], ("1.xml",), True)


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        ('<!DOCTYPE testsuites [<!ENTITY e "1">]>' + one("&e;"), ["DOCTYPE"]),
        (one("&e;"), ["undefined entity"]),
        (report("<a>" * limits.MOST_XML_NESTING), ["100 levels"]),
        ("<?xml version='1.0'?><project/>", ["'project'", "no JUnit report"]),
        (report(""), ["no testcase"]),
        (one(-1), ["test 'a'", "negative"]),
        (one("1,204"), ["--decimal"]),
    ],
)
def test_a_bad_report_is_refused(write, content, parts):
    refused(write(content), *parts, capacity=9)


@pytest.mark.parametrize(
    ("limit", "part"), [("MOST_FILES", "files"), ("MOST_ROWS", "results"), ("MOST_FOLDER_BYTES", "MB")]
)
def test_a_folder_past_a_limit_is_refused(folder, monkeypatch, limit, part):
    monkeypatch.setattr(limits, limit, 1)
    refused(folder({"1.xml": one(1), "2.xml": one(1) + " " * (1 << 20)}), part, "the limit", capacity=9)


def suite(name, cases, attributes=""):
    return f'<testsuite name="{name}" {attributes}>{cases}</testsuite>'


def test_one_name_in_two_suites_is_two_items_in_every_run(folder):
    cart = suite("cart.test.js", '<testcase classname="" name="works" time="1"/><testcase name="adds" time="5"/>')
    pay = suite("pay.test.js", '<testcase classname="" name="works" time="2"/>')
    path = folder({"1/all.xml": cart, "2/all.xml": f"<testsuites>{cart}{pay}</testsuites>"})
    expected = {"cart.test.js::works": [1, 1], "adds": [5, 5], "pay.test.js::works": [2]}
    assert sizes_of(load(path, capacity=9)) == expected
    (path / "2" / "all.xml").write_text(cart)
    (path / "2" / "pay.xml").write_text(pay)
    assert sizes_of(load(path, capacity=9)) == expected


def test_go_subtests_are_counted_within_their_parent(write):
    times = {"TestA": 10, "TestA/one": 4, "TestA/two/deep": 6, "TestB/alone": 1, "TestC": 0, "TestC/parallel": 3}
    times |= {"GET /a": 1, "GET /a/b": 2}
    cases = "".join(f'<testcase classname="p" name="{name}" time="{time}"/>' for name, time in times.items())
    instance = load(write(report(cases)), capacity=99)
    expected = {"TestA": [10], "TestB/alone": [1], "TestC": [3], "GET /a": [1], "GET /a/b": [2]}
    assert sizes_of(instance) == {f"p::{name}": sizes for name, sizes in expected.items()}
    assert "Subtests are counted once" in noted(instance)


@pytest.mark.parametrize(("stated", "ran"), [(3, {"c"}), (5, {"a", "c"})])
def test_a_test_with_a_skipped_subtest_ran(write, stated, ran):
    skipped = '<testcase name="{}" time="{}"><skipped type="pytest.skip"/></testcase>'
    cases = skipped.format("a", 0.3) + skipped.format("b", 0.001) + '<testcase name="c" time="1"/>'
    assert set(sizes_of(load(write(suite("pytest", cases, f'tests="{stated}"')), capacity=9))) == ran


def test_impossible_times_are_left_out_or_warned_of(write):
    cases = '<testcase name="a" time="-0.004"/><testcase name="b" time="1700000000"/><testcase name="c" time="4"/>'
    instance = load(write(suite("s", cases, 'time="5"')), capacity=9, skip_incomplete=True)
    assert set(sizes_of(instance)) == {"b", "c"}
    assert "Warning: these times are far longer" in noted(instance) and "test 'b'" in noted(instance)


def test_timestamps_order_the_runs_where_names_do_not(folder):
    def dated(day):
        return suite("s", f'<testcase name="a" time="{day}"/>', f'timestamp="2026-03-0{day}T08:00:00"')

    path = folder({"0fa3.xml": dated(3), "9c1d.xml": dated(1), "e77b.xml": dated(2)})
    assert read_log(path, capacity=9).run_names == ("9c1d.xml", "e77b.xml", "0fa3.xml")
    (path / "ffff.xml").write_text(one(4))
    log = read_log(path, capacity=9)
    assert log.sizes.tolist() == [3, 1, 2, 4]
    assert "Warning: the runs are in the order of their names" in noted(log)


def test_no_failure_at_all_is_a_warning(write):
    assert "Warning: every reward" in noted(load(write(one(1)), capacity=9))


@pytest.mark.parametrize("form", [dict, list])
def test_durations_are_a_row_for_each_test(write, form):
    path = write(json.dumps(form([("t.py::a[1,2]", 1.234), ("t.py::b", 2)])), ".test_durations")
    refused(path, "--reward 1", capacity=9)
    instance = load(path, reward="size", capacity="1m")
    assert (rows_of(instance), instance.capacity) == ({"t.py::a[1,2]": [(1.234, 1.234)], "t.py::b": [(2, 2)]}, 60)


def test_a_bad_duration_names_its_test_and_half_an_instance_is_no_durations(write):
    refused(write('{"a": 1, "b": true}'), "test 'b'", reward=1, capacity=9)
    refused(write('{"capacity": 5}'), "'items' is missing")


def test_a_real_file_of_durations(public):
    path = public / "openseries" / "test_durations"
    expected = {name: [seconds] for name, seconds in json.loads(path.read_text()).items()}
    assert sizes_of(load(path, reward=1, capacity=10)) == expected
