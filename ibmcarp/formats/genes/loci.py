"""Finding the loci among the columns of a table of genotypes, and reading their alleles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.formats.cells import is_unrecorded
from ibmcarp.formats.genes.joined import could_be_cut_either_way, cut_in_words, digits_of_an_allele
from ibmcarp.formats.headings import folded
from ibmcarp.formats.reading import first_few, quoted
from ibmcarp.formats.table import Table
from ipmref.scenario import UNKNOWN_ALLELE

BASES = {"A": 1, "C": 2, "G": 3, "T": 4}

_NO_ALLELE = ("-9", "-1", "-99", "*", "N", "No Call", "NoCall", "no call", "Invalid")
_ALLELE = re.compile(r"[0-9]{1,3}(\.0)?|[ACGT]")
# One cell can hold both alleles: streamed, as 101/103; as two bases, AG; or joined, as 101103.
_PARTED = re.compile(r"(-?[0-9]{1,3}|[ACGTN?*]|NA)\s*[/|:,_ -]\s*(-?[0-9]{1,3}|[ACGTN?*]|NA)")
_TWO_BASES = re.compile(r"[ACGTN]{2}")
_JOINED = re.compile(r"[0-9]{3,6}")
# The heading of one of a locus's two columns, such as Abc1.2 or Abc1_a.
_COPY = re.compile(r"(?P<locus>.+?)[._ -]*(?:(?i:allele)[._ -]*)?(?P<copy>[12abAB])")
# What R, readr and pandas make of a repeated heading, and of an empty one.
_REPEAT = re.compile(r"[._ -]([12bB])|\.\.\.[0-9]+")
_UNNAMED = re.compile(r"|X(\.[0-9]+)?|NA\.?(\.[0-9]+)?|\.\.\.[0-9]+|Unnamed: [0-9]+")
_MEASURED_TWICE = ("length", "tl", "fl", "weight", "age", "year", "tag", "id")  # as in Age1, Age2
_NOT_A_LOCUS = re.compile(
    r"(.*[^a-z])?(id|ids|sample|tag|date|year|cohort|age|length|tl|fl|weight|sex|pop|population|node|site|"
    r"strata|state|replicate|well|plate|no|name)([^a-z0-9].*)?|(sample|fish|ind)(id|name|no)?",
    re.IGNORECASE,
)
_CELLS_TO_JUDGE = 200  # what a column holds
_MOST_SHOWN = 60  # characters of a faulty cell


class Locus(NamedTuple):
    name: str
    columns: tuple[int, ...]  # two, or one that holds both alleles

    def column_of(self, copy: int) -> int:
        """Return the column that holds a fish's first allele (copy 0) or its second (copy 1)."""
        if len(self.columns) == 1:
            return self.columns[0]
        return self.columns[copy]


def find_loci(table: Table) -> list[Locus]:
    """Return the loci in the table's order. Columns that have a role already are passed over."""
    free = [at for at in range(len(table.headings)) if at not in table.ledger.roles]
    possible = [at for at in free if not _NOT_A_LOCUS.fullmatch(table.headings[at])]
    streamed = [at for at in possible if _mostly(table, at, _PARTED, _TWO_BASES)]
    pairs = _loci_in_pairs(table, [at for at in free if at not in streamed])
    if pairs and len(streamed) == 1:
        streamed = []  # more likely a date or a label than the one locus in another layout
    loci = pairs + _loci_in_one_column(table, streamed)
    if not loci:
        joined = [at for at in possible if _is_joined(table, at)]
        loci = _loci_in_one_column(table, joined)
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
    """pandas writes 1002 as 1002.0 in a column that has a gap."""
    return [cell.removesuffix(".0") for cell in table.peek(column) if not _is_no_allele(cell)]


def _is_no_allele(cell: str) -> bool:
    return is_unrecorded(cell) or cell in _NO_ALLELE or not cell.strip("0.")


def _mostly(table: Table, column: int, *patterns: re.Pattern[str]) -> bool:
    """Say whether most of a column's first recorded cells fit one of the patterns."""
    cells = _recorded(table, column)[:_CELLS_TO_JUDGE]
    fitting = 0
    for cell in cells:
        if any(pattern.fullmatch(cell) for pattern in patterns):
            fitting += 1
    return fitting > len(cells) / 2


def _is_joined(table: Table, column: int) -> bool:
    """Both alleles as one number, of which a spreadsheet may have dropped the leading zeros."""
    longest = max(map(len, _recorded(table, column)), default=0)
    return longest >= 4 and _mostly(table, column, _JOINED)


def _loci_in_one_column(table: Table, columns: Sequence[int]) -> list[Locus]:
    """Return a locus for each of the columns that has a heading."""
    return [Locus(table.headings[at], (at,)) for at in columns if table.headings[at]]


def _loci_in_pairs(table: Table, columns: Sequence[int]) -> list[Locus]:
    """Return the loci that have two neighbouring columns."""
    found = []
    unpaired = set(columns)
    for column in columns:
        if column not in unpaired or column + 1 not in unpaired:
            continue
        if name := _shared_name(table, column):
            found.append(Locus(name, (column, column + 1)))
            unpaired -= {column, column + 1}
    return found


