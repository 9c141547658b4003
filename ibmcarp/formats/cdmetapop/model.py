"""One run of the program: its settings, patches and class tables."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise, product
from pathlib import Path

from ibmcarp.errors import InputError
from ibmcarp.formats.cdmetapop import columns
from ibmcarp.formats.cdmetapop.cells import Cell, Notes, Row
from ibmcarp.formats.cdmetapop.files import Files, version_of
from ibmcarp.words import plural
from ipmref.scenario import MOST_CLASSES

SEXES = ("female", "male", "yy_male", "yy_female")  # in the order of the values between "~"
MEAN_LENGTH = "Body Size Mean (mm)"
SD_OF_LENGTH = "Body Size Std (mm)"
LONGEST = 1e6

Table = list[Row]  # a row for each class


class Model:
    """Patches, periods and classes are given by position. A period starts in a year of cdclimgentime."""

    def __init__(self, path: Path, row: int | None, batch: int | None) -> None:
        self.notes = Notes()
        self.files = Files(path, self.notes)
        self.version = version_of(self.files, path)
        self.settings = self._read_settings(path, row, batch)
        self.starts = self._read_starts()
        self.periods = range(len(self.starts))
        self._refuse_switches()

        self.years = self.settings["runtime"].whole(1, 1e6)
        self.by_size = self.settings["sizecontrol"].is_yes()
        self.sexes = SEXES[: 2 if self.version == 1 else self.settings["sex_chromo"].whole(2, 4)]
        patch_file = self.files.find(self.settings["xyfilename"])
        self._patches = self.files.by_position(patch_file, columns.PATCH[self.version], "PatchVars")
        self.patches = range(len(self._patches))
        self.nodes = [str(patch + 1) for patch in self.patches]
        self._require_one_species_in_order()
        self._tables: dict[Path, Table] = {}
        self.classes = len(self.table(0))

    def _read_settings(self, path: Path, row: int | None, batch: int | None) -> Row:
        optional = (*columns.SWITCHES, *columns.IDLE)
        needed = columns.POPULATION[self.version]
        if self.version == 1:
            if batch is not None:
                raise InputError(f"{path.name} is of version 1, where `row` alone picks a run.")
            return self._chosen(self.files.by_heading(path, needed, optional), "row", row)
        run = self._chosen(self.files.by_heading(path, columns.RUN, columns.IDLE), "row", row)
        run["implementcomp"].word(("Back", "Out", "Both", "N"))
        link = run["Popvars"]
        if ";" in link.text:
            link.refuse("several species", "Name one PopVars file")
        batches = self.files.by_heading(self.files.find(link), needed, optional)
        return self._chosen(batches, "batch", batch) | run

    def _chosen(self, rows: list[Row], option: str, number: int | None) -> Row:
        first_cell = next(iter(rows[0].values()))
        count = plural(len(rows), "row")
        if number is None:
            number = 1
            if len(rows) > 1:
                text = f"this is the first of {count}. To import another, give --{option} N."
                self.notes.add(first_cell, text)
        if number > len(rows):
            raise InputError(
                f"{option} is {number}, and {first_cell.file} has {count}. "
                f"Give from 1 to {len(rows)}."
            )
        return rows[number - 1]

    def _read_starts(self) -> list[int]:
        cell = self.settings["cdclimgentime"]
        starts = [part.whole(0, 1e6) for part in cell.split("|")]
        if starts[0] != 0 or any(earlier >= later for earlier, later in pairwise(starts)):
            cell.fail("the years must start at 0 and rise. Give them so, as in 0|5|10")
        return starts

    def _refuse_switches(self) -> None:
        for name, (allowed, feature) in columns.SWITCHES.items():
            if name not in self.settings:
                continue
            for period in self.periods:
                cell = self.setting(name, period)
                if cell.text not in allowed:
                    cell.refuse(feature, f"To import the rest, give {allowed[0]}")

    def _require_one_species_in_order(self) -> None:
        for patch, row in enumerate(self._patches):
            if row["PatchID"].whole() != patch + 1:
                row["PatchID"].fail(f"the patches must be numbered in order. Give {patch + 1}")
            for name in ("N0", "Genes Initialize", "Class Vars"):
                if ";" in row[name].text:
                    row[name].refuse("several species or sources in a patch", "Give one value")

    # Values

    def setting(self, name: str, period: int = 0, group: str | None = None) -> Cell:
        return self.of_sex(self._in_period(self.settings[name], period), group)

    def patch(self, patch: int, name: str, period: int | None = None) -> Cell:
        """Without a period, return the whole cell."""
        cell = self._patches[patch][name]
        if period is None:
            return cell
        return self._in_period(cell, period)

    def _in_period(self, cell: Cell, period: int) -> Cell:
        return cell.part("|", period, len(self.starts), "one for each year of cdclimgentime")

    def of_sex(self, cell: Cell, group: str | None) -> Cell:
        if group is None:
            return cell
        return cell.part("~", SEXES.index(group), len(self.sexes), "one for each of sex_chromo")

    def everywhere(self) -> Iterator[tuple[int, int]]:
        """Yield each patch with each period."""
        return product(self.patches, self.periods)

    def percent(self, cell: Cell) -> float:
        """Return a proportion, which version 1 gives as a percentage."""
        if self.version == 1:
            return cell.number(0, 100) / 100
        return cell.number(0, 1)

    # Patches

    def capacity(self, patch: int, period: int) -> int:
        return self.patch(patch, "K", period).whole()

    def is_natal(self, patch: int) -> bool:
        return self.patch(patch, "Natal Grounds").whole(0, 1) == 1

    def grounds(self, column: str, period: int) -> list[int]:
        """Return the patches of one kind that fish can enter."""
        return [
            patch
            for patch in self.patches
            if self.patch(patch, column).whole(0, 1) and self.capacity(patch, period)
        ]

    # Class tables

    def table(self, patch: int, period: int = 0) -> Table:
        """The first period's gives the rates. A later one's only describes the fish that are stocked."""
        link = self.patch(patch, "Class Vars", period)
        path = self.files.find(link)
        if path not in self._tables:
            table = self.files.by_position(path, columns.CLASS[self.version], "ClassVars")
            for age, row in enumerate(table):
                if row["Age class"].whole() != age:
                    row["Age class"].fail(f"the classes must count from 0. Give {age}")
            if len(table) >= MOST_CLASSES:
                link.fail(f"{path.name} has {len(table)} classes. Give under {MOST_CLASSES}")
            classes = len(next(iter(self._tables.values()), table))
            if len(table) != classes:
                link.fail(f"{path.name} has {len(table)} classes. Give {classes}, as the first has")
            self._tables[path] = table
        return self._tables[path]

    def column(self, patch: int, name: str, group: str | None = None) -> list[Cell]:
        """Return a rate's cell for each class."""
        return [self.of_sex(row[name], group) for row in self.table(patch)]

    def class_lengths(self, patch: int) -> list[float]:
        """Return the lengths by which fish are put in size classes. Version 1 reads the first patch's."""
        cells = self.column(patch if self.version == 3 else 0, MEAN_LENGTH)
        lengths = [cell.number(0, LONGEST) for cell in cells]
        for (shorter, longer), cell in zip(pairwise(lengths), cells[1:], strict=True):
            if longer <= shorter:
                cell.fail("size classes must rise in length. Give more than the row above has")
        return lengths

    def require_alike(
        self, rate: Callable[[int], object], names: tuple[str, ...], why: str
    ) -> None:
        """Refuse patches for which a rate differs. It is read from these columns of their tables."""
        first = self.table(0)
        for patch in self.patches:
            table = self.table(patch)
            if table is first or rate(patch) == rate(0):
                continue
            for name, (own, other) in product(names, zip(table, first, strict=True)):
                if own[name].text != other[name].text:
                    own[name].fail(
                        f"this differs from {other[name].file}, and {why}. Give every patch the "
                        "same values"
                    )

    @cached_property
    def population_model(self) -> str:
        cell = self.settings["popmodel"]
        known = ["N", "packing"]
        if self.version == 3:
            known += ["anadromy", "logistic_out", "logistic_back"]
        if cell.text not in known:
            cell.refuse("a model of density", f"Give one of {', '.join(known)}")
        return cell.text
