"""What every command returns, and writing it to a folder with its report."""

import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, InputWarning
from ibmcarp.scenario import Scenario
from ibmcarp.store.files import REPORT, STREAMED_TABLES, as_path
from ibmcarp.store.folder import earlier_run, staged
from ibmcarp.store.journal import Journal, digest
from ibmcarp.store.record import Json, plain_options, write_results
from ibmcarp.store.stored import Source, Tables, read_into, read_record, stored_tables
from ibmcarp.version import VERSION, release
from ipmref import Model

_YEARS = ("year", "first_year", "last_year")
_OF_DURATIONS = ("extinction",)  # Its years count from the founding, whenever that is.


class Result(Tables):
    """The tables of a command, as pandas DataFrames: `result.census`, `result.risk` and so on.

    `tables` names them, and `summary` gives the answer in words. `scenario`, `seed` and `options`
    repeat the run, and `readings` says how the user's own tables were read. Asking for a table that
    is not there raises AttributeError.
    """

    def _repr_html_(self) -> str:
        from ibmcarp.report.page import notebook_view

        return notebook_view(self)


def new_result(
    command: str,
    scenario: Scenario,
    seed: int | None,
    settings: Mapping[str, object],
    tables: Mapping[str, Source],
    summary: Sequence[str] | Callable[[Tables], Sequence[str]],
    readings: Sequence[str] = (),
) -> Result:
    """The tables' years count from 0, and the result's from the scenario's `calendar_start`."""
    dated = {name: _dated(name, table, scenario) for name, table in tables.items()}
    return Result(command, scenario, seed, settings, dated, summary, readings=readings)


def _dated(name: str, source: Source, scenario: Model) -> Source:
    """Return a table with calendar years. Those of individuals are written with them."""
    if not scenario.calendar_start or name in (*STREAMED_TABLES, *_OF_DURATIONS):
        return source
    if not isinstance(source, pd.DataFrame):
        return lambda: _with_years_from(scenario.calendar_start, source())
    return _with_years_from(scenario.calendar_start, source)


def _with_years_from(start: int, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: table[name] + start for name in _YEARS if name in table})


@typed
def read(folder: str | os.PathLike[str]) -> Result:
    """Read back the results in a folder."""
    return read_into(Result, folder)


def report_of(result: Result, folder: Path, nodes: Sequence[str] = ()) -> str:
    from ibmcarp.report.page import page

    return page(result, read_record(folder), nodes)


class Destination:
    """Where a command's result goes, if anywhere, and what an earlier try left there."""

    def __init__(
        self, out: str | os.PathLike[str] | None, force: bool, resume: bool = False
    ) -> None:
        if resume and out is None:
            raise InputError("--resume needs the folder of the unfinished run. Give --out.")
        self._force = force
        self._resume = resume
        self._request: Json = {}
        self._earlier: Json = {}
        self.folder: Path | None = None
        if out is not None:
            self.folder = as_path(out)
            if resume:
                self._earlier = earlier_run(self.folder)

    def seed(self, given: int | None) -> int:
        """Return the given seed, or that of the run that is being resumed, or else a new one."""
        if given is None:
            given = self._earlier.get("seed")
        return options.seed_or_drawn(given)

    def finished(
        self, command: str, scenario: Model, seed: int, settings: Mapping[str, object]
    ) -> Result | None:
        """Note what is asked. Return its result if a run that is being resumed had in fact ended."""
        if self.folder is None:
            return None
        request = {
            "command": command,
            "version": VERSION,
            "seed": seed,
            "set of options": plain_options(settings),
            "scenario": scenario.to_dict(),
        }
        self._request = json.loads(json.dumps(request))  # as it will be read back
        if self._earlier.get("request") == digest(self._request):
            return read(self.folder)
        return None

    @contextmanager
    def publishing(self, streamed: Sequence[str] = ()) -> Iterator["Publisher"]:
        """Claim the folder before the work begins."""
        if self.folder is None:
            yield Publisher(None, {})
            return
        request = self._request
        if request:
            # Finished results hold for the version, but chunks must not mix two builds of it.
            request = request | {"version": release()}
        with staged(
            self.folder, request, force=self._force, resume=self._resume, streamed=streamed
        ) as stage:
            publish = Publisher(stage, self._request)
            yield publish
        for result in publish.results:
            _locate(result, self.folder)


class Publisher:
    """Call it with the result. Larger tables can be written to `stage` before that."""

    def __init__(self, stage: Path | None, request: Json) -> None:
        self.stage = stage
        self._request = request
        self.results: list[Result] = []
        self.journal: Journal | None = None
        if stage and request:
            self.journal = Journal(stage)

    def __call__(self, result: Result) -> Result:
        if self.stage is None:
            return result
        write_results(
            self.stage,
            result.scenario,
            {name: result.table(name) for name in result.tables},
            command=result.command,
            seed=result.seed,
            options=result.options,
            summary=result.summary.split("\n\n"),
            readings=result.readings,
            request=digest(self._request),
        )
        _locate(result, self.stage)
        self.results.append(result)
        _write_report(result, self.stage)
        return result


def _write_report(result: Result, folder: Path) -> None:
    try:
        (folder / REPORT).write_text(report_of(result, folder), encoding="utf-8")
    except OSError:
        raise
    except Exception as error:  # The tables are worth more than their pictures.
        warnings.warn(f"The report could not be drawn: {error!r}", InputWarning, stacklevel=4)


def _locate(result: Result, folder: Path) -> None:
    """Let a result read the tables that were streamed to disk."""
    result._folder = folder.absolute()
    for name, source in stored_tables(folder).items():
        if name in STREAMED_TABLES:
            result._sources[name] = source
