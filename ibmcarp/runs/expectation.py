"""The `expected` table: the IPM, averaged over the replicates' own environments."""

import numpy as np
import pandas as pd

from ibmcarp.errors import RunStopped
from ibmcarp.runs.progress import Display
from ibmcarp.runs.tables import counts_table
from ipmref import Model
from ipmref.model.base import Array
from ipmref.projection import mean_recruitment, summarise
from ipmref.system import System

_VALUES_PER_BATCH = 200_000  # of the population, so that a batch stays in cache


def expected_table(scenario: Model, recruitment: Array | None, display: Display) -> pd.DataFrame:
    """With no draws, the environment is at its mean."""
    if recruitment is None:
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
