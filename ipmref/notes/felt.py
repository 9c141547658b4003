"""Which keys of [life] the fish of each node, group and season can feel."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from ipmref.resolved import Cell, Epoch, Rates, Resolved
from ipmref.scenario.environment import Vary
from ipmref.scenario.groups import GROUPS, MOTHERS, SIRES
from ipmref.scenario.growth import ByTemperature
from ipmref.scenario.tables import Life, Override, Season

# The process that reads each key, where only one does.
PROCESS_OF = {
    "survival": "survive",
    "combine_mortality": "survive",
    "growth": "grow",
    "temperature": "grow",
    "growing_days": "grow",
    "spawning": "spawn",
    "eggs": "spawn",
    "egg_survival": "spawn",
    "brood": "spawn",
    "mating_weight": "spawn",
    "after_spawning": "spawn",
    "density": "spawn",
    "recruit_length": "spawn",
    "female_fraction": "spawn",
    "mating": "spawn",
    "spawners_must_survive": "spawn",
    "mature_sires": "spawn",
    "hermaphrodite": "spawn",
    "selfing": "spawn",
    "mate_finding": "spawn",
}
# The groups that each key bears on, where it is not all.
GROUPS_OF = {
    "mating_weight": SIRES,
    "spawning": MOTHERS,
    "eggs": MOTHERS,
    "egg_survival": MOTHERS,
    "brood": MOTHERS,
}


class FeltCell(NamedTuple):
    names: Cell
    life: Rates
    keys: tuple[str, ...]  # those of `life` that bear on the cell's fish


def felt_cells(epoch: Epoch) -> Iterator[FeltCell]:
    tables = epoch.tables
    known: dict[tuple[int, str, str], tuple[str, ...]] = {}
    for node, group, season in product(tables.nodes, epoch.groups, tables.season):
        life = epoch.life(node, group, season.name)
        alike = (id(life), group, season.name)  # Many nodes share one set of rates.
        if alike not in known:
            known[alike] = _felt_keys(epoch, life, group, season)
        yield FeltCell(Cell(node, group, season.name), life, known[alike])


def felt_where(resolved: Resolved, key: str, entry: Override | Vary) -> Iterator[FeltCell]:
    """Yield the cells of every epoch that an entry selects, and whose fish feel a key."""
    for epoch in resolved.epochs:
        for cell in felt_cells(epoch):
            if key in cell.keys and cell.names.is_among(entry.node, entry.group, entry.season):
                yield cell


def _felt_keys(epoch: Epoch, life: Rates, group: str, season: Season) -> tuple[str, ...]:
    is_last = season is epoch.tables.season[-1]
    by_temperature = isinstance(life.growth, ByTemperature)
    condition_holds = {
        "weight": is_last or "spawn" in season.processes or "weight" in epoch.reads.names,
        "maturation": is_last,
        "mature_by_age": is_last,
        "temperature": by_temperature,
        "growing_days": by_temperature,
        "selfing": life.hermaphrodite,
        "female_fraction": not life.hermaphrodite,
        "combine_mortality": bool(epoch.tables.mortality),
    }
    felt = []
    for key in Life.model_fields:
        runs = key not in PROCESS_OF or PROCESS_OF[key] in season.processes
        applies = group in GROUPS_OF.get(key, GROUPS) or life.hermaphrodite
        if runs and applies and condition_holds.get(key, True):
            felt.append(key)
    return tuple(felt)
