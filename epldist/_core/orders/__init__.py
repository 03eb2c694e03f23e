"""The space of orders, the heuristics, and the search for orders and groups."""
