"""The engine's logs as rows of the tables of individuals."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ibmcarp.engine.chunk import Logs
from ibmcarp.engine.core.fish import GROUPS_PER_NODE, INFECTED, MATURE, Fate, Origin
from ibmcarp.engine.core.records import NONE, Column
from ibmcarp.engine.observers.histories import SIGHTINGS, Seen
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid
from ipmref.resolved import resolve, selects
from ipmref.scenario import GENOTYPE_OF, GROUPS, SEX_OF

NULLABLE = ("first_year", "last_year", "mother_id", "father_id")


def occasions(scenario: Scenario) -> Column:
    """Say in which [year, season] any fish can be captured."""
    resolved = resolve(scenario)
    return np.array(
        [
            [
                any(
                    c.acts_in(year) and selects(c.season, season.name)
                    for c in resolved.in_year(year).tables.capture
                )
                for season in scenario.season
            ]
            for year in range(scenario.years)
        ]
    )


def occasions_table(scenario: Scenario) -> pd.DataFrame:
    seasons = [season.name for season in scenario.season]
    table = pd.DataFrame(grid(year=range(scenario.years), season=seasons))[
        occasions(scenario).ravel()
    ]
    table.insert(0, "occasion", np.arange(1, len(table) + 1, dtype=np.int32))
    return table.reset_index(drop=True)


class Rows:
    """Each public method returns its table's rows, from the next logs of one chunk."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._caught = [np.zeros(0, SIGHTINGS.element)]

    def histories(self, logs: Logs) -> pa.Table:
        return self._sightings(logs, Seen.census)

    def season_histories(self, logs: Logs) -> pa.Table:
        return self._sightings(logs, Seen.season)

    def captures(self, logs: Logs) -> pa.Table:
        return self._sightings(logs, Seen.capture)

    def capture_histories(self, logs: Logs) -> pa.Table:
        """A replicate's rows wait until the next has begun, or the logs are empty."""
        self._caught.append(new := _of_kind(logs.sightings, Seen.capture).copy())
        rows = new[:0]
        ended = not any(map(len, logs))
        if ended or (len(new) and new["replicate"][-1] != self._first_waiting):
            rows = np.concatenate(self._caught)
            whole = (
                len(rows) if ended else np.searchsorted(rows["replicate"], rows["replicate"][-1])
            )
            rows, self._caught = rows[:whole], [rows[whole:]]
        _, first, fish = np.unique(
            np.c_[rows["replicate"], rows["fish_id"]],
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        marks = np.full((len(first), max(self._occasion.max(), 1)), b"0")
        marks[fish.ravel(), self._occasion[rows["year"], rows["season"]] - 1] = b"1"
        text = pa.array(marks.view(f"S{marks.shape[1]}").ravel(), pa.binary()).cast(pa.string())
        ids = {name: rows[name][first] for name in ("replicate", "fish_id")}
        return _table(ids | _kind(rows["shoal"][first] % GROUPS_PER_NODE) | {"ch": text})

    def pedigree(self, logs: Logs) -> pa.Table:
        rows = logs.exits
        unseen = rows["last_year"] < rows["first_year"]
        return _table(
            {
                "replicate": rows["replicate"],
                "fish_id": rows["fish_id"],
                **_kind(rows["shoal"] % GROUPS_PER_NODE),
                "origin": _names(rows["origin"], list(Origin.__members__)),
                "natal_node": _names(rows["natal_node"], self._scenario.nodes),
                "first_year": _nullable(rows["first_year"], unseen),
                "mother_id": _nullable(rows["mother_id"], rows["mother_id"] == NONE),
                "father_id": _nullable(rows["father_id"], rows["father_id"] == NONE),
                "last_year": _nullable(rows["last_year"], unseen),
                "fate": _names(rows["fate"], list(Fate.__members__)),
            }
        )

    def genotypes(self, logs: Logs) -> pa.Table:
        rows = logs.exits
        genetics = self._scenario.genetics
        assert genetics
        genes = logs.genes.view(np.uint8)
        loci = genetics.named_loci
        columns = {name: rows[name] for name in ("replicate", "fish_id")}
        columns |= {
            "year": rows["last_year"],
            "fate": _names(rows["fate"], list(Fate.__members__)),
        } | self._place(rows)
        columns |= {
            "hybrid_index": logs.genes.view(np.float32)[:, genetics.layout.hybrid],
            "infected": rows["traits"] & INFECTED > 0,
        }
        if genetics.haplotypes:
            columns["haplotype"] = genes[:, 2 * len(loci)] + np.int16(1)
        for k, locus in enumerate(loci):
            labels = np.array(locus.alleles, np.int16)
            columns |= {
                f"{locus.name}.{copy + 1}": labels[genes[:, copy * len(loci) + k]]
                for copy in (0, 1)
            }
        return _table(columns)

    @property
    def _first_waiting(self) -> int:
        return next(rows["replicate"][0] for rows in self._caught if len(rows))

    @cached_property
    def _occasion(self) -> Column:
        """Number the occasions from 1, as [year, season]."""
        sampled = occasions(self._scenario)
        return sampled.cumsum().reshape(sampled.shape)

    @cached_property
    def _matures(self) -> bool:
        return resolve(self._scenario).matures

    def _place(self, rows: Column) -> dict[str, Any]:
        shoal = np.ascontiguousarray(rows["shoal"])
        node = shoal // GROUPS_PER_NODE
        return {"node": _names(node, self._scenario.nodes)} | _kind(shoal - node * GROUPS_PER_NODE)

    def _sightings(self, logs: Logs, seen: int) -> pa.Table:
        rows = _of_kind(logs.sightings, seen)
        columns = {name: rows[name] for name in ("replicate", "fish_id", "year")}
        if seen != Seen.census:
            columns["season"] = _names(
                rows["season"], [season.name for season in self._scenario.season]
            )
        columns |= self._place(rows) | {"length": rows["length"], "age": rows["age"]}
        return _table(columns | ({"mature": rows["traits"] & MATURE > 0} if self._matures else {}))


def _of_kind(sightings: Column, seen: int) -> Column:
    wanted = sightings["seen"] == seen
    return sightings if wanted.all() else sightings[wanted]


def _table(columns: dict[str, Any]) -> pa.Table:
    return pa.table(
        {k: np.ascontiguousarray(v) if isinstance(v, np.ndarray) else v for k, v in columns.items()}
    )


def _nullable(values: Column, null: Column) -> pa.Array:
    return pa.array(np.ascontiguousarray(values), mask=null)


def _names(codes: Column, names: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(names), safe=False)


def _kind(group: Column) -> dict[str, Any]:
    """Return the sex and genotype columns."""
    columns = {}
    for column, name_of in (("sex", SEX_OF), ("genotype", GENOTYPE_OF)):
        names = list(dict.fromkeys(name_of.values()))
        codes = np.array([names.index(name_of[name]) for name in GROUPS], np.int32)
        columns[column] = _names(codes.take(group), names)
    return columns
