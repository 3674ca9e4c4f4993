import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from filelock import FileLock
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import planners
import skp_env
from planners import bench
from planners.baselines.random import Random
from planners.rl import OwnModel, settings
from skp_env import InputError, Instance, Item
from tests.planners.bench.helpers import ADAPTIVE, Faulty, rows, run, values
from tests.reference import brute_force

pytestmark = pytest.mark.usefixtures("no_report")


def test_each_run_is_one_row_with_its_policy_s_true_value(tmp_path):
    results = run(tmp_path, ["uct", "greedy", "bracket"], samples=[10, 2000])
    assert len(rows(tmp_path)) == len(values(results)) == 12
    for row in rows(tmp_path):
        plan = planners.registry.create(row["agent"], row["seed"]).plan(ADAPTIVE, budget=planners.Budget(row["budget"]))
        assert row["value"] == pytest.approx(brute_force(ADAPTIVE, plan.policy)) and row["margin"] == 0
        assert (row["samples"], row["lower"], row["upper"]) == (plan.samples, plan.lower, plan.upper)
        assert row["told"] == ("model" if row["agent"] == "greedy" else "ranges")
    reference = results.references["adaptive"]
    assert reference.exact and reference.value == pytest.approx(1.75)
    assert results.cells["adaptive", "uct", 2000].share == pytest.approx(1)


def test_where_exact_cannot_go_the_reference_is_a_bound_and_all_are_scored_on_the_same_draws(tmp_path):
    large = skp_env.generate(70, "near", 0)
    results = run(tmp_path, {"one": "random", "two": lambda seed: Random(seed=seed)}, [large], seeds=1)
    assert not results.references[large.name].exact
    (value,) = set(values(results).values())
    assert all(row.margin > 0 for row in results.runs)
    assert 0.5 < value / results.references[large.name].value < 1


def test_items_that_are_functions_get_a_bound_from_samples(tmp_path):
    item = Item.from_function("f", lambda rng: (1, 2), sizes=[1], reward_range=(0, 3))
    results = run(tmp_path, ["random", "greedy"], {"f": Instance(1, [item])}, seeds=1)
    assert results.references["f"].value >= 2 and "confidence" in results.references["f"].method
    assert results.runs[0].value == 2 and "function" in results.runs[1].error


def test_a_kill_at_any_byte_loses_nothing_and_repeats_nothing(tmp_path):
    expected = values(run(tmp_path, ["random"], seeds=3))
    whole = (tmp_path / "results.jsonl").read_bytes()
    first = whole.index(b"\n")
    for cut in 0, 1, first - 1, first, first + 1, first + 90, len(whole) - 1, len(whole):
        (tmp_path / "results.jsonl").write_bytes(whole[:cut])
        assert values(run(tmp_path, ["random"], seeds=3)) == expected
        assert [row["seed"] for row in rows(tmp_path)] == [0, 1, 2]
        kept = whole[: whole.rfind(b"\n", 0, cut + 1) + 1]
        assert (tmp_path / "results.jsonl").read_bytes().startswith(kept)


def test_an_interrupt_keeps_the_finished_runs(tmp_path):
    agents = [Faulty("is interrupted", str(tmp_path / "marker"))]
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, agents, seeds=3)
    assert len(rows(tmp_path)) == 1
    assert not run(tmp_path, agents, seeds=3).failures and len(rows(tmp_path)) == 3


def test_changed_settings_never_reuse_rows_and_more_seeds_do(tmp_path):
    def added(agent=None, instance=ADAPTIVE, seeds=2):
        before = len(rows(tmp_path))
        results = run(tmp_path, {"a": agent or planners.UCT()}, {"i": instance}, seeds=seeds)
        assert len(results.runs) == seeds
        return len(rows(tmp_path)) - before

    (tmp_path / "results.jsonl").touch()
    assert [added(), added(), added(seeds=3), added(planners.UCT(exploration=2))] == [2, 0, 1, 2]
    assert {row.settings["exploration"] for row in bench.read(tmp_path).runs} == {2}
    assert added(instance=skp_env.load(ADAPTIVE, capacity=2)) == 2
    assert bench.read(tmp_path).references["i"].value > 2
    assert added(instance=Instance(1, [*ADAPTIVE.items[:2], Item("c", [0.4, 0.9], 1.01)])) == 2
    assert added() == 0


