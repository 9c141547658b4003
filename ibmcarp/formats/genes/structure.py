"""Reading a STRUCTURE file.

It can start with the names of the loci. Each fish then has one line or two, of some leading columns
(a label, and perhaps a population and flags) and its alleles.
"""

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from ibmcarp.errors import InputError
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.genes.converted import (
    Line,
    allele_headings,
    are_whole_numbers,
    converted_table,
)
from ibmcarp.formats.genes.genotypes import NUMBERED
from ibmcarp.formats.sheets import Row
from ibmcarp.formats.table import Table

_HEADING_OF_LABELS = re.compile(
    r"(?i)(sample|id|indiv|individual|ind|fish|node|pop|population)s?([._]?(id|name|no))?"
)


def is_structure(lines: list[Line]) -> bool:
    """It has no header, or one that names just the loci. Or else it gives each fish two rows."""
    lines = _without_extras(lines)
    if len(lines) < 2:
        return False
    first, *body = lines
    if not all(_is_fish(line) for line in body):
        return False
    if not _has_header(lines):
        return True
    width = max(len(line.words) for line in body)
    names_only_loci = len(first.words) < width and not _HEADING_OF_LABELS.fullmatch(first.words[0])
    has_two_columns_a_name = 2 * len(first.words) < width
    return names_only_loci and (_has_two_lines_a_fish(body) or has_two_columns_a_name)


def read_structure(
    path: Path, lines: list[Line], choices: Choices, locus_count: int | None
) -> Table:
    """`locus_count` is the number of loci, if the user gave it."""
    lines = _without_extras(lines)
    has_header = _has_header(lines)
    body = lines[1:] if has_header else lines
    width = _common_width(path, body)
    in_two_lines = _has_two_lines_a_fish(body)
    if has_header:
        loci = lines[0].words
    else:
        count = locus_count or _count_loci(path, body, in_two_lines)
        loci = [f"L{number}" for number in range(1, count + 1)]

    columns_a_locus = 1 if in_two_lines else 2
    leading = width - len(loci) * columns_a_locus
    if leading < 1 or locus_count not in (None, len(loci)):
        raise InputError(f"{path} does not have {locus_count} loci after its labels. Correct loci.")

    labels = ["sample", NUMBERED][:leading]
    rows: list[Row] = [(0, [*labels, *allele_headings(loci)])]
    if in_two_lines:
        layout = "two lines for each fish, which count as one row"
        for first, second in zip(body[::2], body[1::2], strict=True):
            cells = first.words[: len(labels)]
            for genotype in zip(first.words[leading:], second.words[leading:], strict=True):
                cells += genotype
            rows.append((first.number, cells))
    else:
        layout = "a line a fish"
        for line in body:
            rows.append((line.number, line.words[: len(labels)] + line.words[leading:]))

    remark = f"It is a STRUCTURE file, with {layout}. The loci start in column {leading + 1}."
    if not has_header and locus_count is None:
        remark += " If they do not, give their number as loci = N."
    return converted_table(path, rows, choices, remark)


def _without_extras(lines: list[Line]) -> list[Line]:
    """Drop comments, and the row of distances between loci."""
    lines = [line for line in lines if not line.text.startswith("#")]
    if len(lines) > 2:
        first, second, *rest = lines
        has_distances = second.words[0] == "-1" and len(second.words) == len(first.words)
        if has_distances:
            return [first, *rest]
    return lines


def _is_fish(line: Line) -> bool:
    """A fish's line has a label or two, and then whole numbers."""
    return len(line.words) > 2 and are_whole_numbers(line.words[2:])


def _has_header(lines: list[Line]) -> bool:
    first, second = lines[:2]
    return not _is_fish(first) or len(first.words) != len(second.words)


def _has_two_lines_a_fish(body: list[Line]) -> bool:
    labels = [line.words[0] for line in body]
    come_in_pairs = labels[::2] == labels[1::2]
    is_one_fish = len(labels) == 2
    return come_in_pairs and (is_one_fish or len(set(labels)) > 1)


def _common_width(path: Path, body: list[Line]) -> int:
    width = len(body[0].words)
    for line in body:
        if len(line.words) != width:
            raise InputError(
                f"{path}, row {line.number}: it has {len(line.words)} values, and the first fish has "
                f"{width}. Give -9 for a missing allele."
            )
    return width


def _count_loci(path: Path, body: list[Line], in_two_lines: bool) -> int:
    """Nothing in the file says where the labels end and the loci start."""
    rows = [line.words for line in body]
    columns = list(zip(*rows, strict=True))
    labels = columns[0]
    if in_two_lines:
        # A label is the same in both rows of every fish, and a locus has some heterozygote.
        for position, column in enumerate(columns):
            if column[::2] != column[1::2]:
                return len(columns) - position
    elif len(set(labels)) == len(labels):
        leading = 1 if len(columns) % 2 else 2  # The loci take an even number of columns.
        first_locus = columns[leading : leading + 2]
        # A population and a flag would each come in one run of each value.
        if not all(_has_one_run_of_each_value(column) for column in first_locus):
            return (len(columns) - leading) // 2
    raise InputError(
        f"{path} is a STRUCTURE file that does not show where its loci start. Give their number, "
        "as loci = N. Each line must start with its fish's label."
    )


def _has_one_run_of_each_value(column: Sequence[str]) -> bool:
    runs = list(groupby(column))
    return len(runs) == len(set(column))
