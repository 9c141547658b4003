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

from ibmcarp.words import check_status, figure, plural

if TYPE_CHECKING:
    from ibmcarp.results import Result

# Exit statuses.
STOPPED = 1
BAD_INPUT = 2

_WIDEST_TEXT = 100  # characters
_MOST_DECISIONS = 30  # rows


class Interrupted(Exception):
    """Ctrl-C or SIGTERM came. Its arguments are the notes that were added to the interruption."""


def hanging(label: str, text: str) -> None:
    """Print a text after a label, wrapped under itself if it goes to a terminal."""
    width = sys.maxsize
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns - 1, _WIDEST_TEXT)
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent = label
    wrapper.subsequent_indent = " " * len(label)
    print(wrapper.fill(text))


def conclude(result: "Result", out: Path | None) -> None:
    """Print what a command found."""
    print(f"\n{_title(result)}")
    if "checks" in result.tables:
        print()
        for row in result.checks.itertuples():
            label = f"{check_status(row.passed, row.check):<7}{row.check!s:<13}"
            hanging(label, str(row.message))
    if "analysis" in result.tables:
        _print_analysis(result)
    if "decisions" in result.tables and 1 < len(result.decisions) <= _MOST_DECISIONS:
        _print_decisions(result)
    paragraphs = _paragraphs(result)
    if out is not None:
        where = f"The results are in the folder {out}."
        if (out / "report.html").exists():
            where += " Open report.html there."
        paragraphs.append(where)
    for text in paragraphs:
        print()
        hanging("", text)


def _print_decisions(result: "Result") -> None:
    from ibmcarp.report.decision_table import decisions_in_words

    shown = decisions_in_words(result, _MOST_DECISIONS, intervals=False)
    print()
    print_table([shown.headings, *shown.rows])
    if shown.key:
        print()
        hanging("", shown.key)


def print_table(lines: list[list[str]], indent: str = "") -> None:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for cells in lines:
        padded = [cell.ljust(width) for cell, width in zip(cells, widths, strict=True)]
        print(indent + "  ".join(padded).rstrip())


def _print_analysis(result: "Result") -> None:
    print(f"\n{'':<24}{'IPM':>12}{'Individuals':>14}  95% interval")
    for measure, *values in result.analysis.itertuples(index=False):
        ipm, individuals, lower, upper = map(figure, values)
        interval = f"{lower} to {upper}" if lower else ""
        print(f"{measure:<24}{ipm or '-':>12}{individuals or '-':>14}  {interval}".rstrip())


def _title(result: "Result") -> str:
    about = []
    if result.command == "run":
        about.append(plural(result.options["replicates"], "replicate"))
    about.append(_years_run(result))
    if result.seed is not None:
        about.append(f"seed {result.seed}")
    return f"{result.scenario.name}: {', '.join(about)}"


def _years_run(result: "Result") -> str:
    from ibmcarp.report.variants import is_of_lambda, years_of_variants

    if result.command == "analyse" or is_of_lambda(result):
        return f"the rules of year {result.options['year']}"
    if result.command == "sweep":
        return years_of_variants(result)
    if result.command == "solve" and result.options["key"] == "years":
        return "a search over years"
    start = result.scenario.calendar_start
    end = result.options.get("by") or start + result.scenario.years
    if start:
        return f"{start} to {end}"
    return plural(end, "year")


def _paragraphs(result: "Result") -> list[str]:
    """Return the summary, with the scenario's notes after its first paragraph, and the readings."""
    answer, *details = result.summary.split("\n\n")
    if "checks" in result.tables:  # A diagnosis was printed with them.
        printed = set(result.checks["message"])
        details = [text for text in details if text not in printed]
    notes = result.scenario.notes
    readings = list(result.readings)
    paragraphs = [answer]
    if sys.stdout.isatty():
        # The scenario's notes and readings were printed before the work began.
        if notes:
            count = plural(len(notes), "note")
            paragraphs.append(f"Mind the {count} above: this may rest on a slip.")
        seen = result.scenario.readings
        readings = [reading for reading in readings if reading not in seen]
    else:
        paragraphs += [f"Note: {note}" for note in notes]
    return paragraphs + details + readings


def warn(message: str) -> None:
    print(f"Note: {message}", file=sys.stderr)


def _added_notes(error: BaseException) -> list[str]:
    """An exception has this attribute only once `add_note` has been called."""
    if hasattr(error, "__notes__"):
        return error.__notes__
    return []


def _fail(status: int, *message: object) -> NoReturn:
    label = "Stopped:" if status == STOPPED else "Error:"
    print(label, *message, file=sys.stderr)
    raise typer.Exit(status)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Show each warning once as a note, and end on an error with a message and a status."""
    try:  # The imports are slow enough to be interrupted.
        from ibmcarp.errors import InputError, InputWarning, RunStopped
        from ipmref import NoExpectation, ScenarioError
        from ipmref.internal import memory

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", InputWarning)
                say_once = cache(warn)
                warnings.showwarning = lambda message, *_, **__: say_once(str(message))
                yield
        except (InputError, NoExpectation, ScenarioError) as error:
            _fail(BAD_INPUT, error, *_added_notes(error))
        except (RunStopped, memory.TooLarge) as error:
            _fail(STOPPED, error, *_added_notes(error))
    except RuntimeError as error:
        if "can't start new thread" not in str(error):  # Python has no other sign of it.
            raise
        _fail(
            STOPPED,
            "The system allows no more threads. Use fewer --threads, or raise ulimit -v or -u.",
        )
    except MemoryError:
        _fail(STOPPED, "Memory ran out. Use fewer replicates, years or mesh points.")
    except KeyboardInterrupt as stop:
        raise Interrupted(*_added_notes(stop)) from None
