"""A table of allele frequencies."""

from collections import defaultdict
from typing import Any

from ibmcarp.formats.genes.sources import HAPLOTYPE, Loci, require_allele
from ibmcarp.formats.table import Table
from ipmref.internal import SUM_TOLERANCE
from ipmref.scenario import suggest

FREQUENCY = "frequency|freq"


class FrequencyTable:
    def __init__(self, table: Table, nodes: list[str]) -> None:
        self._table = table
        self._loci = table.text("locus")
        self._alleles = table.wholes("allele", 1, 999).tolist()
        self._shares = table.numbers(FREQUENCY, 0, 1)
        self._nodes = table.names("node", nodes) if table.has("node") else [None] * len(table)

    def alleles(self) -> Loci:
        found = defaultdict(list)
        for locus, allele in zip(self._loci, self._alleles, strict=True):
            found[locus].append(allele)
        return found

    def sources(self, loci: Loci) -> list[dict[str, Any]]:
        """`loci` can include the maternal marker."""
        rows_of = defaultdict(list)
        for row, node in enumerate(self._nodes):
            rows_of[node].append(row)
        return [self._source(loci, node, rows) for node, rows in rows_of.items()]

    def _source(self, loci: Loci, node: str | None, rows: list[int]) -> dict[str, Any]:
        row_of = self._rows_by_allele(loci, rows)
        where = f' of node "{node}"' if node else ""
        listed = {}
        for locus, alleles in loci.items():
            if locus not in row_of:
                if locus == HAPLOTYPE:
                    continue
                problem = f"the rows{where}, which start here, lack the locus {locus}. Add it"
                self._table.fail(rows[0], "locus", problem)
            own = row_of[locus]
            listed[locus] = [float(self._shares[own[a]]) if a in own else 0.0 for a in alleles]
            total = sum(listed[locus])
            if abs(total - 1) > SUM_TOLERANCE:
                problem = f"the frequencies of {locus}{where}, which start here, sum to {total:.4g}"
                self._table.fail(min(own.values()), FREQUENCY, f"{problem}. Make them sum to 1")
        source: dict[str, Any] = {"node": node} if node else {}
        if HAPLOTYPE in listed:
            source["haplotypes"] = listed.pop(HAPLOTYPE)
        return source | {"frequencies": list(listed.values())}

    def _rows_by_allele(self, loci: Loci, rows: list[int]) -> dict[str, dict[int, int]]:
        table = self._table
        found: dict[str, dict[int, int]] = defaultdict(dict)
        for row in rows:
            locus = self._loci[row]
            allele = self._alleles[row]
            if locus not in loci:
                table.fail(row, "locus", f'"{locus}" is not a locus. {suggest(locus, loci)}')
            require_allele(table, row, "allele", allele, loci[locus])
            if found[locus].setdefault(allele, row) != row:
                table.fail(row, "allele", "the allele is repeated. Give each once")
        return found
