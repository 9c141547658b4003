"""Genotypes: drawn for founders, inherited by recruits, and summed at a census.

A fish's row has the alleles from its mother, then those from its father, then its maternal marker.
All draws come from streams of their own, so neutral genes change no fate.
"""

import math

import numpy as np

from ibmcarp.engine.arrivals import next_released, rewind
from ibmcarp.engine.columns import count_doomed
from ibmcarp.engine.curves import first_reaching
from ibmcarp.engine.instructions import load_word, store_word
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    FATE,
    GENOTYPE_SHIFT,
    INFECTED,
    LINEAGE_LOCI,
    MUTATION,
    NONE,
    ORIGIN,
    SLOTS,
    STREAM,
    UNKNOWN,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    side_of,
    year_of,
)
from ibmcarp.engine.streams import bits, branch, stream_of, uniform

_LOW_BITS = np.uint64(0x0101010101010101)


def found_genes(plan: Plan, fish: Fish, output: Output) -> None:
    rewind(fish)
    for source in range(len(fish.uses) if year_of(fish) < 0 else 0):
        fish.uses[source] = 0
    for s in range(len(plan.stockings)):
        stocking, key = plan.stockings[s], stream_of(fish, STREAM.found, s)
        new, source = (
            next_released(fish, stocking),
            plan.source_of[int(stocking["origin"] == ORIGIN.released), stocking["run"]],
        )
        for i in range(new.start, new.stop):
            _found(plan, fish, source, i, branch(key, i - new.start))


@kernel
def _found(plan: Plan, fish: Fish, index: int, i: int, key: Key) -> None:
    genetics, source, side = plan.genetics[0], plan.sources[index], side_of(fish)
    loci, genes, known = genetics["loci"], fish.genes[side, i], source["stop"] - source["first"]
    for k in range(2 * loci + 1):
        genes[k] = UNKNOWN
        if known and k < 2 * loci:
            genes[k] = plan.known[source["first"] + fish.uses[index] % known, k]
        if genes[k] == UNKNOWN:
            shares = plan.frequencies[index, k - loci * (k >= loci)]
            genes[k] = first_reaching(shares, uniform(key, k) * shares[-1])
    fish.uses[index] += 1
    by_first_locus = ((genes[0] == 0) + 0 + (genes[loci] == 0)) / 2
    fish.gene_reals[side, i, genetics["hybrid"]] = (
        by_first_locus if math.isnan(source["hybrid_index"]) else source["hybrid_index"]
    )
    for k in range(2 * LINEAGE_LOCI if genetics["lineage"] else 0):
        fish.gene_labels[side, i, genetics["lineage"] + k] = bits(key, 2 * loci + 2 + k)
    if uniform(key, 2 * loci + 1) < source["prevalence"]:
        fish.traits[side, i] |= INFECTED
    _note_selected(plan, fish, i)


@inlined
def _note_selected(plan: Plan, fish: Fish, i: int) -> None:
    """A selected genotype is the number of a fish's alleles that are not the locus's first."""
    genetics, genes = plan.genetics[0], fish.genes[side_of(fish), i]
    for k, locus in enumerate((genetics["first_selected"], genetics["second_selected"])):
        if locus != NONE:
            others = (genes[locus] != 0) + 0 + (genes[genetics["loci"] + locus] != 0)
            fish.traits[side_of(fish), i] |= others << GENOTYPE_SHIFT + 2 * k


def inherit(plan: Plan, fish: Fish, output: Output) -> None:
    """Until the start year, recruits are drawn like their node's initial fish."""
    genetics, done = plan.genetics[0], 0
    for r in range(len(fish.runs)):
        run, streams = fish.runs[r], stream_of(fish, STREAM.inherit, r)
        first = run["start"] + run["count"] - run["newborn"]
        # Mutations are rare, so the gap to the next is drawn, in alleles.
        mutations, mutated, gap = (
            branch(streams, 0),
            1,
            _gap(plan, branch(streams, 0), 0) if run["newborn"] else 0.0,
        )
        for k in range(run["newborn"]):
            key = branch(streams, k + 1)
            if year_of(fish) < genetics["start_year"]:
                _found(plan, fish, plan.source_of[0, r], first + k, key)
                continue
            _from_parents(
                plan, fish, fish.parents[0, done + k], fish.parents[1, done + k], first + k, key
            )
            while gap < 2 * genetics["loci"]:
                _mutate(
                    plan,
                    fish.genes[side_of(fish), first + k],
                    int(gap),
                    uniform(mutations, mutated),
                )
                gap, mutated = gap + 1 + _gap(plan, mutations, mutated + 1), mutated + 2
            gap -= 2 * genetics["loci"]
            _note_selected(plan, fish, first + k)
        done += run["newborn"]
        for t in range(
            run["first_tile"] + (first - run["start"]) // fish.cursor[0]["tile_size"],
            run["stop_tile"] * (genetics["lethal"] > 0),
        ):
            count_doomed(fish, fish.tiles[t])


