"""`pytest --skp-reports FOLDER --skp-capacity TIME`, as a CI job runs it."""

import itertools

import pytest

XDIST = ["xdist.plugin"]
ONE_COMMAND = "--skp-reports reports --skp-capacity "


def test_the_likeliest_failures_per_second_run_first_and_the_summary_counts_the_rest(project):
    project.module("a", {"calm": 400, "shaky": 300}, failing=["shaky"])
    project.module("b", {"huge": 5000, "quick": 100, "off": 1}, marks={"off": "@pytest.mark.skipif(1, reason='')"})
    seconds = {"a.calm": 400, "a.shaky": 300, "b.huge": 5000, "b.quick": 100, "b.deleted": 1}
    project.report("1", seconds, failing=["a.shaky", "b.huge", "b.deleted"])
    project.report("2", seconds, failing=["a.shaky", "b.quick"])
    finished = project.run(ONE_COMMAND + "10m")
    assert (finished.status, finished.ran) == (1, ["b.quick", "a.shaky"])
    for part in (
        "2 tests ran, and 3 were left out",
        "1 as too long for the whole capacity",
        "1 as marked to be skipped",
        "75% of past failures (3 of 4, in 2 reports)",
    ):
        assert part in finished.printed


def test_a_module_stays_together_and_pays_for_its_set_up_once(project):
    tests = {f"t{number}": 10 for number in range(5)}
    for module in "ab":
        project.module(module, tests, setup=200)
    seconds = {f"{module}.{test}": 10 for module in "ab" for test in tests} | {"a.t0": 210, "b.t0": 210}
    project.report("1", seconds, failing=["a.t0", "b.t1", "a.t2", "b.t3"])
    # All ten take 500 seconds, and would take 700 or more if either module were set up twice.
    finished = project.run(ONE_COMMAND + "10m")
    assert [module for module, _ in itertools.groupby(name[0] for name in finished.ran)] == ["a", "b"]
    assert (len(finished.ran), finished.ends) == (12, {"main": 500})
    # The test that came first in the report is not taken for a slow one.
    assert set(finished.ran[:3]) == {"a.setup", "a.t0", "a.t2"}


def test_modules_are_mixed_on_request(project):
    for module in "ab":
        project.module(module, {"x": 1, "y": 1})
    project.report("1", dict.fromkeys(["a.x", "a.y", "b.x", "b.y"], 1), failing=["a.y", "b.y"])
    assert project.run("--skp-reports reports --skp-together none").ran == ["a.y", "b.y", "a.x", "b.x"]


def test_a_test_that_would_end_late_gives_its_place_to_a_shorter_one(project):
    project.module("a", {"first": 450, "long": 400, "short": 20})
    seconds = {"a.first": 150, "a.long": 400, "a.short": 20}
    for name in "123456":
        project.report(name, seconds, failing=["a.first", "a.long"])
    finished = project.run(ONE_COMMAND + "600 --junitxml reports/7.xml")
    assert (finished.status, finished.ran) == (0, ["a.first", "a.short"])
    assert "1 as too little time was left" in finished.printed
    # In the short report the test that was left out is neither new nor free.
    again = project.run(ONE_COMMAND + "300")
    assert "a.long" not in again.ran
    assert "1 as too long" in again.printed and "No report has a time" not in again.printed


def test_without_reports_tests_keep_their_order_until_the_time_is_up(project):
    project.module("a", {"z": 400, "y": 400, "x": 400})
    finished = project.run(ONE_COMMAND + "10m")
    assert (finished.status, finished.ran) == (0, ["a.z", "a.y"])
    assert "no reports in" in finished.printed


def test_collecting_counts_against_the_capacity_and_an_empty_run_fails(project):
    project.module("a", {"x": 1})
    project.write("test_slow.py", "from clock import spend\nspend(700, 'import')")
    finished = project.run(ONE_COMMAND + "10m")
    assert (finished.status, finished.ran) == (pytest.ExitCode.NO_TESTS_COLLECTED, ["import"])
    assert "No test ran" in finished.printed
    assert project.run("--skp-capacity 10m").ran == ["import", "a.x"]


def test_a_new_test_comes_before_one_that_never_failed_and_a_damaged_report_is_passed_over(project):
    project.module("a", {"old": 10, "new": 10, "shaky": 10})
    for name in "123":
        project.report(name, {"a.old": 10, "a.shaky": 10}, failing=["a.shaky"])
    project.write("reports/4.xml", '<testsuite><testcase classname="test_a" na')
    finished = project.run(ONE_COMMAND + "10m")
    assert finished.ran == ["a.shaky", "a.new", "a.old"]
    assert "passed over: '4.xml'" in finished.printed


def test_nothing_heavy_is_loaded(project):
    project.write("test_a.py", "import sys\ndef test_x(): print('loaded', *sorted(sys.modules))")
    project.report("1", {"a.x": 1})
    assert not {"numpy", "skp_env"} & set(project.run("-s").printed.split())
    loaded = set(project.run("-s --skp-reports reports").printed.split())
    assert "numpy" in loaded and not {"numba", "scipy"} & loaded


