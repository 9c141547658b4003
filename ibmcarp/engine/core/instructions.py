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

from ibmcarp.engine.core.lanes import WORD, Intrinsic
from ibmcarp.engine.core.records import Bytes, Column

# The cache is filed by these features, so another processor does not load this code.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
HAS_AVX512 = "+avx512f" in _FEATURES
HAS_AVX2 = "+avx2" in _FEATURES

_MASK = ir.IntType(16)
_VALUES = ir.VectorType(ir.IntType(32), 16)
_MARKS = ir.VectorType(ir.IntType(8), 16)
_FLAGS = ir.VectorType(ir.IntType(1), 16)
_EIGHT_VALUES = ir.VectorType(ir.IntType(32), 8)
_EIGHT_BYTES = ir.VectorType(ir.IntType(8), 8)

# For each way of keeping some of eight values, as bits: the places of those kept, and then the rest.
_KEPT = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_ORDERS = np.argsort(1 - _KEPT, axis=1, kind="stable").astype(np.uint8).tobytes()


def _pointer(builder: ir.IRBuilder, array: Any, index: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())


def _first_lanes(builder: ir.IRBuilder, count: ir.Value) -> ir.Value:
    held = builder.select(builder.icmp_signed("<", count, WORD(16)), count, WORD(16))
    bits = builder.sub(builder.shl(WORD(1), held), WORD(1))
    return builder.bitcast(builder.trunc(bits, _MASK), _FLAGS)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, arguments: list[ir.Value]) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _compress_16(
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
        assert HAS_AVX512
        from_array = context.make_array(source)(context, builder, arguments[0])
        marks_array = context.make_array(marks)(context, builder, arguments[1])
        start = arguments[2]
        to_array = context.make_array(target)(context, builder, arguments[3])

        their_marks = builder.load(_pointer(builder, marks_array, start, _MARKS), align=1)
        unmarked = builder.icmp_unsigned("==", their_marks, _MARKS(None))
        kept = builder.and_(unmarked, _first_lanes(builder, builder.sub(from_array.nitems, start)))
        count = builder.zext(builder.ctpop(builder.bitcast(kept, _MASK)), WORD)

        values = builder.load(_pointer(builder, from_array, start, _VALUES), align=4)
        packed = _call(
            builder, "llvm.x86.avx512.mask.compress.v16i32", _VALUES, [values, values, kept]
        )
        destination = _pointer(builder, to_array, arguments[4], _VALUES)
        stored = [packed, destination, ir.IntType(32)(4), _first_lanes(builder, count)]
        _call(builder, "llvm.masked.store.v16i32.p0", ir.VoidType(), stored)
        return count

    return types.int64(source, marks, types.int64, target, types.int64), generate


def _compress_8(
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
        assert HAS_AVX2
        from_array = context.make_array(source)(context, builder, arguments[0])
        marks_array = context.make_array(marks)(context, builder, arguments[1])
        start = arguments[2]
        to_array = context.make_array(target)(context, builder, arguments[3])

        their_marks = builder.load(_pointer(builder, marks_array, start, _EIGHT_BYTES), align=1)
        unmarked = builder.icmp_unsigned("==", their_marks, _EIGHT_BYTES(None))
        kept = builder.zext(builder.bitcast(unmarked, ir.IntType(8)), WORD)
        orders = context.insert_const_bytes(builder.module, _ORDERS, name="orders")
        orders = builder.bitcast(orders, _EIGHT_BYTES.as_pointer())
        order = builder.zext(builder.load(builder.gep(orders, [kept]), align=1), _EIGHT_VALUES)

        values = builder.load(_pointer(builder, from_array, start, _EIGHT_VALUES), align=4)
        packed = _call(builder, "llvm.x86.avx2.permd", _EIGHT_VALUES, [values, order])
        builder.store(packed, _pointer(builder, to_array, arguments[4], _EIGHT_VALUES), align=4)
        return builder.ctpop(kept)

    return types.int64(source, marks, types.int64, target, types.int64), generate


def _load_word(typing_context: TypingContext, row: types.Type, place: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        array = context.make_array(row)(context, builder, arguments[0])
        return builder.load(_pointer(builder, array, arguments[1], WORD), align=1)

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
        builder.store(arguments[2], _pointer(builder, array, arguments[1], WORD), align=1)
        return context.get_dummy_value()

    return types.none(row, types.int64, types.uint64), generate


# compress_16(source, marks, first, target, place): with AVX-512, write those of the 16 values from
# `first` that are not marked at `place`, and return how many. The values are 32 bits wide. Up to
# fifteen past the end of the source are read, and not kept.
compress_16: Callable[[Column, Bytes, int, Column, int], int] = intrinsic(_compress_16)

# The same with AVX2, for 8 values that must all lie in the source. It writes 8, whatever it returns.
compress_8: Callable[[Column, Bytes, int, Column, int], int] = intrinsic(_compress_8)

# Read or write eight bytes, from any place in a row of bytes.
load_word: Callable[[Bytes, int], np.uint64] = intrinsic(_load_word)
store_word: Callable[[Bytes, int, np.uint64], None] = intrinsic(_store_word)
