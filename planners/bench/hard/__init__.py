"""The search for instances on which given agents fall furthest short of the optimum."""
