"""What draws prove about a model. Bracket and `certify` both use it, and nothing here decides what to draw.

`confidence`, `pooled` and `trial` hold the three bounds that docs/theory/sampling.md proves. `draws` keeps the draws,
and `episodes` plays policies on them. `estimates` and `projection` are guesses, on which no bound rests.
"""
