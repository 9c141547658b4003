"""The `expected` table: the IPM, averaged over the replicates' own environments and parameters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ibmcarp.ensemble.controls import catch_table, effort_table, has_catch, has_effort
from ibmcarp.ensemble.parameters import NO_PARAMETERS
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.errors import RunStopped
from ibmcarp.store.tables import counts_table, grid
from ipmref import Model
from ipmref.internal import Ledger, System, batches, censuses, each_draw, summarise
from ipmref.resolved import resolve
from ipmref.scenario import Array


def expected_names(scenario: Model) -> list[str]:
    names = ["expected"]
    if has_catch(scenario):
        names.append("expected_catch")
    if has_effort(scenario):
        names.append("expected_effort")
    return names


def expected_tables(
    scenario: Model, draws: Array, display: Display, parameters: Array = NO_PARAMETERS
) -> dict[str, pd.DataFrame]:
    """Return the mean of the IPM over some replicates' environments and parameters."""
    names = expected_names(scenario)
    done = 0
    replicates = max(len(draws), len(parameters))
    years = scenario.years
    nodes = len(scenario.nodes)
    groups = len(resolve(scenario).groups)
    # count, biomass and summed length, of the living and of the catch; and released, f and cost
    living = np.zeros((3, years + 1, nodes, groups))
    catch = np.zeros((3, years, nodes, groups))
    effort = np.zeros((3, years, nodes))
    with display.bar("IPM") as update:
        for system, batch in each_batch(scenario, draws, parameters):
            ledger = Ledger(system, len(batch)) if len(names) > 1 else None
            try:
                living += summarise(system, batch, ledger).sum(axis=1)
            except OverflowError as error:
                raise RunStopped(str(error)) from None
            if ledger:
                catch += ledger.catch.sum(axis=1)
                effort += np.sum([ledger.released, ledger.f, ledger.cost], axis=1)
            done += len(batch)
            update(done / replicates)

    tables = {"expected": counts_table(scenario, *living / replicates)}
    if "expected_catch" in names:
        tables["expected_catch"] = catch_table(scenario, *catch / replicates)
    if "expected_effort" in names:
        tables["expected_effort"] = effort_table(scenario, *effort / replicates)
    return tables


def each_batch(scenario: Model, draws: Array, parameters: Array) -> Iterator[tuple[System, Array]]:
    for model, environments in each_draw(scenario, draws, parameters):
        system = System(model)
        for batch in batches(system, environments):
            yield system, batch


def lengths_table(ensemble: Ensemble, *, with_ipm: bool) -> pd.DataFrame:
    """Return the mean count in each size class over the first replicates, beside their IPM."""
    scenario = ensemble.scenario
    counts = ensemble.size_classes.mean(axis=0)
    size_classes = counts.shape[-1]
    edges = np.linspace(scenario.length.min, scenario.length.max, size_classes + 1)
    if with_ipm:
        expected = _expected_in_classes(ensemble, edges)
    else:
        expected = np.full(counts.shape, np.nan)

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


def _expected_in_classes(ensemble: Ensemble, edges: Array) -> Array:
    """Return the IPM's mean over the first replicates, as [measured census, node and group, class]."""
    replicates, *shape = ensemble.size_classes.shape
    draws = ensemble.draws[:replicates]
    parameters = ensemble.parameters[:replicates]
    expected = np.zeros(shape)
    for system, batch in each_batch(ensemble.scenario, draws, parameters):
        in_class = np.diff(system.below(edges))  # [state, class]
        sums = []
        states = censuses(system, batch)
        for year, fish in enumerate(states):  # fish[node, group, replicate, state]
            if year in ensemble.measured:
                sums.append(fish.sum(axis=2) @ in_class)
        expected += np.reshape(sums, shape) / max(len(draws), len(parameters))
    return expected
