import csv
from dataclasses import replace
from html.parser import HTMLParser
from itertools import product

import numpy as np
import pytest

from planners import bench
from planners.bench import schedule
from planners.bench.report import plots
from planners.bench.results.records import Reference, Result
from planners.bench.results.summary import bootstrap

HOSTILE = "<b>x</b>", "=1+1", "_$\\frac$ ../[red]\x1b[2J 日本"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The report of made-up results."""
    runs = []
    for instance, agent, budget, seed in product(HOSTILE[:2], HOSTILE, (10, 100), range(3)):
        facts = {"samples": budget, "seconds": 0.5, "cpu_seconds": 0.5, "lower": 0.66666666, "upper": 4.0000001}
        runs.append(Result(instance, agent, seed, budget, "", "", value=1.0 + seed, versions={"numpy": "9.9"}, **facts))
    runs[0] = replace(runs[0], value=None, error="<script>document.title = 'ran'</script>")
    references = [
        Reference(HOSTILE[0], "", 3, 1.0, 4.0, True, "Exact"),
        Reference(HOSTILE[1], "", 3, 1.0, 8.0000001, False, "Bracket"),
    ]
    results = bench.Results(tuple(runs), {reference.instance: reference for reference in references})
    return bench.write_report(results, tmp_path_factory.mktemp("report")).parent


def test_the_interval_is_that_of_all_resamples():
    values = [1.0, 2.5, 3.0, 4.2, 9.0]
    means = np.mean(list(product(values, repeat=5)), axis=1)
    assert bootstrap(values) == pytest.approx(np.quantile(means, [0.025, 0.975]), abs=0.15)
    assert bootstrap([2.0]) == (None, None) and bootstrap([2.0, 2.0]) == (2, 2)


def test_the_table_has_the_shares_and_no_formula(folder):
    with open(folder / "table.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["instance"], row["reference_is"]) for row in rows[::6]] == [
        ("<b>x</b>", "optimum"),
        ("'=1+1", "upper bound"),
    ]
    assert [float(row["share"]) for row in rows] == pytest.approx([2.5 / 4] + [2 / 4] * 5 + [2 / 8] * 6)
    assert (rows[0]["seeds"], rows[0]["failed"], rows[1]["share_low"], rows[1]["share_high"]) == (
        "2",
        "1",
        "0.25",
        "0.75",
    )
    assert not any(cell.startswith("=") or "\x1b" in cell for row in rows for cell in row.values())


def test_the_page_needs_no_other_file_and_rounds_its_bounds_outwards(folder):
    tags, parser, page = [], HTMLParser(), (folder / "report.html").read_text("utf-8")
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert not {"b", "script"} & {tag for tag, _ in tags}
    links = [attributes[key] for _, attributes in tags for key in ("src", "href") if key in attributes]
    assert links and all(link.startswith(("data:", "#")) for link in links)
    assert all(text in page for text in (">0.666666<", ">4.00001<", "upper bound 8.00001", "numpy 9.9"))
    assert sorted(path.name for path in (folder / "plots").iterdir()) == ["1-b-x-b.svg", "2-1-1.svg", "overview.png"]


def test_the_page_in_a_browser(folder, browser):
    browser.set_window_size(500, 900)
    browser.get((folder / "report.html").as_uri())
    assert [heading.text for heading in browser.find_elements("css selector", ".instance h2")] == list(HOSTILE[:2])
    assert browser.find_element("css selector", "#summary td.best").text.startswith("62.5% (1 failed)")
    assert "<script>" in browser.find_element("id", "failures").text and browser.title != "ran"
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert browser.get_log("browser") == []


def test_an_agent_has_the_same_colour_in_any_company():
    def colours(*agents):
        runs = tuple(Result("i", agent, 0, 10, "", "", value=1.0) for agent in agents)
        legend = plots.overview_figure(bench.Results(runs, {"i": Reference("i", "", 1, 1.0)})).legends[0]
        return {agent: line.get_color() for agent, line in zip(agents, legend.get_lines(), strict=True)}

    many = colours("other", "mine", *schedule.AGENTS)
    assert colours("uct", "mine").items() <= many.items() and len(set(many.values())) == len(many)
