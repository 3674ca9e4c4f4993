"""How a planner gets its draws: the Simulator, the clone behind it, and the means to count and to stock draws."""
