"""`for i in lanes(count)`: a loop that the processor runs on LANES values at a time.

It is `range(count)`, run on to a multiple of LANES, so its arrays must have that much room. It is
also a promise that no turn of the loop reads what another turn writes. Left to find that out, LLVM
writes each loop three times over, and short loops spend most of their time in the slowest copy.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.imputils import RefType, iternext_impl, lower_builtin
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model

LANES = 16
POSITIVE = 2**63 - 1  # Masking an index with this shows the compiler that it is not negative.

WORD = ir.IntType(64)

# What an intrinsic's typing gives: its signature, and the function that writes its instructions.
Intrinsic = tuple[Signature, Callable[..., ir.Value]]


class _LanesType(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("lanes", types.int64)


class _LanesModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        members = [("stop", types.int64), ("index", types.EphemeralPointer(types.int64))]
        super().__init__(manager, kind, members)


class _Loop(NamedTuple):
    start: ir.Block  # of each turn
    ways_in: list[ir.Block]


class _AccessGroup(ir.MDValue):  # type: ignore[misc]
    """LLVM's label for the reads and writes that the promise is about."""

    def descr(self, text: list[str]) -> None:
        text.append("distinct !{}\n")


def _lanes(typing_context: TypingContext, count: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        loop = context.make_helper(builder, called.return_type)
        loop.stop = builder.and_(builder.add(arguments[0], WORD(LANES - 1)), WORD(-LANES))
        loop.index = cgutils.alloca_once_value(builder, WORD(0))
        return loop._getvalue()

    return _LanesType()(types.int64), generate


def _next(
    context: BaseContext,
    builder: ir.IRBuilder,
    called: Signature,
    arguments: Sequence[ir.Value],
    result: Any,
) -> None:
    # The loop's body is not written yet, so what leads here now is from outside it.
    _loops_of(builder.function).append(_Loop(builder.block, _leading_to(builder.block)))
    loop = context.make_helper(builder, called.args[0], arguments[0])
    index = builder.load(loop.index)
    result.set_valid(builder.icmp_signed("<", index, loop.stop))
    result.yield_(index)
    builder.store(builder.add(index, WORD(1), flags=["nsw"]), loop.index)


def _loops_of(function: ir.Function) -> list[_Loop]:
    return vars(function).setdefault("loops_over_lanes", [])


def _leading_to(target: ir.Block) -> list[ir.Block]:
    ended = [block for block in target.function.blocks if block.terminator]
    return [block for block in ended if target in block.terminator.operands]


def mark_loops(function: ir.Function) -> None:
    """Tell LLVM of a function's loops over lanes. Without this they give the same, more slowly."""
    if not _loops_of(function):
        return
    module = function.module
    accesses = _AccessGroup(module, [], name=str(len(module.metadata)))
    for block in function.blocks:
        for instruction in block.instructions:
            if isinstance(instruction, ir.LoadInstr | ir.StoreInstr | ir.CallInstr):
                instruction.set_metadata("llvm.access.group", accesses)

    hints = [
        module.add_metadata(["llvm.loop.parallel_accesses", accesses]),
        module.add_metadata(["llvm.loop.vectorize.width", ir.IntType(32)(LANES)]),
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]),
        module.add_metadata(["llvm.loop.unroll.disable"]),
    ]
    for loop in _loops_of(function):
        label = ir.MDValue(module, [], name=str(len(module.metadata)))
        label.operands = (label, *hints)  # LLVM wants a loop's label to start with itself.
        for block in _leading_to(loop.start):
            if block not in loop.ways_in:
                block.terminator.set_metadata("llvm.loop", label)


def _either(
    typing_context: TypingContext, condition: types.Type, if_so: types.Type, if_not: types.Type
) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        called: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = typing_context.unify_pairs(if_so, if_not)
    return kind(types.boolean, kind, kind), generate


register_model(_LanesType)(_LanesModel)
lower_builtin("iternext", _LanesType)(iternext_impl(RefType.UNTRACKED)(_next))

lanes: Callable[[int], Iterable[int]] = intrinsic(_lanes)

# either(condition, if_so, if_not): a choice with no branch. Written as `a[i] if condition else b[i]`,
# it would be a branch to guess, or would fetch each lane's value on its own.
either: Callable[[Any, Any, Any], Any] = intrinsic(_either)
