"""A table of measured fish, as entries of [[initial]] or [[release]]."""

import re
from collections import defaultdict
from collections.abc import Container
from typing import Any, NoReturn

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import is_unrecorded
from ibmcarp.formats.doubts import (
    column_of_nodes,
    mind_table_of_fish,
)
from ibmcarp.formats.fish_rows import ages_as_written, caution_if_pooled, has_counts, in_years
from ibmcarp.formats.headings import NO_COLUMN, Role, folded
from ibmcarp.formats.lengths import length_bins, with_closed_ends
from ibmcarp.formats.roles import AGE, COUNT, SEX
from ibmcarp.formats.table import Table
from ibmcarp.formats.unknowns import AgeLengthKey, Lot, aged_by_growth, with_sexes
from ibmcarp.words import number, percent
from ipmref.scenario import (
    FROM_LENGTH,
    GENOTYPE_OF,
    GROUPS,
    SEX_OF,
    Kind,
    Length,
    Life,
    whole_fish,
)

Entry = dict[str, Any]

_UNSEXED = "unknown"
_SEXES = {"female": "female", "f": "female", "\u2640": "female"}
_SEXES |= {"male": "male", "m": "male", "\u2642": "male"}
_NOT_A_SEX = "u un unk unknown undetermined und indeterminate ind unsexed"
_NOT_A_SEX += " i im imm immature j juv juvenile yoy"
_OLDEST_MEDIAN = 100  # years
_NOTABLE_CHANCE = 0.01


