"""Kernels, the model, its marginals, and simulation."""
