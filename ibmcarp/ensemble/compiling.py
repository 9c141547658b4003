"""Compiling a program's steps, while the calling thread stays open to Ctrl-C.

Numba compiles on one core. So on a first run, other processes work through the steps from the far end,
and leave them in the cache on disk. Nothing waits for them: what they have not done is compiled here.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from pathlib import Path

from numba.core import event

from ibmcarp.engine import ahead
from ibmcarp.engine.chunk import compile_program, left_to_compile
from ibmcarp.engine.core.cache import CachedFiles
from ibmcarp.engine.program import Program
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.workers import POLL_SECONDS, set_aside

_WORTH_HELP = 12  # steps. Another process takes as long to start as three take to compile.
_MOST_HELPERS = 2


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Numba tells it when a step is not in the cache."""

    def __init__(self, program: Program, display: Display, threads: int) -> None:
        self._program = program
        self._display = display
        self._threads = threads
        self._has_begun = False
        self.helpers: list[subprocess.Popen[bytes]] = []
        self.shared_out: list[Callable[..., object]] = []

    def on_start(self, happened: event.Event) -> None:
        if self._has_begun:
            return
        self._has_begun = True
        self._display.say_once("Compiling the engine for this computer. Later runs skip this step.")
        left = left_to_compile(self._program)
        count = min(self._threads - 1, _MOST_HELPERS)
        if count and len(left) >= _WORTH_HELP:
            self.shared_out = left
            for helper in range(count):
                with suppress(OSError):
                    self.helpers += _started(left[::-1][helper::count])

    def on_end(self, happened: event.Event) -> None:
        pass


def compile_aside(program: Program, display: Display, threads: int) -> None:
    """Compile on a thread that can be left behind: LLVM cannot be interrupted."""
    if not left_to_compile(program):
        return
    listener = _FirstCompilation(program, display, threads)
    try:
        with event.install_listener("numba:compile", listener):
            outcome = set_aside(partial(compile_program, program))
            while wait([outcome], POLL_SECONDS).not_done:
                pass
    finally:
        for helper in listener.helpers:
            helper.kill()
            helper.wait()
    outcome.result()
    # A helper can be killed just after it has written over a step. Each file is whole even so.
    with suppress(RuntimeError):  # if there is no cache
        for function in listener.shared_out:
            CachedFiles(function).mark_as_whole()


def _started(functions: Sequence[Callable[..., object]]) -> list["subprocess.Popen[bytes]"]:
    """Return a helper, or none where Python is part of another program."""
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return []
    names = [f"{function.__module__}:{function.__name__}" for function in functions]
    helper = subprocess.Popen(
        [sys.executable, "-P", "-m", ahead.__name__, *names],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    return [helper]