class FishTable:
    """The fish of one table. They can be stocked several times, as `by_year` does."""

    def __init__(
        self, table: Table, entry: Entry, raw: Entry, nodes: list[str], *, is_release: bool
    ) -> None:
        """Take from `entry` the keys that are about the table. `raw` is the whole scenario."""
        self._table = table
        self._raw = raw
        self._scale = Length.model_validate(raw.get("length"))
        if "length" in entry:
            raise InputError("the lengths come from the file. Leave out length.")
        width = _number(entry, "bin_width")
        entry.pop("bin_width", None)
        bins = length_bins(table, self._scale, entry.pop("unit", None), width)
        bins = with_closed_ends(table, bins, self._scale)
        self._is_whole = "count" not in entry
        if self._is_whole and has_counts(table):
            table.wholes(COUNT)
        caution_if_pooled(table)

        columns = (
            self._nodes(entry, nodes),
            self._groups(entry),
            self._ages(entry),
        )
        mind_table_of_fish(table, bins, is_whole=self._is_whole, is_release=is_release)
        rows = zip(*(values.tolist() for values in bins), *columns, strict=True)
        self._lots = [lot for lot in map(Lot._make, rows) if lot.fish]
        total = sum(lot.fish for lot in self._lots)
        scaled = "" if self._is_whole else ", which are scaled to the count"
        table.ledger.remarks.append(f"It has {number(total)} fish{scaled}.")
        if "group" not in entry and (not is_release or self._has_sexes):
            self._fill_in_sexes()
        if self._has_ages:
            self._fill_in_ages()

    def entries(self, entry: Entry) -> list[Entry]:
        """Return an entry for each node, group and age, with `entry`'s keys and its total."""
        total = _number(entry, "count")
        kinds = defaultdict(list)
        for lot in self._lots:
            kinds[Kind(lot.node, lot.group, lot.age)].append(lot)
        ordered = sorted(kinds, key=_place_in_order)
        weights = [sum(lot.fish for lot in kinds[kind]) for kind in ordered]
        counts = whole_fish(ordered, weights, round(sum(weights) if total is None else total))
        entries = []
        has_bins = any(lot.low != lot.high for lot in self._lots)
        for kind, count in zip(ordered, counts, strict=True):
            own = {key: value for key, value in kind._asdict().items() if value is not None}
            entries.append(entry | own | {"count": count, "length": _sample(kinds[kind], has_bins)})
        return entries

    def _given_twice(self, column: Role | str, key: str) -> NoReturn:
        problem = f"{key} is given twice, here and in another column or the scenario. Keep one"
        role = column if isinstance(column, str) else column.name
        self._table.fail(
            None, column, f"{problem}, or give {self._table.choices.how_to_name(role, NO_COLUMN)}"
        )

    def _has(self, role: Role, key: str, given: Container[str]) -> bool:
        """A key that is already given overrules a column that only might play its role."""
        table = self._table
        if key not in given or not table.has(role):
            return table.has(role)
        headings = [folded(table.headings[at]) for at in table.matches(role)]
        if table.is_chosen(role) or role.name in headings:
            self._given_twice(role, key)
        return False

    def _nodes(self, entry: Entry, nodes: list[str]) -> list[str | None]:
        if not self._has(Role("node", "node"), "node", entry):
            if "node" not in entry and (heading := column_of_nodes(self._table, nodes)):
                how = self._table.choices.how_to_name("node", heading)
                self._table.fail(None, None, f"it has no column node. Give {how}")
            return [None] * len(self._table)
        return self._table.names("node", nodes)

    def _groups(self, entry: Entry) -> list[str | None]:
        table = self._table
        self._has_sexes = self._has(SEX, "group", entry)
        if self._has(Role("group", "group"), "group", entry):
            self._has_sexes = self._has(SEX, "group", {"group"})
            return table.names("group", GROUPS)
        if not self._has_sexes:
            return [None] * len(table)
        unsexed = [cell for cell in set(table.text(SEX)) if _is_unsexed(cell)]
        known = _SEXES if table.choices.strict else _SEXES | dict.fromkeys(unsexed, _UNSEXED)
        sexes = table.names(SEX, known)
        classes = set(table.peek("genotype")) if table.has("genotype") else set()
        if classes and classes <= set(GENOTYPE_OF.values()):
            return self._groups_of_genotypes(sexes)
        return [None if sex == _UNSEXED else sex for sex in sexes]

    def _groups_of_genotypes(self, sexes: list[str]) -> list[str | None]:
        """A run's histories give a fish's group as its sex and its genotype."""
        group_of = {(SEX_OF[group], GENOTYPE_OF[group]): group for group in GROUPS}
        found: list[str | None] = []
        for row, pair in enumerate(zip(sexes, self._table.text("genotype"), strict=True)):
            if pair not in group_of:
                self._table.fail(row, "genotype", f"no {pair[0]} fish is {pair[1]}. Correct it")
            found.append(group_of[pair])
        return found

    def _ages(self, entry: Entry) -> list[int | None]:
        table = self._table
        self._has_ages = self._has(AGE, "age", entry)
        if self._has_ages and not table.is_chosen(AGE) and folded(table.heading(AGE)) != "age":
            # A column such as age_class can hold words.
            self._has_ages = any(re.search("[0-9]", cell) for cell in set(table.peek(AGE)))
        if not self._has_ages:
            return [None] * len(table)
        years = in_years(table, AGE, ages_as_written(table, AGE), None)
        known = years[~np.isnan(years)]
        if len(known) and np.median(known) > _OLDEST_MEDIAN:
            table.fail(None, AGE, 'these cannot be years. Head the column "age (days)" if days')
        completed = np.floor(years + 1e-9)
        is_whole = np.isclose(years, completed)
        if table.choices.strict and not is_whole.all():
            problem = "the age is missing or not a whole number of years, and strict refuses that"
            table.fail(int(is_whole.argmin()), AGE, f"{problem}. Give one")
        if (~is_whole & ~np.isnan(years)).any():
            table.ledger.remarks.append("Ages are rounded down to completed years.")
        return [None if np.isnan(age) else int(age) for age in completed]

    def _fill_in_sexes(self) -> None:
        unsexed = sum(lot.fish for lot in self._lots if not lot.group)
        if not unsexed or self._table.choices.strict:
            return
        life = self._raw.get("life")
        fraction = life.get("female_fraction") if isinstance(life, dict) else None
        if not (isinstance(fraction, int | float) and 0 <= fraction <= 1):
            fraction = Life.model_fields["female_fraction"].default
        one_sex = self._chance_of_one_sex(unsexed, fraction)
        before = self._females()
        self._lots = with_sexes(self._lots, fraction, whole=self._is_whole)
        females = self._females() - before
        outcome = "are shared out"
        if self._is_whole:
            outcome = f"became {number(females)} female and {number(unsexed - females)} male,"
        self._table.ledger.cautions.append(
            f"{number(unsexed)} fish of unknown sex {outcome} by life.female_fraction = "
            f"{fraction:g}. They are the same in every replicate."
        )
        if one_sex > _NOTABLE_CHANCE:
            self._table.ledger.cautions.append(
                f"there is a {percent(one_sex)} chance that its fish are really all of one sex, and "
                "the runs leave that risk out. Try the sexes both ways."
            )

    def _chance_of_one_sex(self, unsexed: float, female_fraction: float) -> float:
        """Return the chance that drawing the unknown sexes would leave no female, or no male."""
        if not self._is_whole or female_fraction in (0, 1):
            return 0
        known = {SEX_OF[lot.group] for lot in self._lots if lot.group}
        chance = 0.0
        if "male" not in known:
            chance += female_fraction**unsexed
        if "female" not in known:
            chance += (1 - female_fraction) ** unsexed
        return chance

    def _females(self) -> float:
        return sum(lot.fish for lot in self._lots if lot.group == "female")

    def _fill_in_ages(self) -> None:
        aged = [lot for lot in self._lots if lot.age is not None]
        unaged = [lot for lot in self._lots if lot.age is None]
        if not unaged:
            return
        key = AgeLengthKey(aged) if aged else None
        by_key = [lot for lot in unaged if key and key.covers(lot)]
        beyond = [lot for lot in unaged if not (key and key.covers(lot))]
        by_growth = aged_by_growth(beyond, self._raw)

        def say(lots: list[Lot], what: str) -> None:
            if lots:
                count = number(sum(lot.fish for lot in lots))
                self._table.ledger.cautions.append(f"{count} fish with no age {what}")

        if key:
            aged += key.aged(by_key, whole=self._is_whole)
            classes = f"classes of {key.width:g} {self._scale.unit}"
            say(by_key, f"took ages from the age-length key of the aged fish, in {classes}.")
        if by_growth is not None:
            aged += by_growth
            say(beyond, "took the age whose mean length is nearest, on the growth curve of [life].")
        elif key:
            aged += key.aged(beyond, whole=self._is_whole)
            say(beyond, "are shorter or longer than all the aged fish, and took the nearest's age.")
        else:
            aged += [lot._replace(age=FROM_LENGTH) for lot in beyond]
            say(beyond, "are of age 0, unless their growth goes by age. To choose, give an age.")
        self._lots = aged


def _is_unsexed(cell: str) -> bool:
    return is_unrecorded(cell) or cell.casefold().rstrip(".") in _NOT_A_SEX.split()


def _number(entry: Entry, key: str) -> float | None:
    value = entry.get(key)
    if value is None:
        return None
    is_number = type(value) in (int, float) and 0 <= value <= 1e15
    if not is_number or (key == "count" and value % 1):
        wanted = "whole number" if key == "count" else "number"
        raise InputError(f"{key} is {value!r}. Give a {wanted}, 0 or more.")
    return float(value)


def _place_in_order(kind: Kind) -> tuple[int, str, str]:
    age = kind.age if isinstance(kind.age, int) else -1
    return age, kind.group or "", str(kind.node)


def _sample(lots: list[Lot], has_bins: bool) -> Entry:
    counts: dict[tuple[float, float], float] = defaultdict(float)
    for lot in lots:
        counts[lot.low, lot.high] += lot.fish
    bins = sorted(counts)
    sample = {
        "form": "sample",
        "lengths": [low for low, _ in bins],
        "counts": [counts[ends] for ends in bins],
    }
    return sample | {"upper": [high for _, high in bins]} if has_bins else sample
