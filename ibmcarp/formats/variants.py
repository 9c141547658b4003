"""Variants of a scenario: from a table with a key in each heading, and from a grid of values."""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import is_missing, looks_numeric
from ibmcarp.formats.headings import folded
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.reading import Reading, first_few, quoted
from ibmcarp.formats.scenario_file import parse_setting
from ibmcarp.formats.swaps import from_folder, takes_a_name
from ibmcarp.formats.table import Table, read_table
from ibmcarp.scenario import Scenario

MOST_VARIANTS = 100_000
_OF_DRAWS = (".draw", ".chain", ".iteration")  # R's columns beside posterior draws
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212.,]?[0-9]")
_HAS_ARITHMETIC = re.compile(r"[*^(<>]|[-+/].*[A-Za-z]")  # A date or a range has none of these.
_OF_A_PARAMETER = re.compile(r"(?P<table>(.*\.)??parameters\.)(?P<name>.+)", re.IGNORECASE)
_INDEX_FROM_R = re.compile(r"\.([0-9]+)\.\.")  # read.csv makes harvest.0..f of harvest[0].f
_MOST_KEYS_LISTED = 20

Variants = dict[str, Entry]  # by each variant's name, the value of each key that it changes


def read_variants(source: str | os.PathLike[str]) -> tuple[Variants, Reading]:
    """A column `variant` or `name` labels the rows. An empty cell leaves its key as it is.

    The files that it names are found from its own folder.
    """
    table = read_table(source)
    label = _label_column(table)
    variants: Variants = {}
    for row, name in enumerate(_names(table, label)):
        if name in variants:
            table.fail(row, label, f'"{name}" is used twice. Give each variant its own name')
        variants[name] = {}

    keys = [_key_in(heading) for heading in table.headings]
    used = []
    for column, key in enumerate(keys):
        is_row_names = column == 0 and not key  # as R writes them
        if column == label or is_row_names or key in _OF_DRAWS:
            continue
        if key and keys.count(key) > 1:
            table.fail(None, column, "the key has two columns. Keep one")
        used.append(key)
        cells = table.text(column)
        for row, change in enumerate(variants.values()):
            cell = cells[row]
            # "none" is a value of some keys, such as life.mating.
            if not is_missing(cell) or cell.casefold() == "none":
                is_name = takes_a_name(key) and not cell.startswith(("[", "{", '"', "'"))
                value = cell if is_name else _value(table, row, column, cell)
                change |= from_folder({key: value}, Path(source).parent)
    varied = first_few(quoted(used), _MOST_KEYS_LISTED)
    table.ledger.remarks.append(f"Each row is a variant of {varied}.")
    return variants, table.reading()


def _key_in(heading: str) -> str:
    """Keys are in small letters, but for the names of parameters: K is not k."""
    key = heading.replace(" ", "")
    if of_parameter := _OF_A_PARAMETER.fullmatch(key):
        return of_parameter["table"].casefold() + of_parameter["name"]
    return _INDEX_FROM_R.sub(r"[\1].", key.casefold())


def _label_column(table: Table) -> int | None:
    headings = [folded(heading) for heading in table.headings]
    for column, heading in enumerate(headings):
        if heading in ("variant", "name"):
            return column
    if ".draw" in headings:
        return headings.index(".draw")
    has_row_names = len(headings) > 1 and not headings[0]  # as R writes them
    if has_row_names and not all(map(looks_numeric, table.peek(0))):
        return 0
    return None


def _names(table: Table, label: int | None) -> list[str]:
    """Return the name of each row. One that has no label is named by its number."""
    cells = [""] * len(table)
    if label is not None:
        cells = table.text(label)
        table.note_role(label, "variant")
        if folded(table.headings[label]) == ".draw":
            cells = [f"draw {cell}" for cell in cells]
    return [cell or f"row {number}" for cell, number in zip(cells, table.row_numbers, strict=True)]


def _value(table: Table, row: int, column: int, cell: str) -> object:
    if _STARTS_AS_NUMBER.match(cell) and not _is_formula(cell):
        number = table.number(cell, row, column)
        return int(number) if number.is_integer() else number
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    try:
        _, value = parse_setting(f"value={cell}")
    except InputError:
        table.fail(row, column, "the value is not valid TOML. Check its brackets and quotes")
    return value


def _is_formula(cell: str) -> bool:
    """A mistyped number must not pass for one."""
    return bool(_HAS_ARITHMETIC.search(cell)) and not looks_numeric(cell)


def value_words(value: object) -> str:
    """Return a value as it is written in a variant's name."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value)


def crossed(named: Variants, axes: Mapping[str, Sequence[object]]) -> Variants:
    """Return each named variant at each point of a grid. `axes` has the grid's values, by key."""
    if not (named or axes):
        raise InputError("There is nothing to sweep. Give --vary KEY=VALUES, or --variants FILE.")
    if not named:
        named = {"": {}}
    count = len(named) * math.prod(len(values) for values in axes.values())
    if count > MOST_VARIANTS:
        raise InputError(
            f"That makes {count:,} variants, over the limit of {MOST_VARIANTS:,}. Run it in parts."
        )
    for key in axes:
        if any(key in change for change in named.values()):
            raise InputError(f"{key} is set both by the variants and by vary. Set it in one.")

    found = {}
    for name, change in named.items():
        for values in product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            found[_name_at(name, point)] = change | point
    return found


def _name_at(name: str, point: Mapping[str, object]) -> str:
    parts = [f"{key}={value_words(value)}" for key, value in point.items()]
    if name:
        parts.insert(0, name)
    return ", ".join(parts)


def differences(base: Scenario, variant: Scenario) -> Entry:
    """Return the variant's own tables, which is all that a result must keep to make it again."""
    before = base.to_dict()
    after = variant.to_dict()
    return {key: after.get(key) for key in before | after if before.get(key) != after.get(key)}


def restored(base: Scenario, own_tables: Entry) -> Scenario:
    """Undo `differences`."""
    return Scenario(**(base.to_dict() | own_tables))
