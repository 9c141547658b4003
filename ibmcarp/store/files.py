"""The names of a result's files."""

import os
from pathlib import Path

from ibmcarp.errors import InputError
from ibmcarp.options import user_path

RECORD = "run.json"
REPORT = "report.html"
# The subfolders that later commands make from the tables.
CSV = "csv"
FIGURES = "figures"
# Each of these is one file.
TABLES = (
    # of `run` and `project`
    "census",
    "expected",
    "environment",
    "shocks",
    "parameters",
    "catch",
    "expected_catch",
    "effort",
    "expected_effort",
    "surveys",
    "lengths",
    "accounts",
    "ages",
    "sizes",
    "occasions",
    "genetics",
    "fst",
    "allele_frequencies",
    # of `check`
    "checks",
    "check_means",
    "check_convergence",
    "check_bias",
    "check_mesh",
    "check_eviction",
    "check_untested",
    "check_coverage",
    "check_windows",
    "check_kernel",
    # of `analyse`
    "analysis",
    "kernels",
    "stable",
    "by_length",
    "life_table",
    "lifetime_reproduction",
    "extinction",
    "equilibrium",
    # of the other commands
    "variance_limit",
    "sensitivity_long_run",
    "risk",
    "risk_summary",
    "risk_years",
    "risk_thresholds",
    "occupancy",
    "risk_spread",
    "risk_draws",
    "importance",
    "stopping",
    "decisions",
    "variance",
    "variance_scales",
    "rare",
    "rare_repeats",
    "recovery",
    "recovery_years",
    "sweep",
    "sweep_years",
    "solve",
    "solve_trials",
    "sensitivity",
)
# Each of these is a folder, with a file (a part) for each chunk of replicates.
STREAMED_TABLES = (
    "histories",
    "pedigree",
    "season_histories",
    "captures",
    "capture_histories",
    "genotypes",
)
MOST_REPLICATES = 999_999_999  # A part's name has nine digits.
_PART = "part-" + "[0-9]" * 9 + ".parquet"


def as_path(folder: str | os.PathLike[str]) -> Path:
    if folder == "":
        raise InputError('The folder\'s name is empty. Give one, or "." for the current folder.')
    return user_path(folder)


def part_name(first_replicate: int) -> str:
    return f"part-{first_replicate:09}.parquet"


def files_of(folder: Path, table: str) -> list[Path]:
    if table in STREAMED_TABLES:
        return sorted((folder / table).glob(_PART))
    path = folder / f"{table}.parquet"
    if path.exists():
        return [path]
    return []
