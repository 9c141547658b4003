"""The `expected` table: the IPM, averaged over the replicates' own environments."""

import numpy as np
import pandas as pd

from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.errors import RunStopped
from ibmcarp.store.tables import counts_table, grid
from ipmref import Model
from ipmref.internal import System, batches, censuses, summarise
from ipmref.resolved import resolve
from ipmref.scenario import Array


def expected_table(scenario: Model, draws: Array, display: Display) -> pd.DataFrame:
    system = System(scenario)
    done = 0
    sums = np.zeros((3, scenario.years + 1, *system.shape[:2]))
    with display.bar("IPM") as update:
        for batch in batches(system, draws):
            try:
                sums += summarise(system, batch).sum(axis=1)
            except OverflowError as error:
                raise RunStopped(str(error)) from None
            done += len(batch)
            update(done / len(draws))
    count, biomass, length = sums / len(draws)
    return counts_table(scenario, count, biomass, length)


def lengths_table(ensemble: Ensemble, *, with_ipm: bool) -> pd.DataFrame:
    """Return the mean count in each size class over the first replicates, beside their IPM."""
    scenario = ensemble.scenario
    counts = ensemble.size_classes.mean(axis=0)
    edges = np.linspace(scenario.length.min, scenario.length.max, counts.shape[-1] + 1)
    expected = np.full(counts.shape, 0.0 if with_ipm else np.nan)
    if with_ipm:
        system = System(scenario)
        draws = ensemble.draws[: len(ensemble.size_classes)]
        classes = np.diff(system.below(edges))
        for batch in batches(system, draws):
            states = enumerate(censuses(system, batch))
            sums = [
                fish.sum(axis=2) @ classes for year, fish in states if year in ensemble.measured
            ]
            expected += np.reshape(sums, counts.shape) / len(draws)
    groups = resolve(scenario).groups
    columns = grid(
        year=range(len(counts)), node=scenario.nodes, group=groups, size=range(len(edges) - 1)
    )
    columns["year"], size_class = (
        np.array(ensemble.measured, np.int32)[columns["year"]],
        columns.pop("size"),
    )
    columns |= {"shortest": edges[size_class], "longest": edges[size_class + 1]}
    return pd.DataFrame(columns | {"count": counts.ravel(), "expected": expected.ravel()})