@inlined
def _from_parents(plan: Plan, fish: Fish, mother: int, father: int, i: int, key: Key) -> None:
    genetics, side = plan.genetics[0], side_of(fish)
    loci, lineage, hybrid, genes = (
        genetics["loci"],
        genetics["lineage"],
        genetics["hybrid"],
        fish.genes[side, i],
    )
    for p, parent in enumerate((mother, father)):
        if loci >= 8:
            _gamete_by_eights(fish.genes[1 - side, parent], loci, genes[p * loci :], branch(key, p))
        else:
            _gamete(fish.genes[1 - side, parent], loci, genes[p * loci :], branch(key, p))
        if lineage:
            labels = fish.gene_labels[side, i][lineage + p * LINEAGE_LOCI :]
            _gamete(
                fish.gene_labels[1 - side, parent][lineage:],
                LINEAGE_LOCI,
                labels,
                branch(key, p + 2),
            )
    genes[2 * loci] = fish.genes[1 - side, mother, 2 * loci]
    fish.gene_reals[side, i, hybrid] = (
        fish.gene_reals[1 - side, mother, hybrid] + fish.gene_reals[1 - side, father, hybrid]
    ) / 2
    if (
        genetics["transmission"]
        and fish.traits[1 - side, mother] & INFECTED
        and uniform(branch(key, 4), 0) < genetics["transmission"]
    ):
        fish.traits[side, i] |= INFECTED
    if genetics["lethal"]:
        labels, identical = fish.gene_labels[side, i][lineage:], 0
        for k in range(LINEAGE_LOCI):
            identical += labels[k] == labels[LINEAGE_LOCI + k]
        if (
            identical
            and uniform(branch(key, 4), 1) >= (1 - genetics["lethal"] / LINEAGE_LOCI) ** identical
        ):
            fish.gone[i] = FATE.inbred


@inlined
def _gamete(parent: Column, loci: int, out: Column, key: Key) -> None:
    """Take each locus from one of the parent's two copies, by one random bit."""
    for first in range(0, loci, 64):
        word, left, right, target = (
            bits(key, first),
            parent[first:],
            parent[loci + first :],
            out[first:],
        )
        for k in range(min(64, loci - first)):
            target[k] = left[k] ^ (left[k] ^ right[k]) & -np.int64(
                word >> np.uint64(k) & np.uint64(1)
            )


@inlined
def _gamete_by_eights(parent: Column, loci: int, out: Column, key: Key) -> None:
    """The same for eight loci at once. The last eight can overlap those before."""
    for eight in range((loci + 7) >> 3):
        first, word = min(8 * eight, loci - 8), bits(key, eight >> 3) >> np.uint64(eight & 7)
        left, right = load_word(parent, first), load_word(parent, loci + first)
        store_word(out, first, left ^ (left ^ right) & (word & _LOW_BITS) * np.uint64(255))


@inlined
def _gap(plan: Plan, key: Key, position: int) -> float:
    rate = plan.genetics[0]["mutation_rate"]
    return np.floor(math.log(uniform(key, position)) / math.log1p(-rate)) if rate > 0 else math.inf


@kernel
def _mutate(plan: Plan, genes: Column, place: int, u: float) -> None:
    """A step past the first or the last allele changes nothing."""
    form, alleles, allele = (
        plan.genetics[0]["mutation"],
        plan.alleles[place % plan.genetics[0]["loci"]],
        genes[place] + 0,
    )
    if form == MUTATION.k_allele:
        genes[place] = (allele + 1 + int(u * (alleles - 1))) % alleles
    else:
        forward = form == MUTATION.forward or (form == MUTATION.stepwise and u < 0.5)
        genes[place] = min(max(allele + (1 if forward else -1), 0), alleles - 1)


def survey_genes(plan: Plan, fish: Fish, output: Output) -> None:
    """Note each node's diversity, and that of the mean of the occupied nodes' frequencies."""
    loci, row, census = plan.genetics[0]["loci"], fish.cursor[0]["row"], year_of(fish) + 1
    counts, pooled, occupied = output.gene_pool[0], output.gene_pool[1], 0
    _clear(pooled)
    for node in range(len(fish.stock)):
        _clear(counts)
        present, heterozygous = 0, 0
        for run in fish.runs[node * SLOTS : node * SLOTS + SLOTS]:
            present += run["count"]
            for i in range(run["start"], run["start"] + run["count"]):
                genes = fish.genes[side_of(fish), i]
                fathers = genes[loci:]
                for k in range(loci):
                    a, b = genes[k], fathers[k]
                    counts[k, a] += 1
                    counts[k, b] += 1
                    heterozygous += a != b
                counts[loci, genes[2 * loci]] += 1
        _summarise(counts[:loci], 2.0 * present, output.diversity[row, census, node])
        output.diversity[row, census, node]["ho"] = heterozygous / (loci * present * 1.0)
        occupied += present > 0
        for k in range(loci + 1 if present else 0):
            for allele in range(plan.alleles[k]):
                pooled[k, allele] += counts[k, allele] / (2 * present)
                if output.genotyped[census] != NONE:
                    output.allele_counts[row, output.genotyped[census], node, k, allele] = counts[
                        k, allele
                    ]
    _summarise(pooled[:loci], 1.0 * occupied, output.diversity[row, census, -1])


@inlined
def _clear(counts: Column) -> None:
    for k in range(counts.shape[0]):
        for allele in range(counts.shape[1]):
            counts[k, allele] = 0


@kernel
def _summarise(counts: Column, copies: float, diversity: Column) -> None:
    squares, alleles = 0.0, 0
    for k in range(counts.shape[0]):
        for allele in range(counts.shape[1]):
            squares += counts[k, allele] ** 2
            alleles += counts[k, allele] > 0
    diversity["he"], diversity["alleles"] = (
        1 - squares / copies**2 / len(counts),
        alleles / len(counts),
    )
