"""Instructions that no loop compiles to."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

# Numba files its cache by these features, so another processor does not load this code.
CAN_COMPRESS = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


@intrinsic  # type: ignore[untyped-decorator]
def compress(
    typing_context: Any, source: Any, gone: Any, first: Any, target: Any, place: Any
) -> Any:
    """With AVX-512, write those of source[first : first + 16] that are not gone at `place`, and return how many.

    The values are 32 bits wide. Up to fifteen past the end of the source are read, and not kept.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not CAN_COMPRESS:
            return context.get_constant(types.int64, 0)
        values, marks, flags = (ir.VectorType(ir.IntType(width), 16) for width in (32, 8, 1))

        def pointer(array: int, index: int, kind: Any) -> Any:
            data = context.make_array(signature.args[array])(
                context, builder, arguments[array]
            ).data
            return builder.bitcast(builder.gep(data, [arguments[index]]), kind.as_pointer())

        def first_lanes(count: Any) -> Any:
            held = builder.select(
                builder.icmp_signed("<", count, count.type(16)), count, count.type(16)
            )
            bits = builder.sub(builder.shl(count.type(1), held), count.type(1))
            return builder.bitcast(builder.trunc(bits, ir.IntType(16)), flags)

        living = builder.icmp_unsigned(
            "==", builder.load(pointer(1, 2, marks), align=1), marks(None)
        )
        left = builder.sub(
            context.make_array(signature.args[0])(context, builder, arguments[0]).nitems,
            arguments[2],
        )
        living = builder.and_(living, first_lanes(left))
        count = builder.zext(builder.ctpop(builder.bitcast(living, ir.IntType(16))), ir.IntType(64))
        kind = ir.FunctionType(values, [values, values, flags])
        pack = cgutils.get_or_insert_function(
            builder.module, kind, "llvm.x86.avx512.mask.compress.v16i32"
        )
        loaded = builder.load(pointer(0, 2, values), align=4)
        stored = (
            builder.call(pack, [loaded, loaded, living]),
            pointer(3, 4, values),
            ir.IntType(32)(4),
            first_lanes(count),
        )
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in stored])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.masked.store.v16i32.p0"),
            stored,
        )
        return count

    return types.int64(source, gone, types.int64, target, types.int64), generate


def _word_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load_word(typing_context: Any, row: Any, place: Any) -> Any:
    """Return eight bytes from any place in a row of bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_word_at(context, builder, signature, arguments), align=1)

    return types.uint64(row, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def store_word(typing_context: Any, row: Any, place: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _word_at(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(row, types.int64, types.uint64), generate
