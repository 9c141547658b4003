"""Calling compiled functions by their addresses, and working arrays on the stack.

Numba optimises a callee again inside each of its callers. A function that is called by its address
is compiled once, which keeps the first run short.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from ibmcarp.engine.core.jit import Compiled, c_function
from ibmcarp.engine.core.lanes import WORD, Intrinsic
from ibmcarp.engine.core.lowering import (
    RecordType,
    RowsType,
    array_at,
    locate,
    memory_of,
    view,
)
from ibmcarp.engine.core.records import Bytes, Column, Doubles, Integers, Places, Record, Singles
from ibmcarp.engine.core.slots import CACHE_LINE, PLAN_RECORDS

BLOCK = 1024  # the most fish in a tile, so that its working arrays stay in the first cache
WORKSPACE = 4 * BLOCK  # the doubles in which a formula is worked out


def signature_of(function: Callable[..., object]) -> Signature:
    """Return the types of a function's arguments and result, from its annotations."""
    kinds = {name: _numba_type(hint) for name, hint in get_type_hints(function).items()}
    result = kinds.pop("return")
    return result(*kinds.values())


def _numba_type(hint: Any) -> types.Type:
    if hint is type(None):
        return types.void
    if hint == Singles:
        return types.float32[::1]
    if hint == Doubles:
        return types.float64[::1]
    if hint is np.uint64:
        return types.uint64
    if get_origin(hint) is Sequence:
        return RowsType(get_args(hint)[0])
    if issubclass(hint, Record):
        return RecordType(hint)
    assert issubclass(hint, int)
    return types.int64


@cache
def compiled(function: Callable[..., object]) -> Compiled:
    return c_function(function, signature_of(function))


def _call(builder: ir.IRBuilder, address: ir.Value, arguments: Sequence[ir.Value]) -> None:
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


def caller_of(function: Callable[..., None]) -> Callable[..., None]:
    """Return a function for compiled code, of this one's address and then its arguments."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        address, *given = cgutils.unpack_tuple(builder, arguments[0])
        given_types = called.args[0].types[1:]
        wanted_types = signature_of(function).args
        values = zip(given, given_types, wanted_types, strict=True)
        _call(builder, address, [context.cast(builder, *value) for value in values])
        return context.get_dummy_value()

    def typer(typing_context: TypingContext, *arguments: types.Type) -> Intrinsic:
        return types.none(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(typer)


def _call_step(
    typing_context: TypingContext,
    address: types.Type,
    subject: types.Type,
    rules: types.Type,
    count: types.Type,
) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        address, subject, place, count = arguments
        memory = memory_of(builder, subject)
        with builder.if_else(builder.icmp_signed("<", place, WORD(0))) as (no_rules, has_rules):
            with no_rules:
                _call(builder, address, [subject])
            with has_rules:
                first = builder.gep(locate(builder, memory, PLAN_RECORDS)[0], [place])
                _call(builder, address, [subject, view(builder, memory, first, count)])
        return context.get_dummy_value()

    return types.none(types.int64, subject, types.int64, types.int64), generate


def _memory_at(typing_context: TypingContext, address: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        memory = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        return view(builder, memory, memory, WORD(0))

    return RecordType(Record)(types.int64), generate


def _on_the_stack(element: type[np.generic], most: int = BLOCK) -> Callable[[int], Column]:
    kind = types.Array(from_dtype(element), 1, "C")

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, arguments[0], WORD(most + 1))
        with builder.goto_entry_block():
            room = builder.alloca(context.get_data_type(kind.dtype), most)
        room.align = CACHE_LINE
        return array_at(context, builder, kind, room, arguments)

    def typer(typing_context: TypingContext, length: types.Type) -> Intrinsic:
        return kind(types.int64), generate

    return intrinsic(typer)


def _halves(typing_context: TypingContext, words: types.Type) -> Intrinsic:
    kind = types.int32[::1]

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        array = context.make_array(words)(context, builder, arguments[0])
        return array_at(context, builder, kind, array.data, [builder.mul(array.nitems, WORD(2))])

    return kind(words), generate


# Call the step at an address on a subject, with `count` records of rules from a place in the plan.
# A place below 0 is for a step that takes no rules.
call_step: Callable[[int, Record, int, int], None] = intrinsic(_call_step)

# Return a record of no fields, through which the slots of the Memory at an address can be reached.
memory_at: Callable[[int], Record] = intrinsic(_memory_at)

# Like np.empty, for up to BLOCK values. An array lasts until the function that made it returns.
new_singles: Callable[[int], Singles] = _on_the_stack(np.float32)
new_doubles: Callable[[int], Doubles] = _on_the_stack(np.float64)
new_integers: Callable[[int], Integers] = _on_the_stack(np.int64)
new_places: Callable[[int], Places] = _on_the_stack(np.int32)
new_bytes: Callable[[int], Bytes] = _on_the_stack(np.uint8)
new_workspace: Callable[[int], Doubles] = _on_the_stack(np.float64, WORKSPACE)

# Return 64-bit words as twice as many of 32 bits.
halves: Callable[[Integers], np.typing.NDArray[np.int32]] = intrinsic(_halves)
