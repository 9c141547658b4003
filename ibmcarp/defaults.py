"""Defaults that the functions and the commands share."""

REPLICATES = 100
MAX_FISH = 50_000_000
TOLERANCE = 0.005
RISK_REPLICATES = 1000
COMPARED_REPLICATES = 200
