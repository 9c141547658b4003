"""The engine's logs as rows of the tables of individuals.

A sighting is a fish at a census, at the end of a season or in a capture. An exit is logged once for
each fish, when it leaves the population or at the last census.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ibmcarp.engine.chunk import Logs
from ibmcarp.engine.core.fish import GROUPS_PER_NODE, INFECTED, MATURE, Fate, Origin
from ibmcarp.engine.core.records import NONE, Column, Integers
from ibmcarp.engine.observers.histories import SIGHTINGS, Seen
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid
from ipmref.resolved import resolve, selects
from ipmref.scenario import GENOTYPE_OF, GROUPS, SEX_OF, Group

NULLABLE = ("first_year", "last_year", "mother_id", "father_id")

Columns: TypeAlias = dict[str, Column | pa.Array]


def occasions(scenario: Scenario) -> NDArray[np.bool_]:
    """Say in which [year, season] any fish can be captured."""
    resolved = resolve(scenario)
    is_occasion = np.zeros((scenario.years, len(scenario.season)), np.bool_)
    for year in range(scenario.years):
        for capture in resolved.in_year(year).tables.capture:
            if not capture.acts_in(year):
                continue
            for position, season in enumerate(scenario.season):
                if selects(capture.season, season.name):
                    is_occasion[year, position] = True
    return is_occasion


def occasions_table(scenario: Scenario) -> pd.DataFrame:
    seasons = [season.name for season in scenario.season]
    every_season = pd.DataFrame(grid(year=range(scenario.years), season=seasons))
    table = every_season[occasions(scenario).ravel()]
    table.insert(0, "occasion", np.arange(1, len(table) + 1, dtype=np.int32))
    return table.reset_index(drop=True)


class Rows:
    """Makes the rows of each table from one chunk's logs, which must come in their order."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._seasons = [season.name for season in scenario.season]
        self._waiting = [np.zeros(0, SIGHTINGS.element)]  # captures that are in no history yet

    def of(self, table: str, logs: Logs) -> pa.Table:
        match table:
            case "histories":
                columns = self._sightings(logs, Seen.census)
            case "season_histories":
                columns = self._sightings(logs, Seen.season)
            case "captures":
                columns = self._sightings(logs, Seen.capture)
            case "capture_histories":
                columns = self._capture_histories(logs)
            case "pedigree":
                columns = self._pedigree(logs)
            case "genotypes":
                columns = self._genotypes(logs)
            case _:
                raise ValueError(f"{table} is not a table of individuals.")
        return _arrow_table(columns)

    def _dated(self, years: Column) -> Column:
        start = self._scenario.calendar_start
        return years + start if start else years

    def _sightings(self, logs: Logs, seen: Seen) -> Columns:
        sightings = _of_kind(logs.sightings, seen)
        columns: Columns = {
            "replicate": sightings["replicate"],
            "fish_id": sightings["fish_id"],
            "year": self._dated(sightings["year"]),
        }
        if seen != Seen.census:
            columns["season"] = _categories(sightings["season"], self._seasons)
        columns.update(self._node_sex_and_genotype(sightings["shoal"]))
        columns["length"] = sightings["length"]
        columns["age"] = sightings["age"]
        if self._matures:
            columns["mature"] = (sightings["traits"] & MATURE) > 0
        return columns

    def _pedigree(self, logs: Logs) -> Columns:
        exits = logs.exits
        at_no_census = exits["last_year"] < exits["first_year"]
        return {
            "replicate": exits["replicate"],
            "fish_id": exits["fish_id"],
            **_sex_and_genotype(exits["shoal"] % GROUPS_PER_NODE),
            "origin": _categories(exits["origin"], list(Origin.__members__)),
            "natal_node": _categories(exits["natal_node"], self._scenario.nodes),
            "first_year": _nullable(self._dated(exits["first_year"]), at_no_census),
            "mother_id": _nullable(exits["mother_id"], exits["mother_id"] == NONE),
            "father_id": _nullable(exits["father_id"], exits["father_id"] == NONE),
            "last_year": _nullable(self._dated(exits["last_year"]), at_no_census),
            "fate": _categories(exits["fate"], list(Fate.__members__)),
        }

    def _genotypes(self, logs: Logs) -> Columns:
        """A fish's genes begin with a byte for each locus, the same again, and its haplotype."""
        genetics = self._scenario.genetics
        assert genetics
        loci = genetics.named_loci
        exits = logs.exits
        gene_bytes = logs.genes.view(np.uint8)
        gene_reals = logs.genes.view(np.float32)
        columns: Columns = {
            "replicate": exits["replicate"],
            "fish_id": exits["fish_id"],
            "year": self._dated(exits["last_year"]),
            "fate": _categories(exits["fate"], list(Fate.__members__)),
            **self._node_sex_and_genotype(exits["shoal"]),
            "hybrid_index": gene_reals[:, genetics.layout.hybrid],
            "infected": (exits["traits"] & INFECTED) > 0,
        }
        if genetics.haplotypes:
            haplotype = gene_bytes[:, 2 * len(loci)]
            columns["haplotype"] = haplotype + np.int16(1)  # The tables number them from 1.
        for position, locus in enumerate(loci):
            labels = np.array(locus.alleles, np.int16)
            first_copy = gene_bytes[:, position]
            second_copy = gene_bytes[:, len(loci) + position]
            columns[f"{locus.name}.1"] = labels[first_copy]
            columns[f"{locus.name}.2"] = labels[second_copy]
        return columns

    def _capture_histories(self, logs: Logs) -> Columns:
        """Each fish that was caught has a row. Its `ch` has a 1 or a 0 for each occasion."""
        captures = self._captures_of_ended_replicates(logs)
        identities = np.column_stack([captures["replicate"], captures["fish_id"]])
        _, first_capture, fish_caught = np.unique(
            identities, axis=0, return_index=True, return_inverse=True
        )

        width = max(self._occasion_numbers.max(), 1)
        occasion = self._occasion_numbers[captures["year"], captures["season"]]
        digits = np.full((len(first_capture), width), b"0")  # [fish, occasion]
        digits[fish_caught.ravel(), occasion - 1] = b"1"
        histories = digits.view(f"S{width}").ravel()  # Each fish's digits are one string.

        group = captures["shoal"][first_capture] % GROUPS_PER_NODE
        return {
            "replicate": captures["replicate"][first_capture],
            "fish_id": captures["fish_id"][first_capture],
            **_sex_and_genotype(group),
            "ch": pa.array(histories, pa.binary()).cast(pa.string()),
        }

    def _captures_of_ended_replicates(self, logs: Logs) -> Column:
        """A replicate's captures wait until the next has begun, or the logs are empty."""
        new = _of_kind(logs.sightings, Seen.capture).copy()
        self._waiting.append(new)
        all_ended = all(len(log) == 0 for log in logs)
        next_has_begun = len(new) > 0 and new["replicate"][-1] != self._first_waiting_replicate()
        if not (all_ended or next_has_begun):
            return new[:0]

        captures = np.concatenate(self._waiting)
        if all_ended:
            ready = len(captures)
        else:
            replicates = captures["replicate"]
            ready = int(np.searchsorted(replicates, replicates[-1]))
        self._waiting = [captures[ready:]]
        return captures[:ready]

    def _first_waiting_replicate(self) -> int:
        earliest = next(captures for captures in self._waiting if len(captures))
        return earliest["replicate"][0]

    @cached_property
    def _occasion_numbers(self) -> Integers:
        """Number the occasions from 1, as [year, season]."""
        is_occasion = occasions(self._scenario)
        return is_occasion.cumsum().reshape(is_occasion.shape)

    @cached_property
    def _matures(self) -> bool:
        return resolve(self._scenario).matures

    def _node_sex_and_genotype(self, shoal: Column) -> Columns:
        """A shoal is one group in one node."""
        shoal = np.ascontiguousarray(shoal)
        node = shoal // GROUPS_PER_NODE
        group = shoal - node * GROUPS_PER_NODE
        return {"node": _categories(node, self._scenario.nodes), **_sex_and_genotype(group)}


