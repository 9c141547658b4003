"""Teaching Numba to read records, codes and slots. Only this module, `calls`, `instructions`,
`lanes`, `pipeline`, `cache` and `jit` use its low-level API.

In compiled code a record is a view of three words: the directory of its `Memory`, its own address,
and for a sequence the count. So it is cheap to pass, and a step's type does not depend on the
scenario.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.imputils import RefType, iternext_impl, lower_builtin, lower_constant
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate, bound_function, signature
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    typeof_impl,
)

from ibmcarp.engine.core.jit import getter
from ibmcarp.engine.core.lanes import WORD
from ibmcarp.engine.core.records import (
    Code,
    CodeList,
    Kind,
    Record,
    dtype_of,
    fields_of,
    offset_of,
    remembered,
)
from ibmcarp.engine.core.slots import MOST_AXES, PLAN_ARRAYS, PLAN_RECORDS, RecordSlot, Slot

VIEW = ir.LiteralStructType([cgutils.voidptr_t, cgutils.voidptr_t, WORD])
_MEMORY, _ADDRESS, _COUNT = range(3)

# The types


class RecordType(types.Type):  # type: ignore[misc]
    def __init__(self, record: type[Record]) -> None:
        self.record = record
        super().__init__(f"{record.__module__.rpartition('.')[2]}.{record.__name__}")


class RowsType(types.IterableType):  # type: ignore[misc]
    def __init__(self, record: type[Record]) -> None:
        self.record = record
        super().__init__(f"{RecordType(record)}[]")

    @property
    def iterator_type(self) -> "_RowsIterator":
        return _RowsIterator(self)


class _RowsIterator(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, rows: RowsType) -> None:
        self.rows = rows
        super().__init__(f"iter({rows})", RecordType(rows.record))


class _SlotType(types.Dummy):  # type: ignore[misc]
    def __init__(self, slot: Slot) -> None:
        self.slot = slot
        super().__init__(f"slot({slot.name})")


class _CodesType(types.Dummy):  # type: ignore[misc]
    def __init__(self, codes: type[Code]) -> None:
        self.codes = codes
        super().__init__(f"codes({codes.__module__}.{codes.__name__})")


class _ViewModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, VIEW)


class _IteratorModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        members = [("rows", kind.rows), ("index", types.EphemeralPointer(types.int64))]
        super().__init__(manager, kind, members)


def _nothing(context: BaseContext, *_: object) -> ir.Value:
    """A slot or a list of codes is known from its type, and has no value."""
    return context.get_dummy_value()


register_model(RecordType)(_ViewModel)
register_model(RowsType)(_ViewModel)
register_model(_RowsIterator)(_IteratorModel)
for _known in (_SlotType, _CodesType):
    register_model(_known)(models.OpaqueModel)
    lower_constant(_known)(_nothing)
typeof_impl.register(Slot)(lambda slot, _: _SlotType(slot))
typeof_impl.register(CodeList)(lambda codes, _: _CodesType(codes))

# Views and arrays, in LLVM


def view(builder: ir.IRBuilder, memory: ir.Value, address: ir.Value, count: ir.Value) -> ir.Value:
    return cgutils.make_anonymous_struct(builder, [memory, address, count], VIEW)


def memory_of(builder: ir.IRBuilder, holder: ir.Value) -> ir.Value:
    return builder.extract_value(holder, _MEMORY)


def _words_at(builder: ir.IRBuilder, address: ir.Value, first: int, count: int) -> list[ir.Value]:
    """Load places and shapes. They cannot change while compiled code runs, and LLVM is told so."""
    pointer = builder.bitcast(address, WORD.as_pointer())
    words = [builder.load(builder.gep(pointer, [WORD(first + k)])) for k in range(count)]
    for word in words:
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return words


def locate(builder: ir.IRBuilder, memory: ir.Value, slot: Slot) -> tuple[ir.Value, list[ir.Value]]:
    """Return a slot's address and shape."""
    address, *shape = _words_at(builder, memory, slot.position * (1 + MOST_AXES), 1 + slot.axes)
    return builder.inttoptr(address, cgutils.voidptr_t), shape


