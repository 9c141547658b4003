"""Recruits take their lengths from the `recruit_length` of the node that they settle in.

In that law, z and age are the mother's, before growth. A recruit that would be out of the length range
draws again, stops at its end or is lost, as `recruit_eviction` says. Recruits are of age 0 and
immature, and that node is their home.
"""

from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.fish import (
    BLOCK,
    HOME_SHIFT,
    LENGTH,
    SHOALS,
    TRAITS,
    Fate,
    Population,
    Tile,
)
from ibmcarp.engine.core.laws import Eviction, Law, planned_law
from ibmcarp.engine.core.lengths import draw_lengths
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number
from ibmcarp.engine.core.vectors import fill
from ibmcarp.engine.processes.parents import MOTHER, lengths_need_mothers
from ipmref.resolved import Cell
from ipmref.scenario import Normal

RECRUITING = stream_number(4)

_NO_LAW = Normal(mean=0, sd=1)  # for a node in which no fish can be born


def take_after_mothers(population: Population) -> None:
    """Give each recruit its mother's length and age, for its law to read. She is on the other side."""
    lengths = LENGTH.of(population)
    traits = TRAITS.of(population)
    side = population.side
    recruit = 0
    for shoal in population.shoals:
        for fish in range(shoal.first_newcomer, shoal.stop):
            mother = MOTHER.of(population)[recruit]
            lengths[side, fish] = lengths[1 - side, mother]
            if traits.size:
                traits[side, fish] = traits[1 - side, mother]
            recruit += 1


def recruit(tile: Tile, law: Law) -> None:
    """The tile's newcomers are its recruits."""
    recruits = slice(tile.residents, tile.count)
    count = recruits.stop - recruits.start
    if count == 0:
        return
    if law.depends_on_fish:
        stream = branch(shoal_stream(tile, RECRUITING), 0)
        position = tile.offset
        first = recruits.start
    else:  # Each BLOCK of a shoal has a stream for its recruits, whatever the size of the tiles.
        shoal = SHOALS.of(tile)[tile.shoal]
        block = tile.offset - tile.offset % BLOCK
        stream = branch(shoal_stream(tile, RECRUITING), block)
        position = 0
        first = tile.offset + recruits.start - max(block, shoal.count - shoal.newcomers)
    drawn = new_singles(BLOCK)
    draw_lengths(law, tile, stream, position, first, first + count, drawn)

    z = tile.length[recruits]
    lengths = drawn[first:]
    for i in range(count):
        z[i] = lengths[i]
    tile.has_logs = False
    fill(tile.traits[recruits], tile.node << HOME_SHIFT)

    if law.eviction == Eviction.lose:
        fates = tile.fate[recruits]
        for i in range(count):
            held = min(max(z[i], f32(law.within.shortest)), f32(law.within.longest))
            if z[i] != held:
                z[i] = held
                fates[i] = Fate.evicted
                tile.marked += 1


def plan(setting: Setting) -> list[Step]:
    if not setting.runs("spawn"):
        return []
    evicts = setting.tables.length.recruit_eviction == "lose"
    step = Step(recruit, setting.by_shoal(_recruit_length), needs_repack=evicts)
    if lengths_need_mothers(setting):
        return [Step(take_after_mothers), step]
    return [step]


def _recruit_length(setting: Setting, cell: Cell) -> Law:
    written = setting.life_in(cell.node).recruit_length or _NO_LAW
    eviction = setting.tables.length.recruit_eviction
    return planned_law(setting, cell.node, written, eviction, Whom.newcomers)
