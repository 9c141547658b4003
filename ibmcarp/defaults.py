"""Defaults that the functions and the commands share."""

REPLICATES = 100
MAX_FISH = 50_000_000
TOLERANCE = 0.005
RISK_REPLICATES = 1000
COMPARED_REPLICATES = 200
LENGTH_CV = 0.1
SOLVING_REPLICATES = 400
RARE_REPEATS = 40
VARIANCE_ENVIRONMENTS = 50
VARIANCE_REPLICATES = 4
VARIANCE_TOLERANCE = 0.2
MEASURED_REPLICATES = 50  # the first of a run, whose fish are counted by length


def long_run_years(years: int) -> int:
    """The long run is the last quarter."""
    return max(years // 4, 1)
