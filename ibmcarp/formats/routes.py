"""A table of routes between nodes, as entries of [[move]]. It is a list, or a matrix."""

import numpy as np

from ibmcarp.formats.doubts import mind_unread_sexes
from ibmcarp.formats.matrix import read_matrix
from ibmcarp.formats.opener import Entry, Opener
from ibmcarp.formats.row_entries import (
    is_scale_alone,
    refuse_keys,
    require_within_limit,
    scaled_constant,
    selections_of_rows,
)
from ibmcarp.formats.table import Table
from ipmref.scenario import Array

_PROBABILITY = "probability|p|prob"
_SELECTORS = ("group", "season", "first_year", "last_year")
_ROUNDING = 0.005  # how far from 1 the sum of a matrix's probabilities can be


def read_routes(opener: Opener, entry: Entry) -> list[Entry]:
    scale = None
    if is_scale_alone(entry.get("probability")):
        scale = entry.pop("probability")
    refuse_keys(entry, ("from", "to", "probability"), "the routes come from the file")

    table = opener.open(entry, measured=[_PROBABILITY], of_pairs=True)
    if table.has("from") and table.has("to"):
        routes = _routes_of_list(opener, table, entry)
    else:
        routes = _routes_of_matrix(table, entry, opener.nodes)
    require_within_limit(table, routes)

    if scale is not None:
        for route in routes:
            route["probability"] = scaled_constant(scale, route["probability"])
    return routes


def _routes_of_list(opener: Opener, table: Table, entry: Entry) -> list[Entry]:
    mind_unread_sexes(table)
    origins = table.names("from", opener.nodes)
    destinations = table.names("to", opener.nodes)
    probabilities = table.chances(_PROBABILITY).tolist()
    survivals = None
    if table.has("survival"):
        if "survival" in entry:
            table.fail(None, "survival", "survival is given in the scenario too. Keep one")
        survivals = table.chances("survival").tolist()

    routes = []
    seen = set()
    for row, selection in enumerate(selections_of_rows(opener, table, entry, *_SELECTORS)):
        origin = origins[row]
        destination = destinations[row]
        identity = (origin, destination, *selection.values())
        if identity in seen or origin == destination:
            table.fail(row, None, "the route is repeated, or leads to its own node. Remove it")
        seen.add(identity)

        route = entry | selection
        route["from"] = origin
        route["to"] = destination
        route["probability"] = probabilities[row]
        if survivals is not None:
            route["survival"] = survivals[row]
        routes.append(route)
    return routes


def _routes_of_matrix(table: Table, entry: Entry, nodes: list[str]) -> list[Entry]:
    matrix = read_matrix(table, nodes, most=1)  # [from, to]
    table.ledger.remarks.append("Its rows are the nodes that fish leave.")
    if matrix.diagonal().any() and not _rows_sum_to_one(matrix):
        hint = "Or leave it at 0"
        if _rows_sum_to_one(matrix.T):
            hint = "Its columns do: transpose it"
        problem = "with a diagonal for staying, each row (from) must sum to 1"
        table.fail(None, None, f"{problem}. {hint}")

    routes = []
    for origin, destination in np.argwhere(matrix):
        if origin != destination:
            route = dict(entry)
            route["from"] = nodes[origin]
            route["to"] = nodes[destination]
            route["probability"] = float(matrix[origin, destination])
            routes.append(route)
    return routes


def _rows_sum_to_one(matrix: Array) -> bool:
    return bool(np.abs(matrix.sum(axis=1) - 1).max() <= _ROUNDING)
