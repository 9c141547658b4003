"""A table of allele frequencies."""

from collections import defaultdict
from collections.abc import Sequence

from ibmcarp.formats.genes.sources import HAPLOTYPE, Loci, require_allele, rows_by_node
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.table import Table
from ipmref.internal import SUM_TOLERANCE
from ipmref.scenario import suggest

FREQUENCY = "frequency|freq"

_HIGHEST_ALLELE = 999


class FrequencyTable:
    """A row for each allele of each locus, and perhaps for each node."""

    def __init__(self, table: Table, nodes: list[str]) -> None:
        self._table = table
        self._loci = table.text("locus")
        self._alleles = table.wholes("allele", 1, _HIGHEST_ALLELE).tolist()
        self._frequencies = table.chances(FREQUENCY)
        self._nodes: Sequence[str | None] = [None] * len(table)
        if table.has("node"):
            self._nodes = table.names("node", nodes)

    def alleles(self) -> Loci:
        found = defaultdict(list)
        for locus, allele in zip(self._loci, self._alleles, strict=True):
            found[locus].append(allele)
        return found

    def sources(self, loci: Loci) -> list[Entry]:
        """`loci` can include the maternal marker."""
        rows_of_node = rows_by_node(self._nodes)
        return [self._source(loci, node, rows) for node, rows in rows_of_node.items()]

    def _source(self, loci: Loci, node: str | None, rows: list[int]) -> Entry:
        source: Entry = {}
        where = ""
        if node:
            source["node"] = node
            where = f' of node "{node}"'

        rows_of_locus = self._rows_by_allele(loci, rows)
        by_locus = {}
        for locus, alleles in loci.items():
            if locus in rows_of_locus:
                by_locus[locus] = self._of_locus(f"{locus}{where}", alleles, rows_of_locus[locus])
            elif locus != HAPLOTYPE:
                problem = f"the rows{where}, which start here, lack the locus {locus}. Add it"
                self._table.fail(rows[0], "locus", problem)

        if HAPLOTYPE in by_locus:
            source["haplotypes"] = by_locus.pop(HAPLOTYPE)
        source["frequencies"] = list(by_locus.values())
        return source

    def _of_locus(
        self, name: str, alleles: list[int], row_of_allele: dict[int, int]
    ) -> list[float]:
        """Return the frequency of each of a locus's alleles. One that has no row is absent."""
        frequencies = []
        for allele in alleles:
            if allele in row_of_allele:
                frequencies.append(float(self._frequencies[row_of_allele[allele]]))
            else:
                frequencies.append(0.0)
        total = sum(frequencies)
        if abs(total - 1) > SUM_TOLERANCE:
            first_row = min(row_of_allele.values())
            problem = f"the frequencies of {name}, which start here, sum to {total:.4g}"
            self._table.fail(first_row, FREQUENCY, f"{problem}. Make them sum to 1")
        return frequencies

    def _rows_by_allele(self, loci: Loci, rows: list[int]) -> dict[str, dict[int, int]]:
        """Return the row of each allele of each locus, among one node's `rows`."""
        table = self._table
        found: dict[str, dict[int, int]] = defaultdict(dict)
        for row in rows:
            locus = self._loci[row]
            allele = self._alleles[row]
            if locus not in loci:
                table.fail(row, "locus", f'"{locus}" is not a locus. {suggest(locus, loci)}')
            require_allele(table, row, "allele", allele, loci[locus])
            if allele in found[locus]:
                table.fail(row, "allele", "the allele is repeated. Give each once")
            found[locus][allele] = row
        return found
