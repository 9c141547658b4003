"""Turning each kind of table that a scenario can name into the scenario's own keys."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats import choices
from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.doubts import column_of_nodes, mind_unread_nodes, mind_unread_sexes
from ibmcarp.formats.fish_rows import caution_if_pooled
from ibmcarp.formats.fish_table import FishTable
from ibmcarp.formats.headings import Role
from ibmcarp.formats.lengths import ANY_LENGTH, MEASURED, converted
from ibmcarp.formats.matrix import read_matrix
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.roles import COUNT, LENGTH, WEIGHT
from ibmcarp.formats.table import Table, read_table
from ipmref.scenario import GROUPS, Length, suggest

Entry = dict[str, Any]

BACKSLASHES = "Put a Windows path in single quotes, as in 'C:\\data\\fish.csv', or write / for \\."

_MOST_ENTRIES = 200_000


class Readers:
    """Each public method takes the entry that names a file, and returns what stands for it."""

    def __init__(self, folder: Path, raw: dict[str, Any]) -> None:
        self._folder = folder
        self._raw = raw
        self.opened: list[Table] = []  # whose account has not been given yet

    def link(self, entry: Entry, key: str = "file") -> tuple[Path, Choices]:
        """Take from an entry the name of a file, and the keys that say how to read it."""
        name = entry.pop(key)
        if not isinstance(name, str):
            raise InputError(f"{key} must be the name of a file, in quotes.")
        if any(escaped in name for escaped in "\b\t\n\f\r"):
            raise InputError(f"{key} has a backslash in double quotes. {BACKSLASHES}")
        given = {word: entry.pop(word) for word in choices.KEYS if word in entry}
        # Windows paths work anywhere.
        return self._folder / name.replace("\\", "/"), Choices.checked("scenario", **given)

    def open(
        self,
        entry: Entry,
        *columns: Role | str | tuple[Role, ...],
        measured: Sequence[Role | str] = (),
        key: str = "file",
    ) -> Table:
        path, chosen = self.link(entry, key)
        self.opened.append(read_table(path, *columns, choices=chosen, measured=measured))
        return self.opened[-1]

    def _open_numbers(self, entry: Entry, *columns: Role | str, key: str = "file") -> Table:
        table = self.open(entry, *columns, measured=columns, key=key)
        caution_if_pooled(table)
        mind_unread_sexes(table)
        return table

    def _open_years(self, entry: Entry, column: Role | str) -> Table:
        """Beside a table of fish, `by_year` has its own keys: by_year = { file, columns }."""
        if isinstance(entry["by_year"], dict) and "file" in entry["by_year"]:
            link = dict(entry.pop("by_year"))
            table = self._open_numbers(link, "year", column)
            require_no_more_keys(link)
            return table
        if "file" in entry:
            link = {key: entry.pop(key) for key in ("by_year", "sheet") if key in entry}
            return self._open_numbers(link, "year", column, key="by_year")
        return self._open_numbers(entry, "year", column, key="by_year")

    def readings(self) -> list[Reading]:
        """Return the accounts of the tables that were read since the last call."""
        tables = self.opened
        self.opened = []
        for table in tables:
            mind_unread_nodes(table, self.names("nodes"))
        return [table.reading() for table in tables]

    @property
    def _length(self) -> Length:
        return Length.model_validate(self._raw.get("length"))

    def names(self, key: str) -> list[str]:
        listed = self._raw.get(key, ["all"] if key == "nodes" else [{"name": "year"}])
        names = [
            n.get("name") if isinstance(n, dict) else n
            for n in (listed if isinstance(listed, list) else [listed])
        ]
        return [name for name in names if isinstance(name, str)]

    def _selections(self, table: Table, entry: Entry, *keys: str) -> list[Entry]:
        """Return each row's values of the keys that the table has columns for."""
        known = {"node": self.names("nodes"), "season": self.names("season"), "group": GROUPS}
        columns: dict[str, Any] = {}
        for key in filter(table.has, keys):
            if key in entry:
                table.fail(None, key, f"{key} is given twice, here and in the scenario. Keep one")
            columns[key] = (
                table.names(key, known[key]) if key in known else table.wholes(key).tolist()
            )
        return [
            {name: values[row] for name, values in columns.items()} for row in range(len(table))
        ]

    def node_names(self, entry: Entry) -> list[str]:
        table = self.open(entry, "node|name")
        require_no_more_keys(entry)
        names = table.text("node|name")
        for row, name in enumerate(names):
            if is_missing(name) or names.index(name) < row:
                table.fail(
                    row, "node|name", "the name is missing or repeated. Give each node its own"
                )
        return names

    def series(self, entry: Entry) -> Entry:
        table = self._open_numbers(entry, "year", "recruitment|value")
        years = table.wholes("year")
        values = table.numbers("recruitment|value", 0)
        order = np.argsort(years, kind="stable")
        for place in np.flatnonzero(years[order] != np.arange(len(years))):
            table.fail(
                int(order[place]),
                "year",
                f"year {place} is due here. Give each year once, counting from 0",
            )
        return {"form": "series"} | entry | {"values": values[order].tolist()}

    def curve(self, name: str, entry: Entry) -> Entry:
        column = Role(name, f"{name} value")
        if name == "weight":
            column = Role(name, f"weight value {WEIGHT.headings}", WEIGHT.units)
        table = self._open_numbers(entry, LENGTH, column)
        if weight_unit := table.unit(column):
            table.note_unit(column, f"{weight_unit}, not converted")
        lengths = converted(
            table,
            LENGTH,
            table.numbers(LENGTH, 0),
            self._length,
            entry.pop("unit", None),
            within=False,
        )
        values = table.numbers(column, 0) if name in ("weight", "eggs") else table.chances(column)
        order = np.argsort(lengths, kind="stable")
        for place in np.flatnonzero(np.diff(lengths[order]) == 0):
            table.fail(int(order[place + 1]), LENGTH, "the length is repeated. Give each once")
        return (
            {"form": "table"}
            | entry
            | {"lengths": lengths[order].tolist(), "values": values[order].tolist()}
        )

    def fish(self, entry: Entry, *, is_release: bool) -> list[Entry]:
        return self._fish_table(entry, is_release=is_release).entries(entry)

    def _fish_table(self, entry: Entry, *, is_release: bool) -> FishTable:
        table = self.open(entry, ANY_LENGTH, measured=MEASURED)
        return FishTable(table, entry, self._raw, self.names("nodes"), is_release=is_release)

    def by_year(self, name: str, entry: Entry) -> list[Entry]:
        column: Role | str = COUNT if name == "count" else "rate|harvest"
        table = self._open_years(entry, column)
        curve = entry.pop("rate", None) if name == "rate" else None
        for key in {name, "first_year", "last_year"}.intersection(entry):
            raise InputError(f"by_year gives the years and the {name}. Leave out {key}.")
        level = "max"
        if _is_scale_alone(curve):
            curve = curve | {"form": "constant"}
            level = "value"
        elif curve is not None and not (
            isinstance(curve, dict) and curve.get("form") == "logistic" and "max" not in curve
        ):
            raise InputError(
                "with by_year, rate can only be a logistic curve without its max, which the table gives."
            )
        if name == "count":
            table.expect_counts(column)
            values = table.wholes(column).tolist()
        else:
            values = table.chances(column).tolist()
        selections = self._selections(table, entry, "year", "node", "group", "season")
        fish = None
        if "file" in entry and name == "count":
            given = entry | selections[0] | {"count": 0}
            fish = self._fish_table(given, is_release=True)
            entry = {key: value for key, value in entry.items() if key in given}
        entries = list[Entry]()
        seen = set()
        for row, chosen in enumerate(selections):
            if (label := tuple(chosen.items())) in seen:
                fix = "Give each once"
                if heading := column_of_nodes(table, self.names("nodes")):
                    fix = f"Give {table.choices.how_to_name('node', heading)}"
                table.fail(row, "year", f"the row repeats an earlier one's year and place. {fix}")
            seen.add(label)
            year = chosen.pop("year")
            value = values[row] if curve is None else curve | {level: values[row]}
            self._require_counted_year(table, row, year)
            made = entry | chosen | {name: value, "first_year": year, "last_year": year}
            entries += fish.entries(made) if fish else [made]
        return _within_limit(table, entries)

    def distances(self, entry: Entry) -> list[Entry]:
        if "matrix" in entry or not isinstance(transpose := entry.pop("transpose", False), bool):
            raise InputError(
                "the matrix comes from the file. Give only name, file, sheet and transpose = true."
            )
        table = self.open(entry)
        matrix = read_matrix(table, self.names("nodes"))
        table.ledger.remarks.append(f"Its {'columns' if transpose else 'rows'} are the origins.")
        return [entry | {"matrix": (matrix.T if transpose else matrix).tolist()}]

    def changes(self, entry: Entry) -> list[Entry]:
        """Each value holds from its year until the next row's."""
        table = self._open_years(entry, "value")
        for key in {"value", "first_year"}.intersection(entry):
            raise InputError(f"by_year gives the years and the values. Leave out {key}.")
        years = table.wholes("year").tolist()
        values = table.numbers("value").tolist()
        for row, year in enumerate(years):
            self._require_counted_year(table, row, year)
            if row and year <= years[row - 1]:
                table.fail(
                    row, "year", "the year is not after the one above. Give each once, in order"
                )
        ends = [{"last_year": year - 1} for year in years[1:]] + [{}]
        return [
            entry | end | {"first_year": year, "value": int(value) if value.is_integer() else value}
            for year, value, end in zip(years, values, ends, strict=True)
        ]

    def _require_counted_year(self, table: Table, row: int, year: int) -> None:
        if year >= 1900 and isinstance(years := self._raw.get("years"), int) and year >= years:
            table.fail(
                row, "year", f"{year} is past the run. Count years from 0, not by the calendar"
            )

    def routes(self, entry: Entry) -> list[Entry]:
        if not _is_scale_alone(entry.get("probability")):
            return self._routes(entry)
        curve = entry.pop("probability") | {"form": "constant"}
        return [
            route | {"probability": curve | {"value": route["probability"]}}
            for route in self._routes(entry)
        ]

    def _routes(self, entry: Entry) -> list[Entry]:
        for key in {"from", "to", "probability"}.intersection(entry):
            raise InputError(f"the routes come from the file. Leave out {key}.")
        table = self.open(entry, measured=["probability|p|prob"])
        nodes = self.names("nodes")
        if not (table.has("from") and table.has("to")):
            matrix = read_matrix(table, nodes, 1)
            table.ledger.remarks.append("Its rows are the nodes that fish leave.")
            if matrix.diagonal().any() and np.abs(matrix.sum(axis=1) - 1).max() > 0.005:
                hint = (
                    "Its columns do: transpose it"
                    if np.abs(matrix.sum(axis=0) - 1).max() <= 0.005
                    else "Or leave it at 0"
                )
                table.fail(
                    None,
                    None,
                    f"with a diagonal for staying, each row (from) must sum to 1. {hint}",
                )
            routes = [
                {"from": nodes[a], "to": nodes[b], "probability": float(matrix[a, b])}
                for a, b in np.argwhere(matrix)
                if a != b
            ]
            return _within_limit(table, [entry | route for route in routes])
        mind_unread_sexes(table)
        columns = {end: table.names(end, nodes) for end in ("from", "to")}
        columns["probability"] = table.chances("probability|p|prob").tolist()
        if table.has("survival"):
            if "survival" in entry:
                table.fail(None, "survival", "survival is given in the scenario too. Keep one")
            columns["survival"] = table.chances("survival").tolist()
        routes = []
        seen = set()
        for row, chosen in enumerate(
            self._selections(table, entry, "group", "season", "first_year", "last_year")
        ):
            route = {name: values[row] for name, values in columns.items()}
            label = (route["from"], route["to"], *chosen.values())
            if label in seen or label[0] == label[1]:
                table.fail(row, None, "the route is repeated, or leads to its own node. Remove it")
            seen.add(label)
            routes.append(entry | chosen | route)
        return _within_limit(table, routes)


def require_no_more_keys(link: Entry, others: Sequence[str] = ()) -> None:
    for key in link:
        known = ("file", *choices.KEYS, *others)
        raise InputError(f"{key} is not a known key here. {suggest(key, known)}")


def _is_scale_alone(curve: Any) -> TypeGuard[Entry]:
    """Say whether an entry gives just a factor on the numbers of its table."""
    return isinstance(curve, dict) and set(curve) == {"scale"}


def _within_limit(table: Table, entries: list[Entry]) -> list[Entry]:
    if len(entries) > _MOST_ENTRIES:
        table.fail(
            None,
            None,
            f"it makes {len(entries):,} entries, over the limit of {_MOST_ENTRIES:,}. Give fewer",
        )
    return entries
