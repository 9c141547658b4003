"""Instructions that no loop compiles to."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from ibmcarp.engine.core.lowering import Intrinsic
from ibmcarp.engine.core.records import Bytes, Column

# Numba files its cache by these features, so another processor does not load this code.
CAN_COMPRESS = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")

_WORD = ir.IntType(64)
_MASK = ir.IntType(16)
_VALUES = ir.VectorType(ir.IntType(32), 16)
_MARKS = ir.VectorType(ir.IntType(8), 16)
_FLAGS = ir.VectorType(ir.IntType(1), 16)


def _pointer(builder: ir.IRBuilder, array: Any, index: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())


def _first_lanes(builder: ir.IRBuilder, count: ir.Value) -> ir.Value:
    held = builder.select(builder.icmp_signed("<", count, _WORD(16)), count, _WORD(16))
    bits = builder.sub(builder.shl(_WORD(1), held), _WORD(1))
    return builder.bitcast(builder.trunc(bits, _MASK), _FLAGS)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, arguments: list[ir.Value]) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _compress(
    typing_context: TypingContext,
    source: types.Type,
    marks: types.Type,
    first: types.Type,
    target: types.Type,
    place: types.Type,
) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        if not CAN_COMPRESS:
            return _WORD(0)
        from_array = context.make_array(source)(context, builder, arguments[0])
        marks_array = context.make_array(marks)(context, builder, arguments[1])
        start = arguments[2]
        to_array = context.make_array(target)(context, builder, arguments[3])

        their_marks = builder.load(_pointer(builder, marks_array, start, _MARKS), align=1)
        unmarked = builder.icmp_unsigned("==", their_marks, _MARKS(None))
        kept = builder.and_(unmarked, _first_lanes(builder, builder.sub(from_array.nitems, start)))
        count = builder.zext(builder.ctpop(builder.bitcast(kept, _MASK)), _WORD)

        values = builder.load(_pointer(builder, from_array, start, _VALUES), align=4)
        packed = _call(
            builder, "llvm.x86.avx512.mask.compress.v16i32", _VALUES, [values, values, kept]
        )
        destination = _pointer(builder, to_array, arguments[4], _VALUES)
        stored = [packed, destination, ir.IntType(32)(4), _first_lanes(builder, count)]
        _call(builder, "llvm.masked.store.v16i32.p0", ir.VoidType(), stored)
        return count

    return types.int64(source, marks, types.int64, target, types.int64), generate


def _load_word(typing_context: TypingContext, row: types.Type, place: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        array = context.make_array(row)(context, builder, arguments[0])
        return builder.load(_pointer(builder, array, arguments[1], _WORD), align=1)

    return types.uint64(row, types.int64), generate


def _store_word(
    typing_context: TypingContext, row: types.Type, place: types.Type, word: types.Type
) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        array = context.make_array(row)(context, builder, arguments[0])
        builder.store(arguments[2], _pointer(builder, array, arguments[1], _WORD), align=1)
        return context.get_dummy_value()

    return types.none(row, types.int64, types.uint64), generate


# compress(source, marks, first, target, place): with AVX-512, write those of the 16 values from
# `first` that are not marked at `place`, and return how many. The values are 32 bits wide. Up to
# fifteen past the end of the source are read, and not kept.
compress: Callable[[Column, Bytes, int, Column, int], int] = intrinsic(_compress)

# Read or write eight bytes, from any place in a row of bytes.
load_word: Callable[[Bytes, int], np.uint64] = intrinsic(_load_word)
store_word: Callable[[Bytes, int, np.uint64], None] = intrinsic(_store_word)
