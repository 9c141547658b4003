"""Recruits take their lengths from `recruit_length`, conditioned on the length range.

They are of age 0 and immature, and their home is the node that they are born in.
"""

from ibmcarp.engine.core.fish import BLOCK, HOME_SHIFT, SHOALS, Tile
from ibmcarp.engine.core.lengths import Distribution, distribution, draw_lengths
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number
from ibmcarp.engine.core.vectors import fill
from ipmref.resolved import Cell
from ipmref.scenario import Normal

RECRUITING = stream_number(4)


def recruit(tile: Tile, recruit_length: Distribution) -> None:
    """The tile's newcomers are its recruits."""
    recruits = slice(tile.residents, tile.count)
    if recruits.start == recruits.stop:
        return
    # Each BLOCK of a shoal has a stream, whatever the size of the tiles.
    shoal = SHOALS.of(tile)[tile.shoal]
    block = tile.offset - tile.offset % BLOCK
    first_in_block = max(block, shoal.count - shoal.newcomers)
    drawn_before = tile.offset + recruits.start - first_in_block
    stream = branch(shoal_stream(tile, RECRUITING), block)
    draw_lengths(recruit_length, stream, drawn_before, out=tile.length[recruits])
    fill(tile.traits[recruits], tile.node << HOME_SHIFT)


def plan(setting: Setting) -> list[Step]:
    if not setting.runs("spawn"):
        return []
    return [Step(recruit, setting.by_shoal(_recruit_length))]


def _recruit_length(setting: Setting, cell: Cell) -> Distribution:
    written = setting.life_in(cell.node).recruit_length
    if written is None:  # No fish can be born here.
        written = Normal(mean=0, sd=1)
    return distribution(setting, written)
