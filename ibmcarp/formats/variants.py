"""Variants of a scenario: from a table with a key in each heading, and from a grid of values."""

import json
import math
import os
import re
from itertools import product
from typing import Any

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.headings import folded
from ibmcarp.formats.reading import Reading, listed, quoted
from ibmcarp.formats.scenario_file import parse_setting
from ibmcarp.formats.table import Table, read_table

MOST_VARIANTS = 100_000
_OF_DRAWS = (".draw", ".chain", ".iteration")  # R's columns beside posterior draws
Variants = dict[str, dict[str, Any]]


def read_variants(source: str | os.PathLike[str]) -> tuple[Variants, Reading]:
    """A column `variant` or `name` labels the rows. An empty cell leaves its key as it is."""
    table = read_table(source)
    label = _label_column(table)
    variants: Variants = {}
    for row, name in enumerate(_names(table, label)):
        if name in variants:
            table.fail(row, label, f'"{name}" is used twice. Give each variant its own name')
        variants[name] = {}
    keys = [heading.casefold().replace(" ", "") for heading in table.headings]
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
            if not is_missing(cells[row]) or cells[row].casefold() == "none":
                change[key] = _value(table, row, column, cells[row])
    table.ledger.remarks.append(f"Each row is a variant of {listed(quoted(used), 20)}.")
    return variants, table.reading()


def _label_column(table: Table) -> int | None:
    headings = list(map(folded, table.headings))
    named = [column for column, heading in enumerate(headings) if heading in ("variant", "name")]
    numbered = [column for column, heading in enumerate(headings) if heading == ".draw"]
    return next(iter(named + numbered), None)


def _names(table: Table, label: int | None) -> list[str]:
    cells = [""] * len(table)
    if label is not None:
        cells = table.text(label)
        table.ledger.roles[label] = "variant"
        if folded(table.headings[label]) == ".draw":
            cells = [f"draw {cell}" for cell in cells]
    return [cell or f"row {number}" for cell, number in zip(cells, table.row_numbers, strict=True)]


def _value(table: Table, row: int, column: int, cell: str) -> Any:
    if re.match(r"[-+\u2212.,]?[0-9]", cell):
        number = table.number(cell, row, column)
        return int(number) if number.is_integer() else number
    try:
        return parse_setting(
            f"value={cell.lower() if cell.lower() in ('true', 'false') else cell}"
        )[1]
    except InputError:
        table.fail(row, column, "the value is not valid TOML. Check its brackets and quotes")


def value_words(value: Any) -> str:
    return (
        value
        if isinstance(value, str)
        else f"{value:.12g}"
        if isinstance(value, float)
        else json.dumps(value)
    )


def crossed(named: Variants, axes: dict[str, list[Any]]) -> Variants:
    count = math.prod(map(len, axes.values())) * max(len(named), 1)
    if not (named or axes):
        raise InputError("There is nothing to sweep. Give --vary KEY=VALUES, or --variants FILE.")
    if count > MOST_VARIANTS:
        raise InputError(
            f"That makes {count:,} variants, over the limit of {MOST_VARIANTS:,}. Run it in parts."
        )
    for key in set(axes).intersection(key for change in named.values() for key in change):
        raise InputError(f"{key} is set both by the variants and by vary. Set it in one.")
    found = {}
    for (name, change), values in product((named or {"": {}}).items(), product(*axes.values())):
        point = dict(zip(axes, values, strict=True))
        label = ", ".join(
            [name] * bool(name) + [f"{key}={value_words(value)}" for key, value in point.items()]
        )
        found[label] = change | point
    return found
