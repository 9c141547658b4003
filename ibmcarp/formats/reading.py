"""The account of how a table was read."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ibmcarp.formats.headings import folded, has_multiplier, says_percent
from ibmcarp.words import plural

_MOST_LISTED = 8
_MOST_IDLE_LISTED = 30
_OF_UNITS = ("unit", "units", "lengthunit", "lengthunits")


class Reading(NamedTuple):
    account: str
    cautions: list[str]  # what could make the result wrong


class Ledger:
    """What has been done with a table so far.

    Its remarks go into the account of the reading, and its cautions become warnings.
    """

    def __init__(self) -> None:
        self.roles: dict[int, str | None] = {}  # of each column that was read
        self.units: dict[int, str] = {}  # in words
        self.scaled: set[int] = set()  # the columns that have been multiplied by a factor
        self.percent_minded: set[int] = set()  # the columns whose reader has seen to a "%"
        self.left_out: dict[str, list[int]] = defaultdict(list)  # row numbers, by reason
        self.unselected = 0  # how many rows the user's `where` did not take
        self.selection = ""  # that `where`, in words
        self.remarks: list[str] = []
        self.cautions: list[str] = []

    def reading(self, source: str, headings: Sequence[str], used: int, idle: list[str]) -> Reading:
        """`idle` are the headings of the numeric columns that were not read."""
        sentences = [f"Read {source}: {self._rows_and_columns(headings, used)}."]
        if self.selection:
            sentences.append(f"Only rows with {self.selection} were taken.")
        for reason, numbers in self.left_out.items():
            count = plural(len(numbers), "row")
            sentences.append(f"{count} left out {reason}: {rows_in_words(numbers)}.")
        sentences += _each_once(self.remarks)
        if idle:
            sentences.append(
                f"Numeric columns not used: {first_few(quoted(idle), _MOST_IDLE_LISTED)}."
            )
        cautions = [f"{source}: {caution}" for caution in _each_once(self.cautions)]
        return Reading(" ".join(sentences), cautions)

    def mind_units(self, headings: Sequence[str]) -> None:
        """Warn of units that the table states in a way that is not followed."""
        for column, heading in enumerate(headings):
            if self.roles.get(column) and has_multiplier(heading) and column not in self.scaled:
                self.cautions.append(
                    f'the factor in the heading "{heading}" is not applied. If it is one, and not a '
                    "precision, scale the column."
                )
            if self._ignores_percent(column, heading):
                self.cautions.append(
                    f'the numbers under "{heading}" are taken as they are written. If they are '
                    "percentages and proportions are needed, divide them by 100."
                )
            if column not in self.roles and folded(heading) in _OF_UNITS:
                self.cautions.append(
                    f'the column "{heading}" is not read. Give all rows one unit, and state it in '
                    "the heading."
                )

    def _ignores_percent(self, column: int, heading: str) -> bool:
        """A parameter with a name such as pct_flooded is meant to be a percentage."""
        role = self.roles.get(column)
        if not role or says_percent(role) or role == "count":
            return False
        is_minded = column in self.scaled or column in self.percent_minded
        return says_percent(heading) and not is_minded

    def _rows_and_columns(self, headings: Sequence[str], used: int) -> str:
        total = used + self.unselected + sum(map(len, self.left_out.values()))
        if used == total:
            rows = plural(used, "row")
        else:
            rows = f"{used:,} of {total:,} rows"
        columns = [self._column(at, role, headings[at]) for at, role in self.roles.items() if role]
        if not columns:
            return rows
        return f"{rows}, with {', '.join(columns)}"

    def _column(self, position: int, role: str, heading: str) -> str:
        words = f'"{heading}"'
        if folded(role) != folded(heading):
            words += f" as {role}"
        if position in self.units:
            words += f" ({self.units[position]})"
        return words


def _each_once(sentences: list[str]) -> list[str]:
    return list(dict.fromkeys(sentences))


def quoted(names: Sequence[str]) -> list[str]:
    return [f'"{name[:60]}"' for name in names]


def first_few(items: Sequence[object], most: int = _MOST_LISTED) -> str:
    shown = ", ".join(map(str, items[:most]))
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def rows_in_words(numbers: Sequence[int]) -> str:
    noun = "row" if len(numbers) == 1 else "rows"
    return f"{noun} {first_few(sorted(numbers))}"
