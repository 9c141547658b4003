"""Notes on drawn numbers: laws that are cut off, draws that no fish feels, and placeholders."""

from collections.abc import Iterator

import numpy as np

from ipmref.notes.felt import felt_cells
from ipmref.resolved import DrawnNumber, Resolved
from ipmref.resolved.drawn import ever_drawn, without_draws
from ipmref.rules.uncertain import range_words
from ipmref.scenario.base import parts_of
from ipmref.scenario.curves import Bound
from ipmref.scenario.edit import value_at
from ipmref.scenario.faults import Fault
from ipmref.scenario.trees import walk

_NOTABLE_CUT = 0.001  # of a law
_CENTRAL = np.array([0.001, 0.999])


def uncertain_notes(resolved: Resolved) -> Iterator[Fault]:
    if not resolved.drawn:
        return
    raw = without_draws(resolved.tables)
    felt = _columns_of_felt_rates(resolved)
    first_years = [span.first for span in resolved.spans]
    lasting = ever_drawn(resolved.tables, first_years, resolved.drawn)
    for column, number in enumerate(resolved.drawn):
        problems = [*_cut_off(number), *_placeholder(number, value_at(raw, number.name))]
        if column not in lasting or not _is_felt(resolved, number, column in felt):
            problems = ["to no effect: no fish feels it."]
        for problem in problems:
            yield Fault(("uncertain", number.entry), f"draws {number.name} {problem}")


def _cut_off(number: DrawnNumber) -> Iterator[str]:
    law = number.source
    if isinstance(law, tuple):
        return
    cut = 1 - law.mass(number.low, number.high) / law.mass()
    if cut > _NOTABLE_CUT:
        yield (
            f"from the part of its law that is {range_words(number)}. That leaves out {cut:.1%}, "
            f"and the draws have a mean of about {number.typical:.3g}."
        )


def _placeholder(number: DrawnNumber, written: object) -> Iterator[str]:
    if not isinstance(written, int | float):
        return
    if isinstance(number.source, tuple):
        low = min(number.source)
        high = max(number.source)
    else:
        low, high = number.at(_CENTRAL)
    if not low <= written <= high:
        yield (
            f"from about {low:.3g} to {high:.3g}, and it is written as {written:g}. `project`, "
            "`analyse` and the report's curves use that. Write its best estimate."
        )


class _Mark(float):
    """A drawn number's typical value, which knows its column. So does any multiple of it."""

    columns: frozenset[int]

    def __mul__(self, other: float) -> "_Mark":
        product = _Mark(float(self) * float(other))
        product.columns = self.columns.union(getattr(other, "columns", ()))
        return product

    __rmul__ = __mul__


def _mark(column: int, number: DrawnNumber) -> float:
    mark = _Mark(number.typical)
    mark.columns = frozenset({column})
    return mark


def _columns_of_felt_rates(resolved: Resolved) -> set[int]:
    """Return those that outlast the overrides and changes, in a key of [life] that some fish feel."""
    columns: set[int] = set()
    for epoch in resolved.drawing(_mark):
        lives = {(id(cell.life), cell.keys): cell for cell in felt_cells(epoch)}
        for cell in lives.values():
            for key in cell.keys:
                for value in _numbers_in(getattr(cell.life, key)):
                    columns.update(getattr(value, "columns", ()))
    return columns


def _numbers_in(rate: object) -> Iterator[object]:
    yield rate
    for part in parts_of(rate):
        if isinstance(part, Bound):
            yield from walk(part.tree)
        for value in vars(part).values():
            if isinstance(value, tuple):
                yield from value
            else:
                yield value


def _is_felt(resolved: Resolved, number: DrawnNumber, is_in_a_felt_rate: bool) -> bool:
    """An idle control has a note of its own."""
    place = number.places[0]
    if "parameters" in place:
        return any(place[-1] in epoch.reads.names for epoch in resolved.epochs)
    return is_in_a_felt_rate or place[0] not in ("life", "override")
