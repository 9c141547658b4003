"""Tables of allele frequencies and of genotypes, as the sources of [genetics]."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Protocol

from pydantic import ValidationError

from ibmcarp.formats.opener import Entry
from ibmcarp.formats.table import Column, Table
from ipmref.scenario import Genetics

Loci = dict[str, list[int]]  # each locus's alleles

HAPLOTYPE = "haplotype"  # the maternal marker, which a table of frequencies lists as a locus


class GeneTable(Protocol):
    def alleles(self) -> Loci:
        """Return the alleles that the table has."""

    def sources(self, loci: Loci) -> list[Entry]:
        """Return the keys of a source for each of its nodes, given the scenario's loci."""


def with_tables(genetics: Entry, tables: dict[int, GeneTable]) -> tuple[list[object], list[int]]:
    """Return the sources, with one for each node of a table, and where each was written.

    `tables` are by the position of the source that names them.
    """
    _fill_in_loci(genetics, tables.values())
    loci = _loci_of(genetics)
    sources: list[object] = []
    positions = []
    for position, source in enumerate(genetics["source"]):
        made = [source]
        if position in tables and loci:
            made = [source | found for found in tables[position].sources(loci)]
        sources += made
        positions += [position] * len(made)
    return sources, positions


def _fill_in_loci(genetics: Entry, tables: Iterable[GeneTable]) -> None:
    """What [genetics] leaves out is taken from the tables, and written into it."""
    seen = defaultdict(set)
    for table in tables:
        for locus, alleles in table.alleles().items():
            seen[locus].update(alleles)
    if haplotypes := seen.pop(HAPLOTYPE, None):
        genetics.setdefault("haplotypes", max(haplotypes))
    if "loci" in genetics or "snps" in genetics:
        return
    genetics["loci"] = []
    for locus, found in seen.items():
        if found:
            genetics["loci"].append({"name": locus, "alleles": sorted(found)})


def _loci_of(genetics: Entry) -> Loci:
    """Return the loci of [genetics] and the maternal marker, or nothing if they are faulty."""
    keys = ("loci", "alleles", "snps", "haplotypes")
    given = {key: genetics[key] for key in keys if key in genetics}
    try:
        known = Genetics(**given)
    except ValidationError:
        return {}  # The scenario's own check reports it.
    loci = {locus.name: list(locus.alleles) for locus in known.named_loci}
    loci[HAPLOTYPE] = list(range(1, known.haplotypes + 1))
    return loci


def rows_by_node(nodes: Sequence[str | None]) -> dict[str | None, list[int]]:
    """Return the rows of each node, given the node of each row. None stands for every node."""
    rows = defaultdict(list)
    for row, node in enumerate(nodes):
        rows[node].append(row)
    return rows


def require_allele(table: Table, row: int, column: Column, allele: int, known: list[int]) -> None:
    if allele not in known:
        problem = f"the locus has no allele {allele}. Correct it, or list it in genetics.loci"
        table.fail(row, column, problem)
