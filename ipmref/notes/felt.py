"""Which keys of [life] the fish of each node, group and season can feel."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from ipmref.resolved import Cell, Epoch, Rates
from ipmref.scenario.groups import GROUPS, MOTHERS, SIRES
from ipmref.scenario.growth import ByTemperature
from ipmref.scenario.tables import NODE_LEVEL, Life, Season

_OF_MOTHERS = ("spawning", "eggs", "egg_survival", "brood")
_OF_SPAWNING = (*_OF_MOTHERS, "mating_weight", "after_spawning", *NODE_LEVEL)
PROCESS_OF = {"survival": "survive", "combine_mortality": "survive"}
PROCESS_OF |= dict.fromkeys(("growth", "temperature", "growing_days"), "grow")
PROCESS_OF |= {key: "spawn" for key in _OF_SPAWNING if key != "capacity"}
GROUPS_OF = {"mating_weight": SIRES} | dict.fromkeys(_OF_MOTHERS, MOTHERS)


class FeltCell(NamedTuple):
    names: Cell
    life: Rates
    keys: tuple[str, ...]


def felt_cells(written: Epoch) -> Iterator[FeltCell]:
    tables = written.tables
    known: dict[tuple[int, str, str], tuple[str, ...]] = {}
    for node, group, season in product(tables.nodes, written.groups, tables.season):
        life = written.life(node, group, season.name)
        label = id(life), group, season.name
        if label not in known:
            known[label] = _felt_keys(written, life, group, season)
        yield FeltCell(Cell(node, group, season.name), life, known[label])


def _felt_keys(written: Epoch, life: Rates, group: str, season: Season) -> tuple[str, ...]:
    is_last = season is written.tables.season[-1]
    by_temperature = isinstance(life.growth, ByTemperature)
    needs = {
        "weight": is_last or "spawn" in season.processes,
        "maturation": is_last,
        "mature_by_age": is_last,
        "temperature": by_temperature,
        "growing_days": by_temperature,
        "selfing": life.hermaphrodite,
        "female_fraction": not life.hermaphrodite,
        "combine_mortality": bool(written.tables.mortality),
    }
    felt = []
    for key in Life.model_fields:
        runs = key not in PROCESS_OF or PROCESS_OF[key] in season.processes
        applies = group in GROUPS_OF.get(key, GROUPS) or life.hermaphrodite
        if runs and applies and needs.get(key, True):
            felt.append(key)
    return tuple(felt)
