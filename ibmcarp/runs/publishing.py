"""Claiming a folder before the work, and writing a result to it afterwards."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ibmcarp.runs.folder import as_path, staged, write_results
from ibmcarp.runs.result import Result

Publish = Callable[[Result, str], Result]


@contextmanager
def publishing(out: str | os.PathLike[str] | None, *, force: bool) -> Iterator[Publish]:
    """Yield a function of a result and its command, which writes it if there is a folder."""
    if out is None:
        yield lambda result, command: result
        return
    with staged(as_path(out), force=force) as stage:

        def publish(result: Result, command: str) -> Result:
            tables = {name: result.table(name) for name in result.tables}
            write_results(
                stage,
                result.scenario,
                tables,
                command=command,
                seed=result.seed,
                options=result.options,
            )
            return result

        yield publish
