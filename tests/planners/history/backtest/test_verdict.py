import base64
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from planners.history.backtest import Backtest, backtest, page, rivals, verdict
from planners.history.backtest.findings import findings
from planners.history.backtest.result import Track

WOBBLE = np.tile([1.0, -1, -1, 1], 10)
NEVER = np.zeros(40)


def result_of(plan, rule=5.0, promised=None, overruns=NEVER, risk=0.0, limit=None, names=None):
    tracks = {"plan": Track(plan + NEVER, overruns), "promised": Track((promised or plan) + NEVER, risk + NEVER)}
    tracks |= {name: Track(rule - (name != "shortest") + NEVER, NEVER) for name in rivals.NAMES}
    names = names or [f"day {k}" for k in range(40)]
    return Backtest(names, tracks, dict.fromkeys(rivals.NAMES, NEVER), limit, {}, names[:3])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            {"plan": 6},
            "40 runs, day 0 to day 39, the plan would have earned 6.00 a run, and the best simple rule (short",
        ),
        ({"plan": 6, "rule": 5 + WOBBLE}, "The plan is better by 1.00 a run, or 20.0%, which is more than chance"),
        ({"plan": 4, "rule": 5 + WOBBLE}, "The simple rule is better by 1.00 a run"),
        ({"plan": 5.05, "rule": 5 + WOBBLE}, "The simple rule is as good, as far as these runs tell"),
        ({"plan": 0.1 + 0.2, "rule": 0.3}, "The simple rule is as good: it earned the same in every run."),
        ({"plan": 6e20, "rule": 5e20}, "would have earned 6e+20 a run"),
        ({"plan": 1, "rule": -1}, "The plan is better by 2.00 a run, which"),
        ({"plan": 6}, "The plan kept its promises: it promised 6.00 and gave 6.00"),
        ({"plan": 6 + WOBBLE, "promised": 6.05}, "The plan kept its promises, within chance"),
        ({"plan": 6 + WOBBLE, "promised": 7}, "The plan earned less than it promised, by more than chance"),
        ({"plan": 6, "overruns": WOBBLE > 0, "risk": 0.1}, "The plan overran more often than it promised"),
        ({"plan": 6, "overruns": WOBBLE > 0}, "The plan overran in 50% of runs, and the rule in 0%."),
        ({"plan": 6, "overruns": WOBBLE > 0, "limit": 0.5}, "The plan kept to the limit of 50%."),
        ({"plan": 6, "overruns": WOBBLE > 0, "limit": 0.49}, "over the limit of 49%, which may be chance"),
        ({"plan": 6, "overruns": WOBBLE > 0, "limit": 0.1}, "over the limit of 10%, by more than chance"),
    ],
)
def test_the_verdict_says_what_the_figures_do(given, words):
    assert words in str(result_of(**given))


def test_a_figure_is_never_rounded_to_zero():
    figures = verdict.NumberFormat.of(Track(np.array([7.0]), NEVER))
    assert [figures.number(value) for value in (0.0, -0.0, -0.0004, 1234.567)] == [
        "0.00",
        "0.00",
        "-0.0004",
        "1,234.57",
    ]


def test_each_warning_has_its_own_cause_and_a_remedy_not_yet_in_use():
    def found(errors=WOBBLE, correlations=WOBBLE, **in_use):
        return findings(errors, correlations, verdict.NumberFormat(2), **{"fading": False, "prior": False} | in_use)

    assert found() == found(WOBBLE + 1, WOBBLE - 1) == {}
    assert list(found(WOBBLE - 1)) == ["optimistic"] and list(found(correlations=WOBBLE + 1)) == ["together"]
    assert list(found(np.sort(WOBBLE))) == ["drift"]
    assert "a larger --prior" in found(WOBBLE - 1, prior=True)["optimistic"]
    assert "a shorter --half-life" in found(np.sort(WOBBLE), fading=True)["drift"]


def test_a_log_that_repeats_itself_warns_of_nothing():
    rows = [{"day": day, "item": f"i{k}", "size": k / 10, "reward": k / 3} for day in range(40) for k in range(1, 6)]
    result = backtest(rows, run_column="day", capacity=0.7)
    assert not result.warnings and "kept its promises:" in str(result)


def test_the_pictures_show_the_figures():
    result = result_of(6 + WOBBLE, promised=7, overruns=WOBBLE > 0, risk=0.25)
    ends = {line.get_label(): line.get_ydata()[-1] for line in page.lead_figure(result).axes[0].lines[1:]}
    assert ends == {"over as-logged\nand ratio": 80, "over shortest": 40}
    values, overruns = (
        {line.get_label(): line.get_ydata() for line in axes.lines} for axes in page.promise_figure(result).axes
    )
    assert values["happened"][:3] == pytest.approx([6, 17 / 3, 17 / 3]) and set(values["promised"]) == {7}
    assert overruns["happened"][:2] == pytest.approx([1 / 2, 1 / 3]) and set(overruns["promised"]) == {0.25}


def test_the_page_needs_no_other_file_and_names_stay_text(tmp_path):
    hostile = ["<script>alert(1)</script>", '"><img src=x>', r"$\nosuch{$", "\x1b[2J", "日本語"]
    result_of(6, names=hostile * 8).write_page(tmp_path / "page.html")
    tags, text = [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            text.append(data)

    Reader().feed((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert {*hostile[:3], r"\x1b[2J", hostile[4]} <= set(text) and "script" not in dict(tags)
    links = [value for _, attributes in tags for key, value in attributes.items() if key in ("src", "href")]
    assert len(links) == 3 and all(link.startswith("data:") for link in links)
    for link in links[1:]:
        assert not re.search(rb"<script|<img", base64.b64decode(link.partition(",")[2]))
