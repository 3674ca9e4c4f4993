import json
import shutil
from dataclasses import asdict, fields, replace
from pathlib import Path

import pytest

import planners
import skp_env
from planners import bench
from planners.bench.results.records import FALLBACK, Journal, Reference, Result
from tests.planners.bench.helpers import rows, run

pytestmark = pytest.mark.usefixtures("no_report")
RELEASED = Path(__file__).parent / "released"
"""What release 0.1.0 stored for greedy and random on the paper's instance, with 100 samples and two seeds."""


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "contest")


def are_released(folder):
    old = {row["hash"] for row in rows(RELEASED)}
    return {(row.agent, row.seed): row.hash in old for row in bench.read(folder).runs}


@pytest.mark.parametrize("kind", [Result, Reference])
def test_the_newest_schema_stores_every_field(kind):
    newest = kind.format.versions[max(kind.format.versions)]
    assert {key.name for key in fields(kind)} == set(kind.format.remarks).union(*newest.holds.values())


@pytest.mark.parametrize("kind", [Result, Reference])
def test_a_row_that_uses_nothing_new_is_written_as_the_release_wrote_it(kind):
    lines = [json.dumps(kind.format.encode(asdict(record))) for record in Journal(RELEASED, kind).records]
    assert lines == (RELEASED / kind.format.file).read_text().splitlines()


def test_a_loss_needs_version_2_and_a_note_does_not(tmp_path):
    plain = Result("i", "a", 0, 1, "", "", value=1.0)
    records = [replace(plain, value=-1.0), replace(plain, note=FALLBACK)]
    for record in records:
        Journal(tmp_path, Result).append(record)
    assert [row["version"] for row in rows(tmp_path)] == [2, 1]
    assert Journal(tmp_path, Result).records == records


def test_released_rows_stay_and_are_reported_until_they_are_run_again(folder):
    assert bench.read(folder).cells["paper", "greedy", 100].share == pytest.approx(4.336070422 / 4.425351622)
    run(folder, ["random"], ["paper"], [100], seeds=1)
    assert are_released(folder) == {("greedy", 0): True, ("greedy", 1): True, ("random", 0): False, ("random", 1): True}
    assert bench.read(folder).cells["paper", "greedy", 100].share == pytest.approx(4.336070422 / 4.425351622)
    run(folder, ["greedy", "random"], ["paper"], [100])
    assert list(are_released(folder).values()) == [False] * 4
    assert (folder / "results.jsonl").read_bytes().startswith((RELEASED / "results.jsonl").read_bytes())


def test_released_rows_without_their_references_stay_too(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "stored" / "results.jsonl", tmp_path)
    run(tmp_path, ["greedy"], ["paper"], [100], seeds=1)
    results = bench.read(tmp_path)
    assert results.agents == ["greedy", "uct", "bracket"] and all(one.share for one in results.cells.values())


@pytest.mark.parametrize("change", ["capacity", "reward"])
def test_released_rows_of_another_instance_of_that_name_are_not_reported(folder, change):
    paper = skp_env.load("paper")
    richer = [replace(paper.items[0], reward=9), *paper.items[1:]]
    other = replace(paper, capacity=8) if change == "capacity" else replace(paper, items=richer)
    run(folder, ["random"], {"paper": other}, [100], seeds=1)
    assert are_released(folder) == {("random", 0): False}


def test_released_rows_are_not_mixed_with_those_of_other_settings(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "stored" / "results.jsonl", tmp_path)
    run(tmp_path, {"uct": planners.UCT(exploration=2)}, ["paper"], [100], seeds=[1])
    assert [row.seed for row in bench.read(tmp_path).runs if row.agent == "uct"] == [1]
