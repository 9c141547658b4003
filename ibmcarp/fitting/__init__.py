"""Estimating a scenario's rates from data. `fit.fit` does it."""