def _shared_name(table: Table, column: int) -> str | None:
    """Return the locus that a column and the next belong to, if their headings say so."""
    first = table.headings[column]
    second = table.headings[column + 1]
    if not first or not _could_hold_alleles(table, (column, column + 1)):
        return None

    stem = re.sub(r"\.\.\.[0-9]+$", "", first)  # readr numbers the first of two such headings too.
    is_repeat = second.startswith(stem) and _REPEAT.fullmatch(second[len(stem) :])
    if second == first or is_repeat:
        return stem

    if _UNNAMED.fullmatch(second):
        if _NOT_A_LOCUS.fullmatch(first) and not _recorded(table, column + 1):
            return None
        return first

    one = _COPY.fullmatch(first)
    other = _COPY.fullmatch(second)
    if not (one and other) or one["locus"] != other["locus"] or _is_measured_twice(first):
        return None
    if folded(one["copy"] + other["copy"]) in ("12", "ab"):
        return one["locus"]
    return None


def _could_hold_alleles(table: Table, columns: Sequence[int]) -> bool:
    """One of the columns holds alleles, or all are empty, as for a locus that was not typed."""
    if any(_mostly(table, column, _ALLELE) for column in columns):
        return True
    return not any(_recorded(table, column) for column in columns)


def _is_measured_twice(heading: str) -> bool:
    copy = _COPY.fullmatch(heading)
    return copy is not None and copy["locus"].casefold() in _MEASURED_TWICE


def _names_one_copy(heading: str) -> bool:
    """Say whether a heading is such as Abc.1. Without the dot, it could be a locus's own name."""
    copy = _COPY.fullmatch(heading)
    return copy is not None and heading[copy.end("locus")] in "._ -"


def _mind_leftovers(table: Table, loci: list[Locus], possible: list[int]) -> None:
    """No column of alleles may be passed over in silence."""
    taken: set[int] = set()
    for locus in loci:
        taken.update(locus.columns)
    first_taken = min(taken)
    last_taken = max(taken)
    in_one_column = all(len(locus.columns) == 1 for locus in loci)

    passed_over = []
    for column in possible:
        heading = table.headings[column]
        if column in taken or _is_measured_twice(heading):
            continue
        follows_a_locus = column > first_taken
        is_among_loci = first_taken < column < last_taken
        if _mostly(table, column, _ALLELE, _PARTED, _JOINED):
            if _names_one_copy(heading) or (follows_a_locus and not heading):
                table.fail(None, column, "the locus has one column. Give its second beside it")
            ends_in_digit = heading[-1:].isdigit()
            is_like_the_loci = in_one_column and (
                follows_a_locus or (column > 0 and _mostly(table, column, _JOINED))
            )
            if is_among_loci or ends_in_digit or is_like_the_loci:
                passed_over.append(heading)
        elif heading:
            has_bases = any(_TWO_BASES.fullmatch(cell) for cell in _recorded(table, column))
            if is_among_loci or (follows_a_locus and has_bases):
                passed_over.append(heading)
    if passed_over:
        table.ledger.cautions.append(
            f"these columns are not taken as loci: {first_few(quoted(passed_over))}. If they are, give "
            "each locus two neighbouring columns under one name, with a number for each allele."
        )


def alleles_of(table: Table, locus: Locus) -> NDArray[np.int64]:
    """Return [fish, copy], with UNKNOWN_ALLELE for a missing one."""
    if len(locus.columns) == 2:
        copies = [table.text(column) for column in locus.columns]
    else:
        copies = _split_column(table, locus.columns[0])
    found = np.empty((len(table), 2), np.int64)
    for copy, cells in enumerate(copies):
        column = locus.column_of(copy)
        allele_of_cell: dict[str, int] = {}
        for row, cell in enumerate(cells):
            if cell not in allele_of_cell:
                allele_of_cell[cell] = _allele(table, row, column, cell)
        found[:, copy] = [allele_of_cell[cell] for cell in cells]
    return found


def _split_column(table: Table, column: int) -> list[list[str]]:
    """Return the text of [copy, fish], from a column that holds both alleles."""
    cells = table.text(column)
    digits = None  # of each allele, where the two are joined
    if _is_joined(table, column):
        digits = _digits_of_an_allele(table, column)
    firsts = []
    seconds = []
    for row, cell in enumerate(cells):
        first, second = _split(table, row, column, cell.removesuffix(".0"), digits)
        firsts.append(first)
        seconds.append(second)
    return [firsts, seconds]


def _digits_of_an_allele(table: Table, column: int) -> int:
    genotypes = {cell for cell in _recorded(table, column) if _JOINED.fullmatch(cell)}
    digits = digits_of_an_allele(genotypes)
    if could_be_cut_either_way(genotypes):
        fix = "If that is wrong, write each genotype such as 1/2."
        table.ledger.cautions.append(f"{cut_in_words(digits)} {fix}")
    return digits


def _split(table: Table, row: int, column: int, cell: str, digits: int | None) -> tuple[str, str]:
    if _is_no_allele(cell) or not cell.strip("-./ "):
        return "", ""
    if streamed := _PARTED.fullmatch(cell):
        first, second = streamed.groups()
        return first, second
    if _TWO_BASES.fullmatch(cell):
        return cell[0], cell[1]
    if digits and _JOINED.fullmatch(cell) and len(cell) > digits:
        return cell[:-digits], cell[-digits:]
    table.fail(
        row, column, f'"{cell[:_MOST_SHOWN]}" is not two alleles. Write them such as 101/103'
    )


def _allele(table: Table, row: int, column: int, cell: str) -> int:
    if _is_no_allele(cell):
        return UNKNOWN_ALLELE
    if not _ALLELE.fullmatch(cell):
        fix = "Give a whole number from 1 to 999, or 0 if it is missing"
        table.fail(row, column, f'"{cell[:_MOST_SHOWN]}" is not an allele. {fix}')
    if cell in BASES:
        table.ledger.remarks.append("A, C, G and T are the alleles 1 to 4.")
        return BASES[cell]
    return int(float(cell))
