"""Reading a GenAlEx sheet.

Its first row counts the loci, the fish and the populations, and its third is the header. Each fish
then has its label, its population and two columns for each locus.
"""

from pathlib import Path

from ibmcarp.errors import InputError
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.genes.converted import allele_headings, are_whole_numbers, converted_table
from ibmcarp.formats.sheets import Sheet
from ibmcarp.formats.table import Table

_HEADER_BELOW_COUNTS = 2  # rows
_LABELS = ("sample", "population")  # the columns before the loci


def is_genalex(sheet: Sheet) -> bool:
    if len(sheet.rows) < 3:
        return False
    counts_number, counts = sheet.rows[0]
    # The row of titles can be empty, and the sheet then lacks it.
    cells_by_number = dict(sheet.rows[:3])
    header = cells_by_number.get(counts_number + _HEADER_BELOW_COUNTS, [])
    are_counts = len(counts) >= 3 and all(cell.isascii() and cell.isdigit() for cell in counts[:3])
    is_header = len(header) >= 3 and not are_whole_numbers(header[1:3])
    return are_counts and is_header


def read_genalex(path: Path, sheet: Sheet, choices: Choices) -> Table:
    counts_number, counts = sheet.rows[0]
    locus_count = int(counts[0])
    fish_count = int(counts[1])
    header_number = counts_number + _HEADER_BELOW_COUNTS
    header = dict(sheet.rows)[header_number]
    body = [(number, cells) for number, cells in sheet.rows if number > header_number]

    width = len(_LABELS) + 2 * locus_count
    loci = header[len(_LABELS) : width : 2]
    widest = max((len(cells) for _, cells in body), default=0)
    if widest < width or "" in loci:
        raise InputError(
            f"{path} is a GenAlEx file, but does not have two columns for each of its {locus_count} "
            "loci. Dominant and haploid markers cannot be used: give codominant, diploid genotypes."
        )
    if len(body) != fish_count:
        raise InputError(
            f"{path}, row {counts_number}: it counts {fish_count:,} samples, but {len(body):,} rows "
            "follow the header. Correct the count, or the rows."
        )

    rows = [(header_number, [*_LABELS, *allele_headings(loci)])]
    rows += [(number, cells[:width]) for number, cells in body]
    return converted_table(path, rows, choices, "It is a GenAlEx file.", sheet.name)
