"""Laying the rules out as bytes, for compiled code to read."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ibmcarp.engine.core.records import (
    Axes,
    Bytes,
    Column,
    Field,
    Kind,
    Record,
    dtype_of,
    fields_of,
    offset_of,
    remembered,
)
from ibmcarp.engine.core.varied import Varied

_WORD = 8  # bytes. Everything starts at a multiple of this.


class VariedAt(NamedTuple):
    place: int  # in bytes
    value: Varied


class Block:
    """Bytes that are added to. A value that is added twice is stored once."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._places: dict[int, int] = {}
        self._added: list[object] = []  # Keeping them alive keeps their ids apart.

    def _reserve(self, value: object, size: int) -> int:
        place = len(self._bytes)
        self._bytes += bytes(size + -size % _WORD)
        self._places[id(value)] = place
        self._added.append(value)
        return place

    def finished(self) -> Bytes:
        return np.frombuffer(self._bytes, np.uint64).copy().view(np.uint8)


class ArrayBlock(Block):
    """The arrays that rules refer to. No weather moves them, so all epochs and chunks share them."""

    def add(self, array: Column, wanted: Axes) -> int:
        if id(array) not in self._places:
            assert array.dtype == wanted.element
            assert array.ndim == wanted.axes
            place = self._reserve(array, array.nbytes)
            self._bytes[place : place + array.nbytes] = array.tobytes()
        return self._places[id(array)]


class RecordBlock(Block):
    """The records of every plan. `varied` lists the numbers that the weather moves, in the latest's."""

    def __init__(self, arrays: ArrayBlock) -> None:
        super().__init__()
        self._arrays = arrays
        self.varied: list[VariedAt] = []

    def begin_plan(self) -> None:
        """It shares no record with the earlier ones, since only its own are kept up with the weather."""
        self._places = {}
        self.varied = []

    def add(self, record: Record) -> int:
        if id(record) not in self._places:
            self._write(record, self._reserve(record, dtype_of(type(record)).itemsize))
        return self._places[id(record)]

    def add_rows(self, rows: Sequence[Record | None], kind: type[Record]) -> int:
        """Store records end to end. A row of None is all zeros."""
        if id(rows) not in self._places:
            size = dtype_of(kind).itemsize
            first = self._reserve(rows, size * len(rows))
            for row, record in enumerate(rows):
                if record is not None:
                    assert type(record) is kind
                    self._write(record, first + row * size)
        return self._places[id(rows)]

    def _add_numbers(self, numbers: Sequence[float]) -> int:
        if id(numbers) not in self._places:
            first = self._reserve(numbers, _WORD * len(numbers))
            struct.pack_into(f"={len(numbers)}d", self._bytes, first, *numbers)
            for position, number in enumerate(numbers):
                if isinstance(number, Varied):
                    self.varied.append(VariedAt(first + _WORD * position, number))
        return self._places[id(numbers)]

    def _write(self, record: Record, place: int) -> None:
        layout = _layout_of(type(record))
        values = vars(record)
        stored = []
        for name, field, offset in layout.fields:
            value = values[name]
            if field is None:
                stored.append(value)
                if isinstance(value, Varied):
                    self.varied.append(VariedAt(place + offset, value))
            else:
                stored += self._stored(value, field)
        layout.packer.pack_into(self._bytes, place, *stored)

    def _stored(self, value: Any, field: Field) -> list[int]:
        """Store what a field refers to, and return its place with any count or shape."""
        if field.kind is Kind.record:
            assert type(value) is field.record
            return [self.add(value)]
        if field.kind is Kind.records:
            return [self.add_rows(value, field.record), len(value)]
        if field.kind is Kind.numbers:
            return [self._add_numbers(value), len(value)]
        return [self._arrays.add(value, field.array), *value.shape]


class _Layout(NamedTuple):
    fields: list[tuple[str, Field | None, int]]  # name, field or None for a number, and offset
    packer: struct.Struct


@remembered
def _layout_of(record: type[Record]) -> _Layout:
    fields = []
    codes = "@"  # Native alignment puts each field where NumPy's aligned records have it.
    for name, field in fields_of(record).items():
        refers = None if field.kind is Kind.number else field
        fields.append((name, refers, offset_of(record, name)))
        element = field.stored.base
        codes += element.char * (field.stored.itemsize // element.itemsize)
    return _Layout(fields, struct.Struct(codes))
