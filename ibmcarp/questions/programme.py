"""What a control programme takes and costs in each year, in either engine.

Biomass and catch are of all the fish in the counted nodes. Cost and declarations are of every node.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from ibmcarp.engine.core.records import Column
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.observers.catch import CATCH
from ibmcarp.engine.observers.census import CENSUS
from ibmcarp.engine.processes.declaring import DECLARATIONS
from ibmcarp.engine.processes.effort import EFFORT
from ibmcarp.ensemble.replicates import Replicates
from ibmcarp.questions.intervals import Mask
from ipmref import Model
from ipmref.internal import Ledger, System, summarise
from ipmref.resolved import resolve
from ipmref.scenario import Array

Series = Literal["biomass", "catch", "catch_biomass", "cost", "declarations"]
# Each is [replicate, year], but biomass is [replicate, census], and declarations are a record each.
Programme = dict[Series, Column]

_OF_CATCH: tuple[Series, ...] = ("catch", "catch_biomass")
_BYTES_PER_RECORD = 48


def joined(parts: Iterable[Programme]) -> Programme:
    """Return the replicates of several parts together."""
    parts = list(parts)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def present_value(by_year: Array, discount: float) -> Array:
    """Return the sum of cost[replicate, t] / (1 + discount)^t. The first year is not discounted."""
    years = np.arange(by_year.shape[1])
    return by_year @ np.exp(-years * np.log1p(discount))


class Recorder:
    """It has the individuals record some series, and reads them once they have run."""

    def __init__(self, scenario: Model, series: Collection[Series], in_nodes: Mask) -> None:
        self._years = scenario.years
        self._series = series
        self._in_nodes = in_nodes
        self._in_cells = in_nodes.repeat(len(resolve(scenario).groups))

    @property
    def values_per_census(self) -> int:
        """How many counts would take as much memory as what one replicate records in a year."""
        if not self._series:
            return 0
        return 12 * len(self._in_cells)

    def added_to(self, wanted: Wanted) -> Wanted:
        return replace(
            wanted,
            census="biomass" in self._series,
            catch=any(name in self._series for name in _OF_CATCH),
            effort="cost" in self._series,
            declarations="declarations" in self._series,
        )

    def prepare(self, run: Replicates) -> None:
        wanted = run.program.wanted
        cells = len(self._in_cells)
        if wanted.census:
            run.add_output(CENSUS, (self._years + 1, cells), _BYTES_PER_RECORD)
        if wanted.catch:
            run.add_output(CATCH, (self._years, cells), _BYTES_PER_RECORD)
        if wanted.effort:
            run.add_output(EFFORT, (self._years, len(self._in_nodes)), _BYTES_PER_RECORD)
        if wanted.declarations:
            run.add_output(DECLARATIONS, (), _BYTES_PER_RECORD)

    def read(self, run: Replicates) -> Programme:
        found: Programme = {}
        for name in self._series:
            if name == "declarations":
                found[name] = run.outputs[DECLARATIONS]
                continue
            if name == "biomass":
                by_place = run.outputs[CENSUS]["biomass"][..., self._in_cells]
            elif name == "catch":
                by_place = run.outputs[CATCH]["count"][..., self._in_cells]
            elif name == "catch_biomass":
                by_place = run.outputs[CATCH]["biomass"][..., self._in_cells]
            else:
                by_place = run.outputs[EFFORT][name]
            found[name] = by_place.sum(axis=2, dtype=np.float64)
        return found


def expected_programme(system: System, draws: Array, in_nodes: Mask) -> Programme:
    """Return the IPM's series in a batch of environments, draws[sequence, year, column]."""
    ledger = Ledger(system, len(draws))
    _, biomass, _ = summarise(system, draws, ledger)
    catch, catch_biomass, _ = ledger.catch
    return {
        "biomass": biomass[:, :, in_nodes].sum(axis=(2, 3)),
        "catch": catch[:, :, in_nodes].sum(axis=(2, 3)),
        "catch_biomass": catch_biomass[:, :, in_nodes].sum(axis=(2, 3)),
        "cost": ledger.cost.sum(axis=2),
    }
