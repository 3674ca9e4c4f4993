"""Every field of Item and Instance survives copying, rounding, saving and hashing. A new one fails until it does."""

import copy
import pickle
from dataclasses import dataclass, fields, replace

import pytest

import planners
import skp_env
from planners.bench.fingerprint import fingerprint
from planners.policies import RandomPolicy
from skp_env import InputError, Instance, Item
from skp_env.problem.fields import content
from skp_env.problem.item import Function, Outcomes

PLAIN, JOINT = Item("a", [2, 3], 5), Item("a", outcomes=[(2, 5), (3, 6)])
CODED = Item.from_function("a", None, sizes=[2, 3], reward_range=(0, 5))

# For each field, an item that has it, and another value.
ITEM = {
    "name": (PLAIN, "b"),
    "size": (PLAIN, [2, 4]),
    "reward": (PLAIN, {"distribution": "uniform", "low": 1, "high": 2}),
    "outcomes": (JOINT, Outcomes([2, 4], [1, 2], [0.25, 0.75])),
    "function": (CODED, Function(None, (0.0, 6.0), (2.0, 3.0))),
}
INSTANCE = {
    "capacity": 11,
    "items": [JOINT],
    "name": "named",
    "resolution": 0.5,
    "max_risk": 0.5,
    "unit": "minutes",
    "overrun_cost": 0,
    "overtime_rate": 2,
    "overrun_pays": True,
    "max_overrun": 0.1,
    "setup": 1,
    "notes": ("Read from a file.",),
}
ONLY_IN_MEMORY = "listing", "forecast"
"""These describe how a log was read. tests/skp_env/forecast checks that copies keep them."""
BASE = Instance(10, [PLAIN], resolution=1)


def pairs(kind):
    """Two instances that differ in one field, and how to read that field."""
    for key in fields(kind):
        if key.name in ONLY_IN_MEMORY:
            continue
        if kind is Item:
            item, value = ITEM[key.name]
            both = (replace(BASE, items=[each]) for each in (item, replace(item, **{key.name: value})))
            yield pytest.param(*both, key.name, lambda x, key=key: getattr(x.items[0], key.name), id=f"item.{key.name}")
        else:
            other = replace(BASE, **{key.name: INSTANCE[key.name]})
            yield pytest.param(BASE, other, key.name, lambda x, key=key: getattr(x, key.name), id=key.name)


def through_a_plan(instance, path):
    plan = planners.Greedy().plan(BASE)
    policy = planners.registry.create("random").plan(instance).policy
    assert isinstance(policy, RandomPolicy)
    replace(plan, instance=instance, policy=policy, state=skp_env.State(1)).save(path)
    return planners.load(path).instance


@pytest.mark.parametrize(("before", "instance", "key", "read"), [*pairs(Item), *pairs(Instance)])
def test_a_field_survives(before, instance, key, read, tmp_path):
    assert read(before) != read(instance)
    forms = {
        "copy": copy.deepcopy(instance),
        "pickle": pickle.loads(pickle.dumps(instance)),
        "copies": replace(instance, items=instance.items[0].copies(1)),
        "load": skp_env.load(instance, capacity=instance.capacity),
        "plan": through_a_plan(instance, tmp_path / "plan.skp"),
    }
    if key == "function":
        for refused in instance.rounded_down, lambda: skp_env.save(instance, tmp_path / "instance.json"):
            with pytest.raises(InputError, match="is a function"):
                refused()
    elif key in ("resolution", "setup"):
        # Rounding is where these two are used up.
        assert instance.rounded_down().table.values.tolist() == instance.table.values.tolist()
    else:
        forms["rounded"] = instance.rounded_down()
    if key not in ("function", "notes"):
        skp_env.save(instance, tmp_path / "instance.json")
        forms["json"] = skp_env.load(tmp_path / "instance.json")
    assert {name: read(form) for name, form in forms.items()} == dict.fromkeys(forms, read(instance))
    assert (fingerprint(content(before)) != fingerprint(content(instance))) == (key != "notes")


@dataclass(frozen=True)
class Coloured(Item):
    colour: str | None = None


def test_a_field_that_no_format_knows_is_carried_in_memory_and_refused_by_the_files(tmp_path):
    instance = replace(BASE, items=Coloured("a", [2, 3], 5, "red").copies(2))
    assert [item.colour for item in instance.rounded_down().items] == ["red", "red"]
    assert content(instance)["items"][1]["colour"] == "red"
    for save in planners.Greedy().plan(instance).save, lambda path: skp_env.save(instance, path):
        with pytest.raises(InputError, match="can hold 'colour'"):
            save(tmp_path / "file")
    assert not list(tmp_path.iterdir())
