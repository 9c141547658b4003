"""The tables `genetics`, `fst` and `allele_frequencies`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ibmcarp.engine.core.records import Column, Doubles
from ibmcarp.engine.observers.diversity import ALLELE_COUNTS, DIVERSITY, GENOTYPED, alleles_by_locus
from ibmcarp.ensemble.replicates import Ensemble, places
from ibmcarp.store.tables import grid, sparse_grid
from ipmref.scenario import Genetics

_BYTES_PER_ALLELE_COUNT = 60  # with the table that is made of it, and its copy for Parquet
_NEARLY_ZERO = 1e-300  # in place of a divisor of 0, whose quotient is not used


class Diversity:
    """Make this before the ensemble runs, and ask for its tables after.

    `years` are the censuses at which allele frequencies are wanted.
    """

    def __init__(self, ensemble: Ensemble, years: Sequence[int] | None) -> None:
        scenario = ensemble.scenario
        assert scenario.genetics
        self._ensemble = ensemble
        self._genetics = scenario.genetics
        self._nodes = scenario.nodes
        self._censuses = range(scenario.years + 1)
        self._years = years
        if years:
            alleles = alleles_by_locus(scenario.genetics)
            shape = (len(years), len(scenario.nodes), len(alleles), int(alleles.max()))
            ensemble.add_output(ALLELE_COUNTS, shape, _BYTES_PER_ALLELE_COUNT)
            ensemble.inputs[GENOTYPED] = places(years, len(self._censuses))

    def tables(self) -> dict[str, pd.DataFrame]:
        diversity = self._ensemble.outputs[DIVERSITY]
        by_node = diversity[..., :-1]
        of_all_nodes = diversity[..., -1]
        tables = {"genetics": self._genetics_table(by_node)}
        if len(self._nodes) > 1:
            tables["fst"] = self._fst_table(by_node["he"], of_all_nodes["he"])
        if self._years:
            tables["allele_frequencies"] = self._frequencies_table(self._years)
        return tables

    def _genetics_table(self, by_node: Column) -> pd.DataFrame:
        columns = grid(replicate=self._ensemble.replicates, year=self._censuses, node=self._nodes)
        for name in ("he", "ho", "alleles"):
            columns[name] = by_node[name].ravel()
        return pd.DataFrame(columns)

    def _fst_table(self, he: Doubles, ht: Doubles) -> pd.DataFrame:
        """F_ST = 1 - H_S / H_T, where H_S is the mean of `he` over the occupied nodes.

        Args:
            he: The expected heterozygosity as [replicate, census, node]; NaN in an empty node.
            ht: That of the occupied nodes' mean frequencies, as [replicate, census].
        """
        occupied = np.isfinite(he).sum(axis=2)
        hs = np.nansum(he, axis=2) / occupied.clip(min=1)
        hs = np.where(occupied > 0, hs, np.nan)

        is_defined = (occupied > 1) & (ht > 0)
        fst = 1 - hs / ht.clip(min=_NEARLY_ZERO)
        fst = np.where(is_defined, fst, np.nan)

        columns = grid(replicate=self._ensemble.replicates, year=self._censuses)
        columns["hs"] = hs.ravel()
        columns["ht"] = ht.ravel()
        columns["fst"] = fst.ravel()
        return pd.DataFrame(columns)

    def _frequencies_table(self, years: Sequence[int]) -> pd.DataFrame:
        """Return a row for each allele that is present, with its share of the locus's copies."""
        alleles_of = _alleles_of_loci(self._genetics)
        counts = self._ensemble.outputs[ALLELE_COUNTS]  # [replicate, year, node, locus, allele]
        counts = counts[..., : len(alleles_of), :]  # The engine has a haplotype, wanted or not.
        most_alleles = counts.shape[-1]
        copies = counts.sum(axis=-1, keepdims=True)
        frequencies = counts / copies.clip(min=1)
        axes = {
            "replicate": self._ensemble.replicates,
            "year": range(len(years)),
            "node": self._nodes,
            "locus": tuple(alleles_of),
            "allele": range(most_alleles),
        }
        table = sparse_grid(frequencies, "frequency", axes)

        # So far, years and alleles are positions on their axes.
        labels = np.zeros((len(alleles_of), most_alleles), np.int32)  # [locus, allele]
        for locus, alleles in enumerate(alleles_of.values()):
            labels[locus, : len(alleles)] = alleles
        return table.assign(
            year=np.array(years, np.int32)[table["year"]],
            allele=labels[table["locus"].cat.codes, table["allele"]],
        )


def _alleles_of_loci(genetics: Genetics) -> dict[str, Sequence[int]]:
    """Return the alleles of each locus by its name. The haplotype, if there is one, comes last."""
    alleles_of: dict[str, Sequence[int]] = {}
    for locus in genetics.named_loci:
        alleles_of[locus.name] = locus.alleles
    if genetics.haplotypes:
        alleles_of["haplotype"] = range(1, genetics.haplotypes + 1)
    return alleles_of
