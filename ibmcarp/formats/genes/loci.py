"""Finding the loci among the columns of a table of genotypes, and reading their alleles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.formats.cells import is_unrecorded
from ibmcarp.formats.headings import folded
from ibmcarp.formats.reading import listed, quoted
from ibmcarp.formats.table import Table
from ipmref.scenario import UNKNOWN_ALLELE

BASES = {"A": 1, "C": 2, "G": 3, "T": 4}

_NO_ALLELE = ("-9", "-1", "-99", "*", "N", "No Call", "NoCall", "no call", "Invalid")
_ALLELE = re.compile(r"[0-9]{1,3}(\.0)?|[ACGT]")
_PARTED = re.compile(r"(-?[0-9]{1,3}|[ACGTN?*]|NA)\s*[/|:,_ -]\s*(-?[0-9]{1,3}|[ACGTN?*]|NA)")
_TWO_BASES = re.compile(r"[ACGTN]{2}")
_JOINED = re.compile(r"[0-9]{3,6}")
_COPY = re.compile(r"(.+?)[._ -]*(?:(?i:allele)[._ -]*)?([12abAB])")
# What R, readr and pandas make of a repeated heading, and of an empty one.
_REPEAT = re.compile(r"[._ -]([12bB])|\.\.\.[0-9]+")
_UNNAMED = re.compile(r"|X(\.[0-9]+)?|NA\.?(\.[0-9]+)?|\.\.\.[0-9]+|Unnamed: [0-9]+")
_MEASURED_TWICE = ("length", "tl", "fl", "weight", "age", "year", "tag", "id")  # as in Age1, Age2
_NOT_A_LOCUS = re.compile(
    r"(.*[^a-z])?(id|ids|sample|tag|date|year|age|length|tl|fl|weight|sex|pop|population|node|site|"
    r"strata|state|replicate|well|plate|no|name)([^a-z0-9].*)?|(sample|fish|ind)(id|name|no)?",
    re.IGNORECASE,
)


class Locus(NamedTuple):
    name: str
    columns: tuple[int, ...]  # two, or one that holds both alleles


def find_loci(table: Table) -> list[Locus]:
    """Return the loci in the table's order. Columns that have a role already are passed over."""
    free = [at for at in range(len(table.headings)) if at not in table.ledger.roles]
    possible = [at for at in free if not _NOT_A_LOCUS.fullmatch(table.headings[at])]
    parted = [at for at in possible if _mostly(table, at, _PARTED, _TWO_BASES)]
    pairs = _pairs(table, [at for at in free if at not in parted])
    if pairs and len(parted) == 1:
        parted = []  # more likely a date or a label than the one locus in another layout
    loci = pairs + [Locus(table.headings[at], (at,)) for at in parted if table.headings[at]]
    if not loci:
        joined = [at for at in possible if table.headings[at] and _is_joined(table, at)]
        loci = [Locus(table.headings[at], (at,)) for at in joined]
    if not loci:
        fix = (
            "Give each locus two columns, such as L1.1 and L1.2, or both alleles in one, as 101/103"
        )
        table.fail(None, None, f"it has no genotypes. {fix}")
    loci.sort(key=lambda locus: locus.columns)
    names = set()
    for locus in loci:
        if locus.name in names:
            table.fail(None, locus.columns[0], f"the locus {locus.name} is there twice. Keep one")
        names.add(locus.name)
    _mind_leftovers(table, loci, possible)
    return loci


def _recorded(table: Table, column: int) -> list[str]:
    return [cell for cell in table.peek(column) if not _is_no_allele(cell)]


def _is_no_allele(cell: str) -> bool:
    return is_unrecorded(cell) or cell in _NO_ALLELE or not cell.strip("0.")


def _mostly(table: Table, column: int, *patterns: re.Pattern[str]) -> bool:
    cells = _recorded(table, column)[:200]
    fitting = sum(any(pattern.fullmatch(cell) for pattern in patterns) for cell in cells)
    return fitting > len(cells) / 2


def _is_joined(table: Table, column: int) -> bool:
    """Both alleles as one number, of which a spreadsheet may have dropped the leading zeros."""
    longest = max(map(len, _recorded(table, column)), default=0)
    return longest >= 4 and _mostly(table, column, _JOINED)


def _pairs(table: Table, columns: Sequence[int]) -> list[Locus]:
    found = []
    waiting = set(columns)
    for column in columns:
        if column in waiting and column + 1 in waiting and (name := _shared_name(table, column)):
            found.append(Locus(name, (column, column + 1)))
            waiting -= {column, column + 1}
    return found


