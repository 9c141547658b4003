"""Death from spawning, with probability 1 - after_spawning(z).

It strikes the females that spawned, whether or not they found a mate, and all mature males.
"""

from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import Fate, Tile
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import shoal_stream, stream_number
from ibmcarp.engine.core.varied import Varied
from ibmcarp.engine.core.vectors import fill, take_each
from ibmcarp.engine.processes.fecundity import Fecundity, fecundity_of, zero_if_immature
from ibmcarp.engine.processes.spawning import choose_spawners
from ipmref.resolved import Cell, Rates
from ipmref.scenario import SIRES

DYING_OF_SPAWNING = stream_number(10)


class SpawningDeath(Record):
    are_sires: bool
    fecundity: Fecundity
    after_spawning: Curve


def die_of_spawning(tile: Tile, rules: SpawningDeath) -> None:
    fecundity = rules.fecundity
    spawned = new_singles(tile.lanes)
    if fecundity.lays_eggs:
        eggs = new_singles(tile.lanes)
        choose_spawners(tile, fecundity, spawned, eggs)
    elif rules.are_sires:
        fill(spawned, 1.0)
        if fecundity.matures:
            zero_if_immature(tile, spawned)
    else:
        return
    chance = new_singles(tile.lanes)
    evaluate(rules.after_spawning, tile, out=chance)
    for i in lanes(tile.count):
        chance[i] = spawned[i] * (f32(1) - chance[i])
    take_each(tile, chance, shoal_stream(tile, DYING_OF_SPAWNING), Fate.spent)


def plan(setting: Setting) -> list[Step]:
    if not (setting.runs("spawn") and any(map(_can_die_of_spawning, setting.lives))):
        return []
    return [Step(die_of_spawning, setting.by_shoal(_rules), needs_repack=True)]


def _can_die_of_spawning(life: Rates) -> bool:
    return isinstance(life.after_spawning, Varied) or life.after_spawning != 1


def _rules(setting: Setting, cell: Cell) -> SpawningDeath:
    return SpawningDeath(
        are_sires=cell.group in SIRES,
        fecundity=fecundity_of(setting, cell),
        after_spawning=setting.curve(setting.life(cell).after_spawning),
    )
