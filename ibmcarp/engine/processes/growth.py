"""Growth. A fish's next length is normal, with standard deviation `sd` and the mean

    z + rate * (asymptote - z)

For von Bertalanffy growth, rate = 1 - exp(-k). A fish can shrink. One that would leave the length
range is lost, or under truncation draws again, conditioned on the range. The season's recruits do
not grow. The forms that depend on age or genotype are in `growth_by_age`.
"""

import math
from collections.abc import Sequence

from numpy import float32 as f32
from numpy import float64 as f64
from numpy import int32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.draws import fill_normal, truncated_normal
from ibmcarp.engine.core.fish import BLOCK, Fate, Tile, padded
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Code, Record, Singles
from ibmcarp.engine.core.steps import LengthRange, Setting, Step
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number
from ibmcarp.engine.repacking import repack
from ipmref import scenario
from ipmref.resolved import Cell

GROWING = stream_number(5)


class GrowthForm(Code):
    walford = 0
    von_bertalanffy = 1
    none = 2
    at_age = 3
    von_bertalanffy_age = 4
    temperature = 5


class Growth(Record):
    """Its parameters have the names that they have in a scenario. Each form uses its own few."""

    form: GrowthForm
    within: LengthRange
    sd: float = 0.0
    asymptote: float = 0.0
    rate: float = 0.0
    k: float = 0.0
    t0: float = 0.0
    optimum: float = 0.0
    cv: float = 0.0
    values: Sequence[float] = ()

    @property
    def walford_rate(self) -> float:
        if self.form == GrowthForm.von_bertalanffy:
            return -math.expm1(-self.k)
        return self.rate


def grow(tile: Tile, growth: Growth) -> None:
    z = tile.length
    rate = f32(growth.walford_rate)
    asymptote = f32(growth.asymptote)
    spread = f32(growth.sd)
    mean = new_singles(tile.lanes)
    sd = new_singles(tile.lanes)
    for i in range(padded(tile.residents)):  # The season's recruits come after the residents.
        mean[i] = z[i] + rate * (asymptote - z[i])
        sd[i] = spread
    draw_next_lengths(tile, mean, sd, growth.within)


@kernel
def draw_next_lengths(tile: Tile, mean: Singles, sd: Singles, within: LengthRange) -> None:
    """Give each of the tile's residents a normal length."""
    z = tile.length
    residents = tile.residents
    shortest = f32(within.shortest)
    longest = f32(within.longest)
    stream = shoal_stream(tile, GROWING)
    tile.has_logs = False  # Curves keep the logarithms of the lengths, which are about to change.

    drawn = new_singles(BLOCK)
    fill_normal(branch(stream, 0), tile.offset, drawn, residents)
    outside = int32(0)
    for i in range(padded(residents)):  # Flags are used as numbers, so that there is no branch.
        drawn[i] = mean[i] + sd[i] * drawn[i]
        is_inside = (drawn[i] >= shortest) & (drawn[i] <= longest)
        is_resident = int32(i) < int32(residents)
        z[i] = drawn[i] if is_inside & is_resident else z[i]
        outside = int32(outside + (is_resident > is_inside))
    if not outside:
        return

    for i in range(residents):
        if shortest <= drawn[i] <= longest:
            continue
        if not within.truncate:
            tile.fate[i] = Fate.evicted
            tile.marked += 1
        elif sd[i] == 0:
            z[i] = min(max(mean[i], shortest), longest)
        else:
            own_stream = branch(branch(stream, 1), tile.offset + i)
            z[i] = truncated_normal(
                own_stream, f64(mean[i]), f64(sd[i]), within.shortest, within.longest
            )


def plan(setting: Setting) -> list[Step]:
    if not (setting.runs("grow") and depends_on_length_alone(setting)):
        return []
    step = Step(grow, setting.by_shoal(_growth), needs_repack=not setting.length_range.truncate)
    return [*before_growth(setting), step]


def depends_on_length_alone(setting: Setting) -> bool:
    if setting.genetics and any(entry.on == "growth" for entry in setting.genetics.selection):
        return False
    by_length = (scenario.Walford, scenario.VonBertalanffy)
    return all(isinstance(life.growth, by_length) for life in setting.lives)


def before_growth(setting: Setting) -> list[Step]:
    """Growth passes over the latest repack's newcomers, so that repack must be this season's."""
    if setting.runs("survive") or setting.runs("spawn"):
        return []
    return repack(setting)


def _growth(setting: Setting, cell: Cell) -> Growth:
    return planned_growth(setting, setting.life(cell).growth)


def planned_growth(setting: Setting, growth: scenario.Growth | None) -> Growth:
    if growth is None or isinstance(growth, str):  # It is None only before a group's fish come.
        return Growth(form=GrowthForm.none, within=setting.length_range)
    parameters = dict(vars(growth))
    parameters["form"] = GrowthForm[growth.form]
    return Growth(within=setting.length_range, **parameters)
