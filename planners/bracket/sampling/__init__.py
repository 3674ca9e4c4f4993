"""Bounds from draws."""
