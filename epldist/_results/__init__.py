"""A fit, what is computed from it, and the variables of a result."""
