"""`import usgs`: the program's tables as a commented scenario."""

import os
from collections.abc import Iterable
from pathlib import Path

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, warn_of
from ibmcarp.formats.headings import folded
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.table import Table
from ibmcarp.formats.usgs.findings import Findings
from ibmcarp.formats.usgs.groups import Groups
from ibmcarp.formats.usgs.harvests import harvests
from ibmcarp.formats.usgs.life import life_and_overrides
from ibmcarp.formats.usgs.network import routes
from ibmcarp.formats.usgs.stockings import initial, releases
from ibmcarp.formats.usgs.tables import Inputs, read_inputs
from ibmcarp.formats.writing import write_text
from ibmcarp.scenario import Scenario
from ibmcarp.toml_text import toml_text
from ipmref import ScenarioError
from ipmref.scenario import Key, Past

_CREDIT = "The tables are for the network IPM of Erickson et al. (2018), U.S. Geological Survey."
_MOST_POINTS = 10_000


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
    if isinstance(tables, str | os.PathLike):
        tables = [tables]
    inputs = read_inputs(tables)
    if points is not None:
        points = options.whole("points", points, 2, _MOST_POINTS)
    findings = Findings()
    keys = _scenario_keys(inputs, findings, as_published, points)
    try:
        scenario = Scenario(**keys)
    except ScenarioError as error:
        raise ScenarioError(error.faults, "The scenario from these tables") from None
    accounts = [table.reading().account for table in inputs.tables]
    scenario._past = Past(readings=tuple(accounts))

    if out is not None:
        comments = _comments(inputs, findings, as_published)
        write_text(Path(out), toml_text(keys, comments), force=force)
    warn_of(findings.messages())
    return scenario


def _scenario_keys(
    inputs: Inputs, findings: Findings, as_published: bool, points: int | None
) -> Entry:
    network = inputs.network
    name = network.text("networkName")[0]
    shortest = float(network.numbers("minLength", 0)[0])
    longest = float(network.numbers("maxLength", 0)[0])
    if points is None:
        points = int(network.wholes("nPoints", 2)[0])
    mesh_width = (longest - shortest) / (points + 1)
    seasons, season_of_node = _seasons(inputs, findings, as_published)
    _mind_mesh_width(network, mesh_width, findings, as_published)

    node_rows = _rows_of_network(inputs.nodes, name, findings)
    all_nodes = inputs.nodes.text("node")
    nodes = [all_nodes[row] for row in node_rows]
    group_rows = _rows_of_network(inputs.groups, name, findings)
    published_width = mesh_width if as_published else None
    groups = Groups(inputs.groups, group_rows, nodes, findings, published_width)
    if as_published and set(groups.kinds.values()) - {"female", "male"}:
        raise InputError(
            "YY and sterile males cannot be built as published: the program's rule for them is not one "
            "of gametes, and it has no sound output to compare with. Leave out --as-published."
        )
    life, overrides = life_and_overrides(groups)

    years = int(network.wholes("nYears", 1)[0])
    if seasons:
        years -= 1  # A seasonal run counts its start.
    eviction = "truncate"
    mesh_rule = "midpoint"
    if as_published:
        eviction = "lose"
        mesh_rule = "interior"

    keys: Entry = {"format": 1, "name": name, "years": years, "nodes": nodes}
    keys["length"] = {"unit": "cm", "min": shortest, "max": longest, "eviction": eviction}
    keys["mesh"] = {"points": points, "rule": mesh_rule}
    if seasons:
        keys["season"] = [
            {"name": season, "processes": ["survive", "spawn", "grow"]} for season in seasons
        ]
    keys["life"] = life
    keys["override"] = overrides
    keys["initial"] = initial(groups)
    keys["release"] = releases(groups, season_of_node)
    keys["move"] = routes(
        inputs.nodes, node_rows, season_of_node, findings, as_published=as_published
    )
    keys["harvest"] = []
    if inputs.harvest is not None:
        keys["harvest"] = harvests(inputs.harvest, nodes, season_of_node, findings)
    return keys


