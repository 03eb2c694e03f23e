"""Covariates, survey weights and clusters, from other columns and from a table of items."""
