"""The false-alarm rate of `check`, over many seeds of scenarios whose IPM is sound."""

from functools import partial

import pandas as pd
from scipy import stats

import ibmcarp
from validation.case import Case, on_all_cores

CLAIMED = 0.01


def _scenarios() -> dict[str, ibmcarp.Scenario]:
    """Shortened, so that a small effort still reaches each one's hard part."""
    return {
        "founders": ibmcarp.load("founders", changes={"years": 12}),
        "grass-carp-yy": ibmcarp.load(
            "grass-carp-yy",
            changes={
                "years": 50,
                "release.first_year": 3,
                "release.last_year": 22,
                "life.mating": "pair",
            },
        ),
        "river-harvest": ibmcarp.load(
            "river-harvest", changes={"years": 6, "harvest.first_year": 3}
        ),
        "a scarce pool": ibmcarp.load(
            "river-harvest",
            changes={
                "years": 10,
                "harvest": [],
                "barrier.passage": 0.0005,
                "override.node": "Pool 3",
            },
        ),
        "gizzard-shad": ibmcarp.load("gizzard-shad", changes={"years": 20, "mesh.points": 300}),
    }


def _checks(name: str, seed: int) -> pd.DataFrame:
    checks = ibmcarp.check(_scenarios()[name], seed=seed, effort=0.04, threads=1).checks
    return checks.assign(scenario=name, seed=seed)


def run(case: Case) -> None:
    seeds = range(2 if case.quick else 200)
    tables = []
    for name in _scenarios():
        checks = on_all_cores(partial(_checks, name), seeds)
        tables += checks
        alarms = sum(not table["passed"].all() for table in checks)
        # This test of the rate has a false-alarm rate of its own, of 0.1%.
        most = stats.binom.isf(0.001, len(seeds), CLAIMED)
        case.require(name, alarms <= most, f"{alarms} false alarms in {len(seeds)} seeds")
    rows = pd.concat(tables).dropna(subset="passed")
    case.save_table("rows", rows)
    alarms = (~rows.groupby(["scenario", "seed"])["passed"].all()).sum()
    runs = len(tables)
    upper = stats.beta.ppf(0.95, alarms + 1, runs - alarms)
    said = f"{alarms} in {runs}; the rate is below {upper:.2%} with 95% confidence"
    case.require("all together", alarms <= stats.binom.isf(0.001, runs, CLAIMED), said)
    for check, own in rows.groupby(rows["check"].astype(str)):
        nearest = (own["statistic"] / own["limit"]).max()
        case.report(
            check, f"{len(own)} rows applied; the largest statistic was {nearest:.2f} of its limit"
        )