def test_a_change_of_our_own_tuned_settings_counts_too(tmp_path, monkeypatch):
    run(tmp_path, ["a2c"], seeds=1)
    monkeypatch.setitem(settings.TUNED["a2c"][1000], "learning_rate", 0.1)
    assert run(tmp_path, ["a2c"], seeds=1).runs[0].settings["learning_rate"] == 0.1


def test_a_failure_is_recorded_the_rest_go_on_and_it_can_be_retried(tmp_path):
    agents = {"raises": Faulty("boom", str(tmp_path / "marker")), "cheats": Faulty("overspends"), "greedy": "greedy"}
    for _ in range(2):
        results = run(tmp_path, agents)
        assert [(row.agent, row.seed, row.value) for row in results.failures] == [
            ("raises", 1, None),
            ("cheats", 1, None),
        ]
        assert len(rows(tmp_path)) == 6
    assert results.failures[0].error == "ValueError: boom" and "over the budget of 50" in results.failures[1].error
    cell = results.cells["adaptive", "raises", 50]
    assert (cell.seeds, cell.failed, cell.low) == (1, 1, None)
    assert [row.agent for row in run(tmp_path, agents, retry_failed=True).failures] == ["cheats"]


def test_users_bring_their_own_agents_and_models(tmp_path):
    seeds = []

    def factory(seed):
        seeds.append(seed)
        return planners.UCT(seed=seed)

    trained = A2C("MlpPolicy", gym.make("StochasticKnapsack-v0", instance=ADAPTIVE), seed=0, device="cpu").learn(20)
    agents = {
        "factory": factory,
        "stated": bench.Agent(Faulty("", marker=__file__), told="model"),
        "known": planners.Bracket(known_model=True),
        "class": planners.UCT,
        "settings": planners.RL("a2c", learning_rate=lambda left: 0.01 * left),
        "trained": trained,
        "built": OwnModel(lambda envs, seed: A2C("MlpPolicy", envs, seed=seed), n_envs=5),
    }
    for _ in range(2):
        results = run(tmp_path, agents)
        assert not results.failures and len(rows(tmp_path)) == 14 and seeds == [0, 1]
    last = {row.agent: row for row in results.runs}
    assert [row.told for row in last.values()] == ["ranges", "model", "model", "ranges", *["nothing"] * 3]
    assert [last[name].settings["seed"] for name in ("class", "settings", "built")] == [1, 1, 1]
    assert (last["trained"].samples, last["built"].samples) == (20, 50)


def test_a_suite_draws_instances_in_place_of_the_default_ones_and_a_larger_count_adds_to_it(tmp_path):
    bench.run(tmp_path, agents=["greedy"], samples=[50], seeds=1, suite="near:4:2", progress=False)
    results = run(tmp_path, ["greedy"], seeds=1, suite=["near:4:3", bench.Suite("coin", 3, 1, {"capacity": 500})])
    assert len(rows(tmp_path)) == 5 and bench.read(tmp_path).suites == results.suites == ["near:4", "coin:3"]
    assert list(results.within("").references) == ["adaptive"]
    assert results.references["coin-3-seed5000"].capacity == 500
    drawn = [skp_env.generate(4, "near", seed) for seed in (5000, 5001, 5002)]
    shares = [brute_force(one, planners.Greedy().plan(one).policy) / brute_force(one) for one in drawn]
    assert results.within("near:4").compare(50).mean("greedy").value == pytest.approx(sum(shares) / 3)


def test_a_class_that_takes_a_seed_is_given_it(tmp_path):
    class Seeded:
        def __init__(self, seed):
            self.plan = Random(seed=seed).plan

        def plan(self, env, state=None, budget=None): ...

    assert [row.settings["seed"] for row in run(tmp_path, [Seeded]).runs] == [0, 1]


