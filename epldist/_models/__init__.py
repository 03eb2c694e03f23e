"""The distributions, and what a formula means."""
