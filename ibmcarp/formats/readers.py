"""Turning each kind of table that a scenario can name into the scenario's own keys."""

from collections import defaultdict
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats.lengths import ANY_LENGTH, COUNT, LENGTH, converted, length_bins
from ibmcarp.formats.matrix import read_matrix
from ibmcarp.formats.table import Table, is_missing, read_table
from ipmref.model.groups import GROUPS
from ipmref.model.rounding import Kind, whole_fish
from ipmref.model.tables import Length

Entry = dict[str, Any]

_SEXES = {"female": "female", "f": "female", "male": "male", "m": "male"}
_MOST_ENTRIES = 200_000


class Readers:
    """Each public method takes the entry that names a file, and returns what stands for it."""

    def __init__(self, folder: Path, raw: dict[str, Any]) -> None:
        self._folder, self._raw = folder, raw

    def open(self, entry: Entry, *columns: str, key: str = "file") -> Table:
        name = entry.pop(key)
        if not isinstance(name, str):
            raise InputError(f"{key} must be the name of a file, in quotes.")
        # Windows paths work anywhere.
        return read_table(
            self._folder / name.replace("\\", "/"), *columns, sheet=entry.pop("sheet", None)
        )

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
            name = "group" if key == "sex" else key
            if name in entry or name in columns:
                table.fail(
                    None,
                    key,
                    f"{name} is given twice, here and in another column or the scenario. Keep one",
                )
            names = _SEXES if key == "sex" else known.get(key)
            columns[name] = (
                table.names(key, names) if names is not None else table.wholes(key).tolist()
            )
        return [
            {name: values[row] for name, values in columns.items()} for row in range(len(table))
        ]

    def node_names(self, entry: Entry) -> list[str]:
        table = self.open(entry, "node|name")
        if entry:
            raise InputError(
                f"{next(iter(entry))} is not a known key here. Give file, and perhaps sheet."
            )
        names = table.text("node|name")
        for row, name in enumerate(names):
            if is_missing(name) or names.index(name) < row:
                table.fail(
                    row, "node|name", "the name is missing or repeated. Give each node its own"
                )
        return names

    def series(self, entry: Entry) -> Entry:
        table = self.open(entry, "year", "recruitment|value")
        years, values = table.wholes("year"), table.numbers("recruitment|value", 0)
        order = np.argsort(years, kind="stable")
        for place in np.flatnonzero(years[order] != np.arange(len(years))):
            table.fail(
                int(order[place]),
                "year",
                f"year {place} is due here. Give each year once, counting from 0",
            )
        return {"form": "series"} | entry | {"values": values[order].tolist()}

    def curve(self, name: str, entry: Entry) -> Entry:
        table = self.open(entry, LENGTH, f"{name}|value")
        lengths = converted(
            table,
            LENGTH,
            table.numbers(LENGTH, 0),
            self._length,
            entry.pop("unit", None),
            within=False,
        )
        values = table.numbers(f"{name}|value", 0, np.inf if name in ("weight", "eggs") else 1)
        order = np.argsort(lengths, kind="stable")
        for place in np.flatnonzero(np.diff(lengths[order]) == 0):
            table.fail(int(order[place + 1]), LENGTH, "the length is repeated. Give each once")
        return (
            {"form": "table"}
            | entry
            | {"lengths": lengths[order].tolist(), "values": values[order].tolist()}
        )

    def fish(self, entry: Entry) -> list[Entry]:
        table, width, total = (
            self.open(entry, ANY_LENGTH),
            entry.pop("bin_width", None),
            entry.pop("count", None),
        )
        if "length" in entry:
            raise InputError("the lengths come from the file. Leave out length.")
        for name, value in (("count", total), ("bin_width", width)):
            if value is not None and (
                type(value) not in (int, float)
                or not 0 <= value <= 1e15
                or (name == "count" and value % 1)
            ):
                raise InputError(
                    f"{name} is {value!r}. Give a {'whole ' * (name == 'count')}number, 0 or more."
                )
        low, high, counts = length_bins(table, self._length, entry.pop("unit", None), width)
        if total is None and table.has(COUNT):
            table.wholes(COUNT)
        if not counts.any():
            table.fail(None, COUNT, "every count is 0. Give some fish")
        kinds = defaultdict(list)
        for row, chosen in enumerate(self._selections(table, entry, "node", "group", "sex", "age")):
            if counts[row]:
                kinds[tuple(sorted(chosen.items()))].append(row)
        ordered = sorted(kinds)
        chosen_keys = [dict(kind) for kind in ordered]
        totals = whole_fish(
            [Kind(keys.get("node"), keys.get("group"), keys.get("age")) for keys in chosen_keys],
            [float(counts[kinds[kind]].sum()) for kind in ordered],
            round(counts.sum() if total is None else total),
        )
        entries = []
        for kind, count in zip(ordered, totals, strict=True):
            rows = kinds[kind]
            bins, which = np.unique(np.c_[low[rows], high[rows]], axis=0, return_inverse=True)
            sample = {
                "form": "sample",
                "lengths": bins[:, 0].tolist(),
                "counts": np.bincount(which.ravel(), counts[rows]).tolist(),
            }
            sample |= {"upper": bins[:, 1].tolist()} if (low != high).any() else {}
            entries.append(entry | dict(kind) | {"count": count, "length": sample})
        return entries

    def by_year(self, name: str, entry: Entry) -> list[Entry]:
        column = COUNT if name == "count" else "rate|harvest"
        table = self.open(entry, "year", column, key="by_year")
        curve = entry.pop("rate", None) if name == "rate" else None
        for key in {name, "first_year", "last_year"}.intersection(entry):
            raise InputError(f"by_year gives the years and the {name}. Leave out {key}.")
        level = "max"
        if _is_scale_alone(curve):
            curve, level = curve | {"form": "constant"}, "value"
        elif curve is not None and not (
            isinstance(curve, dict) and curve.get("form") == "logistic" and "max" not in curve
        ):
            raise InputError(
                "with by_year, rate can only be a logistic curve without its max, which the table gives."
            )
        values = (table.wholes(column) if name == "count" else table.numbers(column, 0, 1)).tolist()
        entries, seen = list[Entry](), set()
        for row, chosen in enumerate(
            self._selections(table, entry, "year", "node", "group", "season")
        ):
            if (label := tuple(chosen.items())) in seen:
                table.fail(
                    row, "year", "the row repeats an earlier one's year and place. Give each once"
                )
            seen.add(label)
            year, value = (
                chosen.pop("year"),
                values[row] if curve is None else curve | {level: values[row]},
            )
            self._require_counted_year(table, row, year)
            made = entry | chosen | {name: value, "first_year": year, "last_year": year}
            entries += self.fish(made) if "file" in entry else [made]
        return _within_limit(table, entries)

    def distances(self, entry: Entry) -> list[Entry]:
        if "matrix" in entry or not isinstance(transpose := entry.pop("transpose", False), bool):
            raise InputError(
                "the matrix comes from the file. Give only name, file, sheet and transpose = true."
            )
        matrix = read_matrix(self.open(entry), self.names("nodes"))
        return [entry | {"matrix": (matrix.T if transpose else matrix).tolist()}]

    def changes(self, entry: Entry) -> list[Entry]:
        """Each value holds from its year until the next row's."""
        table = self.open(entry, "year", "value", key="by_year")
        for key in {"value", "first_year"}.intersection(entry):
            raise InputError(f"by_year gives the years and the values. Leave out {key}.")
        years, values = table.wholes("year").tolist(), table.numbers("value").tolist()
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
        table, nodes = self.open(entry), self.names("nodes")
        if not (table.has("from") and table.has("to")):
            matrix = read_matrix(table, nodes, 1)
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
        columns = {end: table.names(end, nodes) for end in ("from", "to")}
        columns["probability"] = table.numbers("probability|p|prob", 0, 1).tolist()
        if table.has("survival"):
            if "survival" in entry:
                table.fail(None, "survival", "survival is given in the scenario too. Keep one")
            columns["survival"] = table.numbers("survival", 0, 1).tolist()
        routes, seen = [], set()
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
