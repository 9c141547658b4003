"""A table of genotypes, and the nodes that its populations belong to."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError
from ibmcarp.formats.fish_rows import caution_if_pooled
from ibmcarp.formats.genes.loci import alleles_of, find_loci
from ibmcarp.formats.genes.sources import HAPLOTYPE, Loci, require_allele, rows_by_node
from ibmcarp.formats.genes.writers import plain_words
from ibmcarp.formats.headings import Role
from ibmcarp.formats.matching import Matcher
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.reading import first_few, quoted
from ibmcarp.formats.table import Table
from ibmcarp.words import percent, plural
from ipmref.scenario import UNKNOWN_ALLELE, suggest

POPULATION = Role(
    "population",
    "population pop pop_id pop_name population_number strata stratum collection site location",
)
NUMBERED = "population number"  # the heading that we give to populations that have no names

_NODE = Role("node", "node")
_MOST_HALF_MISSING = 0.05  # the share of genotypes that can lack one allele, without a caution


class GenotypeTable:
    def __init__(
        self, table: Table, nodes: list[str], populations: object, *, pooled: bool
    ) -> None:
        """`populations` can give each one's node. If `pooled`, the source names its own node."""
        self._table = table
        self._all_nodes = nodes
        self._population_column = _population_column(table)
        caution_if_pooled(table)
        self._loci = find_loci(table)
        alleles = np.stack([alleles_of(table, locus) for locus in self._loci], axis=1)
        self._alleles = self._without_empty_rows(alleles)  # [fish, locus, copy]
        if populations is not None and (pooled or self._population_column is None):
            raise InputError("populations needs a column of them, and a source with no node.")
        self._nodes = self._nodes_of_rows(populations, pooled=pooled)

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

    def _nodes_of_rows(self, populations: object, *, pooled: bool) -> Sequence[str | None]:
        """Return the node of each row. None stands for every node that the source has."""
        table = self._table
        column = self._population_column
        everywhere = [None] * len(table)
        if column is None:
            return everywhere
        node_of_name = _spellings(self._all_nodes)
        if populations is not None:
            return table.names(column, node_of_name | self._checked(column, populations))
        if column == _NODE:
            return table.names(column, node_of_name)

        cells = table.text(column)
        names = list(dict.fromkeys(cells))
        match = Matcher(node_of_name)
        if not pooled:
            if all(match(name) for name in names):
                return [match(cell) for cell in cells]
            node_of_number = {str(n): node for n, node in enumerate(self._all_nodes, start=1)}
            if table.heading(column) == NUMBERED and set(names) == set(node_of_number):
                remark = "Its numbered populations are taken as the nodes, in order."
                table.ledger.remarks.append(remark)
                return [node_of_number[cell] for cell in cells]
        if len(names) > 1 and self._all_nodes:  # A scenario with no nodes is refused later.
            example_node = match(names[0]) or self._all_nodes[0]
            self._caution_of_pooling(column, names, example_node, can_be_placed=not pooled)
        return everywhere

    def _caution_of_pooling(
        self, column: Role, names: list[str], example_node: str, *, can_be_placed: bool
    ) -> None:
        table = self._table
        fix = f"give {table.choices.how_to_select(table.heading(column), names[0])}"
        if can_be_placed:
            fix += f', or their nodes as populations = {{ "{names[0]}" = "{example_node}", ... }}'
        table.ledger.cautions.append(
            f"{len(names):,} populations are pooled ({first_few(quoted(names))}). To keep them "
            f"apart, {fix}."
        )

    def _checked(self, column: Role, populations: object) -> dict[str, str]:
        """Return the node of each population, as the user gave it."""
        if not isinstance(populations, dict):
            raise InputError('populations must give each its node, such as { "1" = "Lake" }.')
        present = list(dict.fromkeys(self._table.peek(column)))
        match = Matcher(present)
        for name, node in populations.items():
            if node not in self._all_nodes:
                raise InputError(f'"{node}" is not a node. {suggest(node, self._all_nodes)}')
            if not match(name):
                raise InputError(f'no fish is of the population "{name}". {suggest(name, present)}')
        return populations

    def alleles(self) -> Loci:
        found = {}
        for position, locus in enumerate(self._loci):
            found[locus.name] = np.setdiff1d(self._alleles[:, position], [UNKNOWN_ALLELE]).tolist()
        return found

    def sources(self, loci: Loci) -> list[Entry]:
        diploid_loci = {name: own for name, own in loci.items() if name != HAPLOTYPE}
        order = self._positions_of(diploid_loci)
        alleles = self._alleles[:, order]
        self._add_to_account(alleles, [self._loci[position].name for position in order])

        populations = None
        if self._population_column is not None:
            populations = self._table.peek(self._population_column)
        sources = []
        for node, rows in rows_by_node(self._nodes).items():
            if populations:
                rows = _mingled(rows, populations)
            source: Entry = {"genotypes": alleles[rows].reshape(len(rows), -1).tolist()}
            if node:
                source["node"] = node
            sources.append(source)
        return sources

    def _positions_of(self, loci: Loci) -> list[int]:
        """Return the position among the table's loci of each of the scenario's."""
        table = self._table
        scenario_name = _spellings(loci)
        positions = {}
        for position, locus in enumerate(self._loci):
            if locus.name in scenario_name:
                name = scenario_name[locus.name]
                positions[name] = position
                self._require_known_alleles(position, loci[name])
            elif self._alleles[:, position].any():
                advice = suggest(locus.name, loci)
                table.fail(None, locus.columns[0], f'"{locus.name}" is not a locus. {advice}')
            else:
                table.ledger.remarks.append(f"The locus {locus.name} is empty, and is left out.")
        for name in loci:
            if name not in positions:
                fix = f"Add the columns {name}.1 and {name}.2"
                table.fail(None, None, f"it lacks the locus {name}. {fix}")
        return [positions[name] for name in loci]

    def _require_known_alleles(self, position: int, known: list[int]) -> None:
        alleles = self._alleles[:, position]  # [fish, copy]
        is_foreign = ~np.isin(alleles, [UNKNOWN_ALLELE, *known])
        if is_foreign.any():
            row, copy = np.argwhere(is_foreign)[0].tolist()
            column = self._loci[position].column_of(copy)
            require_allele(self._table, row, column, alleles[row, copy], known)

    def _add_to_account(self, alleles: NDArray[np.int64], names: list[str]) -> None:
        remarks = self._table.ledger.remarks
        count = "1 locus" if len(names) == 1 else f"{len(names):,} loci"
        remarks.append(f"It has {count}: {first_few(names)}.")
        remarks.append("Stocked fish take the rows in turn, so fewer fish leave some unused.")
        missing = int((alleles == UNKNOWN_ALLELE).sum())
        if missing:
            remarks.append(
                f"For {plural(missing, 'missing allele')} ({percent(missing / alleles.size)}), one "
                "is drawn from the sample's frequencies."
            )
        rows_have_nodes = bool(self._nodes[0])
        without_genes = [node for node in self._all_nodes if node not in self._nodes]
        if rows_have_nodes and without_genes:
            remarks.append(f"It gives no genes to {first_few(quoted(without_genes))}.")


def _population_column(table: Table) -> Role | None:
    for role in (_NODE, POPULATION):
        if table.has(role):
            table.text(role)  # A column that has been read is not taken for a locus.
            return role
    return None


def _spellings(names: Collection[str]) -> dict[str, str]:
    """Return the name for each way to write it. Other programs' formats take only some letters."""
    spellings = {word: name for name, word in plain_words(names).items()}
    for name in names:
        spellings[name] = name
    return spellings


def _mingled(rows: list[int], populations: list[str]) -> list[int]:
    """Fish take genotypes in turn, so spread each pooled population evenly among the others."""
    rows_of_population = defaultdict(list)
    for row in rows:
        rows_of_population[populations[row]].append(row)
    quantile = {}  # of each row within its own population
    for members in rows_of_population.values():
        for position, row in enumerate(members):
            quantile[row] = (position + 0.5) / len(members)
    return sorted(rows, key=lambda row: quantile[row])
