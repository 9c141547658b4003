"""What the program reads differently from its equations, and what looks like a slip."""

from typing import NamedTuple

from ibmcarp.formats.table import Table


class _Finding(NamedTuple):
    file_name: str
    column: str | None
    text: str


class Findings:
    """Warnings by file and column, with the rows that share one put together."""

    def __init__(self) -> None:
        self._row_numbers: dict[_Finding, list[int]] = {}

    def add(self, table: Table, row: int | None, column: str | None, text: str) -> None:
        finding = _Finding(table.path.name, column, text)
        numbers = self._row_numbers.setdefault(finding, [])
        if row is not None:
            numbers.append(table.row_numbers[row])

    def messages(self) -> list[str]:
        messages = []
        for finding, numbers in self._row_numbers.items():
            place = finding.file_name
            if numbers:
                noun = "row" if len(numbers) == 1 else "rows"
                place += f", {noun} {', '.join(map(str, numbers))}"
            if finding.column:
                place += f", column {finding.column}"
            messages.append(f"{place}: {finding.text}")
        return messages
