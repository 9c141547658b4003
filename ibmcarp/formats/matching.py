"""Matching what a cell says with a name or a value that the user gave elsewhere."""

from collections.abc import Iterable, Mapping
from typing import Any

from ibmcarp.formats.headings import folded


def comparable(cell: str) -> str | float:
    """Let 2019 select "2019.0", and "silver carp" select "Silver Carp"."""
    try:
        number = float(cell)
    except ValueError:
        return " ".join(cell.casefold().split()).removesuffix(" 00:00:00")
    is_exact = abs(number) < 1e15 and "e" not in cell.casefold() and "_" not in cell
    return number if is_exact else cell.casefold()


class Matcher:
    """Finds a known name exactly, or else without regard to case and blanks if that is unique."""

    def __init__(self, known: Iterable[str] | Mapping[str, Any]) -> None:
        self.values = dict(known) if isinstance(known, Mapping) else {name: name for name in known}
        self._loose: dict[str, list[Any]] = {}
        for name, value in self.values.items():
            self._loose.setdefault(folded(name), []).append(value)

    def __call__(self, name: str) -> Any:
        if name not in self.values:
            name = name.removeprefix("'")  # `export` puts it before "=" and the like.
        loose = self._loose.get(folded(name), [])
        return self.values.get(name, loose[0] if len(set(loose)) == 1 else None)
