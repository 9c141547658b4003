"""The `ibmcarp` command: it parses arguments, calls the library and prints."""

import atexit
import gc
import io
import os
import signal
import sys

from ibmcarp.cli.commands import app
from ibmcarp.cli.terminal import Interrupted

_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # At Python's own 700, collecting is a fifth of a short run.


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Nothing need be collected on the way out.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A console may lack a name's letters.
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a cluster's time limit sends
    try:
        app(prog_name="ibmcarp")
    except Interrupted as stop:
        print(
            "Stopped by Ctrl-C before the work was finished.",
            *stop.args,
            file=sys.stderr,
            flush=True,
        )
        os._exit(1)  # An ordinary exit could wait for the compiler's thread.
