"""Growth. A fish draws its next length from the law of `growth`, whose parameters can depend on it.

A named form stands for a normal law: for Walford's, the mean is z + rate * (asymptote - z). A fish
that would leave the length range draws again, conditioned on the range, or stops at its end, or is
lost, as `eviction` says. The season's recruits do not grow.
"""

from numpy import float32 as f32
from numpy import int32, uint8

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.fish import BLOCK, Fate, Tile
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.lanes import either, lanes
from ibmcarp.engine.core.laws import Eviction, Law, planned_component, planned_law
from ibmcarp.engine.core.lengths import draw_lengths
from ibmcarp.engine.core.records import Singles
from ibmcarp.engine.core.steps import LengthRange, Setting, Step
from ibmcarp.engine.core.streams import shoal_stream, stream_number
from ibmcarp.engine.processes.selection import by_genotype, selections
from ibmcarp.engine.repacking import repack
from ipmref import scenario
from ipmref.resolved import Cell

GROWING = stream_number(5)


def grow(tile: Tile, law: Law) -> None:
    residents = tile.residents  # The season's recruits come after them.
    if residents == 0:
        return
    drawn = new_singles(BLOCK)
    draw_lengths(law, tile, shoal_stream(tile, GROWING), tile.offset, 0, residents, drawn)

    z = tile.length
    if law.eviction == Eviction.lose:
        _evict(tile, law.within, drawn)
    for i in lanes(residents):
        z[i] = either(int32(i) < int32(residents), drawn[i], z[i])
    tile.has_logs = False  # Curves keep the logarithms of the lengths, which have just changed.


@kernel
def _evict(tile: Tile, within: LengthRange, drawn: Singles) -> None:
    """Mark the fish that have drawn a length out of range. They keep their last."""
    z = tile.length
    fates = tile.fate
    residents = int32(tile.residents)
    shortest = f32(within.shortest)
    longest = f32(within.longest)
    evicted = int32(0)
    # Flags are used as numbers, so that there is no branch.
    for i in lanes(tile.residents):
        is_lost = (int32(i) < residents) & ((drawn[i] < shortest) | (drawn[i] > longest))
        drawn[i] = either(is_lost, z[i], drawn[i])
        fates[i] |= uint8(Fate.evicted) * is_lost
        evicted = int32(evicted + is_lost)
    tile.marked += int(evicted)


def plan(setting: Setting) -> list[Step]:
    if not setting.runs("grow"):
        return []
    evicts = setting.tables.length.eviction == "lose"
    step = Step(grow, setting.by_shoal(_law), needs_repack=evicts)
    if setting.runs("survive") or setting.runs("spawn"):
        return [step]
    # Growth passes over the latest repack's newcomers, so that repack must be this season's.
    return [*repack(setting), step]


def _law(setting: Setting, cell: Cell) -> Law:
    life = setting.life(cell)
    eviction = setting.tables.length.eviction
    selected = selections(setting, cell, "growth")
    if not selected:
        alike = ("growth", life.growth, life.temperature, life.growing_days)
        written = setting.once(alike, lambda: life.growth_law)
        return planned_law(setting, cell.node, written, eviction, Whom.residents)

    # Under selection it is a mixture, in which a fish's own genotype has all of the share.
    entry = selected[-1]
    components = []
    for genotype, form in enumerate(entry.values):
        assert not isinstance(form, scenario.Curve)
        law = scenario.law_of_growth(form, life.temperature, life.growing_days)
        assert isinstance(law, scenario.Normal)
        shares = [float(other == genotype) for other in range(len(entry.values))]
        share = by_genotype(setting, entry, shares)
        components.append(planned_component(setting, law, share, Whom.residents))
    mixture = Law(
        components=components,
        conditions=[],
        within=setting.length_range,
        eviction=Eviction[eviction],
        depends_on_fish=True,
    )
    return setting.once(("selected", entry, life.temperature, life.growing_days), lambda: mixture)
