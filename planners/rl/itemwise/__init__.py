"""itemwise-ppo: MaskablePPO with one small network that scores each item from the agent's own statistics of it.

`agent` records the steps of training, `experience` makes statistics of them, `features` turns those into the inputs,
and `network` holds the actor and the critic. docs/reference/agents.md describes the method.
"""
