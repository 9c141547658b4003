"""Finding the cells, such as "Total" or "Lake Max", that could label a row of statistics."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from ibmcarp.formats.cells import has_percent_sign
from ibmcarp.formats.column_statistics import STATISTICS, Statistic

Rows = Sequence[Sequence[str]]

_BEFORE = r"((grand|overall|sub)[ -]?)?"
_AFTER = (
    r"(\.? (of )?(all|fish|catch|count|number|length|weight|size|n|tl))*( ?\([^()]*\))? ?[.:=]?"
)
_OF_A_GROUP = re.compile(r"$| (for|of) ")  # after the word, as in "Lake Total" and "Mean for 2019"
_ALSO_VALUES = re.compile(r"\b(average|sum)\b", re.IGNORECASE)  # a fish's condition, and summer
_MOST_NESTED = 3  # totals in a row, under one word


class Label(NamedTuple):
    """A cell that names a statistic, and the place of that cell in its row."""

    text: str
    statistic: Statistic
    is_sure: bool  # Its word is no place or name.
    is_whole: bool = True  # It says nothing else, unlike "Lake Total".
    could_be_a_remark: bool = False  # such as "total length estimated"
    column: int = 0
    is_a_value: bool = False  # of its column, such as a site

    @property
    def kind(self) -> tuple[Statistic, int]:
        """What "Lake Total" and "Inlet Total" share."""
        return self.statistic, self.column


class _Word(NamedTuple):
    statistic: Statistic
    is_sure: bool
    pattern: str


def _words() -> list[_Word]:
    """Return the sure words first, so that "Std Error" is not taken for "Std"."""
    sure = [_Word(each, True, each.sure_words) for each in STATISTICS]
    doubtful = [_Word(each, False, each.doubtful_words) for each in STATISTICS]
    return [word for word in sure + doubtful if word.pattern]


def _among_others(pattern: str) -> str:
    return rf"(?<!\S)(sub-?)?({pattern})[.:]?(?!\S)"


_WORDS = _words()
_ANY_WORD = "|".join(word.pattern for word in _WORDS)
_HAS_A_WORD = re.compile(rf"(?<!\w)(grand|overall|sub)?({_ANY_WORD})(?!\w)")


def label_of(cell: str) -> Label | None:
    text = cell.strip().casefold()
    if not _HAS_A_WORD.search(text):
        return None
    for statistic, is_sure, pattern in _WORDS:
        if re.fullmatch(f"{_BEFORE}({pattern}){_AFTER}", text):
            return Label(cell, statistic, is_sure)
    for statistic, is_sure, pattern in _WORDS:
        if word := re.search(_among_others(pattern), text):
            names_a_group = _OF_A_GROUP.match(text, word.end())
            return Label(
                cell, statistic, is_sure, is_whole=False, could_be_a_remark=not names_a_group
            )
    return None


def is_label_of_summary(cell: str) -> bool:
    label = label_of(cell)
    return label is not None and label.is_whole


def is_sure_label(cell: str) -> bool:
    label = label_of(cell)
    return label is not None and label.is_whole and label.is_sure


def labels_by_row(rows: Rows, measured: Sequence[int]) -> dict[int, Label]:
    """Return the likeliest label of each row that has one, from the top."""
    by_row = _all_labels(rows, measured)
    values = _values_among(by_row)
    found = {}
    for row, labels in by_row.items():
        marked = [label._replace(is_a_value=label in values) for label in labels]
        found[row] = max(marked, key=lambda one: (not one.is_a_value, one.is_sure, one.is_whole))
    return found


def _all_labels(rows: Rows, measured: Sequence[int]) -> dict[int, list[Label]]:
    known = {}
    for cell in set(chain.from_iterable(rows)):
        if label := label_of(cell):
            known[cell] = label
    if not known:
        return {}

    with_yes = {column for cells in rows for column, cell in enumerate(cells) if cell in ("Y", "y")}
    found = defaultdict(list)
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell not in known:
                continue
            label = known[cell]._replace(column=column)
            starts_the_row = not any(cells[:column])
            if not starts_the_row and _ALSO_VALUES.search(cell):
                label = label._replace(is_sure=False)
            means_no = cell in ("N", "n") and column in with_yes
            is_a_percentage = column in measured and has_percent_sign(cell)
            is_a_remark = label.could_be_a_remark and not starts_the_row
            if not (means_no or is_a_percentage or is_a_remark):
                found[row].append(label)
    return dict(found)


def _values_among(by_row: dict[int, list[Label]]) -> set[Label]:
    """A word that stands in neighbouring rows is one of its column's values.

    Only "Total" and its like can repeat so, for a site, a year and all.
    """
    values = set()
    for row, labels in by_row.items():
        for label in labels:
            most_together = _MOST_NESTED if label.is_sure else 1
            if all(label in by_row.get(above, ()) for above in range(row - most_together, row)):
                values.add(label)
    return values
