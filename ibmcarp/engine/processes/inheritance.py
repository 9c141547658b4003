"""Inheritance. A recruit takes each locus from one of each parent's two copies, with no linkage.

It has its mother's marker, and the mean of its parents' hybrid indices. Each allele mutates with the
mutation rate. With B lethal equivalents in a gamete, and j of the 32 lineage loci identical by
descent, it lives with probability (1 - B / 32)^j. Until `start_year`, recruits are drawn like their
node's initial fish.
"""

import math

import numpy as np

from ibmcarp.engine.core.fish import (
    ALLELES,
    FATE,
    GENE_REALS,
    INFECTED,
    LINEAGE_LABELS,
    TRAITS,
    Fate,
    Population,
)
from ibmcarp.engine.core.instructions import load_word, store_word
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import Bytes, Column
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import Key, bits, branch, stream_number, stream_of, uniform
from ibmcarp.engine.core.vectors import count_marked
from ibmcarp.engine.processes.founders import give_genes, note_selected
from ibmcarp.engine.processes.genome import Genome, Mutation, genome_of
from ibmcarp.engine.processes.parents import FATHER, MOTHER
from ipmref.scenario import LINEAGE_LOCI

INHERITING = stream_number(14)

_LOW_BITS = np.uint64(0x0101010101010101)  # the lowest of each byte


def inherit(population: Population, genome: Genome) -> None:
    copies = 2 * genome.loci
    earlier_recruits = 0
    for shoal in population.shoals:
        if not shoal.newcomers:
            continue
        streams = stream_of(population, INHERITING, shoal.index)
        # Mutations are rare, so the gap to the next one is drawn, in alleles.
        mutation_stream = branch(streams, 0)
        gap = _gap_to_mutation(genome, uniform(mutation_stream, 0))
        mutation_draws = 1
        for k in range(shoal.newcomers):
            fish = shoal.first_newcomer + k
            stream = branch(streams, k + 1)
            if population.year < genome.start_year:
                give_genes(population, genome, genome.source_of_initial[shoal.index], fish, stream)
                continue
            mother = MOTHER.of(population)[earlier_recruits + k]
            father = FATHER.of(population)[earlier_recruits + k]
            _from_parents(population, genome, mother, father, fish, stream)
            while gap < copies:
                alleles = ALLELES.of(population)[population.side, fish]
                _mutate(genome, alleles, int(gap), uniform(mutation_stream, mutation_draws))
                gap = (
                    gap + 1 + _gap_to_mutation(genome, uniform(mutation_stream, mutation_draws + 1))
                )
                mutation_draws += 2
            gap -= copies
            note_selected(population, genome, fish)
        earlier_recruits += shoal.newcomers
        if genome.lethal_equivalents_per_gamete:
            for tile in shoal.tiles:
                if tile.residents < tile.count:
                    count_marked(tile)


@inlined
def _from_parents(
    population: Population, genome: Genome, mother: int, father: int, fish: int, stream: Key
) -> None:
    """The parents are still in place on the other side."""
    side = population.side
    parents_side = 1 - side
    loci = genome.loci
    lineage = genome.lineage_place
    alleles = ALLELES.of(population)
    labels = LINEAGE_LABELS.of(population)
    for copy, parent in enumerate((mother, father)):
        gamete = alleles[side, fish][copy * loci :]
        if loci >= 8:
            _gamete_by_eights(alleles[parents_side, parent], loci, branch(stream, copy), gamete)
        else:
            _gamete(alleles[parents_side, parent], loci, branch(stream, copy), gamete)
        if lineage:
            inherited = labels[side, fish][lineage + copy * LINEAGE_LOCI :]
            _gamete(
                labels[parents_side, parent][lineage:],
                LINEAGE_LOCI,
                branch(stream, copy + 2),
                inherited,
            )
    alleles[side, fish, 2 * loci] = alleles[parents_side, mother, 2 * loci]

    reals = GENE_REALS.of(population)
    hybrid = genome.hybrid_place
    of_both_parents = reals[parents_side, mother, hybrid] + reals[parents_side, father, hybrid]
    reals[side, fish, hybrid] = of_both_parents / 2

    traits = TRAITS.of(population)
    can_catch_it = genome.transmission > 0 and traits[parents_side, mother] & INFECTED != 0
    if can_catch_it and uniform(branch(stream, 4), 0) < genome.transmission:
        traits[side, fish] |= INFECTED

    if lineage:
        own_labels = labels[side, fish][lineage:]
        identical = 0
        for k in range(LINEAGE_LOCI):
            identical += own_labels[k] == own_labels[LINEAGE_LOCI + k]  # counted without a branch
        survival_by_locus = 1 - genome.lethal_equivalents_per_gamete / LINEAGE_LOCI
        if identical and uniform(branch(stream, 4), 1) >= survival_by_locus**identical:
            FATE.of(population)[fish] = Fate.inbred


@inlined
def _gamete(parent: Column, loci: int, stream: Key, out: Column) -> None:
    """Take each locus from one of the parent's two copies, by one random bit and with no branch."""
    for first in range(0, loci, 64):
        word = bits(stream, first)
        left = parent[first:]
        right = parent[loci + first :]
        taken = out[first:]
        for k in range(min(64, loci - first)):
            all_ones_for_right = -np.int64(word >> np.uint64(k) & np.uint64(1))
            taken[k] = left[k] ^ ((left[k] ^ right[k]) & all_ones_for_right)


@inlined
def _gamete_by_eights(parent: Bytes, loci: int, stream: Key, out: Bytes) -> None:
    """The same for eight loci at once. The last eight can overlap those before."""
    for eight in range((loci + 7) >> 3):
        first = min(8 * eight, loci - 8)
        word = bits(stream, eight >> 3) >> np.uint64(eight & 7)
        all_ones_for_right = (word & _LOW_BITS) * np.uint64(255)
        left = load_word(parent, first)
        right = load_word(parent, loci + first)
        store_word(out, first, left ^ ((left ^ right) & all_ones_for_right))


@inlined
def _gap_to_mutation(genome: Genome, u: float) -> float:
    """Turn a uniform into the geometric number of alleles that do not mutate."""
    if genome.mutation_rate > 0:
        return np.floor(math.log(u) / math.log1p(-genome.mutation_rate))
    return math.inf


@kernel
def _mutate(genome: Genome, alleles: Bytes, place: int, u: float) -> None:
    """A step past the first or the last allele changes nothing."""
    choices = genome.alleles[place % genome.loci]
    allele = int(np.int64(alleles[place]))
    if genome.mutation == Mutation.k_allele:
        alleles[place] = (allele + 1 + int(u * (choices - 1))) % choices
        return
    is_stepwise = genome.mutation == Mutation.stepwise
    if genome.mutation == Mutation.forward or (is_stepwise and u < 0.5):
        alleles[place] = min(allele + 1, choices - 1)
    else:
        alleles[place] = max(allele - 1, 0)


def plan(setting: Setting) -> list[Step]:
    if not (setting.genetics and setting.runs("spawn")):
        return []
    can_be_inbred = setting.genetics.lethal_equivalents > 0
    return [Step(inherit, genome_of(setting), needs_repack=can_be_inbred)]
