"""Opening the tables that a scenario file names.

A link is the keys that name a file and say how to read it, such as `file`, `sheet` and `where`.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ibmcarp.errors import InputError
from ibmcarp.formats import choices
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.doubts import mind_unread_nodes, mind_unread_sexes
from ibmcarp.formats.fish_rows import caution_if_pooled
from ibmcarp.formats.headings import Role
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.table import Table, read_table
from ipmref.scenario import suggest

Entry = dict[str, Any]  # a TOML table, such as one [[release]], before it is validated

BACKSLASHES = "Put a Windows path in single quotes, as in 'C:\\data\\fish.csv', or write / for \\."


class Opener:
    """Opens the tables of the scenario `raw`, whose file is in `folder`."""

    def __init__(self, folder: Path, raw: Entry) -> None:
        self._folder = folder
        self.raw = raw
        self.opened: list[Table] = []  # whose account has not been given yet
        self.drawn_from: set[object] = set()  # the rows that an [[uncertain]] has read

    @property
    def nodes(self) -> list[str]:
        return _names_in(self.raw.get("nodes", ["all"]))

    @property
    def seasons(self) -> list[str]:
        return _names_in(self.raw.get("season", ["year"]))

    @property
    def calendar_start(self) -> int:
        start = self.raw.get("calendar_start", 0)
        return int(start) if type(start) in (int, float) and start in range(10_000) else 0

    def take_link(self, entry: Entry, key: str = "file") -> tuple[Path, Choices]:
        """Take from an entry the name of a file, and the keys that say how to read it."""
        name = entry.pop(key)
        if not isinstance(name, str):
            raise InputError(f"{key} must be the name of a file, in quotes.")
        if any(escaped in name for escaped in "\b\t\n\f\r"):
            raise InputError(f"{key} has a backslash in double quotes. {BACKSLASHES}")
        path = self._folder / name.replace("\\", "/")  # Windows paths work anywhere.
        given = {word: entry.pop(word) for word in choices.KEYS if word in entry}
        return path, Choices.checked("scenario", **given)

    def open(
        self,
        entry: Entry,
        *columns: Role | str | tuple[Role, ...],
        measured: Sequence[Role | str] = (),
        of_pairs: bool = False,
        key: str = "file",
    ) -> Table:
        """Take the link from an entry, and read its table as `read_table` does."""
        path, chosen = self.take_link(entry, key)
        table = read_table(path, *columns, choices=chosen, measured=measured, of_pairs=of_pairs)
        self.opened.append(table)
        return table

    def open_numbers(self, entry: Entry, *columns: Role | str, key: str = "file") -> Table:
        """Open a table whose `columns` all hold numbers."""
        table = self.open(entry, *columns, measured=columns, key=key)
        caution_if_pooled(table)
        mind_unread_sexes(table)
        return table

    def readings(self) -> list[Reading]:
        """Return the accounts of the tables that were read since the last call."""
        tables = self.opened
        self.opened = []
        for table in tables:
            mind_unread_nodes(table, self.nodes)
        return [table.reading() for table in tables]


def require_no_more_keys(link: Entry, others: Sequence[str] = ()) -> None:
    """Refuse what is left of a link once it has been read. `others` are keys that it also takes."""
    if link:
        key = next(iter(link))
        known = ("file", *choices.KEYS, *others)
        raise InputError(f"{key} is not a known key here. {suggest(key, known)}")


def _names_in(written: object) -> list[str]:
    """Return the names in a list of names, or of tables that have one. Faults are passed over."""
    items = written if isinstance(written, list) else [written]
    names = []
    for item in items:
        name = item
        if isinstance(item, dict):
            name = item.get("name")
        if isinstance(name, str):
            names.append(name)
    return names
