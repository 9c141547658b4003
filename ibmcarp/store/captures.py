"""`export_captures`: capture histories for MARK and RMark."""

import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.formats.writing import write_bytes
from ibmcarp.scenario import Scenario
from ibmcarp.store.files import MOST_REPLICATES, as_path
from ibmcarp.store.stored import Tables, read_into, rows_where
from ipmref.resolved import resolve
from ipmref.scenario import GENOTYPE_OF, GROUPS, SEX_OF, suggest

FORMATS = ("mark", "rmark")


@typed
def export_captures(
    folder: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    format: str | None = None,
    replicate: int = 0,
    force: bool = False,
) -> Path:
    """Write one replicate's capture histories, from a run whose scenario has [[capture]].

    Args:
        format: "mark" for a .inp file, or "rmark" for RMark's `import.chdata`. If left out, it
            is "mark" when `out` ends in .inp, and else "rmark".
    """
    result = read_into(Tables, folder)
    target = as_path(out)
    replicate = options.whole("replicate", replicate, 0, MOST_REPLICATES)
    if not format:
        format = "mark" if target.suffix.lower() == ".inp" else "rmark"
    if format not in FORMATS:
        raise InputError(f'format is "{format}". {suggest(format, FORMATS)}')
    if "capture_histories" not in result.tables:
        raise InputError(f"{folder} has no capture histories. Run a scenario that has [[capture]].")
    fish = rows_where(as_path(folder), "capture_histories", pc.field("replicate") == replicate)
    if fish.empty:
        raise InputError(
            f"{folder} has no caught fish in replicate {replicate}. Choose one that was recorded."
        )
    fish = fish.sort_values("fish_id")
    if format == "rmark":
        lines = _rmark(fish)
    else:
        lines = _mark(fish, result.scenario, result.occasions)
    text = "".join(f"{line}\r\n" for line in lines)
    write_bytes(target, text.encode(), force=force)
    return target


def _rmark(fish: pd.DataFrame) -> Iterator[str]:
    """`import.chdata` takes `ch` as text, the other columns as factors, and a comment as a name."""
    yield "ch sex genotype"
    for row in fish.itertuples():
        yield f"/*{row.fish_id!s}*/ {row.ch!s} {row.sex!s} {row.genotype!s}"


def _mark(fish: pd.DataFrame, scenario: Scenario, occasions: pd.DataFrame) -> Iterator[str]:
    """Each group has a column of frequencies, which is the same in every replicate."""
    groups = [group for group in GROUPS if group in resolve(scenario).groups]
    years = " ".join(map(str, occasions["year"]))
    yield f"/* Groups: {' '.join(groups)} */"
    yield f"/* {len(occasions)} occasions, in the years {years} */"
    kinds = [(SEX_OF[group], GENOTYPE_OF[group]) for group in groups]
    for row in fish.itertuples():
        own_kind = (row.sex, row.genotype)
        frequencies = " ".join(str(int(kind == own_kind)) for kind in kinds)
        yield f"/*{row.fish_id!s}*/ {row.ch!s} {frequencies};"