def test_a_greedy_fallback_is_noted(tmp_path):
    run(tmp_path, ["opstok", "greedy"], ["near-14"], seeds=1)
    assert [one.note for one in bench.read(tmp_path).standings.values()] == ["greedy fallback", ""]


def test_a_model_from_the_random_env_plays_a_suite_and_is_said_to_be_told_the_model(tmp_path):
    env = gym.make("StochasticKnapsackRandom-v0", items=4)
    model = A2C("MlpPolicy", env, seed=0, device="cpu").learn(10)
    results = run(tmp_path, {"general": model}, None, seeds=1, suite=["near:4:2", "near:5:1"])
    for row, instance in zip(results.runs[:2], bench.Suite("near", 4, 2).instances().values(), strict=True):
        policy = OwnModel(model).plan(instance).policy
        assert row.told == "model" and row.value == pytest.approx(brute_force(instance, policy))
    assert results.failures == [results.runs[2]]


def test_a_model_s_normalisation_is_hashed(tmp_path):
    envs = VecNormalize(DummyVecEnv([lambda: skp_env.StochasticKnapsackEnv(ADAPTIVE)]))
    model = A2C("MlpPolicy", envs, seed=0, device="cpu").learn(10)
    for shift in 0, 0, 1:
        envs.obs_rms.mean += shift
        assert not run(tmp_path, [model], seeds=1).failures
    assert len(rows(tmp_path)) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"agents": ["gredy"]}, "Did you mean 'greedy'"),
        ({"agents": ["uct", "uct"]}, "2 agents have the name 'uct'"),
        ({"agents": [3]}, "an agent is"),
        ({"agents": []}, "no agents"),
        ({"instances": ["paper", "paper"]}, "2 instances"),
        ({"instances": ["missing.json"]}, "missing.json"),
        ({"agents": ["no_such_module:Mine"]}, "cannot load the agent 'no_such_module:Mine'"),
        ({"agents": ["json:Missing"]}, "no attribute 'Missing'"),
        ({"agents": ["json:JSONDecoder"]}, "JSONDecoder is no planner"),
        ({"suite": "near:14"}, "FAMILY:ITEMS:COUNT"),
        ({"suite": "near:x:2"}, "FAMILY:ITEMS:COUNT"),
        ({"suite": "naer:4:2"}, "Did you mean 'near'"),
        ({"suite": "near:4:0"}, "count"),
        ({"suite": "near:4:1000000"}, "limit"),
        ({"suite": ["near:4:2", "near:4:3"]}, "2 suites have the name 'near:4'"),
        ({"samples": [0]}, "budget"),
        ({"seeds": 0}, "seeds"),
        ({"jobs": 0}, "jobs"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "either"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(tmp_path / "out", **{"agents": ["greedy"]} | arguments)
    assert not (tmp_path / "out").exists()


def test_a_folder_that_is_in_use_or_is_a_file_is_refused(tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another benchmark"):
        run(tmp_path, ["greedy"])
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        run(tmp_path / "file", ["greedy"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 4}, "upgrade"),
        ({"format": "other"}, "line 2"),
        ({"value": "high"}, "value is 'high'"),
        ("notes", "line 2"),
    ],
)
def test_a_foreign_or_newer_file_is_refused_and_left_whole(tmp_path, change, cause):
    run(tmp_path, ["greedy"], seeds=1)
    path = tmp_path / "results.jsonl"
    text = path.read_text() + (change if isinstance(change, str) else json.dumps(rows(tmp_path)[0] | change))
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        run(tmp_path, ["greedy"])
    assert path.read_text() == text


def test_a_stored_file_of_version_1_opens_also_without_its_references(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "stored" / "results.jsonl", tmp_path)
    results = bench.read(tmp_path)
    paper = skp_env.load("paper")
    cell = results.cells["paper", "greedy", 100]
    assert cell.value == pytest.approx(brute_force(paper, planners.Greedy().plan(paper).policy)) and cell.share is None
    assert "no reference" in bench.write_report(results, tmp_path).read_text("utf-8")
