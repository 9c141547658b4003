"""Tables of nodes, recruitment, curves, fish and distances, as a scenario's own keys.

Each `read_` function takes the entry that names a file, and returns what stands for it.
"""

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.fish_table import FishTable
from ibmcarp.formats.footers import SUMMARY
from ibmcarp.formats.headings import Role, says_percent
from ibmcarp.formats.lengths import ANY_LENGTH, MEASURED, converted
from ibmcarp.formats.matrix import read_matrix
from ibmcarp.formats.opener import Entry, Opener, require_no_more_keys
from ibmcarp.formats.roles import LENGTH, WEIGHT
from ibmcarp.formats.summary_labels import is_label_of_summary, is_sure_label
from ibmcarp.formats.table import MOST_SHARE, Table
from ipmref.scenario import AMOUNTS, Array, Length

_MOST_WORDS_IN_A_NAME = 3
_NODE = "node|name"
_RECRUITMENT = "recruitment|value"


def read_nodes(opener: Opener, entry: Entry) -> list[str]:
    table = opener.open(entry, _NODE)
    require_no_more_keys(entry)
    _mind_what_is_no_node(table)
    names = table.text(_NODE)
    for row, name in enumerate(names):
        is_repeated = names.index(name) < row
        if is_missing(name) or is_repeated:
            table.fail(row, _NODE, "the name is missing or repeated. Give each node its own")
    return names


def _mind_what_is_no_node(table: Table) -> None:
    """A node can have any name, and needs no number, so only a word such as "Total" shows that."""
    names = table.peek(_NODE)
    totals = [row for row, name in enumerate(names) if row > 0 and is_sure_label(name)]
    follows_a_total = totals[-1:] == [len(names) - 2]
    table.leave_out(totals, SUMMARY)
    last = table.peek(_NODE)[-1]
    is_alone = sum(bool(table.peek(at)[-1]) for at in range(len(table.headings))) == 1
    is_prose = len(last.split()) > _MOST_WORDS_IN_A_NAME and len(table.headings) > 1 and is_alone
    if follows_a_total or is_prose or ": " in last or is_label_of_summary(last):
        table.ledger.cautions.append(
            f'"{last[:60]}" is taken as a node. If it is a note or a summary, remove its row.'
        )


def read_series(opener: Opener, entry: Entry) -> Entry:
    """Return the environment's factor on recruitment in each year."""
    table = opener.open_numbers(entry, "year", _RECRUITMENT)
    years = table.wholes("year")
    values = table.factors(_RECRUITMENT)
    order = np.argsort(years, kind="stable")
    start = opener.calendar_start
    is_out_of_turn = years[order] != start + np.arange(len(years))
    if is_out_of_turn.any():
        due = int(is_out_of_turn.argmax())
        problem = f"year {start + due} is due here. Give each year once, counting from {start}"
        table.fail(int(order[due]), "year", problem)
    return {"form": "series", **entry, "values": values[order].tolist()}


def read_curve(opener: Opener, name: str, rate: str, entry: Entry) -> Entry:
    """Return a curve from its values at some lengths. `name` is its key, and `rate` what it is, such as survival.

    The two differ in a [[change]], where the key is "value".
    """
    if rate == "weight":
        column = Role(name, f"{name} value {WEIGHT.headings}", WEIGHT.units)
    else:
        column = Role(name, f"{name} value {rate}", can_be_percent=rate not in AMOUNTS)
    table = opener.open_numbers(entry, LENGTH, column)
    if weight_unit := table.unit(column):
        table.note_unit(column, f"{weight_unit}, not converted")

    scale = Length.model_validate(opener.raw.get("length"))
    as_written = table.numbers(LENGTH, 0 if scale.min >= 0 else -np.inf)
    unit = entry.pop("unit", None)
    lengths = converted(table, LENGTH, as_written, scale, unit, within=False)
    if rate == "selectivity":
        values = _selectivities(table, column, entry.get("scale"))
    elif rate in AMOUNTS:
        values = table.numbers(column, 0)
    else:
        values = table.chances(column)
    if entry.get("scale") == 0.01 and table.ledger.units.get(table.position(column)) == "percent":
        table.ledger.cautions.append(
            f'"{table.heading(column)}" is divided by 100 for its heading, and again by scale = 0.01. '
            "If once is meant, leave out scale."
        )

    order = np.argsort(lengths, kind="stable")
    equals_next = np.diff(lengths[order]) == 0
    if equals_next.any():
        row = int(order[equals_next.argmax() + 1])
        table.fail(row, LENGTH, "the length is repeated. Give each once")
    return {
        "form": "table",
        **entry,
        "lengths": lengths[order].tolist(),
        "values": values[order].tolist(),
    }


def _selectivities(table: Table, column: Role, scale: object) -> Array:
    if says_percent(table.heading(column)):
        return table.chances(column, most=MOST_SHARE)
    values = table.numbers(column, 0)
    scaled = values
    if isinstance(scale, int | float):
        scaled = values * min(scale, 1)
    fix = 'If these are percentages, put "%" in the heading. If not, scale them to a peak of 1'
    table.refuse_any(scaled > MOST_SHARE, column, f"this is far over 1. {fix}")
    return values


def read_fish(opener: Opener, entry: Entry, *, is_release: bool) -> list[Entry]:
    fish = open_fish(opener, entry, is_release=is_release)
    return fish.entries(entry)


def open_fish(opener: Opener, entry: Entry, *, is_release: bool) -> FishTable:
    """Read a table of measured fish, and take from `entry` the keys that are about it."""
    table = opener.open(entry, ANY_LENGTH, measured=MEASURED)
    return FishTable(table, entry, opener.raw, opener.nodes, is_release=is_release)


def read_distances(opener: Opener, entry: Entry) -> list[Entry]:
    transpose = entry.pop("transpose", False)
    if "matrix" in entry or not isinstance(transpose, bool):
        raise InputError(
            "the matrix comes from the file. Give only name, file, sheet and transpose = true."
        )
    table = opener.open(entry)
    matrix = read_matrix(table, opener.nodes)
    if transpose:
        matrix = matrix.T
        table.ledger.remarks.append("Its columns are the origins.")
    else:
        table.ledger.remarks.append("Its rows are the origins.")
    return [entry | {"matrix": matrix.tolist()}]
