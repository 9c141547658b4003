"""Matching what a cell says with a name or a value that the user gave elsewhere."""

from collections.abc import Iterable, Mapping
from typing import Any

from ibmcarp.formats.cells import MOST_EXACT
from ibmcarp.formats.headings import folded

Meaning = Any  # what a known name stands for: the name itself, or its value in a mapping


def comparable(cell: str) -> str | float:
    """Let 2019 select "2019.0", and "silver carp" select "Silver Carp"."""
    text = cell.casefold()
    try:
        number = float(cell)
    except ValueError:
        words = " ".join(text.split())
        return words.removesuffix(" 00:00:00")  # as a workbook's dates have
    # Python also reads labels such as 1E5 and 1_2 as numbers.
    if abs(number) < MOST_EXACT and "e" not in text and "_" not in text:
        return number
    return text


class Matcher:
    """Finds a known name exactly, or else without regard to case and blanks if that is unique."""

    def __init__(self, known: Iterable[str] | Mapping[str, Meaning]) -> None:
        if isinstance(known, Mapping):
            self.values = dict(known)
        else:
            self.values = {name: name for name in known}
        self._by_folded_name: dict[str, list[Meaning]] = {}
        for name, value in self.values.items():
            self._by_folded_name.setdefault(folded(name), []).append(value)

    def __call__(self, name: str) -> Meaning:
        """Return what a name stands for, or None if it is not known."""
        if name not in self.values:
            name = name.removeprefix("'")  # `export` puts it before "=" and the like.
        if name in self.values:
            return self.values[name]
        alike = self._by_folded_name.get(folded(name), [])
        if len(set(alike)) == 1:
            return alike[0]
        return None