def array_at(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Type,
    address: ir.Value,
    shape: Sequence[ir.Value],
) -> ir.Value:
    element = context.get_data_type(kind.dtype)
    size = WORD(context.get_abi_sizeof(element))
    strides = [size]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(address, element.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def _row(
    context: BaseContext,
    builder: ir.IRBuilder,
    record: type[Record],
    rows: ir.Value,
    index: ir.Value,
) -> ir.Value:
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(rows, _COUNT))
    return _rows_from(builder, record, rows, index, WORD(1))


def _rows_from(
    builder: ir.IRBuilder, record: type[Record], rows: ir.Value, first: ir.Value, count: ir.Value
) -> ir.Value:
    offset = builder.mul(first, WORD(dtype_of(record).itemsize))
    address = builder.gep(builder.extract_value(rows, _ADDRESS), [offset])
    return view(builder, memory_of(builder, rows), address, count)


# A record's fields and properties


def _field_type(record: type[Record], name: str) -> types.Type:
    field = fields_of(record)[name]
    if field.kind is Kind.number:
        return numba.from_dtype(field.stored)
    if field.kind is Kind.record:
        return RecordType(field.record)
    if field.kind is Kind.records:
        return RowsType(field.record)
    return types.Array(numba.from_dtype(field.array.element), field.array.axes, "C")


@remembered
def _getter(record: type[Record], name: str) -> Callable[..., object]:
    return getter(getattr(record, name).fget)


