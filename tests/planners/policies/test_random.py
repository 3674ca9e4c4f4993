import numpy as np
import pytest

import planners
from planners.baselines.random import Random
from skp_env import Instance, Item

INSTANCE = Instance(10, [Item(name, size, 1) for name, size in zip("abcde", [1, 1, 1, 1, 9], strict=True)])


def test_its_choices_are_even_among_the_legal_items_and_repeat():
    policy = Random(seed=1).plan(INSTANCE).policy
    observations = np.tile([0.0, 0, 1, 0, 0, 0], (6000, 1))
    observations[:, 0] = np.linspace(0.2, 0.8, 6000)
    actions = policy.predict(observations)[0]
    assert np.bincount(actions, minlength=5) / 6000 == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3, 0], abs=0.02)
    assert [policy.predict(observation)[0] for observation in observations[:50]] == actions[:50].tolist()


def test_seeds_differ_and_a_stored_plan_chooses_alike(tmp_path):
    plans = [Random(seed=seed).plan(INSTANCE) for seed in range(40)]
    assert {plan.policy.next_item(10) for plan in plans} == set("abcde")
    plans[0].save(tmp_path / "plan.skp")
    stored = planners.load(tmp_path / "plan.skp").policy
    assert all(stored.next_item(left) == plans[0].policy.next_item(left) for left in np.linspace(1, 10, 30))
