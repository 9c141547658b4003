"""The `expected` table: the IPM, averaged over the replicates' own environments and parameters."""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.ensemble.controls import catch_table, effort_table, has_catch, has_effort
from ibmcarp.ensemble.memory import BYTES_PER_TALLY, MemoryLedger
from ibmcarp.ensemble.parameters import NO_PARAMETERS
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.projecting import for_each_batch
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.errors import RunStopped, warn_of
from ibmcarp.store.tables import counts_table, grid
from ipmref import Model
from ipmref.internal import Ledger, System, censuses, summarise
from ipmref.resolved import resolve
from ipmref.scenario import Array


def expected_names(scenario: Model) -> list[str]:
    names = ["expected"]
    if has_catch(scenario):
        names.append("expected_catch")
    if has_effort(scenario):
        names.append("expected_effort")
    return names


class _Sums(NamedTuple):
    living: Array  # the count, biomass and summed length, each as [census, node, group]
    catch: Array  # the same, by the year under way
    effort: Array  # the fish released, f and cost, each as [year, node]


def expected_tables(
    scenario: Model,
    draws: Array,
    display: Display,
    parameters: Array = NO_PARAMETERS,
    threads: int = 1,
) -> dict[str, pd.DataFrame]:
    """Return the mean of the IPM over some replicates' environments and parameters."""
    names = expected_names(scenario)
    replicates = max(len(draws), len(parameters))
    rows = len(names) * (scenario.years + 1) * len(scenario.nodes) * len(resolve(scenario).groups)
    what = f"{rows:,} rows of expected counts"
    MemoryLedger().reserve(
        "expected", BYTES_PER_TALLY * rows, what=what, fix="Project fewer years."
    )
    project = partial(_sums_over, with_controls=len(names) > 1)
    with display.bar("IPM") as update:
        by_batch = for_each_batch(project, scenario, draws, parameters, threads, update)
        living, catch, effort = reduce(_added, by_batch)

    tables = {"expected": counts_table(scenario, *living / replicates)}
    if "expected_catch" in names:
        tables["expected_catch"] = catch_table(scenario, *catch / replicates)
    if "expected_effort" in names:
        tables["expected_effort"] = effort_table(scenario, *effort / replicates)
    return tables


def _sums_over(system: System, batch: Array, *, with_controls: bool) -> _Sums:
    ledger = Ledger(system, len(batch)) if with_controls else None
    living = summarise(system, batch, ledger).sum(axis=1)
    if ledger is None:
        return _Sums(living, catch=np.zeros(0), effort=np.zeros(0))
    effort = np.sum([ledger.released, ledger.f, ledger.cost], axis=1)
    return _Sums(living, ledger.catch.sum(axis=1), effort)


def _added(first: _Sums, second: _Sums) -> _Sums:
    return _Sums(*map(np.add, first, second))


def lengths_table(ensemble: Ensemble, *, with_ipm: bool, threads: int) -> pd.DataFrame:
    """Return the mean count in each size class over the first replicates, beside their IPM."""
    scenario = ensemble.scenario
    counts = ensemble.size_classes.mean(axis=0)
    size_classes = counts.shape[-1]
    edges = np.linspace(scenario.length.min, scenario.length.max, size_classes + 1)
    expected = np.full(counts.shape, np.nan)
    if with_ipm:
        try:
            expected = _expected_in_classes(ensemble, edges, threads)
        except RunStopped as reason:  # Memory can have run short since the counts were projected.
            warn_of([f"The table of lengths has no IPM. {reason}"])

    years = np.array(ensemble.measured, np.int32)
    cells = grid(
        census=range(len(years)),
        node=scenario.nodes,
        group=resolve(scenario).groups,
        size_class=range(size_classes),
    )
    columns = {
        "year": years[cells["census"]],
        "node": cells["node"],
        "group": cells["group"],
        "shortest": edges[cells["size_class"]],
        "longest": edges[cells["size_class"] + 1],
        "count": counts.ravel(),
        "expected": expected.ravel(),
    }
    return pd.DataFrame(columns)


def _expected_in_classes(ensemble: Ensemble, edges: Array, threads: int) -> Array:
    """Return the IPM's mean over the first replicates, as [measured census, node and group, class]."""
    replicates, *shape = ensemble.size_classes.shape
    draws = ensemble.draws[:replicates]
    parameters = ensemble.parameters[:replicates]

    def in_classes(system: System, batch: Array) -> Array:
        in_class = np.diff(system.below(edges))  # [state, class]
        sums = []
        for year, fish in enumerate(censuses(system, batch)):  # fish[node, group, replicate, state]
            if year in ensemble.measured:
                sums.append(fish.sum(axis=2) @ in_class)
        return np.reshape(sums, shape)

    by_batch = for_each_batch(in_classes, ensemble.scenario, draws, parameters, threads)
    return reduce(np.add, by_batch) / max(len(draws), len(parameters))
