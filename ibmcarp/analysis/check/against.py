"""`against`: the individuals beside a trajectory that another program computed."""

import os
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.analysis.check.findings import Row, judged, not_applicable
from ibmcarp.analysis.check.limit import Limit
from ibmcarp.analysis.check.means import TOO_FEW, compare, coverage, first_parting
from ibmcarp.analysis.check.study import Study
from ibmcarp.errors import InputError
from ibmcarp.formats.table import read_table
from ibmcarp.formats.usgs.tables import read_output
from ibmcarp.scenario import Scenario
from ibmcarp.words import number
from ipmref import rates
from ipmref.model.base import Array
from ipmref.model.groups import GROUPS
from ipmref.model.schedule import Schedule


class Claim(NamedTuple):
    """Another program's counts, as [census, node, group]: NaN where it gave none.

    An axis that it summed over has one place.
    """

    name: str
    counts: Array
    summed: tuple[int, ...]  # those axes, counted from the end
    moved: Array | None = None  # [census, group, from, to], if it counted after the year's moves


def read_claim(source: str | os.PathLike[str], scenario: Scenario) -> Claim:
    try:
        table = read_table(source, "year", "count")
    except InputError:
        if (by_node := read_output(source, scenario)) is None:
            raise
        return Claim(Path(source).name, by_node[..., None], (-1,), _moves(scenario))
    years, counts = table.wholes("year"), table.numbers("count", 0)
    if years.max() > scenario.years:
        table.fail(
            int(years.argmax()),
            "year",
            f"{years.max()} is past the scenario's last census, {scenario.years}. The initial "
            "population is year 0: subtract 1 if yours starts at 1",
        )
    occurring, places, shape, summed = Schedule(scenario).groups, [years], [scenario.years + 1], []
    absent = np.zeros(len(table), np.bool_)
    for axis, column, names in ((-2, "node", scenario.nodes), (-1, "group", occurring)):
        shape.append(len(names) if table.has(column) else 1)
        if not table.has(column):
            places.append(np.zeros_like(years))
            summed.append(axis)
            continue
        known = dict.fromkeys(GROUPS if column == "group" else (), -1)
        places.append(np.array(table.names(column, known | {n: i for i, n in enumerate(names)})))
        absent |= places[-1] < 0
    for row in np.flatnonzero(absent & (counts > 0)):
        table.fail(
            int(row), "group", f"this group cannot occur. The scenario has {', '.join(occurring)}"
        )
    claimed = np.full(shape, np.nan)
    for row in np.flatnonzero(~absent):
        place = tuple(axis[row] for axis in places)
        if not np.isnan(claimed[place]):
            table.fail(int(row), None, "repeats an earlier year, node and group. Give each once")
        claimed[place] = counts[row]
    return Claim(table.path.name, claimed, tuple(summed))


def _moves(scenario: Scenario) -> Array:
    """Return where each group is after each year's moves. After the last census there are none."""
    schedule, z = Schedule(scenario), np.zeros(1)
    curves = [c for m in scenario.move for c in (m.probability, m.survival)] + [
        b.passage for b in scenario.barrier
    ]
    if (
        len(scenario.season) > 1
        or scenario.disperse
        or scenario.change
        or not all(isinstance(curve, float) for curve in curves)
    ):
        raise InputError(
            "The USGS program's output needs one season, and moves that are the same at every length."
        )
    moved = np.tile(np.eye(len(scenario.nodes)), (scenario.years + 1, len(schedule.groups), 1, 1))
    for year, (g, group), (n, node) in product(
        range(scenario.years), enumerate(schedule.groups), enumerate(scenario.nodes)
    ):
        departing = rates.departures(
            schedule.routes(node, group, scenario.season[0].name), year, rates.States(z)
        )
        moved[year, g, n, n] = rates.staying(departing, rates.States(z))[0]
        for route in departing:
            moved[year, g, n, schedule.node_index[route.to]] += route.arrives[0]
    return moved


def against(study: Study, limit: Limit, claim: Claim) -> Row:
    def summed(values: NDArray[Any]) -> Array:
        if claim.moved is not None:
            values = np.einsum("...cfg,cgft->...ctg", values, claim.moved[: len(limit.size)])
        return values.sum(axis=claim.summed, keepdims=True)

    theirs, size = claim.counts[: len(limit.size)], summed(limit.size)
    agents = summed(limit.errors + limit.expected)
    steady = limit.tested(limit.sparse_doubt)
    doubt = summed(np.where(steady, limit.sparse_doubt, limit.size))
    # Their count is also wrong if it is far above a cell that the individuals leave near empty.
    vacant = (
        (theirs > 100 * size)
        & (theirs * limit.scale > 1000)
        & steady.any(axis=(1, 2), keepdims=True)
    )
    tested = ~np.isnan(theirs) & ((summed(steady) > 0) & (doubt <= 0.02 * size) | vacant)
    if not tested[1:].any():
        return not_applicable("against", TOO_FEW)
    theirs = np.nan_to_num(theirs)
    rounding = 0.5 if (theirs % 1 == 0).all() else 0
    allowance = doubt + summed(limit.unseen) + study.tolerance * size + rounding
    comparison = compare(agents - theirs, allowance, tested, np.maximum(size, theirs))
    average = agents.mean(axis=0)

    def describe(year: int, node: int, group: int) -> str:
        who = "all groups" if -1 in claim.summed else study.groups[group]
        where = "all nodes" if -2 in claim.summed else f'node "{study.scenario.nodes[node]}"'
        return (
            f"year {year}, {who} in {where}: it has {number(theirs[year, node, group])}, the "
            f"individuals {number(average[year, node, group])} and ipmref "
            f"{number(summed(limit.expected)[year, node, group])}"
        )

    widest = map(
        int, np.unravel_index(np.abs(np.where(tested, theirs - average, 0)).argmax(), theirs.shape)
    )
    late = np.isnan(claim.counts[0]).all() and np.allclose(theirs[1], size[0], rtol=0.01)
    return judged(
        "against",
        comparison.statistic,
        comparison.limit,
        passing=f"{claim.name} matches the individuals to within {study.tolerance:.2%} and sampling "
        f"error. {coverage(study, tested)}",
        failing=f"{claim.name} parts from the individuals, first in {describe(*first_parting(comparison))}. "
        f"The widest gap is in {describe(*widest)}. "
        + "Its year 1 looks like the initial population, which is year 0 here. " * bool(late)
        + coverage(study, tested),
    )