def _of_kind(sightings: Column, seen: Seen) -> Column:
    is_wanted = sightings["seen"] == seen
    if is_wanted.all():
        return sightings  # not copied
    return sightings[is_wanted]


def _arrow_table(columns: Columns) -> pa.Table:
    contiguous: Columns = {}
    for name, column in columns.items():
        if isinstance(column, np.ndarray):
            column = np.ascontiguousarray(column)
        contiguous[name] = column
    return pa.table(contiguous)


def _nullable(values: Column, is_null: NDArray[np.bool_]) -> pa.Array:
    return pa.array(np.ascontiguousarray(values), mask=is_null)


def _categories(codes: Column, names: Sequence[str]) -> pa.Array:
    """Return the column names[codes], in which each name is stored once."""
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(names), safe=False)


def _sex_and_genotype(group: Column) -> Columns:
    return {"sex": _by_group(group, SEX_OF), "genotype": _by_group(group, GENOTYPE_OF)}


def _by_group(group: Column, name_of: Mapping[Group, str]) -> pa.Array:
    """Return what `name_of` calls each fish's group, which is given as its position in GROUPS."""
    names = list(dict.fromkeys(name_of.values()))
    code_of_group = np.array([names.index(name_of[name]) for name in GROUPS], np.int32)
    return _categories(code_of_group.take(group), names)