def _shared_name(table: Table, column: int) -> str | None:
    """Return the locus that a column and the next belong to, if their headings say so."""
    first, second = table.headings[column : column + 2]
    if not first:
        return None
    both = (column, column + 1)
    are_alleles = all(_mostly(table, at, _ALLELE) or not _recorded(table, at) for at in both)
    if not any(_mostly(table, at, _ALLELE) for at in both) and not are_alleles:
        return None
    stem = re.sub(r"\.\.\.[0-9]+$", "", first)
    if second == first or (second.startswith(stem) and _REPEAT.fullmatch(second[len(stem) :])):
        return stem
    if _UNNAMED.fullmatch(second):
        return first if _recorded(table, column + 1) or not _NOT_A_LOCUS.fullmatch(first) else None
    one = _COPY.fullmatch(first)
    other = _COPY.fullmatch(second)
    if one and other and one[1] == other[1] and folded(one[2] + other[2]) in ("12", "ab"):
        return None if one[1].casefold() in _MEASURED_TWICE else one[1]
    return None


def _mind_leftovers(table: Table, loci: list[Locus], possible: list[int]) -> None:
    """No column of alleles may be passed over in silence."""
    taken = {column for locus in loci for column in locus.columns}
    in_one_column = all(len(locus.columns) == 1 for locus in loci)
    passed_over = []
    for column in possible:
        heading = table.headings[column]
        copy = _COPY.fullmatch(heading)
        if column in taken or (copy and copy[1].casefold() in _MEASURED_TWICE):
            continue
        is_among_loci = min(taken) < column < max(taken)
        if not _mostly(table, column, _ALLELE, _PARTED, _JOINED):
            cells = _recorded(table, column)
            has_genotypes = column > min(taken) and any(map(_TWO_BASES.fullmatch, cells))
            if heading and (is_among_loci or has_genotypes):
                passed_over.append(heading)
            continue
        if (copy and heading[len(copy[1])] in "._ -") or (not heading and column > min(taken)):
            table.fail(None, column, "the locus has one column. Give its second beside it")
        if is_among_loci or heading[-1:].isdigit() or (in_one_column and column > min(taken)):
            passed_over.append(heading)
    if passed_over:
        table.ledger.cautions.append(
            f"these columns are not taken as loci: {listed(quoted(passed_over))}. If they are, give "
            "each locus two neighbouring columns under one name, with a number for each allele."
        )


def alleles_of(table: Table, locus: Locus) -> NDArray[np.int64]:
    """Return [fish, copy], with UNKNOWN_ALLELE for a missing one."""
    if len(locus.columns) == 2:
        copies = [table.text(column) for column in locus.columns]
    else:
        cells = table.text(locus.columns[0])
        digits = 3 if max(map(len, cells)) > 4 else 2
        pairs = [
            _split(table, row, locus.columns[0], cell, digits) for row, cell in enumerate(cells)
        ]
        copies = [list(copy) for copy in zip(*pairs, strict=True)]
    found = np.empty((len(table), 2), np.int64)
    for copy, cells in enumerate(copies):
        column = locus.columns[copy % len(locus.columns)]
        labels: dict[str, int] = {}
        for row, cell in enumerate(cells):
            if cell not in labels:
                labels[cell] = _label(table, row, column, cell)
        found[:, copy] = [labels[cell] for cell in cells]
    return found


def _split(table: Table, row: int, column: int, cell: str, digits: int) -> tuple[str, str]:
    if _is_no_allele(cell) or not cell.strip("-./ "):
        return "", ""
    if parted := _PARTED.fullmatch(cell):
        return parted[1], parted[2]
    if _TWO_BASES.fullmatch(cell):
        return cell[0], cell[1]
    if _JOINED.fullmatch(cell) and len(cell) > digits and _is_joined(table, column):
        return cell[:-digits], cell[-digits:]
    table.fail(row, column, f'"{cell[:60]}" is not two alleles. Write them such as 101/103')


def _label(table: Table, row: int, column: int, cell: str) -> int:
    if _is_no_allele(cell):
        return UNKNOWN_ALLELE
    if not _ALLELE.fullmatch(cell):
        fix = "Give a whole number from 1 to 999, or 0 if it is missing"
        table.fail(row, column, f'"{cell[:60]}" is not an allele. {fix}')
    if cell in BASES:
        table.ledger.remarks.append("A, C, G and T are the alleles 1 to 4.")
        return BASES[cell]
    return int(float(cell))
