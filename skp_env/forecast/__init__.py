"""Forecasts of the sizes of cases that have never been done, from a log and from what is known of them beforehand.

`regression` fits each case's typical size, and `spread` gives the errors around it. `model` joins the two, and
`listed` applies that to today's list. docs/reference/forecast.md states the method.
"""

LEAST_ROWS = 10
"""A forecast needs this many rows. Fewer cannot show what happens once in ten times."""
