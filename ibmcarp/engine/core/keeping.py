"""Copying a column's unmarked values, in order, in the quickest way that the processor has.

Each way writes exactly `unmarked` values, since the next tile's fish follow them.
"""

from ibmcarp.engine.core.fish import Fate
from ibmcarp.engine.core.instructions import HAS_AVX2, HAS_AVX512, compress_8, compress_16
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.lanes import POSITIVE
from ibmcarp.engine.core.records import Bytes, Column


@kernel
def keep_by_ones(source: Column, marks: Bytes, unmarked: int, target: Column) -> None:
    """Writing every value, and stepping on only for the unmarked, needs no branch."""
    i = 0
    kept = 0
    while kept < unmarked:
        target[kept & POSITIVE] = source[i & POSITIVE]
        kept += marks[i & POSITIVE] == Fate.alive
        i += 1


@kernel
def keep_by_eights(source: Column, marks: Bytes, unmarked: int, target: Column) -> None:
    i = 0
    kept = 0
    while kept + 8 <= unmarked:
        kept += compress_8(source, marks, i, target, kept)
        i += 8
    keep_by_ones(source[i:], marks[i:], unmarked - kept, target[kept:])


@kernel
def keep_by_sixteens(source: Column, marks: Bytes, unmarked: int, target: Column) -> None:
    i = 0
    kept = 0
    while kept < unmarked:
        kept += compress_16(source, marks, i, target, kept)
        i += 16


if HAS_AVX512:
    keep_unmarked = keep_by_sixteens
elif HAS_AVX2:
    keep_unmarked = keep_by_eights
else:
    keep_unmarked = keep_by_ones
