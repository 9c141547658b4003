"""The program's N0: the initial fish, and those that it adds in later years."""

import json
from collections import defaultdict
from collections.abc import Iterator
from statistics import mode
from typing import NamedTuple

import numpy as np

from ibmcarp.formats.cdmetapop import columns, rates
from ibmcarp.formats.cdmetapop.cells import Row
from ibmcarp.formats.cdmetapop.draft import Fish
from ibmcarp.formats.cdmetapop.maturity import Maturity, yearly_chance
from ibmcarp.formats.cdmetapop.model import LONGEST, MEAN_LENGTH, SD_OF_LENGTH, SEXES, Model, Table
from ibmcarp.formats.cdmetapop.writer import STOCKING, Writer
from ibmcarp.formats.opener import Entry
from ibmcarp.words import to_digits
from ipmref.scenario import Array

_ROUNDING = 1e-9


class Stocked(NamedTuple):
    """The fish of one group that are put into a patch, at the start of a period."""

    fish: Fish
    total: int  # of all the groups
    shares: tuple[float, ...]  # of that total, by class


def stocked(model: Model) -> list[Stocked]:
    found = []
    for patch, period in model.everywhere():
        if total := _count(model, patch, period):
            shares = _shares(model, model.table(patch, period))
            for group, own in zip(model.sexes, shares.T, strict=True):
                if own.any():
                    found.append(Stocked(Fish(patch, group, period), total, tuple(own.tolist())))
    if not any(one.fish.period == 0 for one in found):
        model.patch(0, "N0").fail("no patch starts with any fish. Give some on the natal grounds")
    return found


def _count(model: Model, patch: int, period: int) -> int:
    whole_cell = model.patch(patch, "N0")
    count = model.patch(patch, "N0", period).whole(0, 1e9)
    notes = model.notes
    if not count:
        return 0
    if period and "|" not in model.patch(0, "N0").text:
        if "|" in whole_cell.text:
            text = (
                'the later values are not stocked, as in the program: the first patch has no "|".'
            )
            notes.add(whole_cell, text)
        return 0
    if not model.is_natal(patch):
        notes.add(whole_cell, "no fish are put in off the natal grounds, as in the program.")
        return 0
    if period and "|" not in whole_cell.text:
        text = (
            'a value with no "|" is stocked again in each year of cdclimgentime, as in the program.'
        )
        notes.add(whole_cell, text)
    k = model.capacity(patch, 0)
    if period == 0 and k < count and (model.version == 1 or k == 0):
        notes.add(whole_cell, "a patch with this K starts with just K fish, as in the program.")
        return k
    return count


def _shares(model: Model, table: Table) -> Array:
    """Return the share of the fish, as [class, sex]."""
    by_class = np.array([row["Distribution"].number(0) for row in table])
    if not by_class.any():
        table[0]["Distribution"].fail("no class has any fish. Give some a share above 0")
    shares = np.zeros((len(table), len(model.sexes)))
    for position in np.flatnonzero(by_class):
        shares[position] = by_class[position] * np.array(_sex_ratio(model, table[position]))
    return np.asarray(shares / shares.sum())


def _sex_ratio(model: Model, row: Row) -> list[float]:
    cell = row["Percent Female" if model.version == 1 else "Sex Ratio"]
    if cell.text == "WrightFisher":
        cell.refuse("equal numbers of each sex", "Give the shares of the sexes")
    if model.version == 1:
        return [model.percent(cell), 1 - model.percent(cell)]
    shares = [part.number(0, 1) for part in cell.split("~")]
    if len(shares) != len(model.sexes) or abs(sum(shares) - 1) > _ROUNDING:
        cell.fail(f'give {len(model.sexes)} shares that sum to 1, between "~", as sex_chromo asks')
    return shares


def groups_of(stockings: list[Stocked]) -> list[str]:
    """Return the groups that are stocked, or can be born."""
    groups = {"female", "male", *(one.fish.group for one in stockings)}
    if "yy_female" in groups:
        groups.add("yy_male")
    return [group for group in SEXES if group in groups]