@pytest.mark.parametrize("flags", ["--skp-capacity 600", ONE_COMMAND + "600"])
def test_a_failure_after_the_time_is_up_is_retried_and_fails_the_run(project, flags):
    project.module("a", {"late": 700, "next": 1}, failing=["late"])
    finished = project.run(f"{flags} --reruns 1", plugins=["pytest_rerunfailures"])
    assert (finished.status, finished.ran) == (1, ["a.late", "a.late"])


def test_shards_cover_the_suite_once_and_are_about_equally_long_whatever_the_shuffle(project):
    seconds = {}
    for size, module in enumerate("abcde", 1):
        tests = {f"t{number}": 5 * number for number in range(1, 3 * size)}
        project.module(module, tests)
        seconds |= {f"{module}.{test}": time for test, time in tests.items()}
    project.report("1", seconds)
    # Each job sees the reports of those that finished before it.
    shards = [
        project.run(
            f"--skp-reports reports --skp-shard {k}/3 -p pytest_randomly --randomly-seed {k} "
            f"--junitxml reports/2-{k}.xml"
        )
        for k in (1, 2, 3)
    ]
    assert sorted(name for shard in shards for name in shard.ran) == sorted(seconds)
    assert max(shard.ends["main"] for shard in shards) <= 1.1 * sum(seconds.values()) / 3


@pytest.mark.parametrize("mode", ["load", "loadfile", "loadscope", "loadgroup", "worksteal"])
def test_every_mode_of_xdist_uses_its_workers_and_runs_what_fails(project, mode):
    seconds = {}
    for module in "abcd":
        tests = {f"t{number}": 30 for number in range(9)}
        project.module(module, tests)
        seconds |= {f"{module}.{test}": 30 for test in tests}
    # pytest-xdist by itself would come to this small module last.
    grouped = "@pytest.mark.xdist_group('db')"
    project.module("z", {"long": 300, "bad": 30}, failing=["bad"], marks={"long": grouped, "bad": grouped})
    project.report("1", seconds | {"z.long": 300, "z.bad": 30}, failing=["z.long", "z.bad"])
    finished = project.run(f"{ONE_COMMAND}500 -n 2 --dist {mode}", plugins=XDIST)
    assert finished.status == 1 and len(set(finished.ran)) == len(finished.ran)
    # The workers' clocks run apart here, so only each one's first module is certain. test_schedule.py checks the rest.
    assert len(finished.ends) == 2 and all(270 <= end <= 500 for end in finished.ends.values())
    assert [now for _, now, what in finished.events if what == "z.long"] == ["300.0"]
    assert f"{len(finished.ran)} tests ran" in finished.printed and "100% of past failures" in finished.printed
    if mode in ("loadfile", "loadscope", "loadgroup"):
        assert len({worker for worker, _, what in finished.events if what[0] == "z"}) == 1


def test_a_worker_that_crashes_fails_the_run_and_its_tests_still_run(project):
    project.module("a", {f"t{number}": 1 for number in range(6)})
    project.write("test_b.py", "import os\ndef test_crash(): os._exit(1)\ndef test_after(): pass")
    project.report("1", {"b.crash": 2, "b.after": 1} | {f"a.t{number}": 1 for number in range(6)})
    finished = project.run(f"{ONE_COMMAND}500 -n 2", plugins=XDIST)
    assert finished.status == 1 and "1 failed, 7 passed" in finished.printed


def test_a_stated_order_finds_a_test_of_a_group_and_lists_missing_names_under_xdist(project):
    project.module("a", {"x": 1, "y": 1}, failing=["x"], marks={"x": "@pytest.mark.xdist_group('db')"})
    project.write("order.txt", "test_a::test_y\ntest_a::test_x\ntest_a::test_gone\n")
    finished = project.run("--skp-order order.txt -n 1 --dist loadgroup", plugins=XDIST)
    assert (finished.status, finished.ran) == (1, ["a.y", "a.x"])
    assert "not found: 'test_a::test_gone'" in finished.printed


def test_a_name_that_was_printed_with_escapes_runs(project):
    project.module("a", {"да": 1, "other": 1}, failing=["да"])
    project.write("order.txt", "test_a::test_other\n" + "test_a::test_да".encode("cp1252", "backslashreplace").decode())
    finished = project.run("--skp-order order.txt")
    assert (finished.status, finished.ran) == (1, ["a.other", "a.да"])


def test_the_list_leaves_out_what_never_runs_and_survives_a_failed_collection(project):
    project.write(
        "test_a.py",
        "import unittest, pytest\n"
        "class TestOld(unittest.TestCase):\n"
        "    @unittest.skip('')\n"
        "    def test_off(self): pass\n"
        "    def test_on(self): pass\n"
        "@pytest.mark.skipif(1, reason='')\n"
        "def test_off(): pass\n",
    )
    expected = ['"item"', '"test_a.TestOld::test_on"']
    project.run("--collect-only --skp-list today.csv")
    assert (project.folder / "today.csv").read_text().split() == expected
    assert project.run("--collect-only --skp-list today.csv no_such_path").status != 0
    assert (project.folder / "today.csv").read_text().split() == expected
