"""A table of genotypes, and the nodes that its populations belong to."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError
from ibmcarp.formats.fish_rows import caution_if_pooled
from ibmcarp.formats.genes.loci import alleles_of, find_loci
from ibmcarp.formats.genes.sources import HAPLOTYPE, Loci, require_allele
from ibmcarp.formats.genes.writers import plain_words
from ibmcarp.formats.headings import Role
from ibmcarp.formats.matching import Matcher
from ibmcarp.formats.reading import listed, quoted
from ibmcarp.formats.table import Table
from ibmcarp.words import percent, plural
from ipmref.scenario import UNKNOWN_ALLELE, suggest

POPULATION = Role(
    "population",
    "population pop pop_id pop_name population_number strata stratum collection site location",
)
NUMBERED = "population number"  # the heading that we give to populations that have no names

_MOST_HALF_MISSING = 0.05


class GenotypeTable:
    def __init__(self, table: Table, nodes: list[str], populations: Any, *, pooled: bool) -> None:
        """`populations` can give each one's node. If `pooled`, the source names its own node."""
        self._table = table
        self._all_nodes = nodes
        self._population = self._population_column()
        caution_if_pooled(table)
        self._loci = find_loci(table)
        alleles = np.stack([alleles_of(table, locus) for locus in self._loci], axis=1)
        self._alleles = self._without_empty_rows(alleles)  # [fish, locus, copy]
        if populations is not None and (pooled or not self._population):
            raise InputError("populations needs a column of them, and a source with no node.")
        self._nodes = self._nodes_of_rows(populations, pooled=pooled)

    def _population_column(self) -> Role | None:
        for role in (Role("node", "node"), POPULATION):
            if self._table.has(role):
                self._table.text(role)
                return role
        return None

    def _without_empty_rows(self, alleles: NDArray[np.int64]) -> NDArray[np.int64]:
        table = self._table
        missing = alleles == UNKNOWN_ALLELE
        if table.choices.strict and missing.any():
            row, locus, _ = np.argwhere(missing)[0].tolist()
            problem = "an allele is missing, and strict refuses that. Fill it in, or remove the row"
            table.fail(row, self._loci[locus].columns[0], problem)
        half_missing = missing[..., 0] != missing[..., 1]
        if half_missing.any() and alleles.max() == 1:
            table.fail(None, None, "0 marks a missing allele. Number the alleles from 1")
        if half_missing.mean() > _MOST_HALF_MISSING:
            table.ledger.cautions.append(
                f"{percent(half_missing.mean())} of its genotypes have just one allele. The other is "
                "taken as missing, and not as the same again or as an allele 0."
            )
        is_empty = missing.all(axis=(1, 2))
        table.leave_out(np.flatnonzero(is_empty), "for having no allele")
        return alleles[~is_empty]

    def _nodes_of_rows(self, given: Any, *, pooled: bool) -> list[str | None]:
        table = self._table
        everywhere: list[str | None] = [None] * len(table)
        if not self._population:
            return everywhere
        # Other programs' formats take only some of the letters that a node's name can have.
        known = {word: node for node, word in plain_words(self._all_nodes).items()}
        known |= {node: node for node in self._all_nodes}
        if given is not None:
            return table.names(self._population, known | self._checked(given))
        if self._population.name == "node":
            return table.names(self._population, known)
        cells = table.text(self._population)
        names = list(dict.fromkeys(cells))
        match = Matcher(known)
        if not pooled and all(map(match, names)):
            return [match(cell) for cell in cells]
        numbers = {str(n): node for n, node in enumerate(self._all_nodes, 1)}
        is_numbered = table.heading(self._population) == NUMBERED and set(names) == set(numbers)
        if is_numbered and not pooled:
            table.ledger.remarks.append(
                "Its numbered populations are taken as the nodes, in order."
            )
            return [numbers[cell] for cell in cells]
        if len(names) > 1:
            select = table.choices.how_to_select(table.heading(self._population), names[0])
            place = (
                f'populations = {{ "{names[0]}" = "{match(names[0]) or self._all_nodes[0]}", ... }}'
            )
            fix = f"give {select}" if pooled else f"give {select}, or their nodes as {place}"
            table.ledger.cautions.append(
                f"{len(names):,} populations are pooled ({listed(quoted(names))}). To keep them "
                f"apart, {fix}."
            )
        return everywhere

    def _checked(self, given: Any) -> dict[str, str]:
        assert self._population
        if not isinstance(given, dict):
            raise InputError('populations must give each its node, such as { "1" = "Lake" }.')
        present = dict.fromkeys(self._table.peek(self._population))
        for name, node in given.items():
            if node not in self._all_nodes:
                raise InputError(f'"{node}" is not a node. {suggest(node, self._all_nodes)}')
            if not Matcher(list(present))(name):
                raise InputError(f'no fish is of the population "{name}". {suggest(name, present)}')
        return given

    def alleles(self) -> Loci:
        return {
            locus.name: np.setdiff1d(self._alleles[:, k], [UNKNOWN_ALLELE]).tolist()
            for k, locus in enumerate(self._loci)
        }

    def sources(self, loci: Loci) -> list[dict[str, Any]]:
        order = self._order({name: own for name, own in loci.items() if name != HAPLOTYPE})
        alleles = self._alleles[:, order]
        self._account(alleles, [self._loci[k].name for k in order])
        rows_of = defaultdict(list)
        for row, node in enumerate(self._nodes):
            rows_of[node].append(row)
        populations = self._table.peek(self._population) if self._population else None
        sources = []
        for node, rows in rows_of.items():
            in_turn = _mingled(rows, populations) if populations else rows
            source = {"genotypes": alleles[in_turn].reshape(len(rows), -1).tolist()}
            sources.append(source | {"node": node} if node else source)
        return sources

    def _order(self, loci: Loci) -> list[int]:
        """Return the table's locus for each of the scenario's."""
        table = self._table
        known = {word: name for name, word in plain_words(loci).items()} | {n: n for n in loci}
        found = {}
        for k, locus in enumerate(self._loci):
            alleles = self._alleles[:, k]
            if locus.name not in known and not alleles.any():
                table.ledger.remarks.append(f"The locus {locus.name} is empty, and is left out.")
                continue
            if locus.name not in known:
                advice = suggest(locus.name, loci)
                table.fail(None, locus.columns[0], f'"{locus.name}" is not a locus. {advice}')
            name = known[locus.name]
            found[name] = k
            for row, copy in np.argwhere(~np.isin(alleles, [UNKNOWN_ALLELE, *loci[name]])).tolist():
                column = locus.columns[copy % len(locus.columns)]
                require_allele(table, row, column, alleles[row, copy], loci[name])
        for name in loci:
            if name not in found:
                fix = f"Add the columns {name}.1 and {name}.2"
                table.fail(None, None, f"it lacks the locus {name}. {fix}")
        return [found[name] for name in loci]

    def _account(self, alleles: NDArray[np.int64], names: list[str]) -> None:
        ledger = self._table.ledger
        count = "1 locus" if len(names) == 1 else f"{len(names):,} loci"
        ledger.remarks.append(f"It has {count}: {listed(names)}.")
        ledger.remarks.append(
            "Stocked fish take the rows in turn, so fewer fish leave some unused."
        )
        if missing := int((alleles == UNKNOWN_ALLELE).sum()):
            ledger.remarks.append(
                f"For {plural(missing, 'missing allele')} ({percent(missing / alleles.size)}), one "
                "is drawn from the sample's frequencies."
            )
        without = [node for node in self._all_nodes if node not in self._nodes]
        if self._nodes[0] and without:
            ledger.remarks.append(f"It gives no genes to {listed(quoted(without))}.")


def _mingled(rows: list[int], populations: list[str]) -> list[int]:
    """Fish take genotypes in turn, so spread each pooled population evenly among the others."""
    members = defaultdict(list)
    for row in rows:
        members[populations[row]].append(row)
    place = {}
    for own in members.values():
        for position, row in enumerate(own):
            place[row] = (position + 0.5) / len(own)
    return sorted(rows, key=lambda row: place[row])
