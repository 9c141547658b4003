"""Selection: rates that depend on a fish's genotype at one or two loci.

It has no step of its own. Survival, maturation, growth and straying each ask here for their part.
"""

from collections.abc import Sequence

from ibmcarp.engine.core.curves import Curve
from ibmcarp.engine.core.shapes import Shape
from ibmcarp.engine.core.steps import Setting
from ipmref import scenario
from ipmref.resolved import Cell, selects
from ipmref.scenario import Selection

GENOTYPES = 3  # at a locus: AA, Aa and aa


def selections(setting: Setting, cell: Cell, rate: str) -> list[Selection]:
    """Return the entries that act on a rate in a cell. Of all but survival's, the last wins."""
    if setting.genetics is None:
        return []
    found = []
    for position, entry in enumerate(setting.genetics.selection):
        here = selects(entry.node, cell.node) and selects(entry.season, setting.season.name)
        if entry.on == rate and here and entry.acts_in(setting.first_year):  # and so all epoch
            found.append(setting.epoch.in_cell(entry, ("genetics", "selection", position), cell))
    return found


def selected_loci(setting: Setting, entry: Selection) -> list[int]:
    """Say which of the two genotypes in a fish's traits, 0 or 1, each of an entry's loci is."""
    genetics = setting.genetics
    assert genetics
    return [genetics.selected.index(genetics.locus_index(locus)) for locus in entry.loci]


def selected_curves(setting: Setting, cell: Cell, rate: str) -> list[Curve]:
    entries = selections(setting, cell, rate)
    return [by_genotype(setting, entry, entry.values) for entry in entries]


def by_genotype(setting: Setting, entry: Selection, values: Sequence[scenario.Curve]) -> Curve:
    """Return a curve with these values for the genotypes at an entry's loci."""

    def make() -> Curve:
        # The values run AABB, AABb, AAbb, AaBB..., so the entry's first locus counts in threes.
        weights = [0, 0]
        for power, locus in enumerate(reversed(selected_loci(setting, entry))):
            weights[locus] = GENOTYPES**power
        return Curve(
            shape=Shape.by_genotype,
            formula=setting.curve(None).formula,
            variants=[setting.curve(value) for value in values],
            first_locus=weights[0],
            second_locus=weights[1],
            mature_only=entry.mature_only,
        )

    return setting.once((entry, tuple(values)), make)
