"""Tables of allele frequencies and of genotypes, as the sources of [genetics]."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Protocol

from pydantic import ValidationError

from ibmcarp.formats.table import Column, Table
from ipmref.scenario import Genetics

Loci = dict[str, list[int]]  # each locus's alleles

HAPLOTYPE = "haplotype"


class GeneTable(Protocol):
    def alleles(self) -> Loci:
        """Return the alleles that the table has."""

    def sources(self, loci: Loci) -> list[dict[str, Any]]:
        """Return the keys of a source for each of its nodes, given the scenario's loci."""


def with_tables(
    genetics: dict[str, Any], tables: dict[int, GeneTable]
) -> tuple[list[Any], list[int]]:
    """Return the sources, with one for each node of a table, and where each was written."""
    loci = _loci(genetics, tables.values())
    sources = []
    positions = []
    for position, source in enumerate(genetics["source"]):
        made = [source]
        if position in tables and loci:
            made = [source | found for found in tables[position].sources(loci)]
        sources += made
        positions += [position] * len(made)
    return sources, positions


def _loci(genetics: dict[str, Any], tables: Iterable[GeneTable]) -> Loci:
    """What [genetics] leaves out is taken from the tables, and written into it."""
    seen = defaultdict(set)
    for table in tables:
        for locus, alleles in table.alleles().items():
            seen[locus].update(alleles)
    if haplotypes := seen.pop(HAPLOTYPE, None):
        genetics.setdefault("haplotypes", max(haplotypes))
    if not {"loci", "snps"} & set(genetics):
        genetics["loci"] = [
            {"name": locus, "alleles": sorted(alleles)}
            for locus, alleles in seen.items()
            if alleles
        ]
    keys = {
        key: genetics[key] for key in ("loci", "alleles", "snps", "haplotypes") if key in genetics
    }
    try:
        known = Genetics(**keys)
    except ValidationError:
        return {}  # The scenario's own check reports it.
    loci = {locus.name: list(locus.alleles) for locus in known.named_loci}
    return loci | {HAPLOTYPE: list(range(1, known.haplotypes + 1))}


def require_allele(table: Table, row: int, column: Column, allele: int, known: list[int]) -> None:
    if allele not in known:
        problem = f"the locus has no allele {allele}. Correct it, or list it in genetics.loci"
        table.fail(row, column, problem)
