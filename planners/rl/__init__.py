"""Stable-Baselines3 agents behind the Planner protocol.

`planner` holds the two public classes, and imports torch only when one of them is made. `training` trains an agent
with the `settings` for its budget, and `export` turns its network into a policy that numpy can run.
"""

from planners.rl.planner import RL, OwnModel

__all__ = ["RL", "OwnModel"]
