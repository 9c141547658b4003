"""A shoal's fecundity, which crowding, spawning and parentage all read. It has no step of its own."""

from collections.abc import Sequence

from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import MATURE, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Record, Singles
from ibmcarp.engine.core.steps import Setting
from ibmcarp.engine.core.vectors import clip_0_1
from ipmref.resolved import Cell
from ipmref.scenario import MOTHERS, PerWeight


class Fecundity(Record):
    """A spawner's mean number of eggs is e(z) = egg_factor * eggs(z)."""

    lays_eggs: bool  # These are fertile females. If not, only `matures` has a meaning.
    matures: bool  # Only the mature spawn.
    must_survive: bool = False
    spawning: Curve
    eggs: Curve  # or the weight, where eggs are `per_weight`
    eggs_per_weight: float = 1.0
    per_weight_scale: float = 1.0
    # Egg survival is a number, which can be taken out of a sum over the females, or else a curve.
    egg_survival: float = 0.0
    egg_survival_curves: Sequence[Curve] = ()

    @property
    def egg_factor(self) -> float:
        return self.eggs_per_weight * self.per_weight_scale


@inlined
def evaluate_fecundity(tile: Tile, fecundity: Fecundity, spawning: Singles, eggs: Singles) -> None:
    """Write each female's chance of spawning, b(z), and her `eggs` curve."""
    evaluate(fecundity.spawning, tile, out=spawning)
    evaluate(fecundity.eggs, tile, out=eggs)
    if fecundity.matures:
        zero_if_immature(tile, spawning)


@inlined
def times_egg_survival(tile: Tile, fecundity: Fecundity, values: Singles) -> None:
    """Multiply each female's value by her egg survival, if that is a curve."""
    chance = new_singles(tile.lanes)
    for curve in fecundity.egg_survival_curves:
        evaluate(curve, tile, out=chance)
        for i in lanes(tile.count):
            values[i] *= clip_0_1(chance[i])


@kernel
def zero_if_immature(tile: Tile, values: Singles) -> None:
    traits = tile.traits
    for i in lanes(tile.count):
        values[i] = values[i] if traits[i] & MATURE else f32(0)


def fecundity_of(setting: Setting, cell: Cell) -> Fecundity:
    life = setting.life(cell)
    if cell.group not in MOTHERS:
        nothing = setting.curve(0.0)
        return Fecundity(lays_eggs=False, matures=life.matures, spawning=nothing, eggs=nothing)
    eggs = life.eggs
    eggs_per_weight = 1.0
    per_weight_scale = 1.0
    if isinstance(eggs, PerWeight):
        eggs_per_weight = eggs.rate
        per_weight_scale = eggs.scale
        eggs = life.weight
    egg_survival = 1.0
    egg_survival_curves = []
    if isinstance(life.egg_survival, float):
        egg_survival = life.egg_survival
    else:
        egg_survival_curves.append(setting.curve(life.egg_survival))
    return Fecundity(
        lays_eggs=True,
        matures=life.matures,
        must_survive=setting.life_in(cell.node).spawners_must_survive,
        spawning=setting.curve(life.spawning),
        eggs=setting.curve(eggs),
        eggs_per_weight=eggs_per_weight,
        per_weight_scale=per_weight_scale,
        egg_survival=egg_survival,
        egg_survival_curves=egg_survival_curves,
    )