def _rows_of_network(table: Table, name: str, findings: Findings) -> list[int]:
    """Return the rows that belong to the network `name`, and warn of the others."""
    if not table.has("network"):
        return list(range(len(table)))
    rows = []
    for row, own_network in enumerate(table.text("network")):
        if folded(own_network) == folded(name):
            rows.append(row)
        else:
            problem = f'this is not the network "{name}", so it is left out, as in the program.'
            findings.add(table, row, "network", problem)
    if not rows:
        problem = f'no row is of the network "{name}". Give tables that belong together'
        table.fail(0, "network", problem)
    return rows


def _seasons(
    inputs: Inputs, findings: Findings, as_published: bool
) -> tuple[list[str], dict[str, str]]:
    """Return the seasons (the program's time periods), and the one in which each node holds fish."""
    network = inputs.network
    if not network.has("timePeriods"):
        if inputs.nodes.has("timePeriod"):
            problem = "the network table has no timePeriods. Give the one that goes with it"
            inputs.nodes.fail(None, "timePeriod", problem)
        return [], {}
    if as_published:
        raise InputError(
            "A seasonal network cannot be built as published. In the program's lake runs no male is ever "
            "born, and a node is projected once for each of its groups, which no scenario can express. "
            "Leave out --as-published."
        )
    periods = network.text("timePeriods")[0]
    seasons = [period.strip() for period in periods.split(",")]
    for difference in (
        "every rate applies in full in each period, as in the program, though Table 1 gives them as yearly.",
        "in the program's lake runs no male is born, and a node is projected once for each group. Neither is so here.",
    ):
        findings.add(network, 0, "timePeriods", difference)
    nodes = inputs.nodes.text("node")
    seasons_of_rows = inputs.nodes.names("timePeriod", seasons)
    return seasons, dict(zip(nodes, seasons_of_rows, strict=True))


def _mind_mesh_width(network: Table, width: float, findings: Findings, as_published: bool) -> None:
    problem = f"the program multiplies recruits by the mesh width, {width:.4g}"
    outcome = "So does this scenario." if as_published else "That is not done here."
    findings.add(network, 0, "nPoints", f"{problem}, so its results depend on the mesh. {outcome}")


def _comments(inputs: Inputs, findings: Findings, as_published: bool) -> dict[Key, str]:
    """Return the comment above each key: the findings at the top, then the columns that gave it."""
    files = ", ".join(table.path.name for table in inputs.tables)
    what = "what the published equations say"
    egg_survival = "eggTransition"
    if as_published:
        what = "what the program did"
        egg_survival = "eggTransition, times the mesh width"
    title = f"Imported from {files}: {what}.\n{_CREDIT}"
    units = "The tables state no unit; the paper's is cm, with weights in kg."
    no_sexes = "A table without sexes is taken as all female."
    return {
        (): "\n\n".join([title, *findings.messages()]),
        ("length",): f"minLength and maxLength. {units}",
        ("life",): "The commonest value of each rate. The overrides give the others.",
        ("life", "weight"): "alphaLW and betaLW",
        ("life", "survival"): "minS, maxS, alphaS and betaS",
        ("life", "growth"): "aG, kG and sigmaG",
        ("life", "spawning"): "minR, maxR, alphaR and betaR",
        ("life", "eggs"): "eggPerkg",
        ("life", "egg_survival"): egg_survival,
        ("life", "density"): "densityA and densityB",
        ("life", "recruit_length"): "muJ and sigmaJ",
        ("life", "female_fraction"): f"recruitmentProportion. {no_sexes}",
        ("initial", 0): "popSize0, initMean and initS",
        ("release", 0): "stocking, muS and sigmaS. The end year itself has no release.",
        ("move", 0): "pathsOut, pathsOutProb and pathsIn",
        ("harvest", 0): "The end year itself has no harvest.",
    }
