import errno
import io
import json
import os
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import planners
import skp_env
from planners.policies import KINDS
from skp_env import InputError, Instance, Item
from skp_env.base.versions import Version, migrated

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def path(tmp_path):
    planners.Exact().plan(skp_env.load("adaptive")).save(tmp_path / "plan.skp")
    return tmp_path / "plan.skp"


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = change(members[member])
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def as_npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["order", "lookup", "counts", "chains", "window", "network", "random"])
def test_plans_of_format_version_1_open_and_play_as_they_did(kind):
    plan = planners.load(STORED / f"plan-v1-{kind}.skp")
    assert plan.policy.kind == kind and plan.instance == skp_env.load(STORED / "instance-v1.json")
    expected = json.loads((STORED / "plan-v1-values.json").read_text())[kind]
    assert planners.evaluate(plan.policy, plan.instance).mean == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_plans_of_format_version_2_open_and_play_as_they_did(kind):
    plan = planners.load(STORED / f"plan-v2-{kind}.skp")
    assert plan.policy.kind == kind and plan.instance.table.stops
    assert replace(plan.instance, max_overrun=0.3) == skp_env.load(STORED / "instance-v2.json")
    assert (plan.overrun_price is not None) == (kind in ("counts", "order", "ratio"))
    expected = json.loads((STORED / "plan-v2-values.json").read_text())[kind]
    assert planners.evaluate(plan.policy, plan.instance).mean == pytest.approx(expected, rel=1e-6)


def layout(path):
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("plan.json"))
        names = set(archive.namelist()), set(header), set(header["instance"]), set().union(*header["items"])
        return header["version"], *names


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("*.skp")))
def test_a_plan_is_written_again_in_its_own_version_with_the_same_parts(name, tmp_path):
    planners.load(STORED / name).save(tmp_path / name)
    assert layout(tmp_path / name) == layout(STORED / name)


@pytest.mark.parametrize("version", [1, 2])
def test_an_instance_is_written_in_the_oldest_version_that_holds_it(version, tmp_path):
    instance = skp_env.load(STORED / f"instance-v{version}.json")
    skp_env.save(instance, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["version"] == version
    assert skp_env.load(tmp_path / "again.json") == instance


def test_migrations_lead_from_each_version_to_the_next():
    versions = {
        1: Version({}),
        2: Version({}, lambda data: {"x": data["x"] + 1}),
        3: Version({}, lambda d: {"y": d["x"]}),
    }
    assert [migrated(versions, number, {"x": 1}) for number in (1, 2, 3)] == [{"y": 2}, {"y": 1}, {"x": 1}]


def test_a_long_name_is_saved(tmp_path):
    planners.Greedy().plan(skp_env.load("paper")).save(path := tmp_path / ("語" * 81 + ".skp"))
    assert planners.load(path).planner == "greedy"


def test_a_log_keeps_its_rows_unit_and_notes(tmp_path):
    plan = planners.Greedy().plan(skp_env.load("workout"))
    plan.save(tmp_path / "plan.skp")
    instance = planners.load(tmp_path / "plan.skp").instance
    assert (instance, instance.unit, instance.notes) == (plan.instance, "minutes", plan.instance.notes)
    assert all(item.outcomes.logged for item in instance.items)


def test_a_newer_version_is_refused(path):
    rewrite(path, "plan.json", lambda data: json.dumps(json.loads(data) | {"version": 4}))
    with pytest.raises(InputError, match=r"version 4.*upgrade"):
        planners.load(path)


@pytest.mark.parametrize(
    ("member", "data"),
    [
        ("plan.json", b"[]"),
        ("plan.json", b"[" * 100_000),
        ("policy/actions.npy", as_npy(np.array([{}]))),
        ("policy/actions.npy", as_npy(np.zeros((3, 3), np.uint8))),
        ("policy/members.npy", as_npy(np.arange(6) + 9)),
        ("policy/step.npy", as_npy(0)),
        ("table/ticks.npy", as_npy(np.zeros(2, int))),
    ],
    ids=range(7),
)
def test_parts_that_do_not_fit_together_are_refused(path, member, data):
    rewrite(path, member, lambda _: data)
    with pytest.raises(InputError, match="damaged"):
        planners.load(path)


def test_damage_anywhere_is_refused_or_harmless(path):
    whole, rng, expected = path.read_bytes(), np.random.default_rng(0), planners.load(path)
    for trial in range(400):
        at = rng.integers(len(whole))
        path.write_bytes(whole[:at] + (bytes([rng.integers(256)]) + whole[at + 1 :] if trial % 4 else b""))
        try:
            plan = planners.load(path)
        except InputError:
            continue
        assert (plan.lower, plan.instance) == (expected.lower, expected.instance)
        np.testing.assert_equal(plan.policy.arrays(), expected.policy.arrays())


def test_a_full_disk_leaves_the_old_plan_whole(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*plan\.skp"):
        planners.Greedy().plan(skp_env.load("paper")).save(path)
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("action", ["SIG_DFL", "SIG_IGN"])
def test_a_kill_or_a_failed_write_in_mid_file_leaves_the_old_plan_whole(path, action):
    before = path.read_bytes()
    code = (
        "import planners, resource, signal, skp_env, sys\n"
        "plan = planners.Greedy().plan(skp_env.load('near-200'))\n"
        f"signal.signal(signal.SIGXFSZ, signal.{action})\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n"
        "plan.save(sys.argv[1])"
    )
    result = subprocess.run([sys.executable, "-B", "-c", code, path], capture_output=True, text=True)
    assert result.returncode < 0 if action == "SIG_DFL" else "File too large" in result.stderr
    assert path.read_bytes() == before


def logged(name):
    return skp_env.from_rows([{"item": name, "size": size, "reward": 1} for size in (1, 2)], capacity=5).items[0]


def stated(name):
    return Item(name, {1: 0.5, 2: 0.5}, 3)


@pytest.mark.parametrize("make", [logged, stated])
def test_only_declared_copies_are_copies_after_saving(make, tmp_path):
    job = make("job")
    cases = [
        (job.copies(3), (0, 0, 0), 1),
        ([job, make("job #2"), make("job #3")], (0, 1, 2), 3),
        ([job, make("other"), job.renamed("again")], (0, 1, 0), 2),
        ([*job.copies(2), make("job #3"), job.renamed("job #4")], (0, 0, 2, 0), 3),
    ]
    for items, copy_of, version in cases:
        planners.Greedy().plan(Instance(5, items)).save(tmp_path / "plan.skp")
        assert planners.load(tmp_path / "plan.skp").instance.copy_of == copy_of
        assert layout(tmp_path / "plan.skp")[0] == version


def test_a_plan_of_format_version_3_keeps_look_alikes_apart():
    plan = planners.load(STORED / "plan-v3-order.skp")
    assert plan.instance.table.names == ("job", "job #2") and plan.instance.copy_of == (0, 1)


def test_a_plan_that_has_lost_its_rule_for_stopping_is_refused(tmp_path):
    with zipfile.ZipFile(STORED / "plan-v2-order.skp") as whole, zipfile.ZipFile(tmp_path / "p.skp", "w") as damaged:
        for name in set(whole.namelist()) - {"policy/cutoffs.npy"}:
            damaged.writestr(name, whole.read(name))
    with pytest.raises(InputError, match="rule for stopping"):
        planners.load(tmp_path / "p.skp")
