"""Upper bounds from relaxed problems, in which an item may be played again and again but costs a price each time.

This is a Lagrangian relaxation of the rule that each item is played once. Each bound is true for any prices, so the
searches for them bear only on how close it is. docs/theory/tables.md has the proofs.
"""
