"""A table of measured fish, as entries of [[initial]] or [[release]]."""

from collections import defaultdict
from collections.abc import Sequence

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import MOST_EXACT
from ibmcarp.formats.doubts import mind_table_of_fish
from ibmcarp.formats.fish_columns import ages_of_rows, groups_of_rows, nodes_of_rows
from ibmcarp.formats.fish_rows import caution_if_pooled, has_counts
from ibmcarp.formats.lengths import Bins, length_bins, with_closed_ends
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.roles import COUNT
from ibmcarp.formats.table import Table
from ibmcarp.formats.unknowns import AgeLengthKey, Lot, aged_by_growth, fish_in, with_sexes
from ibmcarp.words import number, percent
from ipmref.scenario import FROM_LENGTH, SEX_OF, Kind, Length, Life, whole_fish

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
        # Without a count, the table gives whole numbers of fish. With one, it gives their shares.
        self._is_whole = "count" not in entry

        bins = self._bins(entry)
        if self._is_whole and has_counts(table):
            table.wholes(COUNT)  # It refuses part of a fish.
        caution_if_pooled(table)
        row_nodes = nodes_of_rows(table, entry, nodes)
        row_groups = groups_of_rows(table, entry)
        row_ages = ages_of_rows(table, entry)
        mind_table_of_fish(table, bins, is_whole=self._is_whole, is_release=is_release)

        not_given = [None] * len(table)
        rows = zip(
            bins.low.tolist(),
            bins.high.tolist(),
            bins.counts.tolist(),
            row_nodes or not_given,
            row_groups or not_given,
            row_ages or not_given,
            strict=True,
        )
        self._lots = [lot for lot in map(Lot._make, rows) if lot.fish]
        self._note_total()

        # A release whose table has no sexes needs a group in its entry.
        if "group" not in entry and (row_groups is not None or not is_release):
            self._fill_in_sexes()
        if row_ages is not None:
            self._fill_in_ages()

    def entries(self, entry: Entry) -> list[Entry]:
        """Return an entry for each node, group and age, with `entry`'s keys and its total."""
        lots_of = defaultdict(list)
        for lot in self._lots:
            lots_of[Kind(lot.node, lot.group, lot.age)].append(lot)
        kinds = sorted(lots_of, key=_place_in_order)
        weights = [fish_in(lots_of[kind]) for kind in kinds]
        counts = _counts(entry, kinds, weights)

        has_bins = any(lot.low != lot.high for lot in self._lots)
        entries = []
        for kind, count in zip(kinds, counts, strict=True):
            made = dict(entry)
            for key, value in kind._asdict().items():
                if value is not None:
                    made[key] = value
            made["count"] = count
            made["length"] = _sample(lots_of[kind], has_bins=has_bins)
            entries.append(made)
        return entries

    def _bins(self, entry: Entry) -> Bins:
        """Read the lengths, and take the keys that are about them from `entry`."""
        if "length" in entry:
            raise InputError("the lengths come from the file. Leave out length.")
        width = _number(entry, "bin_width")
        entry.pop("bin_width", None)
        unit = entry.pop("unit", None)
        bins = length_bins(self._table, self._scale, unit, width)
        return with_closed_ends(self._table, bins, self._scale)

    def _note_total(self) -> None:
        remark = f"It has {number(fish_in(self._lots))} fish"
        if not self._is_whole:
            remark += ", which are scaled to the count"
        self._table.ledger.remarks.append(f"{remark}.")

    def _fill_in_sexes(self) -> None:
        unsexed = fish_in(lot for lot in self._lots if not lot.group)
        if not unsexed or self._table.choices.strict:
            return
        fraction = self._female_fraction()
        one_sex = self._chance_of_one_sex(unsexed, fraction)
        known_females = self._females()
        self._lots = with_sexes(self._lots, fraction, whole=self._is_whole)
        if self._is_whole:
            females = self._females() - known_females
            outcome = f"became {number(females)} female and {number(unsexed - females)} male,"
        else:
            outcome = "are shared out"
        self._table.ledger.cautions.append(
            f"{number(unsexed)} fish of unknown sex {outcome} by life.female_fraction = "
            f"{fraction:g}. They are the same in every replicate."
        )
        if one_sex > _NOTABLE_CHANCE:
            self._table.ledger.cautions.append(
                f"there is a {percent(one_sex)} chance that its fish are really all of one sex, and "
                "the runs leave that risk out. Try the sexes both ways."
            )

    def _female_fraction(self) -> float:
        """Return life.female_fraction, or its default if the scenario has no valid one."""
        life = self._raw.get("life")
        if isinstance(life, dict):
            fraction = life.get("female_fraction")
            if isinstance(fraction, int | float) and 0 <= fraction <= 1:
                return fraction
        return Life.model_fields["female_fraction"].default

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
        return fish_in(lot for lot in self._lots if lot.group == "female")

    def _fill_in_ages(self) -> None:
        """Use the age-length key of the aged fish as far as it reaches, and then growth."""
        aged = [lot for lot in self._lots if lot.age is not None]
        unaged = [lot for lot in self._lots if lot.age is None]
        if not unaged:
            return
        if not aged:
            self._lots = self._aged_beyond_key(unaged, key=None)
            return
        key = AgeLengthKey(aged)
        covered = [lot for lot in unaged if key.covers(lot)]
        beyond = [lot for lot in unaged if not key.covers(lot)]
        aged += key.aged(covered, whole=self._is_whole)
        classes = f"classes of {key.width:g} {self._scale.unit}"
        self._caution_of_ages(
            covered, f"took ages from the age-length key of the aged fish, in {classes}."
        )
        self._lots = aged + self._aged_beyond_key(beyond, key)

    def _aged_beyond_key(self, lots: list[Lot], key: AgeLengthKey | None) -> list[Lot]:
        by_growth = aged_by_growth(lots, self._raw)
        if by_growth is not None:
            aged = by_growth
            outcome = "took the age whose mean length is nearest, on the growth curve of [life]."
        elif key is not None:
            aged = key.aged(lots, whole=self._is_whole)
            outcome = "are shorter or longer than all the aged fish, and took the nearest's age."
        else:
            aged = [lot._replace(age=FROM_LENGTH) for lot in lots]
            outcome = "are of age 0, unless their growth goes by age. To choose, give an age."
        self._caution_of_ages(lots, outcome)
        return aged

    def _caution_of_ages(self, lots: list[Lot], outcome: str) -> None:
        if lots:
            self._table.ledger.cautions.append(
                f"{number(fish_in(lots))} fish with no age {outcome}"
            )


