"""Draws for a planner: the Simulator, the clone behind it, and draws made ahead."""
