"""The rates that each process needs."""

from collections.abc import Iterable, Iterator
from itertools import product

from pydantic import ValidationError

from ipmref.resolved.cells import Cell
from ipmref.resolved.epoch import Epoch
from ipmref.scenario.curves import PerWeight
from ipmref.scenario.faults import Fault, ScenarioError
from ipmref.scenario.forms import Density
from ipmref.scenario.groups import MOTHERS
from ipmref.scenario.growth import ByTemperature

_HIDDEN = object()  # a rate that a fault elsewhere keeps from being resolved


def missing_rates(
    epoch: Epoch, cell: Cell, processes: tuple[str, ...]
) -> Iterator[tuple[str, str]]:
    """Yield each key that a cell needs and lacks, with what needs it."""
    for name, needed_by in _needed(epoch, cell, processes):
        if _rate(epoch, cell, name) is None:
            yield name, needed_by


def require_rates(epoch: Epoch, groups: Iterable[str], first_year: int) -> None:
    """Refuse an epoch that has no rates for some groups, which other epochs stock or breed."""
    others = [group for group in groups if group not in epoch.own_groups]
    for group, node, season in product(others, epoch.tables.nodes, epoch.tables.season):
        for name, needed_by in missing_rates(
            epoch, Cell(node, group, season.name), season.processes
        ):
            year = first_year + epoch.tables.calendar_start
            problem = (
                f"is missing from year {year} for the group {group}, which a change brings "
                f"in, and {needed_by} needs it. Give it for all years."
            )
            raise ScenarioError([Fault(("life", name), problem)])


def _needed(epoch: Epoch, cell: Cell, processes: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Yield each key that a group needs in a season, with what needs it."""
    if "survive" in processes:
        yield "survival", 'the process "survive"'
    if "grow" in processes:
        yield "growth", 'the process "grow"'
        if isinstance(_rate(epoch, cell, "growth"), ByTemperature):
            yield "temperature", 'the growth form "temperature"'
    if "spawn" in processes:
        if cell.group in MOTHERS:
            for name in ("spawning", "eggs", "egg_survival", "recruit_length"):
                yield name, 'the process "spawn"'
            if isinstance(_rate(epoch, cell, "eggs"), PerWeight):
                yield "weight", 'the egg form "per_weight"'
        density = _rate(epoch, cell, "density")
        if isinstance(density, Density) and density.on == "biomass":
            yield "weight", "density on biomass"


def _rate(epoch: Epoch, cell: Cell, name: str) -> object:
    try:
        return epoch.rate(cell.node, cell.group, cell.season, name)
    except (AttributeError, ValidationError):
        return _HIDDEN
