"""Turning a scenario into the plain arrays that kernels read."""
