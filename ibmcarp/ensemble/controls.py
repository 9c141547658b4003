"""The tables `catch`, `effort` and `surveys`. A scenario has those that its controls call for."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibmcarp.engine.observers.catch import CATCH
from ibmcarp.engine.processes.effort import EFFORT
from ibmcarp.engine.processes.survey import SURVEYED
from ibmcarp.ensemble.memory import BYTES_PER_TALLY
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.store.tables import counts_table, grid, sparse_grid
from ipmref import Model
from ipmref.resolved import resolve
from ipmref.scenario import CONTROLS, Array, Formula

# The memory that one value takes, with the table that is made of it and its copy for Parquet.
_BYTES_PER_COUNT = 40


def has_catch(scenario: Model) -> bool:
    return any(epoch.tables.harvest for epoch in resolve(scenario).epochs)


def has_effort(scenario: Model) -> bool:
    """Say whether a control has a cost or an f, or does what only a run can tell."""
    for epoch in resolve(scenario).epochs:
        for table in CONTROLS:
            for entry in getattr(epoch.tables, table):
                keys = vars(entry)
                if any(keys.get(key) is not None for key in ("cost", "f", "quota", "when")):
                    return True
                if isinstance(keys.get("count"), Formula):
                    return True
    return False


def catch_table(
    scenario: Model,
    count: NDArray[np.number],
    biomass: Array,
    summed_length: Array,
    **first_axis: range,
) -> pd.DataFrame:
    if all(life.weight is None for life in resolve(scenario).lives()):
        biomass = np.full(biomass.shape, np.nan)
    return counts_table(scenario, count, biomass, summed_length, is_catch=True, **first_axis)


def effort_table(
    scenario: Model, released: NDArray[np.number], f: Array, cost: Array, **first_axis: range
) -> pd.DataFrame:
    columns = grid(**first_axis, year=range(scenario.years), node=scenario.nodes)
    return pd.DataFrame(
        columns | {"released": released.ravel(), "f": f.ravel(), "cost": cost.ravel()}
    )


class Controls:
    """Make this before the ensemble runs, and ask for its tables after."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        scenario = ensemble.scenario
        wanted = ensemble.program.wanted
        _, _, cells = ensemble.tallies.shape
        nodes = len(scenario.nodes)
        if wanted.catch:
            ensemble.add_output(CATCH, (scenario.years, cells), BYTES_PER_TALLY)
        if wanted.effort:
            ensemble.add_output(EFFORT, (scenario.years, nodes), BYTES_PER_TALLY)
        if wanted.surveys:
            shape = (scenario.years, len(scenario.season), len(scenario.survey), nodes)
            ensemble.add_output(SURVEYED, shape, _BYTES_PER_COUNT)

    def tables(self) -> dict[str, pd.DataFrame]:
        scenario = self._ensemble.scenario
        outputs = self._ensemble.outputs
        replicates = self._ensemble.replicates
        tables = {}
        if (catch := outputs.get(CATCH)) is not None:
            sums = (catch["count"], catch["biomass"], catch["length"])
            tables["catch"] = catch_table(scenario, *sums, replicate=replicates)

        if (effort := outputs.get(EFFORT)) is not None:
            sums = (effort["released"], effort["f"], effort["cost"])
            tables["effort"] = effort_table(scenario, *sums, replicate=replicates)
            if any(harvest.quota for harvest in resolve(scenario).in_effect("harvest")):
                tables["effort"]["quota_unmet"] = effort["quotas_unmet"].ravel() > 0

        if (surveyed := outputs.get(SURVEYED)) is not None:
            axes = {
                "replicate": replicates,
                "year": range(scenario.years),
                "season": [season.name for season in scenario.season],
                "survey": [survey.name for survey in scenario.survey],
                "node": scenario.nodes,
            }
            tables["surveys"] = sparse_grid(surveyed, "count", axes)
            tables["surveys"]["count"] -= 1
        return tables
