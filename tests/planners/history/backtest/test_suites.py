"""Backtests of test histories, in which a reward is a failure."""

import pytest

from planners.history.backtest import backtest

HEADER = ("build", "test", "size", "failed")


def replayed(builds, capacity, header=HEADER, **options):
    """Each build maps a test's name to its seconds, with a minus sign for a failure."""
    rows = [(k, name, abs(size), int(size < 0)) for k, build in enumerate(builds) for name, size in build.items()]
    columns = dict(zip(("run_column", "item_column", "size_column", "reward_column"), header, strict=True))
    return backtest([header, *rows], capacity=capacity, **columns, **options)


def test_failures_found_builds_caught_and_time_to_the_first_by_hand():
    builds = [
        {"slow": 8, "flaky": -3, "quick": 1},
        {"slow": -8, "flaky": -3, "quick": 1},
        {"slow": 8, "flaky": 3, "quick": 1},
        {"slow": -8, "flaky": 3, "quick": 1},
    ]
    result = replayed(builds, 5, unit="seconds")
    found = result.as_dict()["failures"]
    assert list(found) == ["actual", "plan", "as-logged", "shortest", "ratio", "recent", "plugin"]
    assert found["actual"] == {"found": 1, "caught": 1, "time_to_first": 8}
    assert found["shortest"] == {"found": 1 / 3, "caught": 0.5, "time_to_first": 4}
    assert found["recent"] == found["plugin"] == {"found": 1 / 3, "caught": 0.5, "time_to_first": 3}
    assert "plugin: It would have found 33% of the failures, and caught 50% of the failing builds" in str(result)


def test_the_rule_of_recent_failures_weighs_their_age_against_the_time():
    builds = [{"old": -2, "new": 3}, {"old": 2, "new": 3}, {"old": 2, "new": -3}, {"old": -2, "new": -3}]
    assert replayed(builds, 9, warm_up=3).failures["recent"].time_to_first == 3
    builds = [{name: size * (3 if name == "new" else 1) for name, size in build.items()} for build in builds]
    assert replayed(builds, 19, warm_up=3).failures["recent"].time_to_first == 2


def test_the_plugin_starts_no_test_whose_cautious_time_does_not_fit():
    # Before the last build, the erratic test's last three times have the median 1 and the 80th percentile 8.2.
    builds = [{"erratic": -size, "steady": -4} for size in (1, 1, 1, 1, 13, 1)]
    assert replayed(builds, 8, warm_up=5).rules["plugin"].mean == 1
    assert replayed(builds, 10, warm_up=5).rules["plugin"].mean == 2


def test_the_plugin_keeps_a_module_together_and_runs_unknown_tests_in_their_order():
    builds = [{"m::a": -1, "n::b": -2, "m::c": 4}, {"m::a": 1, "n::b": -2, "m::c": 4}]
    assert replayed(builds, 20).failures["plugin"].time_to_first == 7
    result = replayed([{"gone": 1}, {"z": -3, "y": -3, "x": -1}], 5)
    assert (result.rules["plugin"].mean, result.rules["plugin"].overrun) == (1, 1)


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        (("Cycle", "Name", "Duration", "Verdict"), {}, True),
        (("build", "item", "size", "reward"), {}, True),
        (("build", "test", "size", "passed"), {}, False),
        (("day", "item", "size", "reward"), {}, False),
        (("day", "call", "size", "sold"), {}, False),
        (("day", "item", "size", "red"), {"failures": True}, True),
        (HEADER, {"failures": False}, False),
    ],
)
def test_rewards_are_called_failures_only_on_a_sign(header, options, expected):
    result = replayed([{"a": -1, "b": 1}] * 3, 5, header, **options)
    assert ("failures" in result.as_dict()) == ("plugin" in result.rules) == ("failure" in str(result)) == expected


@pytest.mark.parametrize("options", [{}, {"book": True, "max_overrun": 0.1}])
def test_a_history_without_failures_has_no_shares(tmp_path, options):
    result = replayed([{"a": -1}, {"a": 1}, {"a": 1}], 5, out=tmp_path / "page.html", **options)
    assert result.as_dict()["failures"]["plan"] == dict.fromkeys(["found", "caught", "time_to_first"])
    assert "none failed" in (tmp_path / "page.html").read_text(encoding="utf-8")
