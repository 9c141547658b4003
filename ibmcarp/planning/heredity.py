"""The plan's share of [genetics]."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ibmcarp.engine import layout
from ibmcarp.engine.layout import NONE, Column
from ibmcarp.planning.records import Records, Row, array
from ibmcarp.scenario import Scenario
from ipmref.resolved import selects
from ipmref.scenario import GROUPS, UNKNOWN_ALLELE, Genetics, Genotype, Locus, Source, genes_felt


class Selected(NamedTuple):
    """What genotypes decide in one node and season: NONE or empty where they decide nothing."""

    survival: list[Row]
    maturation: int = NONE
    stray: int = NONE
    growth: tuple[int, int] | None = None  # the first of three forms, and the locus


class Heredity:
    """Genes that are neither `observed` nor felt are left out, which changes no fate."""

    def __init__(self, scenario: Scenario, observed: bool) -> None:
        genetics = scenario.genetics
        self.genetics = genetics if genetics and (observed or genes_felt(scenario)) else None
        self.inbreeding = bool(self.genetics and self.genetics.lethal_equivalents)
        self.features = {"genes"} if self.genetics else set[str]()
        self.words = self.genetics.layout.words if self.genetics else 0
        if self.genetics and (
            self.genetics.selection
            or self.genetics.transmission
            or any(s.infected for s in self.genetics.source)
        ):
            self.features.add("traits")
        self.arrays = _arrays(self.genetics, scenario.nodes)

    def selects(self, rate: str) -> bool:
        return bool(self.genetics and any(entry.on == rate for entry in self.genetics.selection))

    def selection(self, records: Records, node: str, season: str, year: int) -> Selected:
        found = Selected([])
        for entry in self.genetics.selection if self.genetics else ():
            if not (
                selects(entry.node, node) and selects(entry.season, season) and entry.acts_in(year)
            ):
                continue
            assert self.genetics
            places = [
                self.genetics.selected.index(self.genetics.locus_index(locus))
                for locus in entry.loci
            ]
            values = (
                entry.values
                if places != [1, 0]
                else tuple(entry.values[3 * b + a] for a, b in product(range(3), repeat=2))
            )
            locus = places[0] if len(places) == 1 else 2
            if entry.on == "growth":
                found = found._replace(growth=(records.growths(*values), locus))
                continue
            curve = records.by_genotype(values, locus, mature_only=entry.mature_only)
            if entry.on == "survival":
                found.survival.append({"curve": curve, "last_year": 2**62, "spares": True})
            else:
                found = found._replace(**{entry.on: curve})  # type: ignore[arg-type]
        return found


def _positions(genotype: Genotype, loci: tuple[Locus, ...]) -> list[int]:
    """Return the place of each allele in its locus: the first copies, and then the second."""
    return [
        layout.UNKNOWN if allele == UNKNOWN_ALLELE else locus.alleles.index(allele)
        for copies in (genotype[0::2], genotype[1::2])
        for allele, locus in zip(copies, loci, strict=True)
    ]


def _count_alleles(known: Column, first: int, stop: int, shares: Column) -> None:
    """Set the shares from which a source's missing alleles are drawn.

    They are those of its own genotypes, or of all sources' where it has none at a locus.
    """
    by_locus = known.reshape(len(known), 2, known.shape[1] // 2)
    for locus in np.flatnonzero((by_locus[first:stop] == layout.UNKNOWN).any(axis=(0, 1))):
        for sample in (by_locus[first:stop, :, locus], by_locus[:, :, locus]):
            alleles = sample[sample != layout.UNKNOWN]
            if len(alleles):
                shares[locus] = np.bincount(alleles, minlength=shares.shape[1])
                break


def _arrays(genetics: Genetics | None, nodes: tuple[str, ...]) -> dict[str, Column]:
    if genetics is None:
        return {
            "genetics": array([], layout.GENETICS),
            "sources": array([], layout.SOURCE),
            "source_of": np.zeros((0, 0), np.int64),
            "alleles": np.zeros(0, np.int64),
            "frequencies": np.zeros((0, 0, 0)),
            "known": np.zeros((0, 0), np.uint8),
        }
    loci, sources = genetics.named_loci, (Source(), *genetics.source)
    alleles = np.array([*(len(locus.alleles) for locus in loci), max(genetics.haplotypes, 1)])
    frequencies = np.tile(np.arange(alleles.max()) < alleles[:, None], (len(sources), 1, 1)).astype(
        np.float64
    )
    source_of, rows, known = np.zeros((2, len(nodes), len(GROUPS)), np.int64), [], list[list[int]]()
    for s, source in enumerate(sources):
        for k, shares in enumerate(
            (*(source.frequencies or [()] * len(loci)), source.haplotypes or ())
        ):
            frequencies[s, k, : len(shares)] = shares
        first = len(known)
        known += [_positions(fish, loci) for fish in source.genotypes or ()]
        rows.append(
            {
                "first": first,
                "stop": len(known),
                "prevalence": source.infected,
                "hybrid_index": np.nan if source.hybrid_index is None else source.hybrid_index,
            }
        )
        origins = np.array([source.origin != "released", source.origin != "initial"])
        source_of[
            np.ix_(
                origins,
                np.isin(nodes, source.node or nodes),
                np.isin(GROUPS, source.group or GROUPS),
            )
        ] = s
    known_alleles = np.array(known, np.uint8).reshape(-1, 2 * len(loci))
    for row, shares in zip(rows, frequencies, strict=True):
        _count_alleles(known_alleles, int(row["first"]), int(row["stop"]), shares)
    first_selected, second_selected = (*genetics.selected, NONE, NONE)[:2]
    record = {
        "loci": len(loci),
        "start_year": genetics.start_year,
        "mutation": getattr(layout.MUTATION, genetics.mutation.form) if genetics.mutation else 0,
        "mutation_rate": genetics.mutation.rate if genetics.mutation else 0,
        "first_selected": first_selected,
        "second_selected": second_selected,
        "hybrid": genetics.layout.hybrid,
        "lineage": genetics.layout.lineage,
        "lethal": genetics.lethal_equivalents / 2,
        "transmission": genetics.transmission,
    }
    return {
        "genetics": array([record], layout.GENETICS),
        "sources": array(rows, layout.SOURCE),
        "source_of": source_of.reshape(2, -1),
        "alleles": alleles.astype(np.int64),
        "frequencies": frequencies.cumsum(axis=2),
        "known": known_alleles,
    }
