"""Slots: the named arrays that compiled steps work on. Python owns them, in a `Memory`.

A module declares the slots that it needs. Its steps reach one through any record that they hold:
`EGGS.of(tile)` is the whole array, and `EGGS.at(tile)` the tile's own element.
"""

import math
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from ibmcarp.engine.core.records import Column, Record, dtype_of

R = TypeVar("R", bound=Record)

MOST_AXES = 5
CACHE_LINE = 64  # bytes
_WORTH_ALIGNING = 4096  # bytes. Columns of fish are no shorter.
SLOTS: dict[str, "Slot"] = {}


class Room(NamedTuple):
    """The sizes from which the working arrays take their shapes."""

    fish: int
    tiles: int
    shoals: int
    nodes: int
    gene_words: int  # the width of a fish's genes
    tagged_fish: int  # as `fish`, or 0 if no fish is followed
    log_rows: int
    logged_gene_words: int


Shape = Callable[[Room], tuple[int, ...]]


class Indexed(Protocol):
    index: int


class Slot:
    """An array with a `shape` is made by the engine. One without is given to it, or is empty.

    One that is `on_demand` has room for no fish, unless some step lists it in its `uses`.
    """

    def __init__(
        self,
        name: str,
        element: DTypeLike,
        axes: int,
        shape: Shape | None = None,
        *,
        on_demand: bool = False,
    ) -> None:
        assert name not in SLOTS, f"Two slots are named {name}."
        self.name = name
        self.element = np.dtype(element)
        self.axes = axes
        self.shape = shape
        self.on_demand = on_demand
        self.position = len(SLOTS)
        SLOTS[name] = self

    def zeros(self, shape: tuple[int, ...]) -> Column:
        """Return an array that starts on a line of the cache, so that no vector lies across two."""
        size = math.prod(shape) * self.element.itemsize
        if size < _WORTH_ALIGNING:
            return np.zeros(shape, self.element)
        room = np.zeros(size + CACHE_LINE, np.uint8)
        first = -room.ctypes.data % CACHE_LINE
        return room[first : first + size].view(self.element).reshape(shape)

    def __reduce__(self) -> tuple[Callable[[str], "Slot"], tuple[str]]:
        return slot_named, (self.name,)


def slot_named(name: str) -> Slot:
    return SLOTS[name]


class ArraySlot(Slot):
    def of(self, holder: Record) -> Column:
        raise TypeError("Only compiled code reads a slot in this way. Python asks the Memory.")


class RecordSlot(Slot, Generic[R]):
    """A row of records."""

    def __init__(self, name: str, record: type[R], shape: Shape | None = None) -> None:
        super().__init__(name, dtype_of(record), 1, shape)
        self.record = record

    def of(self, holder: Record) -> Sequence[R]:
        raise TypeError("Only compiled code reads a slot in this way. Python asks the Memory.")

    def at(self, place: Indexed) -> R:
        """Return the record that belongs to a tile, a shoal or a node."""
        raise TypeError("Only compiled code reads a slot in this way. Python asks the Memory.")

    def only(self, holder: Record) -> R:
        """Return the record of a slot that has just one."""
        raise TypeError("Only compiled code reads a slot in this way. Python asks the Memory.")


def per_fish(name: str, element: DTypeLike) -> ArraySlot:
    """Declare a working column, with a value at each fish's place. It lasts until the next repack."""
    return ArraySlot(name, element, 1, lambda room: (room.fish,), on_demand=True)


def per_tile(name: str, record: type[R]) -> RecordSlot[R]:
    return RecordSlot(name, record, lambda room: (room.tiles,))


def per_shoal(name: str, record: type[R]) -> RecordSlot[R]:
    return RecordSlot(name, record, lambda room: (room.shoals,))


def per_node(name: str, record: type[R]) -> RecordSlot[R]:
    return RecordSlot(name, record, lambda room: (room.nodes,))


def single(name: str, record: type[R]) -> RecordSlot[R]:
    return RecordSlot(name, record, lambda room: (1,))


# What `layout` makes of the rules: their records, and the arrays that those refer to.
PLAN_RECORDS = ArraySlot("plan_records", np.uint8, 1)
PLAN_ARRAYS = ArraySlot("plan_arrays", np.uint8, 1)

_NOWHERE = np.zeros(16, np.int64)  # where empty slots point


class Memory:
    """The array in each slot, and the directory of their addresses and shapes for compiled code."""

    def __init__(self) -> None:
        self._arrays: dict[Slot, Column] = {}
        self._directory = np.zeros((len(SLOTS), 1 + MOST_AXES), np.int64)
        self._directory[:, 0] = _NOWHERE.ctypes.data
        self.address: int = self._directory.ctypes.data

    def __getitem__(self, slot: Slot) -> Column:
        if slot not in self._arrays:
            return np.zeros((0,) * slot.axes, slot.element)
        return self._arrays[slot]

    def __setitem__(self, slot: Slot, array: Column) -> None:
        if array.dtype != slot.element or array.ndim != slot.axes or not array.flags.c_contiguous:
            raise TypeError(f"{slot.name} needs a contiguous {slot.element} of {slot.axes} axes.")
        self._arrays[slot] = array
        self._directory[slot.position, : 1 + slot.axes] = (array.ctypes.data, *array.shape)

    def only(self, slot: RecordSlot[R]) -> R:
        """Return the one record of a slot. Setting its fields sets them for compiled code too."""
        return cast(R, self[slot].view(np.recarray)[0])

    def with_own(self, *slots: Slot) -> "Memory":
        """Return a memory that shares every array but these, for another thread."""
        other = Memory()
        other._arrays = dict(self._arrays)
        other._directory[:] = self._directory
        for slot in slots:
            other[slot] = self[slot].copy()
        return other