def write_stockings(writer: Writer, stockings: list[Stocked]) -> None:
    model = writer.model
    draft = writer.draft
    years_of: dict[tuple[str, int], list[int]] = defaultdict(list)
    later_totals = [one.total for one in stockings if one.fish.period]
    usual = mode(later_totals or [0])
    if later_totals:
        comment = "The commonest later N0, in fish for a patch. The others keep their ratio to it."
        draft.set("parameters.stocked", usual, comment)
    for one in stockings:
        for entry in _entries(writer, one, _total_text(one, usual)):
            years_of[json.dumps(entry), one.fish.patch].append(model.starts[one.fish.period])
    for patch, period in model.everywhere():
        _mind_unused_rates(model, patch, period)
    patches_of = defaultdict(list)
    for (written, patch), years in years_of.items():
        for span in _spans(years):
            patches_of[written, span].append(patch)

    for (written, (first, last)), patches in patches_of.items():
        entry = {"node": draft.names(patches)} | json.loads(written)
        if first == 0:
            draft.tables["initial"].append(entry)
        else:
            timing = {"season": STOCKING, "first_year": first, "last_year": last}
            draft.tables["release"].append(entry | timing)
            writer.use(STOCKING)
    draft.comments["initial", 0] = (
        "N0, times the share of each sex and class. Each fish draws those at random. `age` has the "
        "shares from age 0, and classes whose sizes differ in spread have entries of their own."
    )
    draft.comments["release", 0] = "The later values of N0. These fish can spawn in the same year."


def _total_text(one: Stocked, usual: int) -> str:
    if one.fish.period == 0:
        return str(one.total)
    if one.total == usual:
        return "stocked"
    return f"stocked * {rates.text(one.total / usual)}"


def _spans(years: list[int]) -> list[tuple[int, int]]:
    """Return the first and last of each run of years. Year 0 stands alone."""
    spans: list[tuple[int, int]] = []
    for year in years:
        if spans and year > 1 and spans[-1][1] == year - 1:
            spans[-1] = (spans[-1][0], year)
        else:
            spans.append((year, year))
    return spans


def _entries(writer: Writer, one: Stocked, total: str) -> Iterator[Entry]:
    model = writer.model
    table = model.table(one.fish.patch, one.fish.period)
    lengths = [row[MEAN_LENGTH].number(0, LONGEST) for row in table]
    sds = [row[SD_OF_LENGTH].number(0, LONGEST) for row in table]
    chance = Maturity(model, table, one.fish).chance()
    for sd in dict.fromkeys(sds):
        shares = [share if own == sd else 0 for share, own in zip(one.shares, sds, strict=True)]
        classes = np.flatnonzero(shares).tolist()
        if not classes:
            continue
        count: int | str = f"{total} * {rates.text(sum(shares))}"
        if rates.tidy(sum(shares)) == 1:
            count = total
        if total.isdecimal() and (fish := rates.tidy(one.total * sum(shares))).is_integer():
            count = int(fish)
        entry: Entry = {"group": one.fish.group, "count": count, "at_random": True}
        if len(classes) == 1:
            entry["age"] = classes[0] + 1
            entry["length"] = {"form": "normal", "mean": lengths[classes[0]], "sd": sd}
        else:
            stop = classes[-1] + 1
            entry["age"] = [0, *(to_digits(share, 6) for share in shares[:stop])]
            entry["length"] = {"form": "at_age", "values": [lengths[0], *lengths[:stop]], "sd": sd}
        if chance != yearly_chance(writer, one.fish):
            entry["maturation"] = rates.curve(chance)
        yield entry


def _mind_unused_rates(model: Model, patch: int, period: int) -> None:
    own = model.table(patch, period)
    first = model.table(patch)
    if own is first:
        return
    of_stocking = (
        *columns.CLASS[model.version][:5],
        "Maturation",
        "Male Maturation",
        "Female Maturation",
    )
    for row, first_row in zip(own, first, strict=True):
        if any(
            cell.text != first_row[name].text
            for name, cell in row.items()
            if name not in of_stocking
        ):
            model.notes.add(
                model.patch(patch, "Class Vars"),
                f"{row['Age class'].file} gives any stocked fish their ages, sizes, sexes and first "
                "maturity. Its mortality and other rates have no effect, as in the program: those "
                f"of {first_row['Age class'].file} apply.",
            )
            return
