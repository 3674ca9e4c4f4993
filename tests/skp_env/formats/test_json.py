import json

import pytest

from skp_env import Instance, Item, generate, load, save
from tests.reference import random_instance
from tests.skp_env.formats.helpers import refused

TEXT = '{"capacity": 60, "items": [\n {"name": "café", "size": 3, "reward": 12, "count": 2}\n]}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_and_any_file_name(write, encoding):
    instance = load(write(TEXT.replace("\n", "\r\n").encode(encoding), "looks-like.csv"))
    assert instance == Instance(60, [Item("café", 3, 12), Item("café #2", 3, 12)])


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ('"size": 3', '"size": 3, "size": 4', ["line 2, column 30", "'size' is given twice"]),
        ("\n]", '\n], "capa\\u0063ity": 1', ["line 3", "'capacity' is given twice"]),
        ('"reward"', '"rewrad"', ["'café'", "Did you mean 'reward'"]),
        ('"name"', '"nmae"', ["item 1", "Did you mean 'name'"]),
        ('"capacity"', '"capcity"', ["Did you mean 'capacity'"]),
        ('"café"', "5", ["item 1", "name"]),
        ('"café"', '"\\ud800"', ["item 1", "name"]),
        ("3", "NaN", ["'café', size", "finite"]),
        ("12", "-Infinity", ["'café', reward", "finite"]),
        ("12", "9" * 5000, ["'café', reward", "finite"]),
        ("12", '"12"', ["'café', reward", "a number"]),
        ("3", "3,5", ["line 2, column 29"]),
        ("2}", "2},", ["line 3, column 1", "no comma before ']'"]),
        ('"size"', "'size'", ["line 2, column 19", "double quotes"]),
        ('{"cap', '// mine\n{"cap', ["line 1", "no comments"]),
        ("]}", "]", ["line 3", "ends too early"]),
        ("3", "[" * 100_000, ["20 levels of nesting"]),
        (": 2}", ": 1e9}", ["'café'", "100,000 items"]),
        ('3, "reward": 12, "count": 2', f'{list(range(300))}, "reward": 1, "count": 90000', ["20,000,000 sizes"]),
        ("60", '60, "version": 3', ["newer"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_slip_is_named_by_position_or_field(write, old, new, parts):
    refused(write(TEXT.replace(old, new), "mine.json"), "mine.json", *parts)


def test_brackets_in_a_name_are_not_nesting(write):
    name = '\\"' + "[" * 50
    assert load(write(TEXT.replace('"café"', json.dumps(name)))).items[0].name == name


def test_options_replace_the_files_settings(write):
    path = write(TEXT.replace("60", '60, "unit": "min"'))
    assert load(path, capacity="2h").capacity == 120
    refused(path, "'min'", "--unit", unit="seconds")


@pytest.mark.parametrize(
    "instance", [*map(random_instance, range(8)), generate(5, "linked"), load("paper"), load("workout")]
)
def test_a_saved_instance_has_an_item_a_line_and_loads_the_same(tmp_path, instance):
    save(instance, path := tmp_path / "saved.json")
    assert load(path) == instance
    lines = path.read_text(encoding="utf-8").splitlines()[1:-1]
    assert [json.loads(line.rstrip(","))["name"] for line in lines] == [item.name for item in instance.items]


def test_declared_copies_stay_copies_and_similar_names_do_not_become_any(tmp_path):
    instance = Instance(9, [Item("job", 1, 1), Item("job #2", 1, 1), *Item("plank", [1, 2], 3).copies(3)])
    save(instance, tmp_path / "copies.json")
    again = load(tmp_path / "copies.json")
    assert (again, again.copy_of) == (instance, (0, 1, 2, 2, 2))
