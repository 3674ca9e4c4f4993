"""itemwise-ppo: MaskablePPO with one small network that scores each item from the agent's own statistics of it."""
