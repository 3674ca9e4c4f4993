import re
import sys

from planners import bench
from planners.rl.settings import TUNED
from scripts import bench_random_env, generalise, publish_benchmark, tune_rl


def test_the_published_settings_are_the_tuned_ones():
    for run in bench.read(publish_benchmark.RESULTS).runs:
        assert run.agent not in TUNED or TUNED[run.agent][run.budget].items() <= run.settings.items()


def test_tuning_puts_an_agent_that_learns_above_one_that_does_not(monkeypatch):
    monkeypatch.setattr(tune_rl, "INSTANCES", tune_rl.INSTANCES[:1])
    candidates = [{"learning_rate": rate, "n_steps": 20, "minibatches": 2, "n_epochs": 4} for rate in (0.0, 0.003)]
    assert tune_rl.ranked("maskable-ppo", 1000, candidates) == candidates[::-1]


def test_an_agent_trained_on_new_instances_beats_random_on_unseen_ones(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["generalise", "--steps", "3000", "--instances", "10", "--items", "8"])
    generalise.main()
    shares = {
        name: float(share) for name, share in re.findall(r"^\| (\S+) \| ([\d.]+)%", capsys.readouterr().out, re.M)
    }
    assert shares["random"] + 3 < shares["maskable-ppo"] <= 100


def test_the_timed_actions_are_legal_when_they_are_played_again():
    envs = bench_random_env.gym.make_vec("StochasticKnapsackRandom-v0", 1)
    actions = bench_random_env.legal_actions(envs)
    envs.reset(seed=0)
    for action in actions:
        assert envs.action_masks()[0, action] or not envs.action_masks().any()
        envs.step(action)
