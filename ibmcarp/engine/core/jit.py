"""How the kernels are compiled and cached.

Each step of the year is compiled on its own, the first time that a scenario uses it. Kernels
allocate nothing and count no references, so they cannot return a new array: they fill one.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar, cast

import numba

from ibmcarp.engine.core import pipeline
from ibmcarp.engine.core.cache import CachedFiles, renamed

F = TypeVar("F", bound=Callable[..., object])

OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "pipeline_class": pipeline.STEP,
}
_OF_HELPERS = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": pipeline.HELPER,
}
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class Compiled(Protocol):
    address: int
    ctypes: Callable[..., int]  # calls it from Python, without the GIL


def _callee(function: F, **options: object) -> F:
    dispatcher = numba.njit(**OPTIONS | _OF_HELPERS | options)(function)
    template_for = dispatcher.get_call_template

    # Numba would otherwise compile the function again for each constant that it is called with.
    def whatever_the_constants(
        arguments: tuple[object, ...], keywords: dict[str, object]
    ) -> object:
        keywords = {name: numba.types.unliteral(kind) for name, kind in keywords.items()}
        return template_for(tuple(map(numba.types.unliteral, arguments)), keywords)

    dispatcher.get_call_template = whatever_the_constants
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Make a function callable from compiled code, and from there alone."""
    return _callee(function, forceinline=False)


def inlined(function: F) -> F:
    """The same, for the small functions that must vanish into a vectorised loop."""
    return _callee(function, forceinline=True)


def reduction(function: F) -> F:
    """The same, for a sum whose terms may be added in vector order."""
    return _callee(function, forceinline=False, fastmath={"contract", "reassoc"})


def getter(function: F) -> F:
    """The same, for a record's property or a look-up. This alone can return a view of a slot's array."""
    return _callee(function, forceinline=True, pipeline_class=pipeline.GETTER)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Numba makes millions of objects, and Python's search for unused ones would add a third to the wait."""
    usual, *others = gc.get_threshold()
    if usual:
        gc.set_threshold(max(usual, _OBJECTS_BETWEEN_COLLECTIONS), *others)
    try:
        yield
    finally:
        gc.set_threshold(usual, *others)


def c_function(function: Callable[..., object], signature: object) -> Compiled:
    """Compile a function, or load it from disk. If the cache cannot be used, just compile it."""
    try:
        files = CachedFiles(function)
        files.remove_unless_whole()
        compiled = numba.cfunc(signature, cache=True, **OPTIONS)(renamed(function))
    except (RuntimeError, OSError):
        return numba.cfunc(signature, **OPTIONS)(renamed(function))
    if not compiled.cache_hits:
        files.mark_as_whole()
    return compiled
