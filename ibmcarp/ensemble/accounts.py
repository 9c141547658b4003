"""The tables `accounts`, `ages` and `sizes`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ibmcarp.engine.core.fish import OLDEST
from ibmcarp.engine.core.records import Column, Doubles
from ibmcarp.engine.observers.accounts import ACCOUNTS, ENTRIES
from ibmcarp.engine.observers.classes import AGES, SIZE_ENDS, SIZES, class_ends
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, sparse_grid
from ipmref.resolved import resolve
from ipmref.scenario import FROM_LENGTH, stocked_at_start

_DEFAULT_SIZE_CLASSES = 10

# The memory that one value takes, with the table that is made of it and its copy for Parquet.
_BYTES_PER_ENTRY = 16
_BYTES_PER_AGE = 30
_BYTES_PER_SIZE = 60


class Accounts:
    """Make this before the ensemble runs, and ask for its tables after.

    `edges` are the lengths between the size classes. Without them, the classes have equal widths.
    """

    def __init__(self, ensemble: Ensemble, edges: Sequence[float] | None) -> None:
        scenario = ensemble.scenario
        self._scenario = scenario
        self._groups = resolve(scenario).groups
        self._replicates = ensemble.replicates
        self._edges = _all_edges(scenario, edges)

        _, censuses, cells = ensemble.tallies.shape
        by_entry = (scenario.years, len(scenario.season), cells, len(ENTRIES))
        by_age = (censuses, cells, _oldest_age(scenario) + 1)
        by_size = (censuses, cells, len(self._edges) - 1)
        self._entries = ensemble.add_output(ACCOUNTS, by_entry, _BYTES_PER_ENTRY)
        self._ages = ensemble.add_output(AGES, by_age, _BYTES_PER_AGE)
        self._sizes = ensemble.add_output(SIZES, by_size, _BYTES_PER_SIZE)
        ensemble.inputs[SIZE_ENDS] = class_ends(self._edges)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "accounts": self._accounts_table(),
            "ages": self._counts_by("age", self._ages),
            "sizes": self._sizes_table(),
        }

    def _accounts_table(self) -> pd.DataFrame:
        scenario = self._scenario
        columns = grid(
            replicate=self._replicates,
            year=range(scenario.years),
            season=[season.name for season in scenario.season],
            node=scenario.nodes,
            group=self._groups,
        )
        counts = self._entries.reshape(-1, len(ENTRIES)).astype(np.int64)  # [row, entry]
        for position, entry in enumerate(ENTRIES):
            columns[entry] = counts[:, position]
        return pd.DataFrame(columns)

    def _sizes_table(self) -> pd.DataFrame:
        """A size class is given by its two edges, in place of its number."""
        table = self._counts_by("size", self._sizes)
        position = list(table.columns).index("size")
        size_class = table.pop("size").to_numpy()
        table.insert(position, "shortest", self._edges[size_class])
        table.insert(position + 1, "longest", self._edges[size_class + 1])
        return table

    def _counts_by(self, name: str, counts: Column) -> pd.DataFrame:
        """Return a row for each of counts[replicate, census, cell, class] that is not 0."""
        axes = {
            "replicate": self._replicates,
            "year": range(self._scenario.years + 1),
            "node": self._scenario.nodes,
            "group": self._groups,
            name: range(counts.shape[-1]),
        }
        return sparse_grid(counts.astype(np.int64), "count", axes)


def _all_edges(scenario: Scenario, inner_edges: Sequence[float] | None) -> Doubles:
    """Return the edges of the size classes, from the least length to the greatest."""
    length = scenario.length
    if inner_edges is None:
        return np.linspace(length.min, length.max, _DEFAULT_SIZE_CLASSES + 1)
    return np.unique([length.min, *inner_edges, length.max])


def _oldest_age(scenario: Scenario) -> int:
    """Return the plus age, or else an age that no fish can pass by the last census."""
    resolved = resolve(scenario)
    if resolved.plus_age is not None:
        return resolved.plus_age
    oldest_stocked = 0
    for stocking in (*stocked_at_start(scenario).values(), *resolved.in_effect("release")):
        if isinstance(stocking.age, tuple):  # a share for each age
            oldest_stocked = max(oldest_stocked, len(stocking.age))
        elif stocking.age != FROM_LENGTH:
            oldest_stocked = max(oldest_stocked, stocking.age)
    return min(oldest_stocked + scenario.years, OLDEST)
