"""`export_genotypes`: a sample of one replicate's fish, for a genetics program."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.formats.genes.writers import WRITERS, Sample
from ibmcarp.formats.text import write_bytes
from ibmcarp.store.files import as_path
from ibmcarp.store.stored import Tables, read_into, rows_where
from ipmref.scenario import suggest


@typed
def export_genotypes(
    folder: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    format: str = "genepop",
    replicate: int = 0,
    year: int | None = None,
    dead: bool = False,
    sample: int | None = None,
    force: bool = False,
) -> Path:
    """Write the genotypes of a run that was made with `genotypes`. Each node is a population.

    Args:
        format: "genepop", "structure", "genalex", or "distances" for shared-allele distances.
        year: The census at which the fish are alive; the last if left out.
        dead: Take the fish that died, in `year` or else in any year.
        sample: The most fish from a node. They are chosen at random, by the run's seed.
    """
    result = read_into(Tables, folder)
    scenario = result.scenario
    replicate = options.whole("replicate", replicate, 0, 999_999_999)
    if format not in WRITERS:
        raise InputError(f'format is "{format}". {suggest(format, WRITERS)}')
    if "genotypes" not in result.tables or not scenario.genetics:
        raise InputError(
            f"{folder} has no genotypes. Run a scenario that has [genetics] with --genotypes."
        )
    year = None if year is None else options.whole("year", year, 0, scenario.years)
    most = 2**62 if sample is None else options.whole("sample", sample, 1, 10**9)
    fish = _chosen(
        as_path(folder),
        replicate,
        scenario.years if year is None and not dead else year,
        dead,
        scenario.years,
    )
    if fish.empty:
        raise InputError(
            f"{folder} has no such fish in replicate {replicate}. Choose a replicate and year that were recorded."
        )
    shuffled = fish.sort_values("fish_id").iloc[
        np.random.default_rng(result.seed).permutation(len(fish))
    ]
    fish = shuffled.groupby("node", observed=True).head(most)
    fish = fish.assign(order=fish["node"].astype(str).map(scenario.nodes.index)).sort_values(
        ["order", "fish_id"]
    )
    loci = [locus.name for locus in scenario.genetics.named_loci]
    alleles = (
        fish[[f"{locus}.{copy}" for locus in loci for copy in (1, 2)]]
        .to_numpy(np.int16)
        .reshape(len(fish), -1, 2)
    )
    found = Sample(
        f"{scenario.name} replicate {replicate}",
        loci,
        fish["node"].tolist(),
        fish["fish_id"].tolist(),
        alleles,
    )
    write_bytes(as_path(out), WRITERS[format](found).encode(), force=force)
    return as_path(out)


def _chosen(folder: Path, replicate: int, year: int | None, dead: bool, last: int) -> pd.DataFrame:
    own = pc.field("replicate") == replicate
    then = pc.scalar(True) if year is None else pc.field("year") == year
    if dead or year == last:
        return rows_where(folder, "genotypes", own & then & ((pc.field("fate") != "alive") == dead))
    places = rows_where(folder, "histories", own & then)[["fish_id", "node"]]
    genes = rows_where(
        folder, "genotypes", own & pc.field("fish_id").isin(pa.array(places["fish_id"]))
    )
    return places.merge(genes.drop(columns="node"), on="fish_id")
