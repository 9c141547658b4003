"""The `expected` table: the IPM, averaged over the replicates' own environments."""

import numpy as np
import pandas as pd

from ibmcarp.errors import RunStopped
from ibmcarp.runs.ensemble import Ensemble
from ibmcarp.runs.progress import Display
from ibmcarp.runs.tables import counts_table, grid
from ipmref import Model
from ipmref.model.base import Array
from ipmref.model.schedule import Schedule
from ipmref.projection import censuses, mean_recruitment, summarise
from ipmref.system import System

_VALUES_PER_BATCH = 200_000  # of the population, so that a batch stays in cache


def expected_table(scenario: Model, recruitment: Array | None, display: Display) -> pd.DataFrame:
    """With no draws, the environment is at its mean."""
    if recruitment is None or not scenario.environment.varies:
        recruitment = np.full((1, scenario.years), mean_recruitment(scenario))
    system = System(scenario)
    size = max(1, _VALUES_PER_BATCH // system.initial.size)
    sums = np.zeros((3, scenario.years + 1, *system.shape[:2]))
    with display.bar("IPM") as update:
        for start in range(0, len(recruitment), size):
            try:
                sums += summarise(system, recruitment[start : start + size]).sum(axis=1)
            except OverflowError as error:
                raise RunStopped(str(error)) from None
            update((start + size) / len(recruitment))
    count, biomass, length = sums / len(recruitment)
    return counts_table(scenario, count, biomass, length)


def lengths_table(ensemble: Ensemble, *, with_ipm: bool) -> pd.DataFrame:
    """Return the mean count in each size class over the first replicates, beside their IPM."""
    scenario, counts = ensemble.scenario, ensemble.size_classes.mean(axis=0)
    edges = np.linspace(scenario.length.min, scenario.length.max, counts.shape[-1] + 1)
    expected = np.full(counts.shape, np.nan)
    if with_ipm:
        system, draws = System(scenario), ensemble.recruitment
        draws = (
            np.ones((1, scenario.years)) if draws is None else draws[: len(ensemble.size_classes)]
        )
        classes, size = (
            np.diff(system.mesh.below(edges)),
            max(1, _VALUES_PER_BATCH // system.initial.size),
        )
        expected[:] = 0
        for start in range(0, len(draws), size):
            states = enumerate(censuses(system, draws[start : start + size]))
            sums = [
                fish.sum(axis=2) @ classes for year, fish in states if year in ensemble.measured
            ]
            expected += np.reshape(sums, counts.shape) / len(draws)
    groups = Schedule(scenario).groups
    columns = grid(
        year=range(len(counts)), node=scenario.nodes, group=groups, size=range(len(edges) - 1)
    )
    columns["year"], size_class = (
        np.array(ensemble.measured, np.int32)[columns["year"]],
        columns.pop("size"),
    )
    columns |= {"shortest": edges[size_class], "longest": edges[size_class + 1]}
    return pd.DataFrame(columns | {"count": counts.ravel(), "expected": expected.ravel()})
