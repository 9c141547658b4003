"""The names of a result's files, and writing one so that it is whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ibmcarp.errors import InputError

RECORD = "run.json"
REPORT = "report.html"
TABLES = (
    *("census", "expected", "environment", "shocks", "lengths"),
    *("accounts", "ages", "sizes", "occasions", "genetics", "fst", "allele_frequencies"),
    *("checks", "check_means", "check_convergence", "check_bias", "check_mesh", "check_eviction"),
    *("risk", "risk_summary", "risk_years", "risk_thresholds", "occupancy"),
    *("variance", "variance_scales", "rare", "recovery", "recovery_years"),
    *("sweep", "sweep_years", "solve", "solve_trials", "sensitivity"),
)
PARTED_TABLES = (
    "histories",
    "pedigree",
    "season_histories",
    "captures",
    "capture_histories",
    "genotypes",
)
_PART = "part-" + "[0-9]" * 9 + ".parquet"


def as_path(folder: str | os.PathLike[str]) -> Path:
    if folder == "":
        raise InputError('The folder\'s name is empty. Give one, or "." for the current folder.')
    return Path(os.path.expanduser(folder))  # noqa: PTH111 - Path.expanduser can raise.


def part_name(first_replicate: int) -> str:
    return f"part-{first_replicate:09}.parquet"


def files_of(folder: Path, table: str) -> list[Path]:
    if table in PARTED_TABLES:
        return sorted((folder / table).glob(_PART))
    return [path for path in [folder / f"{table}.parquet"] if path.exists()]


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write beside a path, and take its place at the end."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
