import base64
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from planners.history.backtest import Backtest, backtest, page, rivals
from planners.history.backtest.findings import findings
from planners.history.backtest.result import Track
from planners.history.backtest.terms import NumberFormat, Terms
from skp_env.formats import read_log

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
        ({"plan": 6}, "40 runs, day 0 to day 39, each planned from earlier runs only"),
        ({"plan": 6}, "The best one (shortest first) would have given 5.00 in reward a run"),
        ({"plan": 6}, "6.00 to 6.00 in reward a run, with at most 7% of runs running over"),
        ({"plan": 6, "rule": 5 + WOBBLE}, "The plan is better by 1.00 a run (20.0%), which is more than chance"),
        ({"plan": 4, "rule": 5 + WOBBLE}, "The rule is better by 1.00 a run"),
        ({"plan": 5.05, "rule": 5 + WOBBLE}, "The rule is as good, as far as these runs tell"),
        ({"plan": 0.1 + 0.2, "rule": 0.3}, "The rule is as good as the plan: it gave the same in every run."),
        ({"plan": 6e20, "rule": 5e20}, "would have given 5e+20 in reward a run"),
        ({"plan": 1, "rule": -1}, "The plan is better by 2.00 a run, which"),
        ({"plan": 6}, "expected 0% of runs to run over, and 0% did. So it kept its promises."),
        ({"plan": 6 + WOBBLE, "promised": 6.05}, "and gave 6.00. So it kept its promises, within chance"),
        ({"plan": 6 + WOBBLE, "promised": 7}, "So it gave less than it promised, by more than chance"),
        ({"plan": 6, "overruns": WOBBLE > 0, "risk": 0.1}, "So it ran over more often than it promised"),
        ({"plan": 6, "overruns": WOBBLE > 0}, "more than chance. The plan runs over more often."),
        ({"plan": 6, "overruns": WOBBLE > 0, "limit": 0.5}, "It kept to the limit of 50%."),
        ({"plan": 6, "overruns": WOBBLE > 0, "limit": 0.49}, "over the limit of 49%, which may be chance"),
        ({"plan": 6, "overruns": WOBBLE > 0, "limit": 0.1}, "over the limit of 10%, by more than chance"),
    ],
)
def test_the_verdict_says_what_the_figures_do(given, words):
    assert words in str(result_of(**given))


def test_a_figure_is_never_rounded_to_zero():
    figures = NumberFormat.of(np.array([7.0]))
    assert [figures.number(value) for value in (0.0, -0.0, -0.0004, 1234.567)] == [
        "0.00",
        "0.00",
        "-0.0004",
        "1,234.57",
    ]


def test_each_warning_has_its_own_cause_and_a_remedy_not_yet_in_use():
    def found(errors=WOBBLE, overruns=NEVER, other=None, book=False, **options):
        first = np.arange(40.0)
        sizes = np.column_stack([first, first[::-1] if other is None else other])
        rows = [{"day": day, "item": k, "size": size, "reward": 2} for (day, k), size in np.ndenumerate(sizes)]
        log = read_log(rows, run_column="day", capacity=50, **options)
        tracks = {"plan": Track(errors, overruns), "promised": Track(NEVER, NEVER + 0.1)}
        return findings(log, np.arange(80).reshape(40, 2), tracks, Terms(book=book))

    assert found() == found(WOBBLE + 1) == {}
    assert list(found(WOBBLE - 1)) == ["optimistic"] and list(found(other=np.arange(40))) == ["together"]
    assert list(found(np.sort(WOBBLE))) == ["drift"]
    assert "a larger --prior" in found(WOBBLE - 1, prior=1)["optimistic"]
    assert "a shorter --half-life" in found(np.sort(WOBBLE), half_life=5)["drift"]
    assert "but 50% did" in found(NEVER, 1.0 * (WOBBLE > 0), book=True)["optimistic"]
    assert "try --forecast" in found(WOBBLE - 1, book=True)["optimistic"]
    assert "--forecast" not in found(WOBBLE - 1, book=True, forecast=True)["optimistic"]


def clinic(**options):
    """Three visits of 20 minutes, and on every other day a fourth, with an hour to do them in."""
    rows = [
        {"Date": f"2026-01-{day + 1:02}", "Visit": "new", "Secs": 1200} for day in range(10) for _ in range(3 + day % 2)
    ]
    reading = {"run_column": "Date", "item_column": "Visit", "size_column": "Secs", "unit": "seconds", "reward": 1}
    return backtest(rows, **reading, capacity="1h", book=True, **options)


def test_the_verdict_leads_with_the_trade_in_the_words_of_the_log():
    assert str(clinic(max_overrun=0.1)).splitlines()[:4] == [
        "This replays 8 days, 2026-01-03 to 2026-01-10, each booked from earlier days only, to fit within 60 minutes.",
        "What happened: 3.50 visits a day. 50% of days ran over, by 20 minutes on average.",
        "With the plan: 3.00 visits a day. None of the days would have run over.",
        "The trade: The plan gives up 0.50 visits a day (14%), "
        "and the share of days that run over falls from 50% to 0%.",
    ]
    assert "a day was worth 1.50, and with the plan it would have been worth 3.00" in str(clinic(overrun_cost=4))


def test_the_page_has_no_jargon_and_draws_in_the_units_of_the_log(tmp_path):
    result = clinic(max_overrun=0.1, out=tmp_path / "page.html")
    text = re.sub(r'src="[^"]*"', "", (tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not re.search("Newey|retried|quantile|as-logged|lags", text)
    assert text.index("gives up") < text.index("How sure") < text.index("How this was measured")
    bars = [[(bar.text, bar.width) for bar in group] for group in page.comparisons(result).values()]
    assert bars == [[("3.50", 100), ("3.00", 85.7)], [("50%", 100), ("0%", 0)]]
    happened, planned = page.lengths_figure(result).axes
    assert happened.get_ylabel() == "length of the day (minutes)"
    assert [set(line.get_ydata()) for line in happened.lines + planned.lines] == [{60}, {80}, {60}, {60}, set(), {60}]


def test_a_log_that_repeats_itself_warns_of_nothing():
    rows = [{"day": day, "item": f"i{k}", "size": k / 10, "reward": k / 3} for day in range(40) for k in range(1, 6)]
    result = backtest(rows, run_column="day", capacity=0.7)
    assert not result.warnings and "kept its promises." in str(result)


def test_the_pictures_show_the_figures():
    result = result_of(6 + WOBBLE, promised=7, overruns=WOBBLE > 0, risk=0.25)
    assert page.lead_figure(result).axes[0].lines[1].get_ydata()[-1] == 40
    overruns, values = (
        {line.get_label(): line.get_ydata() for line in axes.lines} for axes in page.promise_figure(result).axes
    )
    assert values["in the replay"][:3] == pytest.approx([6, 17 / 3, 17 / 3]) and set(values["expected"]) == {7}
    assert overruns["in the replay"][:2] == pytest.approx([1 / 2, 1 / 3]) and set(overruns["expected"]) == {0.25}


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
