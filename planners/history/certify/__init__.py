"""Bounds that hold beyond a log's rows, for the distribution that they came from. docs/theory/sampling.md proves them.

`rows` reads the log as independent draws. `lower` and `upper` hold the two bounds, and `certificate` joins them.
`guess` and `advice` are estimates, on which no bound rests.
"""

from planners.history.certify.certificate import Certificate, certify

__all__ = ["Certificate", "certify"]
