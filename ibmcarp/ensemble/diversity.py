"""The tables `genetics`, `fst` and `allele_frequencies`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ibmcarp.engine.observers.diversity import ALLELE_COUNTS, DIVERSITY, GENOTYPED, alleles_by_locus
from ibmcarp.ensemble.replicates import Ensemble, places
from ibmcarp.store.tables import grid, sparse_grid


class Diversity:
    """Make this before the ensemble runs, and ask for its tables after."""

    def __init__(self, ensemble: Ensemble, years: Sequence[int] | None) -> None:
        scenario = ensemble.scenario
        self._ensemble = ensemble
        self._years = years
        if years:
            assert scenario.genetics
            alleles = alleles_by_locus(scenario.genetics)
            loci = (len(alleles), int(alleles.max()))
            ensemble.add_output(ALLELE_COUNTS, (len(years), len(scenario.nodes), *loci), 60)
            ensemble.shared[GENOTYPED] = places(years, scenario.years + 1)

    def tables(self) -> dict[str, pd.DataFrame]:
        scenario = self._ensemble.scenario
        found = self._ensemble.rows[DIVERSITY]
        censuses = {"replicate": range(len(found)), "year": range(scenario.years + 1)}
        by_node = found[..., :-1]
        whole = found[..., -1]["he"]
        values = {name: by_node[name].ravel() for name in ("he", "ho", "alleles")}
        tables = {"genetics": pd.DataFrame(grid(**censuses, node=scenario.nodes) | values)}
        if len(scenario.nodes) > 1:
            occupied = np.isfinite(by_node["he"]).sum(axis=2)
            within = np.where(
                occupied > 0, np.nansum(by_node["he"], axis=2) / occupied.clip(1), np.nan
            )
            fst = np.where((occupied > 1) & (whole > 0), 1 - within / whole.clip(1e-300), np.nan)
            tables["fst"] = pd.DataFrame(
                grid(**censuses) | {"hs": within.ravel(), "ht": whole.ravel(), "fst": fst.ravel()}
            )
        return tables | (
            {"allele_frequencies": self._frequencies(self._years)} if self._years else {}
        )

    def _frequencies(self, years: Sequence[int]) -> pd.DataFrame:
        scenario = self._ensemble.scenario
        counts = self._ensemble.rows[ALLELE_COUNTS]
        assert scenario.genetics
        alleles = {locus.name: locus.alleles for locus in scenario.genetics.named_loci}
        if scenario.genetics.haplotypes:
            alleles["haplotype"] = tuple(range(1, scenario.genetics.haplotypes + 1))
        counts, labels = (
            counts[..., : len(alleles), :],
            np.zeros((len(alleles), counts.shape[-1]), np.int32),
        )
        for row, own in zip(labels, alleles.values(), strict=True):
            row[: len(own)] = own
        axes = {"replicate": range(len(counts)), "year": range(len(years)), "node": scenario.nodes}
        axes |= {"locus": tuple(alleles), "allele": range(counts.shape[-1])}
        table = sparse_grid(counts / counts.sum(axis=-1, keepdims=True).clip(1), "frequency", axes)
        return table.assign(
            year=np.array(years, np.int32)[table["year"]],
            allele=labels[table["locus"].cat.codes, table["allele"]],
        )
