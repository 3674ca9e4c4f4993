"""The problem itself.

The user describes it with `item` and `instance`. `rounding`, `ticks` and `tabulate` turn that into the flat arrays
of a `table`. `rules` says what a step does, `samplers` draws the items, and `features` describes them to an agent.
"""
