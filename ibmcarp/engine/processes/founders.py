"""The genes of fish that have no parents in the run: known genotypes in turn, or draws by frequency.

A fish's ALLELES are those from its mother, then those from its father, then its maternal marker.
All draws come from streams of their own, so neutral genes change no fate.
"""

import math
from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.fish import (
    ALLELES,
    GENE_REALS,
    GENE_WORDS,
    GENOTYPE_SHIFT,
    INFECTED,
    LINEAGE_LABELS,
    TRAITS,
    Origin,
    Population,
)
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import Bytes, Record
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import Key, bits, branch, stream_number, stream_of, uniform
from ibmcarp.engine.core.vectors import fill, first_reaching
from ibmcarp.engine.processes.genome import UNKNOWN, Genome, genome_of
from ibmcarp.engine.processes.stockings import (
    Stocking,
    next_stocked,
    rewind,
    stockings_of,
    stocks_fish,
)
from ipmref.scenario import LINEAGE_LOCI

FOUNDING = stream_number(15)

SOURCE_USES = ArraySlot("source_uses", np.int64, 1)  # [source]: the fish that it has given so far


class Founding(Record):
    genome: Genome
    stockings: Sequence[Stocking]


def give_stocked_genes(population: Population, founding: Founding) -> None:
    genome = founding.genome
    if population.year < 0:
        fill(SOURCE_USES.of(population), 0)
    rewind(population)
    for stocking in founding.stockings:
        places = next_stocked(population, stocking)
        stream = stream_of(population, FOUNDING, stocking.number)
        if stocking.origin == Origin.released:
            source = genome.source_of_released[stocking.shoal]
        else:
            source = genome.source_of_initial[stocking.shoal]
        for fish in range(places.start, places.stop):
            give_genes(population, genome, source, fish, branch(stream, fish - places.start))


@kernel
def give_genes(
    population: Population, genome: Genome, source_index: int, fish: int, stream: Key
) -> None:
    """Give one fish its genes from a source."""
    source = genome.sources[source_index]
    side = population.side
    loci = genome.loci
    alleles = ALLELES.of(population)[side, fish]
    uses = SOURCE_USES.of(population)
    for k in range(2 * loci + 1):
        alleles[k] = UNKNOWN
        if len(source.genotypes) and k < 2 * loci:
            alleles[k] = source.genotypes[uses[source_index] % len(source.genotypes), k]
        if alleles[k] == UNKNOWN:
            locus = k if k < loci else k - loci  # The maternal marker's is after the others.
            summed = source.summed_frequencies[locus]
            alleles[k] = first_reaching(summed, uniform(stream, k) * summed[-1])
    uses[source_index] += 1

    hybrid_index = source.hybrid_index
    if math.isnan(hybrid_index):
        hybrid_index = 1 - other_alleles(genome, alleles, 0) / 2
    GENE_REALS.of(population)[side, fish, genome.hybrid_place] = hybrid_index
    if genome.lineage_place:  # Each copy of each lineage locus gets a label of its own.
        labels = LINEAGE_LABELS.of(population)[side, fish]
        for k in range(2 * LINEAGE_LOCI):
            labels[genome.lineage_place + k] = bits(stream, 2 * loci + 2 + k)
    if uniform(stream, 2 * loci + 1) < source.prevalence:
        population.traits[fish] |= INFECTED
    note_selected(population, genome, fish)


@inlined
def other_alleles(genome: Genome, alleles: Bytes, locus: int) -> int:
    """Return how many of a fish's two alleles at a locus are not the locus's first."""
    others = 0
    if alleles[locus] != 0:
        others += 1
    if alleles[genome.loci + locus] != 0:
        others += 1
    return others


@inlined
def note_selected(population: Population, genome: Genome, fish: int) -> None:
    """Put a fish's genotypes at the selected loci among its traits."""
    alleles = ALLELES.of(population)[population.side, fish]
    for k in range(len(genome.selected_loci)):
        genotype = other_alleles(genome, alleles, genome.selected_loci[k])
        population.traits[fish] |= genotype << (GENOTYPE_SHIFT + 2 * k)


def plan(setting: Setting) -> list[Step]:
    genetics = setting.genetics
    if not (genetics and stocks_fish(setting)):
        return []
    genome = genome_of(setting)
    uses = [GENE_WORDS]
    is_infected = any(source.infected for source in genetics.source)
    if genetics.selection or genetics.transmission or is_infected:
        uses.append(TRAITS)
    founding = Founding(genome=genome, stockings=stockings_of(setting))
    return [
        Step(give_stocked_genes, founding, uses=uses, sized={SOURCE_USES: (len(genome.sources),)})
    ]
