"""Distributions of one size or one reward. All are bounded, and never negative.

`finite` and `named` hold the classes, and `descriptions` makes one from what the user wrote.
"""
