"""Printing, and turning errors into messages and exit statuses."""

import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

import typer

from ibmcarp.errors import InputError, InputWarning, RunStopped

if TYPE_CHECKING:
    from ibmcarp.runs.result import Result

STOPPED, BAD_INPUT = 1, 2


class Interrupted(Exception):
    pass


def hanging(label: str, text: str) -> None:
    """Print a text after a label, wrapped under itself if it goes to a terminal."""
    width = min(shutil.get_terminal_size().columns - 1, 100) if sys.stdout.isatty() else sys.maxsize
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    wrapper.initial_indent, wrapper.subsequent_indent = label, " " * len(label)
    print(wrapper.fill(text))


def paragraphs(*texts: str) -> None:
    for text in texts:
        print()
        hanging("", text)


def written(result: "Result", out: object) -> list[str]:
    return [] if out is None else [f"Wrote {', '.join(result.tables)} and run.json to {out}"]


def warn(message: str) -> None:
    print(f"Note: {message}", file=sys.stderr)


def _fail(message: object, status: int) -> NoReturn:
    print(f"{'Stopped' if status == STOPPED else 'Error'}: {message}", file=sys.stderr)
    raise typer.Exit(status)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        from ipmref import ScenarioError

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", InputWarning)
                warnings.showwarning = lambda message, *_, **__: warn(str(message))
                yield
        except (InputError, ScenarioError) as error:
            _fail(error, BAD_INPUT)
    except RunStopped as error:
        _fail(error, STOPPED)
    except MemoryError:
        _fail("Memory ran out. Use fewer replicates, years or mesh points.", STOPPED)
    except KeyboardInterrupt:
        raise Interrupted from None
