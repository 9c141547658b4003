"""How the kernels are compiled and cached.

Each step of the year is compiled on its own, the first time that a scenario uses it. Kernels
allocate nothing and count no references, so they cannot return an array: they fill one.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from ibmcarp.engine.references import Reference

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def _callee(function: F, **options: Any) -> F:
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**OPTIONS | wrappers | options)(function))


def kernel(function: F) -> F:
    """Make a function callable from compiled code, and from there alone."""
    return _callee(function, forceinline=False)


def inlined(function: F) -> F:
    """The same, for the small functions that must vanish into a vectorised loop."""
    return _callee(function, forceinline=True)


def reduction(function: F) -> F:
    """The same, for a sum whose terms may be added in vector order."""
    return _callee(function, forceinline=False, fastmath={"contract", "reassoc"})


@cache
def _source_digest() -> str:
    # Numba's cache does not tell code with bounds checks from code without.
    digest = hashlib.sha256(b"checked" if numba.config.BOUNDSCHECK else b"")
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _cached(compiler: Callable[..., Any], function: Any, signature: Any, **options: Any) -> Any:
    """Compile a function, or load it from disk. With no writable folder, just compile it."""
    # Numba's cache misses edits to a callee's file, but it files each function by its name.
    function.__qualname__ = f"{function.__name__}_{_source_digest()}"
    options |= OPTIONS
    try:
        return compiler(signature, cache=True, **options)(function)
    except (RuntimeError, OSError):
        return compiler(signature, **options)(function)


@cache
def compile_step(function: Callable[..., None], arguments: tuple[Any, ...]) -> Any:
    """Return a step as a C function that takes its tuples by reference. It has an `address`."""
    kinds = [kind if kind == numba.int64 else Reference(kind) for kind in arguments]
    return _cached(numba.cfunc, function, numba.void(*kinds))


@cache
def compile_loop(function: Callable[..., None], arguments: tuple[Any, ...]) -> Any:
    """Return a function that Python calls, and that runs without the GIL.

    It does not look at its arguments' types, which for these tuples takes a millisecond.
    """
    compiled = _cached(numba.njit, function, numba.void(*arguments), nogil=True)
    return compiled.overloads[arguments].entry_point
