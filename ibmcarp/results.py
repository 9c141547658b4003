"""What every command returns, and writing it to a folder with its report."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ibmcarp.errors import InputWarning
from ibmcarp.runs.folder import REPORT, as_path, staged, write_results
from ibmcarp.runs.stored import Tables, read_into, read_record, stored_tables


class Result(Tables):
    """The tables of a command, as pandas DataFrames: `result.census`, `result.risk` and so on.

    `tables` names them, and `summary` gives the answer in words. `scenario`, `seed` and `options`
    repeat the run. Asking for a table that is not there raises AttributeError.
    """

    def _repr_html_(self) -> str:
        from ibmcarp.report.page import notebook_view

        return notebook_view(self)


def read(folder: str | os.PathLike[str]) -> Result:
    """Read back the results in a folder."""
    return read_into(Result, folder)


def report_of(result: Result, folder: Path) -> str:
    from ibmcarp.report.page import page

    return page(result, read_record(folder))


class Publisher:
    """Call it with the result. Larger tables can be written to `stage` before that."""

    def __init__(self, stage: Path | None) -> None:
        self._stage, self.results = stage, list[Result]()

    @property
    def stage(self) -> Path:
        assert self._stage
        return self._stage

    def __call__(self, result: Result) -> Result:
        if stage := self._stage:
            tables = {name: result.table(name) for name in result.tables}
            about: Any = {"command": result.command, "seed": result.seed, "options": result.options}
            write_results(
                stage, result.scenario, tables, summary=result.summary.split("\n\n"), **about
            )
            _locate(result, stage)
            self.results.append(result)
            try:
                if result.command != "project":
                    (stage / REPORT).write_text(report_of(result, stage), encoding="utf-8")
            except Exception as error:  # The tables are worth more than their pictures.
                warnings.warn(
                    f"The report could not be drawn: {error!r}", InputWarning, stacklevel=3
                )
        return result


def _locate(result: Result, folder: Path) -> None:
    """Let a result read the tables that were streamed to disk."""
    result._folder = folder.absolute()
    streamed = {k: v for k, v in stored_tables(folder).items() if k in ("histories", "pedigree")}
    result._sources |= streamed


@contextmanager
def publishing(
    out: str | os.PathLike[str] | None, *, force: bool, parted: bool = False
) -> Iterator[Publisher]:
    """Claim a folder, if one is given, before the work begins."""
    if out is None:
        yield Publisher(None)
        return
    with staged(as_path(out), force=force, parted=parted) as stage:
        yield (publish := Publisher(stage))
    for result in publish.results:
        _locate(result, as_path(out))
