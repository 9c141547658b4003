"""Growth that depends on age or genotype. The mean next length of a fish of age i is

    kept * z + added[i]

    at_age               kept = 0   added = values[i + 1]
    von_bertalanffy_age  kept = 0   added = asymptote * (1 - exp(-k (i + 1 - t0)))
    temperature          kept = 1   added = asymptote * (1 - exp(-k' (i + 1 - t0)))
                                            * theta * exp(-k' (i + 1)) * growing_days / 365

where theta = exp(-(T - optimum)^2 / (2 (cv * optimum)^2)) and k' = theta * k. The last form is
equations 13 to 15 of Landguth et al. (2016). The forms of `growth` fit the same pattern.
"""

import math
from collections.abc import Sequence

from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.fish import AGE_BITS, GENOTYPE_SHIFT, TRAITS, Tile, padded
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Record, Singles
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.processes.growth import (
    Growth,
    GrowthForm,
    before_growth,
    depends_on_length_alone,
    draw_next_lengths,
    planned_growth,
)
from ibmcarp.engine.processes.selection import selected_loci, selections
from ipmref.resolved import Cell


class GrowthByAge(Record):
    by_genotype: Sequence[Growth]  # one for all fish, or one for each genotype
    genotype_shift: int  # A fish's genotype is its traits, shifted by this and then masked.
    genotype_mask: int
    plus_age: int
    temperature: float
    growing_days: float


def grow_by_age(tile: Tile, rules: GrowthByAge) -> None:
    if tile.residents == 0:
        return
    z = tile.length
    traits = tile.traits
    shift = rules.genotype_shift
    mask = rules.genotype_mask
    mean = new_singles(tile.lanes)
    sd = new_singles(tile.lanes)
    for genotype, growth in enumerate(rules.by_genotype):
        oldest = rules.plus_age if growth.form > GrowthForm.none else 0
        added = new_singles(oldest + 1)
        kept = f32(_fill_added(growth, rules, added))
        spread = growth.sd
        for i in range(padded(tile.residents)):
            if traits[i] >> shift & mask == genotype:
                age = min(traits[i] & AGE_BITS, oldest)
                mean[i] = kept * z[i] + added[age]
                sd[i] = spread
    draw_next_lengths(tile, mean, sd, rules.by_genotype[0].within)


@kernel
def _fill_added(growth: Growth, rules: GrowthByAge, added: Singles) -> float:
    """Write `added` for each age, and return `kept`."""
    if growth.form <= GrowthForm.none:
        added[0] = growth.walford_rate * growth.asymptote
        return 1 - growth.walford_rate
    if growth.form == GrowthForm.at_age:
        for age in range(len(added)):
            added[age] = growth.values[min(age + 1, len(growth.values) - 1)]
        return 0.0

    by_temperature = growth.form == GrowthForm.temperature
    theta = 1.0
    if by_temperature:
        from_optimum = (rules.temperature - growth.optimum) / (growth.cv * growth.optimum)
        theta = math.exp(-(from_optimum**2) / 2)
    # Both exponentials shrink by the same factor from one age to the next.
    yearly_factor = math.exp(-growth.k * theta)
    unreached = math.exp(-growth.k * theta * (1 - growth.t0))
    waning = yearly_factor * theta * rules.growing_days / 365
    for age in range(len(added)):
        potential = growth.asymptote * (1 - unreached)
        added[age] = potential * waning if by_temperature else potential
        unreached *= yearly_factor
        waning *= yearly_factor
    return 1.0 if by_temperature else 0.0


def plan(setting: Setting) -> list[Step]:
    if not setting.runs("grow") or depends_on_length_alone(setting):
        return []
    evicts = not setting.length_range.truncate
    step = Step(grow_by_age, setting.by_shoal(_rules), uses=[TRAITS], needs_repack=evicts)
    return [*before_growth(setting), step]


def _rules(setting: Setting, cell: Cell) -> GrowthByAge:
    life = setting.life(cell)
    forms = [life.growth]
    shift = 0
    mask = 0
    selected = selections(setting, cell.node, "growth")
    if selected:
        forms = list(selected[-1].values)
        (locus,) = selected_loci(setting, selected[-1])
        shift = GENOTYPE_SHIFT + 2 * locus
        mask = 3
    return GrowthByAge(
        by_genotype=[planned_growth(setting, form) for form in forms],
        genotype_shift=shift,
        genotype_mask=mask,
        plus_age=setting.plus_age,
        temperature=0.0 if life.temperature is None else life.temperature,
        growing_days=life.growing_days,
    )
