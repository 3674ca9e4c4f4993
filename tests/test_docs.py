"""Every example in the docs runs: Python blocks, and the `skp` lines of shell blocks, page by page in order."""

import re
from pathlib import Path

import pytest

from tests.examples import BLOCK, run_examples

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
INDEX = DOCS / "README.md"
TOPICS = sorted(DOCS.glob("*/*.md"))
PAGES = [ROOT / "README.md", INDEX, *TOPICS]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


@each_page
def test_examples_run_and_print_what_the_page_shows(page, skp, monkeypatch):
    for shown, printed in run_examples(page, skp, monkeypatch):
        assert shown in printed


def anchors(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)(.+?)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_index_lists_every_page():
    listed = INDEX.read_text(encoding="utf-8")
    assert [page for page in TOPICS if f"({page.relative_to(DOCS).as_posix()})" not in listed] == []


def test_the_source_names_only_pages_that_exist():
    sources = (path for folder in ("skp_env", "planners", "scripts") for path in (ROOT / folder).rglob("*.py"))
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8"))}
    assert sorted(name for name in named if not (ROOT / name).exists()) == []
