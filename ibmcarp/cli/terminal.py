"""Printing, and turning errors into messages and exit statuses."""

import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from ibmcarp.errors import InputError, InputWarning, RunStopped

STOPPED, BAD_INPUT = 1, 2


class Interrupted(Exception):
    pass


def paragraphs(*texts: str) -> None:
    """Print each text, wrapped if it goes to a terminal."""
    width = min(shutil.get_terminal_size().columns - 1, 100)
    for text in texts:
        if sys.stdout.isatty():
            text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
        print(f"\n{text}")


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
