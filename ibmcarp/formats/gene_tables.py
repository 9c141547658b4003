"""Tables of allele frequencies and of genotypes, as the sources of [genetics]."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import ValidationError

from ibmcarp.formats.table import Table
from ibmcarp.genetics.conflicts import SUM_TOLERANCE
from ibmcarp.genetics.schema import Genetics
from ipmref.model.base import suggest

Loci = dict[str, list[int]]  # each locus's alleles

HAPLOTYPE = "haplotype"
FREQUENCY = "frequency|freq"
_COPY = re.compile(r"(.+?)[._ -]?([12abAB])")


def with_tables(
    genetics: dict[str, Any], tables: dict[int, tuple[str, Table]], nodes: list[str]
) -> tuple[list[Any], list[int]]:
    """Return the sources, with one for each node of a table, and where each was written."""
    loci, sources, positions = _loci(genetics, tables.values()), [], []
    for position, source in enumerate(genetics["source"]):
        made = [source]
        if position in tables and loci:
            kind, table = tables[position]
            if "node" in source and table.has("node"):
                table.fail(None, "node", "node is given in the scenario too. Keep one")
            read = _frequency_sources if kind == "frequencies" else _genotype_sources
            made = [source | found for found in read(table, loci, nodes)]
        sources += made
        positions += [position] * len(made)
    return sources, positions


def _loci(genetics: dict[str, Any], tables: Iterable[tuple[str, Table]]) -> Loci:
    """What [genetics] leaves out is taken from the tables, and written into it."""
    seen = defaultdict(set)
    for kind, table in tables:
        for locus, alleles in _alleles_in(table, kind).items():
            seen[locus].update(alleles)
    if haplotypes := seen.pop(HAPLOTYPE, None):
        genetics.setdefault("haplotypes", max(haplotypes))
    if not {"loci", "snps"} & set(genetics):
        genetics["loci"] = [
            {"name": locus, "alleles": sorted(alleles)} for locus, alleles in seen.items()
        ]
    try:
        known = Genetics(
            **{
                key: genetics[key]
                for key in ("loci", "alleles", "snps", "haplotypes")
                if key in genetics
            }
        )
    except ValidationError:
        return {}  # The scenario's own check reports it.
    return {locus.name: list(locus.alleles) for locus in known.named_loci} | {
        HAPLOTYPE: list(range(1, known.haplotypes + 1))
    }


def _alleles(table: Table, column: str | int) -> list[int]:
    return table.wholes(column, 1, 999).tolist()


def _pairs(table: Table) -> dict[str, tuple[int, int]]:
    """Return the two columns of each locus: neighbours such as L1.1 and L1.2, or L1a and L1b."""
    found, headings, column = {}, table.headings, 0
    while column < len(headings):
        first, second = (
            _COPY.fullmatch(heading) for heading in [*headings, ""][column : column + 2]
        )
        if (
            first
            and second
            and first[1] == second[1]
            and (first[2] + second[2]).lower() in ("12", "ab")
        ):
            if first[1] in found:
                table.fail(None, column, f"the locus {first[1]} is there twice. Keep one")
            found[first[1]], column = (column, column + 1), column + 1
        elif first and not first[1][-1].isalpha():
            table.fail(None, column, "the locus has one column. Give its second beside it")
        column += 1
    if not found or not len(table):
        table.fail(
            None, None, "it has no genotypes. Give each locus two columns, such as L1.1 and L1.2"
        )
    return found


def _alleles_in(table: Table, kind: str) -> Loci:
    found = defaultdict(list)
    if kind == "genotypes":
        return {
            locus: _alleles(table, a) + _alleles(table, b)
            for locus, (a, b) in _pairs(table).items()
        }
    for locus, allele in zip(table.text("locus"), _alleles(table, "allele"), strict=True):
        found[locus].append(allele)
    return found


def _rows_by_node(table: Table, nodes: list[str]) -> dict[str | None, list[int]]:
    rows = defaultdict(list)
    for row, node in enumerate(
        table.names("node", nodes) if table.has("node") else [None] * len(table)
    ):
        rows[node].append(row)
    return rows


def _require_allele(
    table: Table, row: int, column: str | int, allele: int, known: list[int]
) -> None:
    if allele not in known:
        table.fail(
            row,
            column,
            f"the locus has no allele {allele}. Correct it, or list it in genetics.loci",
        )


def _frequency_sources(table: Table, loci: Loci, nodes: list[str]) -> list[dict[str, Any]]:
    """`loci` can include the maternal marker."""
    names, alleles, shares = (
        table.text("locus"),
        _alleles(table, "allele"),
        table.numbers(FREQUENCY, 0, 1),
    )
    sources = []
    for node, rows in _rows_by_node(table, nodes).items():
        found: dict[str, dict[int, int]] = defaultdict(dict)
        for row in rows:
            if names[row] not in loci:
                table.fail(
                    row, "locus", f'"{names[row]}" is not a locus. {suggest(names[row], loci)}'
                )
            _require_allele(table, row, "allele", alleles[row], loci[names[row]])
            if found[names[row]].setdefault(alleles[row], row) != row:
                table.fail(row, "allele", "the allele is repeated. Give each once")
        where = f' of node "{node}"' * bool(node)
        for locus in (locus for locus in loci if locus not in found and locus != HAPLOTYPE):
            table.fail(
                rows[0],
                "locus",
                f"the rows{where}, which start here, lack the locus {locus}. Add it",
            )
        for locus, own in found.items():
            if abs((total := shares[list(own.values())].sum()) - 1) > SUM_TOLERANCE:
                problem = f"the frequencies of {locus}{where}, which start here, sum to {total:.4g}. Make them sum to 1"
                table.fail(min(own.values()), FREQUENCY, problem)
        listed = {
            locus: [
                float(shares[found[locus][a]]) if a in found[locus] else 0.0 for a in loci[locus]
            ]
            for locus in loci
            if locus in found
        }
        source: dict[str, Any] = (
            {"haplotypes": listed.pop(HAPLOTYPE)} if HAPLOTYPE in listed else {}
        )
        sources.append(
            source | {"frequencies": list(listed.values())} | ({"node": node} if node else {})
        )
    return sources


def _genotype_sources(table: Table, loci: Loci, nodes: list[str]) -> list[dict[str, Any]]:
    pairs, columns = _pairs(table), []
    for locus in set(pairs).difference(loci):
        table.fail(None, pairs[locus][0], f'"{locus}" is not a locus. {suggest(locus, loci)}')
    for locus in (locus for locus in loci if locus != HAPLOTYPE):
        if locus not in pairs:
            table.fail(
                None, None, f"it lacks the locus {locus}. Add the columns {locus}.1 and {locus}.2"
            )
        for column in pairs[locus]:
            columns.append(_alleles(table, column))
            for row, allele in enumerate(columns[-1]):
                _require_allele(table, row, column, allele, loci[locus])
    fish = np.transpose(columns)
    return [
        {"genotypes": fish[rows].tolist()} | ({"node": node} if node else {})
        for node, rows in _rows_by_node(table, nodes).items()
    ]
