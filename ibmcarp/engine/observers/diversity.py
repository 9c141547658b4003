"""Genetic diversity at a census: in each node, and in the mean of the occupied nodes' frequencies."""

import numpy as np

from ibmcarp.engine.core.fish import ALLELES, Node, Population
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import NONE, Doubles, Integers, IntegerVector, Record, dtype_of
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Step
from ipmref.scenario import Genetics


class Diversity(Record):
    """Means over the loci."""

    he: float  # expected heterozygosity, 1 - sum(p^2)
    ho: float  # observed heterozygosity
    alleles: float


class Loci(Record):
    count: int
    alleles: IntegerVector


# [replicate, census, node], with all the nodes together last
DIVERSITY = ArraySlot("diversity", dtype_of(Diversity), 3)
GENOTYPED = ArraySlot("genotyped", np.int64, 1)  # [census]: its place in ALLELE_COUNTS, or NONE
ALLELE_COUNTS = ArraySlot("allele_counts", np.int32, 5)  # [replicate, place, node, locus, allele]
_NODE_COUNTS = ArraySlot("node_allele_counts", np.float64, 2)  # [locus, allele]
_SUMMED_FREQUENCIES = ArraySlot("summed_frequencies", np.float64, 2)


def alleles_by_locus(genetics: Genetics) -> Integers:
    """Return how many alleles each locus has. The maternal marker comes last."""
    counts = [len(locus.alleles) for locus in genetics.named_loci]
    return np.array([*counts, max(genetics.haplotypes, 1)], np.int64)


def plan(setting: Setting) -> list[Step]:
    genetics = setting.genetics
    if not (genetics and setting.wanted.diversity):
        return []
    alleles = setting.once("alleles", lambda: alleles_by_locus(genetics))
    shape = (len(alleles), int(alleles.max()))
    loci = Loci(count=len(alleles) - 1, alleles=alleles)
    return [Step(survey_genes, loci, sized={_NODE_COUNTS: shape, _SUMMED_FREQUENCIES: shape})]


def survey_genes(population: Population, loci: Loci) -> None:
    census = population.year + 1
    found = DIVERSITY.of(population)[population.row, census]
    place = GENOTYPED.of(population)[census]
    counts = _NODE_COUNTS.of(population)
    summed = _SUMMED_FREQUENCIES.of(population)
    _clear(summed)
    occupied = 0
    for node in population.nodes:
        present, heterozygous = _count_alleles(population, node, loci.count, counts)
        diversity: Diversity = found[node.index]
        _summarise(counts[: loci.count], 2.0 * present, diversity)
        diversity.ho = heterozygous / float(loci.count * present)
        if not present:
            continue
        occupied += 1
        for locus in range(loci.count + 1):
            for allele in range(loci.alleles[locus]):
                copies = counts[locus, allele]
                summed[locus, allele] += copies / (2 * present)
                if place != NONE:
                    ALLELE_COUNTS.of(node)[population.row, place, node.index, locus, allele] = (
                        copies
                    )
    _summarise(summed[: loci.count], float(occupied), found[-1])


@inlined
def _count_alleles(
    population: Population, node: Node, loci: int, counts: Doubles
) -> tuple[int, int]:
    """Fill `counts`. Return the node's fish, and the heterozygous loci among them all."""
    _clear(counts)
    present = 0
    heterozygous = 0
    for shoal in node.shoals:
        present += shoal.count
        for fish in range(shoal.start, shoal.stop):
            from_mother = ALLELES.of(node)[population.side, fish]
            from_father = from_mother[loci:]
            for locus in range(loci):
                first = from_mother[locus]
                second = from_father[locus]
                counts[locus, first] += 1
                counts[locus, second] += 1
                heterozygous += first != second  # counted without a branch
            counts[loci, from_mother[2 * loci]] += 1
    return present, heterozygous


@inlined
def _clear(counts: Doubles) -> None:
    for locus in range(counts.shape[0]):
        for allele in range(counts.shape[1]):
            counts[locus, allele] = 0


@kernel
def _summarise(counts: Doubles, copies: float, diversity: Diversity) -> None:
    """`counts` is [locus, allele], and sums to `copies` at each locus."""
    squares = 0.0
    alleles = 0
    for locus in range(counts.shape[0]):
        for allele in range(counts.shape[1]):
            squares += counts[locus, allele] ** 2
            if counts[locus, allele] > 0:
                alleles += 1
    diversity.he = 1 - squares / copies**2 / len(counts)
    diversity.alleles = alleles / len(counts)
