"""`export_genotypes`: a sample of one replicate's fish, for a genetics program."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.formats.genes.writers import WRITERS, Sample
from ibmcarp.formats.writing import write_bytes
from ibmcarp.store.files import MOST_REPLICATES, as_path
from ibmcarp.store.stored import Tables, read_into, rows_where
from ipmref.scenario import suggest

_LARGEST_SAMPLE = 10**9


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
    replicate = options.whole("replicate", replicate, 0, MOST_REPLICATES)
    if format not in WRITERS:
        raise InputError(f'format is "{format}". {suggest(format, WRITERS)}')
    if "genotypes" not in result.tables or not scenario.genetics:
        raise InputError(
            f"{folder} has no genotypes. Run a scenario that has [genetics] with --genotypes."
        )
    last_year = scenario.calendar_start + scenario.years
    if year is not None:
        year = options.whole("year", year, scenario.calendar_start, last_year)
    if sample is not None:
        sample = options.whole("sample", sample, 1, _LARGEST_SAMPLE)

    source = as_path(folder)
    if dead:
        fish = _dead(source, replicate, year)
    elif year is None or year == last_year:
        fish = _alive_at_the_end(source, replicate, last_year)
    else:
        fish = _alive_earlier(source, replicate, year)
    if fish.empty:
        raise InputError(
            f"{folder} has no such fish in replicate {replicate}. Choose a replicate and year that were recorded."
        )
    if sample is not None:
        fish = _sampled(fish, sample, result.seed)
    fish = _in_order_of_nodes(fish, scenario.nodes)

    loci = [locus.name for locus in scenario.genetics.named_loci]
    genotypes = Sample(
        title=f"{scenario.name} replicate {replicate}",
        loci=loci,
        nodes=fish["node"].tolist(),
        ids=fish["fish_id"].tolist(),
        alleles=_alleles(fish, loci),
    )
    target = as_path(out)
    text = WRITERS[format](genotypes)
    write_bytes(target, text.encode(), force=force)
    return target


def _dead(folder: Path, replicate: int, year: int | None) -> pd.DataFrame:
    wanted = (pc.field("replicate") == replicate) & (pc.field("fate") != "alive")
    if year is not None:
        wanted &= pc.field("year") == year
    return rows_where(folder, "genotypes", wanted)


def _alive_at_the_end(folder: Path, replicate: int, last_year: int) -> pd.DataFrame:
    in_census = (pc.field("replicate") == replicate) & (pc.field("year") == last_year)
    return rows_where(folder, "genotypes", in_census & (pc.field("fate") == "alive"))


def _alive_earlier(folder: Path, replicate: int, year: int) -> pd.DataFrame:
    """`genotypes` has each fish where it ended. The histories say where it was at the time."""
    in_replicate = pc.field("replicate") == replicate
    census = rows_where(folder, "histories", in_replicate & (pc.field("year") == year))
    places = census[["fish_id", "node"]]
    in_census = pc.field("fish_id").isin(pa.array(places["fish_id"]))
    genes = rows_where(folder, "genotypes", in_replicate & in_census)
    return places.merge(genes.drop(columns="node"), on="fish_id")


def _sampled(fish: pd.DataFrame, most: int, seed: int | None) -> pd.DataFrame:
    """Return up to `most` fish of each node, at random."""
    order = np.random.default_rng(seed).permutation(len(fish))
    shuffled = fish.sort_values("fish_id").iloc[order]
    return shuffled.groupby("node", observed=True).head(most)


def _in_order_of_nodes(fish: pd.DataFrame, nodes: Sequence[str]) -> pd.DataFrame:
    order = fish["node"].astype(str).map(nodes.index)
    return fish.assign(order=order).sort_values(["order", "fish_id"])


def _alleles(fish: pd.DataFrame, loci: list[str]) -> NDArray[np.int16]:
    """Return [fish, locus, copy]."""
    columns = []
    for locus in loci:
        columns += [f"{locus}.1", f"{locus}.2"]
    return fish[columns].to_numpy(np.int16).reshape(len(fish), -1, 2)
