"""Printing, and turning errors into messages and exit statuses."""

import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from ibmcarp.words import check_status, plural

if TYPE_CHECKING:
    from ibmcarp.results import Result

STOPPED = 1
BAD_INPUT = 2


class Interrupted(Exception):
    pass


def hanging(label: str, text: str) -> None:
    """Print a text after a label, wrapped under itself if it goes to a terminal."""
    width = min(shutil.get_terminal_size().columns - 1, 100) if sys.stdout.isatty() else sys.maxsize
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent = label
    wrapper.subsequent_indent = " " * len(label)
    print(wrapper.fill(text))


def _years_run(result: "Result") -> str:
    if result.command == "sweep":
        lengths = result.sweep_years.groupby("variant", observed=True)["year"].max()
        if lengths.min() < lengths.max():
            return f"{lengths.min():,} to {lengths.max():,} years"
        return plural(lengths.max(), "year")
    if result.command == "solve" and result.options["key"] == "years":
        return "a search over years"
    return plural(result.options.get("by") or result.scenario.years, "year")


def conclude(result: "Result", out: Path | None) -> None:
    """Print what a command found."""
    size = [plural(result.options["replicates"], "replicate")] if result.command == "run" else []
    about = [
        *size,
        _years_run(result),
        *[f"seed {result.seed}"] * (result.seed is not None),
    ]
    print(f"\n{result.scenario.name}: {', '.join(about)}")
    if "checks" in result.tables:
        print()
        for row in result.checks.itertuples():
            hanging(f"{check_status(row.passed):<7}{row.check!s:<13}", str(row.message))
    paragraphs = result.summary.split("\n\n")
    notes = result.scenario.notes
    if notes and sys.stdout.isatty():  # They were printed before the work began.
        paragraphs.insert(
            1, f"Mind the {plural(len(notes), 'note')} above: this may rest on a slip."
        )
    else:
        paragraphs[1:1] = [f"Note: {note}" for note in notes]
    seen = result.scenario.readings if sys.stdout.isatty() else []
    paragraphs += [reading for reading in result.readings if reading not in seen]
    if out is not None:
        page = " Open report.html there." * (out / "report.html").exists()
        paragraphs.append(f"The results are in the folder {out}.{page}")
    for text in paragraphs:
        print()
        hanging("", text)


def warn(message: str) -> None:
    print(f"Note: {message}", file=sys.stderr)


def _fail(message: object, status: int) -> NoReturn:
    print(
        f"{'Stopped' if status == STOPPED else 'Error'}: {message}",
        *getattr(message, "__notes__", ()),
        file=sys.stderr,
    )
    raise typer.Exit(status)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        from ibmcarp.errors import InputError, InputWarning, RunStopped
        from ipmref import NoExpectation, ScenarioError

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", InputWarning)
                say_once = cache(warn)
                warnings.showwarning = lambda message, *_, **__: say_once(str(message))
                yield
        except (InputError, NoExpectation, ScenarioError) as error:
            _fail(error, BAD_INPUT)
        except RunStopped as error:
            _fail(error, STOPPED)
    except MemoryError:
        _fail("Memory ran out. Use fewer replicates, years or mesh points.", STOPPED)
    except KeyboardInterrupt as stop:
        raise Interrupted(*getattr(stop, "__notes__", ())) from None
