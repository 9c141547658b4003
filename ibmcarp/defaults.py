"""Defaults that the functions and the commands share."""

REPLICATES = 100
MAX_FISH = 50_000_000
TOLERANCE = 0.005
