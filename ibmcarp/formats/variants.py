"""Variants of a scenario: from a table with a key in each heading, and from a grid of values."""

import json
import math
import os
import re
from itertools import product
from typing import Any

from ibmcarp.errors import InputError
from ibmcarp.formats.scenario_file import parse_setting
from ibmcarp.formats.table import Table, folded, is_missing, read_table

MOST_VARIANTS = 100_000
Variants = dict[str, dict[str, Any]]


def read_variants(source: str | os.PathLike[str]) -> dict[str, dict[str, Any]]:
    """A column `variant` or `name` labels the rows. An empty cell leaves its key as it is."""
    table = read_table(source)
    labels = [
        i for i, heading in enumerate(table.headings) if folded(heading) in ("variant", "name")
    ]
    names = table.text(labels[0]) if labels else [""] * len(table)
    variants: dict[str, dict[str, Any]] = {}
    for row, name in enumerate(names):
        if name in variants:
            table.fail(row, labels[0], f'"{name}" is used twice. Give each variant its own name')
        variants[name or f"row {table.row_numbers[row]}"] = {}
    for column, heading in enumerate(table.headings):
        key = heading.casefold().replace(" ", "")
        if column in labels[:1] or (column == 0 and not key):  # R's row names
            continue
        if [other.casefold().replace(" ", "") for other in table.headings].count(key) > 1 and key:
            table.fail(None, column, "the key has two columns. Keep one")
        for row, (change, cell) in enumerate(
            zip(variants.values(), table.text(column), strict=True)
        ):
            if not is_missing(cell) or cell.casefold() == "none":
                change[key] = _value(table, row, column, cell)
    return variants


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
