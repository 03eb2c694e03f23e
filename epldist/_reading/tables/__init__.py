"""A table's cells and header, and what their texts mean."""
