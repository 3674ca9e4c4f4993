from dataclasses import replace

import numpy as np
import pytest

from planners.policies import NetworkPolicy
from skp_env import InputError, Instance, Item

RANGES = Instance(4, [Item("a", 1, 1), Item("b", 3, 1)]).table.ranges()
POLICY = NetworkPolicy.from_layers(RANGES, [(np.array([[0.0, 0, 0], [4, 0, 0]]), np.array([1.0, 0]))], "Tanh")


def test_it_plays_the_best_scored_item_that_is_legal():
    assert [POLICY.next_item(left) for left in (4, 2, 0.5)] == ["b", "a", None]
    assert POLICY.next_item(4, ["b"]) == "a"
    assert POLICY.predict([1, 0, 0], action_masks=[True, False])[0] == 0


@pytest.mark.parametrize(
    "damage",
    [{"weights": np.zeros(7)}, {"weights": np.full(8, np.nan)}, {"widths": np.array([1, 4])}, {"activation": 99}],
)
def test_arrays_that_do_not_belong_together_are_refused(damage):
    with pytest.raises(InputError, match="not consistent"):
        replace(POLICY, **damage)
