"""Batches of rankings, their counts, and random streams."""
