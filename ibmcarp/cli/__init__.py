"""The `ibmcarp` command: it parses arguments, calls the library and prints."""

import atexit
import gc
import io
import os
import signal
import sys
from typing import NoReturn

from ibmcarp.cli.commands import app
from ibmcarp.cli.terminal import STOPPED, Interrupted

_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # At Python's own 700, collecting is a fifth of a short run.
_BY_CTRL_C = "Stopped by Ctrl-C before the work was finished."
_BY_SIGTERM = (
    "Stopped by another program (SIGTERM) before the work was finished. "
    "A job's time limit or a shutdown does that."
)


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Nothing need be collected on the way out.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A console may lack a name's letters.
    terminations = []

    def terminate(number: int, _: object) -> NoReturn:
        """End as tidily as on Ctrl-C."""
        terminations.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, terminate)
    arguments = [_with_home(argument) for argument in sys.argv[1:]]
    try:
        # On Windows, Typer would take the * of a formula for a wildcard, and %F% or $F for a variable.
        app(arguments, prog_name="ibmcarp", windows_expand_args=False)
    except Interrupted as stop:
        cause = _BY_SIGTERM if terminations else _BY_CTRL_C
        print(cause, *stop.args, file=sys.stderr, flush=True)
        os._exit(STOPPED)  # An ordinary exit could wait for the compiler's thread.


def _with_home(argument: str) -> str:
    """The shells of Windows pass a path such as ~/results on as it is."""
    if argument.startswith(("~/", f"~{os.sep}")):
        return os.path.expanduser(argument)  # noqa: PTH111 - Path.expanduser can raise.
    return argument
