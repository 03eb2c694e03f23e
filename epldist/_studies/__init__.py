"""Grids of simulated data sets: the study file, each kind of study, the runner, the rates."""
