"""Finding the cells, such as "Total" or "Lake Max", that could label a row of statistics."""

import re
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


class Label(NamedTuple):
    """A cell that names a statistic, and the place of that cell in its row."""

    statistic: Statistic
    is_sure: bool  # Its word is no place or name.
    is_whole: bool  # It says nothing else, unlike "Lake Total".
    ends_in_word: bool
    text: str
    column: int = 0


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
            return Label(statistic, is_sure, is_whole=True, ends_in_word=True, text=cell)
    for statistic, is_sure, pattern in _WORDS:
        if word := re.search(_among_others(pattern), text):
            ends_in_word = word.end() == len(text)
            return Label(statistic, is_sure, is_whole=False, ends_in_word=ends_in_word, text=cell)
    return None


def is_label_of_summary(cell: str) -> bool:
    label = label_of(cell)
    return label is not None and label.is_whole


def is_sure_label(cell: str) -> bool:
    label = label_of(cell)
    return label is not None and label.is_whole and label.is_sure


def labels_by_row(rows: Rows, measured: Sequence[int]) -> dict[int, Label]:
    """Return the label of each row that has one, from the top. A sure one goes before a doubtful one."""
    known = {}
    for cell in set(chain.from_iterable(rows)):
        if label := label_of(cell):
            known[cell] = label
    if not known:
        return {}

    with_yes = {column for cells in rows for column, cell in enumerate(cells) if cell in ("Y", "y")}
    found = {}
    for row, cells in enumerate(rows):
        in_row = []
        for column, cell in enumerate(cells):
            if cell not in known:
                continue
            means_no = cell in ("N", "n") and column in with_yes
            is_a_percentage = column in measured and has_percent_sign(cell)
            is_a_remark = not known[cell].ends_in_word and any(cells[:column])
            if not (means_no or is_a_percentage or is_a_remark):
                in_row.append(known[cell]._replace(column=column))
        if in_row:
            found[row] = max(in_row, key=lambda label: (label.is_sure, label.is_whole))
    return found
