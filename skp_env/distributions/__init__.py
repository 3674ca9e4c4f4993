"""Distributions of one size or one reward: finite and named ones, and their descriptions."""
