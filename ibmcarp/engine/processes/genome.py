"""[genetics] as the records that `founders` and `inheritance` read. It has no step of its own."""

import math
from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.records import (
    ByteMatrix,
    Bytes,
    Code,
    Doubles,
    Integers,
    IntegerVector,
    Matrix,
    Record,
)
from ibmcarp.engine.core.steps import Setting
from ibmcarp.engine.observers.diversity import alleles_by_locus
from ipmref import scenario

UNKNOWN = 255  # in place of an allele of a known genotype


class Mutation(Code):
    none = 0
    k_allele = 1
    forward = 2
    backward = 3
    stepwise = 4


class Source(Record):
    """An allele is given by its position among its locus's."""

    summed_frequencies: Matrix  # [locus, allele], with the maternal marker last
    genotypes: ByteMatrix  # [fish, 2 * loci]
    hybrid_index: float  # NaN for the fish's share of the first locus's first allele
    prevalence: float


class Genome(Record):
    loci: int
    alleles: IntegerVector  # [locus]: how many
    selected_loci: IntegerVector
    hybrid_place: int  # in GENE_REALS
    lineage_place: int  # in LINEAGE_LABELS, or 0 without inbreeding depression
    sources: Sequence[Source]
    source_of_initial: IntegerVector  # [shoal]
    source_of_released: IntegerVector
    start_year: int
    mutation: Mutation
    mutation_rate: float
    lethal_equivalents_per_gamete: float
    transmission: float


def genome_of(setting: Setting) -> Genome:
    genetics = setting.genetics
    assert genetics
    return setting.once("genome", lambda: _genome(genetics, setting.tables.nodes))


def _genome(genetics: scenario.Genetics, nodes: tuple[str, ...]) -> Genome:
    alleles = alleles_by_locus(genetics)
    written = (scenario.Source(), *genetics.source)  # The first has even frequencies, for all fish.
    loci = genetics.named_loci
    genotypes = [_known_genotypes(source, loci) for source in written]
    all_genotypes = np.concatenate(genotypes)
    sources = []
    for source, own_genotypes in zip(written, genotypes, strict=True):
        frequencies = _frequencies(source, alleles)
        _count_known_alleles(own_genotypes, all_genotypes, out=frequencies)
        sources.append(
            Source(
                summed_frequencies=frequencies.cumsum(axis=1),
                genotypes=own_genotypes,
                hybrid_index=math.nan if source.hybrid_index is None else source.hybrid_index,
                prevalence=source.infected,
            )
        )
    mutation = Mutation.none
    mutation_rate = 0.0
    if genetics.mutation:
        mutation = Mutation[genetics.mutation.form]
        mutation_rate = genetics.mutation.rate
    return Genome(
        loci=len(loci),
        alleles=alleles,
        selected_loci=np.array(genetics.selected, np.int64),
        hybrid_place=genetics.layout.hybrid,
        lineage_place=genetics.layout.lineage,
        sources=sources,
        source_of_initial=_source_by_shoal(written, "initial", nodes),
        source_of_released=_source_by_shoal(written, "released", nodes),
        start_year=genetics.start_year,
        mutation=mutation,
        mutation_rate=mutation_rate,
        lethal_equivalents_per_gamete=genetics.lethal_equivalents / 2,
        transmission=genetics.transmission,
    )


def _source_by_shoal(
    sources: Sequence[scenario.Source], origin: str, nodes: tuple[str, ...]
) -> Integers:
    """Later sources win."""
    found = np.zeros((len(nodes), len(scenario.GROUPS)), np.int64)
    for index, source in enumerate(sources):
        if source.origin in (None, origin):
            in_nodes = np.isin(nodes, source.node or nodes)
            in_groups = np.isin(scenario.GROUPS, source.group or scenario.GROUPS)
            found[np.ix_(in_nodes, in_groups)] = index
    return found.ravel()


def _known_genotypes(source: scenario.Source, loci: Sequence[scenario.Locus]) -> Bytes:
    """Return [fish, 2 * loci]: the first copies of each locus, and then the second."""
    genotypes = source.genotypes or ()
    known = np.empty((len(genotypes), 2, len(loci)), np.uint8)
    for k, locus in enumerate(loci):
        position_of = {label: position for position, label in enumerate(locus.alleles)}
        position_of[scenario.UNKNOWN_ALLELE] = UNKNOWN
        for copy in (0, 1):
            known[:, copy, k] = [position_of[fish[2 * k + copy]] for fish in genotypes]
    return known.reshape(len(genotypes), 2 * len(loci))


def _frequencies(source: scenario.Source, alleles: Integers) -> Doubles:
    """Return [locus, allele]. They are even, where the source gives none."""
    frequencies = (np.arange(alleles.max()) < alleles[:, None]).astype(np.float64)
    for locus, shares in enumerate(source.frequencies or ()):
        frequencies[locus, : len(shares)] = shares
    if source.haplotypes:
        frequencies[-1, : len(source.haplotypes)] = source.haplotypes
    return frequencies


def _count_known_alleles(own: Bytes, of_all_sources: Bytes, out: Doubles) -> None:
    """Set the shares from which the missing alleles of a source's genotypes are drawn.

    They are those of its own genotypes, or of all sources' where it has none at a locus.
    """
    loci = own.shape[1] // 2
    has_unknown = (own == UNKNOWN).reshape(len(own), 2, loci).any(axis=(0, 1))
    for locus in np.flatnonzero(has_unknown):
        for genotypes in (own, of_all_sources):
            copies = genotypes[:, [locus, loci + locus]]
            known = copies[copies != UNKNOWN]
            if len(known):
                out[locus] = np.bincount(known, minlength=out.shape[1])
                break
