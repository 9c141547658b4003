"""What is compared, worked out in one way from either program's fish.

A *census* has a row for each replicate, year, node, group and class, with the sums `fish`, `length`,
`mature` and `mixed` (the share of a fish's loci that are heterozygous). Its ages are the program's.
"""

import warnings
from collections.abc import Iterator
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import ibmcarp
from ipmref.scenario import Array

LATE_YEARS = 10  # over which the measures by age and node are taken, or else all but year 0
_OLDEST = 8  # the last class that is compared on its own
_CLASS = ["replicate", "year", "node", "group", "age"]


def figures(census: pd.DataFrame, years: int, replicates: int, version: int) -> pd.DataFrame:
    """Return `measure, part, at, mean, sd, fish`. sd is of one replicate, and fish are in one."""
    census = census[census["year"] <= years]
    if version == 1:
        census = _until_a_sex_is_lost(census)
    rows = []
    for measure, part, at, top, bottom in _ratios(census, years, replicates):
        if bottom.any():
            mean = top.sum() / bottom.sum()
            sd = (top - mean * bottom).std(ddof=1) / bottom.mean()  # by the delta method
            fish = top.mean() if measure.startswith("count") else bottom.mean()
            rows.append((measure, part, at, mean, sd, fish))
    return pd.DataFrame(rows, columns=["measure", "part", "at", "mean", "sd", "fish"])


def _until_a_sex_is_lost(census: pd.DataFrame) -> pd.DataFrame:
    """Version 1 stops after such a census, so the later ones count as empty in both programs."""
    sexes = census.groupby(["replicate", "year"])["group"].nunique().reset_index()
    last_year = sexes[sexes["group"] < 2].groupby("replicate")["year"].min()
    return census[~(census["year"] > census["replicate"].map(last_year))]


def _ratios(
    census: pd.DataFrame, years: int, replicates: int
) -> Iterator[tuple[str, str, int, Array, Array]]:
    """Yield each measure's name, and its numerator and denominator in each replicate."""

    def summed(rows: pd.DataFrame, column: str = "fish") -> Array:
        return np.bincount(rows["replicate"], rows[column], minlength=replicates)

    once = np.ones(replicates)
    for year, own in census.groupby("year"):
        yield "count by year", "all", year, summed(own), once
        for group, of_group in own.groupby("group"):
            yield "count by year", group, year, summed(of_group), once

    late_years = min(LATE_YEARS, years)
    late = census[census["year"] > years - late_years]
    for age, own in late.groupby(late["age"].clip(upper=_OLDEST)):
        yield "count by age", "all", age, summed(own), late_years * once
        yield "length by age", "all", age, summed(own, "length"), summed(own)
        yield "maturity by age", "all", age, summed(own, "mature"), summed(own)
    for node, own in late.groupby("node"):
        yield "count by node", "all", node, summed(own), late_years * once
    yield "heterozygosity", "all", years, summed(late, "mixed"), summed(late)


def _with_maturity_seen(scenario: ibmcarp.Scenario) -> ibmcarp.Scenario:
    """No table has maturity. So each year opens with a capture of every mature fish, and one is added."""
    keys = scenario.to_dict()
    keys["years"] += 1
    keys["season"].insert(0, {"name": "census", "processes": []})
    keys["capture"] = [{"season": "census", "probability": "mature"}]
    later = [change["value"] for change in keys["change"] if change["key"] == "override"]
    for overrides in (keys["override"], *later):
        overrides.append({"season": "census", "capacity": "none"})
    return ibmcarp.Scenario(**keys)


def our_census(scenario: ibmcarp.Scenario, replicates: int, seed: int) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"), TemporaryDirectory() as folder:
        result = ibmcarp.simulate(
            _with_maturity_seen(scenario),
            replicates=replicates,
            seed=seed,
            histories=True,
            out=f"{folder}/fish",
        )
        fish = result.table("histories")
        mature = result.table("captures")[["replicate", "fish_id", "year"]].assign(mature=1)
        by_node = result.table("genetics")[["replicate", "year", "node", "ho"]]
    fish = fish.merge(mature, how="left").merge(by_node.rename(columns={"ho": "mixed"}), how="left")
    prefix = np.where(fish["genotype"] == "YY", "yy_", "")
    fish["group"] = prefix + fish["sex"].astype(str)
    fish["node"] = fish["node"].astype(str).astype(int)
    fish["age"] = fish["age"].astype(int) - 1
    fish = fish.astype({"length": float}).assign(fish=1)
    return fish.groupby(_CLASS)[["fish", "length", "mature", "mixed"]].sum().reset_index()
