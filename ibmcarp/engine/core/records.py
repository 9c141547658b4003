"""Records: values with named fields, which Python builds and compiled code reads by the same names.

A process declares its rules as a `Record`, and fills one in as it would a dataclass. A field can be
a number, a flag, a `Code`, another record, a sequence of records or of numbers, or an array.
Properties are compiled too. `layout` puts records in memory, and `lowering` reads them there.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, EnumType, IntEnum, auto
from functools import cache
from typing import (
    Annotated,
    Any,
    NamedTuple,
    TypeVar,
    cast,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., object])

NONE = -1  # in place of a position


def remembered(function: F) -> F:
    """`functools.cache`, for a function of a class. mypy does not take a class to be hashable."""
    return cast(F, cache(function))


class Axes(NamedTuple):
    """What compiled code needs to know of an array that is a field."""

    element: type[np.generic]
    axes: int


Column = NDArray[Any]  # of any element, such as the rows of a table
Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]
Places = NDArray[np.int32]  # of fish, in the population's columns
Bytes = NDArray[np.uint8]

# Fields that are arrays. The weather cannot move their numbers, as it can a Sequence[float]'s.
Vector = Annotated[Doubles, Axes(np.float64, 1)]
Matrix = Annotated[Doubles, Axes(np.float64, 2)]
IntegerVector = Annotated[Integers, Axes(np.int64, 1)]
ByteMatrix = Annotated[Bytes, Axes(np.uint8, 2)]
Flags = Annotated[NDArray[np.bool_], Axes(np.bool_, 1)]

# Fields that are narrower than the usual 64 bits.
Int8 = Annotated[int, np.int8]
Int16 = Annotated[int, np.int16]
Int32 = Annotated[int, np.int32]
Bits32 = Annotated[int, np.uint32]


class CodeList(EnumType):
    """The type of a `Code` class, by which Numba knows one."""


class Code(IntEnum, metaclass=CodeList):
    """Names for whole numbers. Compiled code sees just the numbers."""


@dataclass_transform(kw_only_default=True, eq_default=False)
class Record:
    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True, eq=False, repr=False)


class Kind(Enum):
    number = auto()
    record = auto()  # stored as its place in the plan
    records = auto()  # stored as a place and a count
    numbers = auto()  # likewise
    array = auto()  # stored as its place among the arrays, and its shape


class Field(NamedTuple):
    kind: Kind
    stored: np.dtype[np.generic]
    record: type[Record] = Record  # of the kinds `record` and `records`
    array: Axes = Axes(np.float64, 1)  # of the kinds `array` and `numbers`


_PLAIN: dict[object, type[np.generic]] = {int: np.int64, float: np.float64, bool: np.bool_}


@remembered
def fields_of(record: type[Record]) -> Mapping[str, Field]:
    hints = get_type_hints(record, include_extras=True)
    return {name: _field(hint) for name, hint in hints.items()}


def _field(hint: Any) -> Field:
    pair = np.dtype((np.int64, 2))
    if get_origin(hint) is Annotated:
        detail = get_args(hint)[1]
        if isinstance(detail, Axes):
            return Field(Kind.array, np.dtype((np.int64, 1 + detail.axes)), array=detail)
        return Field(Kind.number, np.dtype(detail))
    if get_origin(hint) is Sequence:
        (element,) = get_args(hint)
        if element is float:
            return Field(Kind.numbers, pair)
        return Field(Kind.records, pair, record=element)
    if issubclass(hint, Record):
        return Field(Kind.record, np.dtype(np.int64), record=hint)
    if issubclass(hint, Code):
        return Field(Kind.number, np.dtype(np.int64))
    return Field(Kind.number, np.dtype(_PLAIN.get(hint, hint)))


@remembered
def dtype_of(record: type[Record]) -> np.dtype[np.void]:
    """Return the type of an array of these records."""
    return np.dtype([(name, field.stored) for name, field in fields_of(record).items()], align=True)


def array_of(rows: Sequence[Record], kind: type[Record]) -> Column:
    """The records' fields must all be numbers."""
    return np.array([tuple(vars(row).values()) for row in rows], dtype_of(kind))


def offset_of(record: type[Record], name: str) -> int:
    fields = dtype_of(record).fields
    assert fields
    return fields[name][1]
