"""Finding the program's files, and reading their cells."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats import sheets
from ibmcarp.formats.cdmetapop.cells import Cell, Notes, Row
from ibmcarp.words import plural
from ipmref.scenario import Array, nearest

_AS_CSV = "Save it as CSV, with commas between the cells and the headings in the first row"
_FEWEST_HEADINGS = 3  # Fewer are a title, or cells that no comma separates.


class Files:
    """Those of one model. The program finds each from the folder of the first."""

    def __init__(self, first: Path, notes: Notes) -> None:
        self.folder = first.parent
        self.notes = notes
        self.names_read: list[str] = []
        self._rows: dict[Path, list[sheets.Row]] = {}
        self._found: dict[str, Path] = {}

    def find(self, link: Cell) -> Path:
        """Return the file that a cell names. As on Windows, the letter case can differ."""
        if link.text not in self._found:
            path = self.folder
            for part in PureWindowsPath(link.text).parts:
                path = _within(path, part)
            if not (link.text and os.path.isfile(path)):  # noqa: PTH113 - It never raises.
                link.fail(f"there is no file {link.shown} in {self.folder}. Check its name")
            self._found[link.text] = path
        path = self._found[link.text]
        if path.name != PureWindowsPath(link.text).name:
            self.notes.add(link, f"{path.name} is read, though its name is in another letter case.")
        return path

    def rows(self, path: Path) -> list[sheets.Row]:
        """Return the rows that are not empty, without the empty cells at their ends."""
        if path not in self._rows:
            sheet, *_ = sheets.read_sheets(path, delimiter=",")
            if not sheet.rows:
                raise InputError(f"{path} is empty. Is it the right file?")
            self._rows[path] = [(number, _trimmed(cells)) for number, cells in sheet.rows]
            self.names_read.append(path.name)
        return self._rows[path]

    def headings(self, path: Path) -> list[str]:
        _, headings = self.rows(path)[0]
        return headings

    def by_heading(self, path: Path, needed: Sequence[str], others: Collection[str]) -> list[Row]:
        """Return the rows of a RunVars or PopVars file."""
        headings = self.headings(path)
        place = f"{path.name}, row {self.rows(path)[0][0]}"
        known = [*needed, *others]
        if len(headings) < _FEWEST_HEADINGS:
            raise InputError(f"{place}: the headings are not there. {_AS_CSV}.")
        for position, heading in enumerate(headings):
            if heading not in known:
                guess = nearest(heading, known)
                fix = f'Did you mean "{guess}"?' if guess else "If it has no effect, remove it."
                raise InputError(
                    f'{place}, column {position + 1}: "{heading[:60]}" is not a column of version '
                    f"1.03 or 3.08, so its effect is not known. {fix}"
                )
            if heading in headings[:position]:
                raise InputError(f"{place}: there are two columns {heading}. Keep one.")
        for name in needed:
            if name not in headings:
                raise InputError(f"{place}: there is no column {name}. Add it.")
        return self._named(path, headings)

    def by_position(self, path: Path, names: Sequence[str], kind: str) -> list[Row]:
        """Return the rows of a PatchVars or ClassVars file, whose headings the program passes over."""
        headings = self.headings(path)
        place = f"{path.name}, row {self.rows(path)[0][0]}"
        if len(headings) != len(names):
            fix = "Compare it with the program's examples"
            if len(headings) < _FEWEST_HEADINGS:
                fix = _AS_CSV
            raise InputError(
                f"{place}: it has {plural(len(headings), 'heading')}, and a {kind} file of this "
                f"version has {len(names)}. {fix}."
            )
        positions = {_letters(name): position for position, name in enumerate(names)}
        for position, heading in enumerate(headings):
            if positions.get(_letters(heading), position) != position:
                raise InputError(
                    f'{place}, column {position + 1}: "{heading}" is where the program reads '
                    f'"{names[position]}". Put the columns in its order.'
                )
        return self._named(path, names)

    def _named(self, path: Path, names: Sequence[str]) -> list[Row]:
        headings = self.headings(path)
        rows = []
        for number, texts in self.rows(path)[1:]:
            if len(texts) != len(headings):
                raise InputError(
                    f"{path.name}, row {number}: there are {len(texts)} cells under "
                    f"{len(headings)} headings. Give one for each, with a point as the decimal mark."
                )
            cells = zip(names, headings, texts, strict=True)
            rows.append({name: Cell(text, path.name, number, own) for name, own, text in cells})
        if not rows:
            raise InputError(f"{path.name} has no rows under its headings. Add them.")
        return rows

    def cells(self, path: Path) -> list[list[Cell]]:
        """Return every cell of a file that has no set headings. Its columns are numbered."""
        return [
            [Cell(text, path.name, row, str(column)) for column, text in enumerate(texts, 1)]
            for row, texts in self.rows(path)
        ]

    def matrix(self, link: Cell, patches: int) -> Array:
        """Return a matrix as its file has it."""
        path = self.find(link)
        rows = self.rows(path)
        if len(rows) != patches or any(len(texts) != patches for _, texts in rows):
            link.fail(
                f"{path.name} is not {patches} by {patches}. Give a row and a column for each patch, "
                "with commas between the cells and no headings"
            )
        try:
            matrix = np.array([texts for _, texts in rows], np.float64)
        except ValueError:
            matrix = np.array(np.nan)
        if (matrix >= 0).all():
            return matrix
        return np.array([[cell.number(0, np.inf) for cell in row] for row in self.cells(path)])


def _within(folder: Path, name: str) -> Path:
    """Return the entry of this name, or else the only one that differs just in case."""
    path = folder / name.replace("\\", "/")
    try:
        if path.exists():
            return path
        alike = [entry for entry in folder.iterdir() if entry.name.lower() == name.lower()]
    except (OSError, ValueError):
        return path
    return alike[0] if len(alike) == 1 else path


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1]:
        cells = cells[:-1]
    return cells


def _letters(heading: str) -> str:
    return re.sub("[^a-z0-9]", "", heading.lower())


def version_of(files: Files, path: Path) -> int:
    """Return 3 for a RunVars file, and 1 for a PopVars file of version 1."""
    headings = files.headings(path)
    if "Popvars" in headings:
        return 3
    if "xyfilename" in headings and "runtime" in headings:
        return 1
    if "xyfilename" in headings:
        raise InputError(
            f"{path.name} is a PopVars file of a later version than 1. Give the RunVars file that "
            "names it."
        )
    raise InputError(
        f"{path.name} has no column Popvars or xyfilename, so it is neither a RunVars file of "
        f"version 3 nor a PopVars file of version 1. If it is one: {_AS_CSV}."
    )
