"""The chances of leaving a node sum to 1 or less, for every fish at every time.

The tables can be salvaged ones, as `spanning` describes.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

from ipmref.resolved import selects
from ipmref.rules.values import ROUNDING, at_probe
from ipmref.scenario.base import Part, first_few
from ipmref.scenario.controls import Move
from ipmref.scenario.curves import Curve, Formula, evaluate
from ipmref.scenario.distances import STATUSES, Dispersal
from ipmref.scenario.faults import Fault, Key, key_text
from ipmref.scenario.groups import GROUPS
from ipmref.scenario.probes import probe
from ipmref.scenario.tables import Tables, season_names

Exits = dict[Key, Move | Dispersal]  # the entries that take fish out of one node

_MOST_ROUTES_LISTED = 8


def route_sums(tables: Tables) -> Iterator[Fault]:
    seasons = season_names(tables)
    summed = set()
    statuses = STATUSES[:1]
    if any(vars(entry).get("status") for entry in vars(tables).get("disperse", ())):
        statuses = STATUSES
    for origin, exits in _exits_by_node(tables).items():
        # A sum can rise only in a year when some entry starts.
        years = sorted({entry.first_year for entry in exits.values()})
        for group, season, year, status in product(GROUPS, seasons, years, statuses):
            chances = _open_to(exits, group, season, year, status)
            keys = tuple(chances)
            has_formula = any(isinstance(chance, Formula) for chance in chances.values())
            if len(keys) > 1 and keys not in summed and not has_formula:  # That has its own rule.
                summed.add(keys)
                yield from _sum_over_1(tables, origin, chances)


def settling_sums(tables: Tables) -> Iterator[Fault]:
    """The same for the shares of a node's recruits that settle elsewhere."""
    by_origin = defaultdict(list)
    for position, entry in enumerate(tables.settle):
        by_origin[entry.origin].append((position, entry))
    for origin, entries in by_origin.items():
        years = {entry.first_year for _, entry in entries}
        for season, year in product(season_names(tables), sorted(years)):
            total = 0.0
            for position, entry in entries:
                acts = selects(entry.season, season) and entry.acts_in(year)
                if acts and isinstance(entry.share, float):
                    total += entry.share
                if total > 1 + ROUNDING:
                    yield Fault(
                        ("settle", position, "share"),
                        f'takes the shares out of "{origin}" to {total:.12g}. '
                        "Lower them to a sum of 1 or less.",
                    )
                    break


def _exits_by_node(tables: Tables) -> dict[str, Exits]:
    readable = vars(tables)
    by_node: dict[str, Exits] = defaultdict(dict)
    for position, move in enumerate(readable.get("move", ())):
        if _was_read_whole(move):
            by_node[move.origin]["move", position] = move
    for position, dispersal in enumerate(readable.get("disperse", ())):
        if _was_read_whole(dispersal):
            for node in dispersal.node or tables.nodes:
                by_node[node]["disperse", position] = dispersal
    return by_node


def _was_read_whole(entry: Part) -> bool:
    return len(vars(entry)) == len(type(entry).model_fields)


def _open_to(exits: Exits, group: str, season: str, year: int, status: str) -> dict[Key, Curve]:
    """Return the probability of each entry that applies to these fish at this time."""
    chances = {}
    for key, entry in exits.items():
        if isinstance(entry, Dispersal) and not selects(entry.status, status):
            continue
        if selects(entry.group, group) and selects(entry.season, season) and entry.acts_in(year):
            chances[key] = entry.probability
    return chances


def _sum_over_1(tables: Tables, origin: str, chances: dict[Key, Curve]) -> Iterator[Fault]:
    curves = list(chances.values())
    z, age = probe(curves, tables.length.min, tables.length.max)
    total = np.sum([evaluate(curve, z, age) for curve in curves], axis=0)
    worst = int(total.argmax())
    if total[worst] > 1 + ROUNDING:
        first, *others = chances
        listed = first_few([key_text(key) for key in others], _MOST_ROUTES_LISTED)
        yield Fault(
            (*first, "probability"),
            f'and the other routes out of "{origin}" ({listed}) sum to {total[worst]:.12g}'
            f"{at_probe(tables, z, age, worst)}. Lower them to a sum of 1 or less.",
        )
