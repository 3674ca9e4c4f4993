"""A fixed order, for a runner that cannot ask a policy between items.

The runner starts each item in turn. It stops for good at an overrun, at the first item that may not start, or at the
end of the list. It never passes over an item.

`fixed_order` is the entry point. It calls `search.good_order`, and then values the order on the true model.
"""

from planners.ordering.order import OrderResult, fixed_order

__all__ = ["OrderResult", "fixed_order"]
