"""Planners for the stochastic knapsack problem, and the means to judge and store their plans.

The public names are listed in `__init__.pyi`. Each is imported on first use, so importing this package is quick.

PYTEST_DONT_REWRITE keeps pytest from warning where a program has imported this package, which holds a plugin.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