@infer_getattr
class _RecordAttributes(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> types.Type:
        if name in fields_of(kind.record):
            return _field_type(kind.record, name)
        if isinstance(getattr(kind.record, name, None), property):
            function = types.Dispatcher(_getter(kind.record, name))
            return function.get_call_type(self.context, (kind,), {}).return_type
        return None


def _field_address(
    builder: ir.IRBuilder, record: type[Record], value: ir.Value, name: str
) -> ir.Value:
    return builder.gep(builder.extract_value(value, _ADDRESS), [WORD(offset_of(record, name))])


def _get_attribute(
    context: BaseContext, builder: ir.IRBuilder, kind: RecordType, value: ir.Value, name: str
) -> ir.Value:
    if name not in fields_of(kind.record):
        function = types.Dispatcher(_getter(kind.record, name))
        called = function.get_call_type(context.typing_context, (kind,), {})
        return context.get_function(function, called)(builder, [value])
    field = fields_of(kind.record)[name]
    seen_as = _field_type(kind.record, name)
    address = _field_address(builder, kind.record, value, name)
    if field.kind is Kind.number:
        number = builder.bitcast(address, context.get_data_type(seen_as).as_pointer())
        return context.unpack_value(builder, seen_as, number)
    place, *shape = _words_at(builder, address, 0, field.stored.itemsize // 8)
    memory = memory_of(builder, value)
    block = PLAN_ARRAYS if field.kind is Kind.array else PLAN_RECORDS
    target = builder.gep(locate(builder, memory, block)[0], [place])
    if field.kind is Kind.record:
        return view(builder, memory, target, WORD(1))
    if field.kind is Kind.records:
        return view(builder, memory, target, shape[0])
    return array_at(context, builder, seen_as, target, shape)


def _set_field(
    context: BaseContext,
    builder: ir.IRBuilder,
    called: Signature,
    arguments: Sequence[ir.Value],
    name: str,
) -> None:
    record = called.args[0].record
    assert fields_of(record)[name].kind is Kind.number, "Only a number can be set."
    stored = _field_type(record, name)
    address = _field_address(builder, record, arguments[0], name)
    address = builder.bitcast(address, context.get_data_type(stored).as_pointer())
    value = context.cast(builder, arguments[1], called.args[1], stored)
    context.pack_value(builder, stored, value, address)


lower_getattr_generic(RecordType)(_get_attribute)
lower_setattr_generic(RecordType)(_set_field)

# A sequence of records: its length, its items, its slices and loops over it


def _length_type(rows: types.Type) -> types.Type:
    return types.int64 if isinstance(rows, RowsType) else None


def _item_type(rows: types.Type, index: types.Type) -> types.Type:
    if isinstance(rows, RowsType) and isinstance(index, types.Integer):
        return RecordType(rows.record)
    if isinstance(rows, RowsType) and index == types.slice2_type:
        return rows
    return None


def _length(
    context: BaseContext, builder: ir.IRBuilder, called: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    return builder.extract_value(arguments[0], _COUNT)


def _item(
    context: BaseContext, builder: ir.IRBuilder, called: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    """The index counts from the start: it cannot be negative."""
    index = context.cast(builder, arguments[1], called.args[1], types.int64)
    return _row(context, builder, called.args[0].record, arguments[0], index)


def _slice(
    context: BaseContext, builder: ir.IRBuilder, called: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Both ends must be given, and lie within the sequence."""
    ends = context.make_helper(builder, called.args[1], arguments[1])
    count = builder.sub(ends.stop, ends.start)
    return _rows_from(builder, called.args[0].record, arguments[0], ends.start, count)


def _iterate(
    context: BaseContext, builder: ir.IRBuilder, called: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    iterator = context.make_helper(builder, called.return_type)
    iterator.rows = arguments[0]
    iterator.index = cgutils.alloca_once_value(builder, WORD(0))
    return iterator._getvalue()


def _next(
    context: BaseContext,
    builder: ir.IRBuilder,
    called: Signature,
    arguments: Sequence[ir.Value],
    result: Any,
) -> None:
    iterator = context.make_helper(builder, called.args[0], arguments[0])
    index = builder.load(iterator.index)
    result.set_valid(builder.icmp_signed("<", index, builder.extract_value(iterator.rows, _COUNT)))
    result.yield_(_rows_from(builder, called.args[0].rows.record, iterator.rows, index, WORD(1)))
    builder.store(builder.add(index, WORD(1)), iterator.index)


type_callable(len)(lambda context: _length_type)
type_callable(operator.getitem)(lambda context: _item_type)
lower_builtin(len, RowsType)(_length)
lower_builtin(operator.getitem, RowsType, types.Integer)(_item)
lower_builtin(operator.getitem, RowsType, types.SliceType)(_slice)
lower_builtin("getiter", RowsType)(_iterate)
lower_builtin("iternext", _RowsIterator)(iternext_impl(RefType.UNTRACKED)(_next))

# Slots


def _type_of_whole(
    _: object, kind: _SlotType, arguments: Sequence[types.Type], keywords: object
) -> Signature:
    slot = kind.slot
    if isinstance(slot, RecordSlot):
        return signature(RowsType(slot.record), *arguments)
    return signature(types.Array(numba.from_dtype(slot.element), slot.axes, "C"), *arguments)


def _type_of_one(
    _: object, kind: _SlotType, arguments: Sequence[types.Type], keywords: object
) -> Signature:
    assert isinstance(kind.slot, RecordSlot)
    return signature(RecordType(kind.slot.record), *arguments)


@infer_getattr
class _SlotMethods(AttributeTemplate):  # type: ignore[misc]
    key = _SlotType
    resolve_of = bound_function("slot.of")(_type_of_whole)
    resolve_at = bound_function("slot.at")(_type_of_one)
    resolve_only = bound_function("slot.only")(_type_of_one)


def _whole(
    context: BaseContext, builder: ir.IRBuilder, called: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    slot = called.args[0].slot
    memory = memory_of(builder, arguments[1])
    address, shape = locate(builder, memory, slot)
    if isinstance(slot, RecordSlot):
        return view(builder, memory, address, shape[0])
    return array_at(context, builder, called.return_type, address, shape)


def _at(
    context: BaseContext, builder: ir.IRBuilder, called: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    index = _get_attribute(context, builder, called.args[1], arguments[1], "index")
    rows = _whole(context, builder, called, arguments)
    return _row(context, builder, called.return_type.record, rows, index)


def _only(
    context: BaseContext, builder: ir.IRBuilder, called: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    rows = _whole(context, builder, called, arguments)
    return _row(context, builder, called.return_type.record, rows, WORD(0))


lower_builtin("slot.of", _SlotType, RecordType)(_whole)
lower_builtin("slot.at", _SlotType, RecordType)(_at)
lower_builtin("slot.only", _SlotType, RecordType)(_only)

# Codes


@infer_getattr
class _CodeNames(AttributeTemplate):  # type: ignore[misc]
    key = _CodesType

    def generic_resolve(self, kind: _CodesType, name: str) -> types.Type:
        return types.int64 if name in kind.codes.__members__ else None


def _code(
    context: BaseContext, builder: ir.IRBuilder, kind: _CodesType, value: ir.Value, name: str
) -> ir.Value:
    return WORD(int(kind.codes[name]))


lower_getattr_generic(_CodesType)(_code)
