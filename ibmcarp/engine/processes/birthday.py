"""Ageing and maturing, after the year's last season.

A fish grows a year older, up to the plus age. If immature, it then matures with probability
maturation(z, age), and for certain from `mature_by_age`. The initial fish only mature.
"""

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import AGE_BITS, MATURE, OLDEST, POPULATION, TRAITS, Tile
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import shoal_stream, stream_number, uniform
from ibmcarp.engine.processes.selection import selected_curves
from ipmref.resolved import Cell

MATURING = stream_number(13)


class Birthday(Record):
    plus_age: int
    matures: bool  # If not, all count as mature.
    maturation: Curve
    mature_by_age: int


def have_birthday(tile: Tile, birthday: Birthday) -> None:
    traits = tile.traits
    plus_age = birthday.plus_age
    if POPULATION.only(tile).year >= 0:
        for i in lanes(tile.count):
            traits[i] += traits[i] & AGE_BITS < plus_age  # The age is in the lowest bits.

    if not birthday.matures:
        for i in lanes(tile.count):
            traits[i] |= MATURE  # They stay so, if they move or the rules change.
        return
    chance = new_singles(tile.lanes)
    evaluate(birthday.maturation, tile, out=chance)
    stream = shoal_stream(tile, MATURING)
    offset = tile.offset
    mature_by_age = birthday.mature_by_age
    for i in lanes(tile.count):  # Flags are used as numbers, so that there is no branch.
        by_chance = uniform(stream, offset + i) < chance[i]
        by_age = traits[i] & AGE_BITS >= mature_by_age
        traits[i] |= MATURE * (by_chance | by_age)


def plan(setting: Setting) -> list[Step]:
    whole = setting.epoch.whole
    if whole.plus_age is None and not whole.matures and not setting.wanted.accounts:
        return []
    return [Step(have_birthday, setting.by_shoal(_birthday), uses=[TRAITS])]


def _birthday(setting: Setting, cell: Cell) -> Birthday:
    life = setting.life(cell)
    selected = selected_curves(setting, cell, "maturation")
    never = OLDEST + 1
    return Birthday(
        plus_age=setting.plus_age,
        matures=life.matures,
        maturation=selected[-1] if selected else setting.curve(life.maturation),
        mature_by_age=never if life.mature_by_age is None else life.mature_by_age,
    )
