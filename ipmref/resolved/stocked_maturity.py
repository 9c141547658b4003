"""Which stocked fish can be mature as soon as they are put in.

Each stocking here is of one node, season and age, as an epoch gives them.
"""

from ipmref.resolved.cells import Rates
from ipmref.resolved.epoch import Epoch
from ipmref.scenario.controls import Release, Stocking
from ipmref.scenario.curves import Curve
from ipmref.scenario.tables import Tables, season_names


def spawning_follows(tables: Tables, stocking: Stocking) -> bool:
    """Say whether these fish are released, and a later season of the same year has spawning."""
    if not (isinstance(stocking, Release) and stocking.season):
        return False
    seasons = season_names(tables)
    later = seasons[seasons.index(stocking.season[0]) + 1 :]
    return not set(later).isdisjoint(season_names(tables, "spawn"))


def chance_when_stocked(epoch: Epoch, stocking: Stocking) -> Curve | None:
    """Return the chance that a fish of one node and age is mature as it is put in.

    It is None for fish whose first chance is the usual one, before their first census.
    """
    if not epoch.whole.matures:
        return None
    if stocking.maturation is not None:
        return stocking.maturation
    if not spawning_follows(epoch.tables, stocking):
        return None
    if is_mature_for_certain(epoch, stocking):
        return 1.0
    return _life_of(epoch, stocking).maturation


def is_mature_for_certain(epoch: Epoch, stocking: Stocking) -> bool:
    """Say whether fish of one node and age have reached `mature_by_age`, or need not mature."""
    life = _life_of(epoch, stocking)
    assert isinstance(stocking.age, int)
    is_old_enough = life.mature_by_age is not None and stocking.age >= life.mature_by_age
    return is_old_enough or not life.matures


def _life_of(epoch: Epoch, stocking: Stocking) -> Rates:
    """Fish mature by the rates of the year's last season."""
    tables = epoch.tables
    node = tables.nodes[epoch.node_of(stocking)]
    return epoch.life(node, stocking.group, tables.season[-1].name)
