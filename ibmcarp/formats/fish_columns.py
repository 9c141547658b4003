"""The node, group and age of each row in a table of fish.

Each function returns None if the table has no column for it. `given` are the keys that the
scenario's entry gives for all the rows.
"""

import math
import re
from collections.abc import Container, Sequence

import numpy as np

from ibmcarp.formats.cells import is_unrecorded
from ibmcarp.formats.doubts import column_of_nodes
from ibmcarp.formats.fish_rows import ages_as_written, in_years
from ibmcarp.formats.headings import NO_COLUMN, Role, folded
from ibmcarp.formats.roles import AGE, SEX
from ibmcarp.formats.table import Table
from ipmref.scenario import GENOTYPE_OF, GROUPS, SEX_OF, Group

_NODE = Role("node", "node")
_GROUP = Role("group", "group")

_UNSEXED = "unknown"
_SEXES = {
    "female": "female",
    "f": "female",
    "\u2640": "female",
    "male": "male",
    "m": "male",
    "\u2642": "male",
}
_UNKNOWN = ("u", "un", "unk", "unknown", "unsexed")
_UNDETERMINED = ("und", "undetermined", "ind", "indeterminate")
_TOO_YOUNG_TO_SEX = ("i", "im", "imm", "immature", "j", "juv", "juvenile", "yoy")
_NOT_A_SEX = {*_UNKNOWN, *_UNDETERMINED, *_TOO_YOUNG_TO_SEX}
_GROUP_OF_SEX: dict[str, Group | None] = {"female": "female", "male": "male", _UNSEXED: None}

_OLDEST_MEDIAN = 100  # years
_ROUNDING = 1e-9  # years: an age that a conversion left this far short of a birthday has reached it


def nodes_of_rows(table: Table, given: Container[str], nodes: list[str]) -> list[str] | None:
    if _takes_from_column(table, _NODE, "node", given):
        return table.names("node", nodes)
    if "node" not in given:
        heading = column_of_nodes(table, nodes)
        if heading:
            how = table.choices.how_to_name("node", heading)
            table.fail(None, None, f"it has no column node. Give {how}")
    return None


def groups_of_rows(table: Table, given: Container[str]) -> Sequence[Group | None] | None:
    """The group of an unsexed fish is None."""
    has_sexes = _takes_from_column(table, SEX, "group", given)
    if _takes_from_column(table, _GROUP, "group", given):
        _refuse_if_given_twice(table, SEX, "group")
        return table.names("group", GROUPS)
    if not has_sexes:
        return None
    sexes = _sexes(table)
    if _has_genotypes(table):
        return _groups_of_genotypes(table, sexes)
    return [_GROUP_OF_SEX[sex] for sex in sexes]


def ages_of_rows(table: Table, given: Container[str]) -> list[int | None] | None:
    """Return completed years. The age of an unaged fish is None."""
    if not _takes_from_column(table, AGE, "age", given) or _has_words_for_ages(table):
        return None
    years = in_years(table, AGE, ages_as_written(table, AGE), None)
    is_known = ~np.isnan(years)
    if is_known.any() and np.median(years[is_known]) > _OLDEST_MEDIAN:
        table.fail(None, AGE, 'these cannot be years. Head the column "age (days)" if days')
    completed = np.floor(years + _ROUNDING)
    is_whole = np.isclose(years, completed)
    if table.choices.strict:
        problem = "the age is missing or not a whole number of years, and strict refuses that"
        table.refuse_any(~is_whole, AGE, f"{problem}. Give one")
    if (is_known & ~is_whole).any():
        table.ledger.remarks.append("Ages are rounded down to completed years.")
    return [_whole_or_none(age) for age in completed.tolist()]


def _takes_from_column(table: Table, role: Role, key: str, given: Container[str]) -> bool:
    """A key that is already given overrules a column that only might play its role."""
    if key in given:
        _refuse_if_given_twice(table, role, key)
        return False
    return table.has(role)


def _refuse_if_given_twice(table: Table, role: Role, key: str) -> None:
    """`key` is given elsewhere, so refuse a column that surely gives it too."""
    if not table.has(role):
        return
    headings = [folded(table.headings[at]) for at in table.matches(role)]
    if table.is_chosen(role) or role.name in headings:
        problem = f"{key} is given twice, here and in another column or the scenario. Keep one"
        how = table.choices.how_to_name(role.name, NO_COLUMN)
        table.fail(None, role, f"{problem}, or give {how}")


def _sexes(table: Table) -> list[str]:
    """Return "female", "male" or "unknown" for each row. A strict reading refuses the last."""
    known = dict(_SEXES)
    if not table.choices.strict:
        for cell in set(table.text(SEX)):
            if _is_unsexed(cell):
                known[cell] = _UNSEXED
    return table.names(SEX, known)


def _is_unsexed(cell: str) -> bool:
    word = cell.casefold().rstrip(".")
    return is_unrecorded(cell) or word in _NOT_A_SEX


def _has_genotypes(table: Table) -> bool:
    """Say whether a column gives every fish the genotype of some group, such as XY."""
    if not table.has("genotype"):
        return False
    return set(table.peek("genotype")) <= set(GENOTYPE_OF.values())


def _groups_of_genotypes(table: Table, sexes: list[str]) -> list[Group]:
    """A run's histories give a fish's group as its sex and its genotype."""
    group_of = {(SEX_OF[group], GENOTYPE_OF[group]): group for group in GROUPS}
    genotypes = table.text("genotype")
    groups = []
    for row, (sex, genotype) in enumerate(zip(sexes, genotypes, strict=True)):
        if (sex, genotype) not in group_of:
            table.fail(row, "genotype", f"no {sex} fish is {genotype}. Correct it")
        groups.append(group_of[sex, genotype])
    return groups


def _has_words_for_ages(table: Table) -> bool:
    """A column such as age_class can hold words."""
    if table.is_chosen(AGE) or folded(table.heading(AGE)) == "age":
        return False
    return not any(re.search("[0-9]", cell) for cell in set(table.peek(AGE)))


def _whole_or_none(age: float) -> int | None:
    if math.isnan(age):
        return None
    return int(age)
