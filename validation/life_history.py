"""`analyse`: the IPM's measures against other code's, and the coverage of the individuals' intervals."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import ibmcarp
from validation import published_ipms
from validation.case import Case, on_all_cores

PUBLISHED = pd.read_csv(published_ipms.FOLDER / "life_histories.csv")

_FALSE_ALARM = 0.01  # over all the intervals


def gap_from_published(name: str) -> float:
    """Return the largest relative gap in a model's measures."""
    result = ibmcarp.analyse(published_ipms.load(name), seed=1, effort=0.01)
    found = dict(result.analysis[["measure", "ipm"]].to_numpy())
    found["extinct_by_20"] = result.extinction.query("founders == 1 and year == 20")["exact"].item()
    rows = PUBLISHED[PUBLISHED["model"] == name]
    return float(np.abs(rows["measure"].map(found) / rows["value"] - 1).max(skipna=False))


def _scenario(name: str) -> ibmcarp.Scenario:
    if name == "grass-carp-yy":
        return ibmcarp.load(name, changes={"years": 10, "release": []})
    return published_ipms.load(name)


def _analysis(name: str, seed: int) -> pd.DataFrame:
    return ibmcarp.analyse(_scenario(name), seed=seed, effort=0.05, threads=1).analysis


def run(case: Case) -> None:
    for name in ["soay"] if case.quick else PUBLISHED["model"].unique():
        gap = gap_from_published(name)
        case.require(
            f"{name}: its published measures", gap < published_ipms.TOLERANCE, f"{gap:.1g}"
        )
    if case.quick:
        return

    seeds = 100
    tables = []
    for name in ("soay", "monocarp", "grass-carp-yy"):
        table = pd.concat(on_all_cores(partial(_analysis, name), range(seeds)))
        # The IPM's own value is the truth. Where it is simulated, its mean over all the seeds is.
        truth = table.groupby("measure", observed=True)["ipm"].transform("mean")
        table["covers"] = (table["lower"] <= truth) & (truth <= table["upper"])
        twice_as_far = 2 * truth - table["individuals"]
        table["half_covers"] = (table["lower"] <= twice_as_far) & (twice_as_far <= table["upper"])
        tables.append(table[table["upper"] > table["lower"]].assign(scenario=name))
    by_measure = pd.concat(tables).groupby(["scenario", "measure"], observed=True)
    found = by_measure.agg(
        given=("covers", "size"), covers=("covers", "sum"), half_covers=("half_covers", "sum")
    )
    case.save_table("coverage", found.reset_index())
    fewest = stats.binom.ppf(_FALSE_ALARM / len(found), found["given"], 0.95)
    shares = found["covers"] / found["given"]
    said = (
        f"{len(found)} intervals cover in {shares.min():.0%} to {shares.max():.0%} of {seeds} seeds, "
        f"and {found['covers'].sum() / found['given'].sum():.1%} in all; too seldom: "
        f"{found.index[found['covers'] < fewest].tolist()}"
    )
    case.require("the individuals' intervals", (found["covers"] >= fewest).all(), said)
    failing = (found["half_covers"] < fewest).sum()
    case.require("at half their width they fail", failing > len(found) / 2, f"{failing} do")
