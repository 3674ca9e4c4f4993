"""Copies are known by a declared count, and never by their names."""

import copy
import pickle
from dataclasses import replace

import pytest

from skp_env import InputError, Instance, Item, State, from_rows, load


def test_only_declared_copies_are_copies():
    look_alikes = [Item(name, [1, 2], 3) for name in ("job", "job #2", "job #3")]
    instance = Instance(9, [*look_alikes, *Item("plank", [1, 2], 3).copies(2)], resolution=0.3)
    forms = instance, copy.deepcopy(instance), pickle.loads(pickle.dumps(instance)), instance.rounded_down()
    for form in (*forms, replace(instance, capacity=5)):
        assert form.copy_of == (0, 1, 2, 3, 3)


def test_copies_stay_copies_when_they_are_renamed_or_reordered():
    first, second = Item("plank", [1, 2], 3).copies(2)
    assert Instance(9, [second.renamed("hold"), Item("row", 1, 1), first]).copy_of == (0, 1, 0)


def test_a_count_in_a_file_declares_copies_and_equal_figures_do_not(tmp_path):
    entries = '{"name": "a", "size": 1, "reward": 2, "count": 2}, {"name": "a #3", "size": 1, "reward": 2}'
    (tmp_path / "counted.json").write_text(f'{{"capacity": 5, "items": [{entries}]}}')
    assert load(tmp_path / "counted.json").copy_of == (0, 0, 2)

    (tmp_path / "today.csv").write_text("item,count\na,2\nb,1\n")
    log = [{"item": name, "size": size, "reward": 1} for name in "ab" for size in (1, 2)]
    assert from_rows(log, capacity=5, items=tmp_path / "today.csv").copy_of == (0, 0, 2)

    # A classic file has no counts, so its equal rows are separate items.
    (tmp_path / "classic.txt").write_text("3 10\n5 4\n5 4\n5 4\n")
    assert load(tmp_path / "classic.txt").copy_of == (0, 1, 2)


def test_a_name_that_is_used_twice_stands_only_for_a_declared_copy():
    table = Instance(9, [Item("job", 1, 1), Item("job #2", 5, 9), *Item("plank", 1, 1).copies(3)]).table
    assert table.locate(State(5, ["plank", "plank"]))[1].tolist() == [False, False, True, True, False]
    with pytest.raises(InputError, match="'job' is given as used more often than it occurs"):
        table.locate(State(5, ["job", "job"]))