def _counts(entry: Entry, kinds: list[Kind], weights: list[float]) -> Sequence[int | Entry]:
    """Return each kind's whole fish, or its share of a count that is a formula."""
    if isinstance(entry.get("count"), str):
        shares = [weight / sum(weights) for weight in weights]
        return [{"form": "formula", "text": entry["count"], "scale": share} for share in shares]
    total = _number(entry, "count", whole=True)
    if total is None:
        total = sum(weights)
    return whole_fish(kinds, weights, round(total))


def _number(entry: Entry, key: str, *, whole: bool = False) -> float | None:
    value = entry.get(key)
    if value is None:
        return None
    is_number = type(value) in (int, float) and 0 <= value <= MOST_EXACT
    if not is_number or (whole and value % 1 != 0):
        wanted = "whole number" if whole else "number"
        raise InputError(f"{key} is {value!r}. Give a {wanted}, 0 or more.")
    return float(value)


def _place_in_order(kind: Kind) -> tuple[int, str, str]:
    """Sort by age, group and node. Fish with no age in years come first."""
    age = kind.age if isinstance(kind.age, int) else -1
    return age, kind.group or "", str(kind.node)


def _sample(lots: list[Lot], *, has_bins: bool) -> Entry:
    """Return the lengths of some fish, as a scenario's form "sample"."""
    counts: dict[tuple[float, float], float] = defaultdict(float)
    for lot in lots:
        counts[lot.low, lot.high] += lot.fish
    bins = sorted(counts)
    sample = {
        "form": "sample",
        "lengths": [low for low, _ in bins],
        "counts": [counts[ends] for ends in bins],
    }
    if has_bins:
        sample["upper"] = [high for _, high in bins]
    return sample
