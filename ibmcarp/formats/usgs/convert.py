"""`import usgs`: the program's tables as a commented scenario."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, InputWarning
from ibmcarp.formats.headings import folded
from ibmcarp.formats.table import Table
from ibmcarp.formats.text import write_text
from ibmcarp.formats.usgs import network
from ibmcarp.formats.usgs.groups import Groups
from ibmcarp.formats.usgs.tables import Inputs, read_inputs
from ibmcarp.scenario import Scenario
from ibmcarp.toml_text import toml_text
from ipmref import ScenarioError
from ipmref.scenario import Key, Past

_CREDIT = "The tables are for the network IPM of Erickson et al. (2018), U.S. Geological Survey."


class _Findings:
    """Warnings by file and column, with the rows that share one put together."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str | None, str], list[int]] = defaultdict(list)

    def __call__(self, table: Table, row: int | None, column: str | None, text: str) -> None:
        self._rows[table.path.name, column, text] += [] if row is None else [table.row_numbers[row]]

    def __iter__(self) -> Any:
        for (name, column, text), rows in self._rows.items():
            where = f", row{'s' * (len(rows) > 1)} {', '.join(map(str, rows))}" if rows else ""
            yield f"{name}{where}{f', column {column}' if column else ''}: {text}"


@typed
def import_usgs(
    tables: Iterable[str | os.PathLike[str]],
    *,
    as_published: bool = False,
    points: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Scenario:
    """Build a scenario from the network, node, group and harvest tables, in any order.

    Each thing that the program reads differently, or that looks like a slip, is a warning.

    Args:
        as_published: Build what the program did, in place of what its equations say.
        points: The mesh points, in place of the network table's.
        out: A file to write the scenario to, with comments.
    """
    inputs = read_inputs([tables] if isinstance(tables, str | os.PathLike) else tables)
    findings = _Findings()
    points = None if points is None else options.whole("points", points, 2, 10_000)
    keys = _keys(inputs, findings, as_published, points)
    try:
        scenario = Scenario(**keys)
    except ScenarioError as error:
        raise ScenarioError(error.faults, "The scenario from these tables") from None
    scenario._past = Past(readings=tuple(table.reading().account for table in inputs if table))
    if out is not None:
        write_text(
            Path(out), toml_text(keys, _comments(inputs, findings, as_published)), force=force
        )
    for finding in findings:
        warnings.warn(finding, InputWarning, stacklevel=2)
    return scenario


def _rows_of(table: Table, name: str, warn: _Findings) -> list[int]:
    names = table.text("network") if table.has("network") else [name] * len(table)
    rows = [row for row, network_name in enumerate(names) if folded(network_name) == folded(name)]
    if not rows:
        table.fail(
            0, "network", f'no row is of the network "{name}". Give tables that belong together'
        )
    for row in sorted(set(range(len(table))).difference(rows)):
        warn(
            table,
            row,
            "network",
            f'this is not the network "{name}", so it is left out, as in the program.',
        )
    return rows


def _periods(
    inputs: Inputs, warn: _Findings, as_published: bool
) -> tuple[list[str], dict[str, str]]:
    """Return the seasons, and the one in which each node holds fish."""
    if not inputs.network.has("timePeriods"):
        if inputs.nodes.has("timePeriod"):
            inputs.nodes.fail(
                None,
                "timePeriod",
                "the network table has no timePeriods. Give the one that goes with it",
            )
        return [], {}
    if as_published:
        raise InputError(
            "A seasonal network cannot be built as published. In the program's lake runs no male is ever "
            "born, and a node is projected once for each of its groups, which no scenario can express. "
            "Leave out --as-published."
        )
    seasons = [season.strip() for season in inputs.network.text("timePeriods")[0].split(",")]
    warn(
        inputs.network,
        0,
        "timePeriods",
        "every rate applies in full in each period, as in the program, though Table 1 gives them as yearly.",
    )
    warn(
        inputs.network,
        0,
        "timePeriods",
        "in the program's lake runs no male is born, and a node is projected once for each group. Neither is so here.",
    )
    return seasons, dict(
        zip(inputs.nodes.text("node"), inputs.nodes.names("timePeriod", seasons), strict=True)
    )


def _keys(
    inputs: Inputs, warn: _Findings, as_published: bool, points: int | None
) -> dict[str, Any]:
    table = inputs.network
    name = inputs.network.text("networkName")[0]
    low, high = (float(table.numbers(column, 0)[0]) for column in ("minLength", "maxLength"))
    points = points or int(table.wholes("nPoints", 2)[0])
    width = (high - low) / (points + 1)
    (seasons, periods) = _periods(inputs, warn, as_published)
    did = "So does this scenario." if as_published else "That is not done here."
    warn(
        table,
        0,
        "nPoints",
        f"the program multiplies recruits by the mesh width, {width:.4g}, so its results depend on the mesh. {did}",
    )
    rows = _rows_of(inputs.nodes, name, warn)
    nodes = [inputs.nodes.text("node")[row] for row in rows]
    groups = Groups(
        inputs.groups,
        _rows_of(inputs.groups, name, warn),
        nodes,
        warn,
        width if as_published else None,
    )
    if as_published and set(groups.kinds.values()) - {"female", "male"}:
        raise InputError(
            "YY and sterile males cannot be built as published: the program's rule for them is not one "
            "of gametes, and it has no sound output to compare with. Leave out --as-published."
        )
    life, overrides = groups.life()
    return {
        "format": 1,
        "name": name,
        "years": int(table.wholes("nYears", 1)[0])
        - bool(seasons),  # A seasonal run counts its start.
        "nodes": nodes,
        "length": {
            "unit": "cm",
            "min": low,
            "max": high,
            "eviction": "lose" if as_published else "truncate",
        },
        "mesh": {"points": points, "rule": "interior" if as_published else "midpoint"},
        **(
            {"season": [{"name": s, "processes": ["survive", "spawn", "grow"]} for s in seasons]}
            if seasons
            else {}
        ),
        "life": life,
        "override": overrides,
        "initial": groups.initial(),
        "release": groups.releases(periods),
        "move": network.routes(inputs.nodes, rows, periods, warn, as_published=as_published),
        "harvest": network.harvests(inputs.harvest, nodes, periods, warn) if inputs.harvest else [],
    }


def _comments(inputs: Inputs, findings: _Findings, as_published: bool) -> dict[Key, str]:
    files = ", ".join(table.path.name for table in inputs if table)
    what = "what the program did" if as_published else "what the published equations say"
    return {
        (): "\n\n".join([f"Imported from {files}: {what}.\n{_CREDIT}", *findings]),
        (
            "length",
        ): "minLength and maxLength. The tables state no unit; the paper's is cm, with weights in kg.",
        ("life",): "The commonest value of each rate. The overrides give the others.",
        ("life", "weight"): "alphaLW and betaLW",
        ("life", "survival"): "minS, maxS, alphaS and betaS",
        ("life", "growth"): "aG, kG and sigmaG",
        ("life", "spawning"): "minR, maxR, alphaR and betaR",
        ("life", "eggs"): "eggPerkg",
        ("life", "egg_survival"): "eggTransition" + ", times the mesh width" * as_published,
        ("life", "density"): "densityA and densityB",
        ("life", "recruit_length"): "muJ and sigmaJ",
        (
            "life",
            "female_fraction",
        ): "recruitmentProportion. A table without sexes is taken as all female.",
        ("initial", 0): "popSize0, initMean and initS",
        ("release", 0): "stocking, muS and sigmaS. The end year itself has no release.",
        ("move", 0): "pathsOut, pathsOutProb and pathsIn",
        ("harvest", 0): "The end year itself has no harvest.",
    }
