"""What the readers of other programs' files share.

Each converts its file to a plain table: a row for each fish, and two columns for each locus.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ibmcarp.formats.choices import Choices
from ibmcarp.formats.sheets import Row, Sheet
from ibmcarp.formats.table import Table

_WHOLE = re.compile(r"-?[0-9]+")


class Line(NamedTuple):
    """A line of a text file that is not empty."""

    number: int  # from 1
    text: str  # without the blanks around it
    words: list[str]


def are_whole_numbers(words: Iterable[str]) -> bool:
    return all(map(_WHOLE.fullmatch, words))


def allele_headings(loci: Iterable[str]) -> list[str]:
    """Return each locus's name twice, once for each of its columns."""
    headings = []
    for locus in loci:
        headings += [locus, locus]
    return headings


def converted_table(
    path: Path, rows: list[Row], choices: Choices, remark: str, sheet_name: str = ""
) -> Table:
    """Return a table of a header and the rows of fish. `remark` says what kind of file it was."""
    table = Table(path, Sheet(sheet_name, "", rows), 0, choices)
    table.prepare()
    table.ledger.remarks.append(remark)
    table.text(0)  # The labels are not data that was passed over.
    return table
