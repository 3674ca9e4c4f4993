"""Planners without a guarantee, to compare against."""
