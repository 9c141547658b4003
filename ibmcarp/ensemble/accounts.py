"""The tables `accounts`, `ages` and `sizes`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ibmcarp.engine.core.fish import OLDEST
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.observers.accounts import ACCOUNTS, ENTRIES
from ibmcarp.engine.observers.classes import AGES, SIZE_ENDS, SIZES, class_ends
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.store.tables import grid, sparse_grid
from ipmref.resolved import resolve
from ipmref.scenario import FROM_LENGTH

_CLASSES = 10


class Accounts:
    """Make this before the ensemble runs, and ask for its tables after."""

    def __init__(self, ensemble: Ensemble, edges: Sequence[float] | None) -> None:
        scenario = ensemble.scenario
        length = ensemble.scenario.length
        self._scenario = scenario
        self._resolved = resolve(scenario)
        self._edges = (
            np.linspace(length.min, length.max, _CLASSES + 1)
            if edges is None
            else np.unique([length.min, *edges, length.max])
        )
        stocked = (
            len(s.age) if isinstance(s.age, tuple) else s.age
            for s in (*scenario.initial, *self._resolved.in_effect("release"))
            if s.age != FROM_LENGTH
        )
        plus_age = self._resolved.plus_age
        (_, censuses, cells) = ensemble.tallies.shape
        oldest = (
            min(scenario.years + max(stocked, default=0), OLDEST) if plus_age is None else plus_age
        )
        self._entries = ensemble.add_output(
            ACCOUNTS, (scenario.years, len(scenario.season), cells, len(ENTRIES)), 16
        )
        self._ages = ensemble.add_output(AGES, (censuses, cells, oldest + 1), 30)
        self._sizes = ensemble.add_output(SIZES, (censuses, cells, len(self._edges) - 1), 60)
        ensemble.shared[SIZE_ENDS] = class_ends(self._edges)

    def tables(self) -> dict[str, pd.DataFrame]:
        scenario = self._scenario
        replicates = range(len(self._entries))
        seasons = [season.name for season in scenario.season]
        groups = self._resolved.groups
        rows = grid(
            replicate=replicates,
            year=range(scenario.years),
            season=seasons,
            node=scenario.nodes,
            group=groups,
        )
        entries = dict(
            zip(ENTRIES, self._entries.reshape(-1, len(ENTRIES)).T.astype(np.int64), strict=True)
        )

        def counted(counts: Column, name: str) -> pd.DataFrame:
            cells = {
                "replicate": replicates,
                "year": range(scenario.years + 1),
                "node": scenario.nodes,
                "group": groups,
            }
            return sparse_grid(
                counts.astype(np.int64), "count", cells | {name: range(counts.shape[-1])}
            )

        sizes = counted(self._sizes, "size")
        size = sizes.pop("size").to_numpy()
        sizes.insert(4, "shortest", self._edges[size])
        sizes.insert(5, "longest", self._edges[size + 1])
        return {
            "accounts": pd.DataFrame(rows | entries),
            "ages": counted(self._ages, "age"),
            "sizes": sizes,
        }
