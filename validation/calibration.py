"""The false-alarm rate of `check`, over many seeds of scenarios whose IPM is sound."""

from functools import partial
from unittest.mock import patch

import pandas as pd
from scipy import stats

import ibmcarp
from ibmcarp.checking.findings import Row, not_applicable
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve
from validation.case import Case, on_all_cores
from validation.generated.scenarios import WITH_PROGRAMMES, generate

_CLAIMED = 0.01
_EFFORT = 0.04
_OF_THE_MESH = ["mesh", "eviction"]  # These rows are no tests of chance, and can fail rightly.
# The checks were made to suit the scenarios of lower seeds. If one of these ever leads to a change
# in them, take new seeds.
_GENERATED = range(2000, 2650)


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
    checks = ibmcarp.check(_scenarios()[name], seed=seed, effort=_EFFORT, threads=1).checks
    return checks.assign(scenario=name, seed=seed)


def run(case: Case) -> None:
    seeds = range(2 if case.quick else 200)
    tables = []
    for name in _scenarios():
        checks = on_all_cores(partial(_checks, name), seeds)
        tables += checks
        alarms = sum(not table["passed"].all() for table in checks)
        case.require(
            name, alarms <= _most(len(seeds)), f"{alarms} false alarms in {len(seeds)} seeds"
        )
    _judge(case, tables)


def _generated_checks(seed: int, *, programmes: bool = False) -> pd.DataFrame | None:
    """Return None for a scenario that has no IPM."""
    scenario = generate(seed, programmes=programmes)
    if features_without_expectation(resolve(scenario)):
        return None

    def left_out(_: object) -> Row:
        return not_applicable("mesh", "it can fail rightly.")

    with patch.multiple("ibmcarp.checking.drawn", mesh=left_out, eviction=left_out):
        checks = ibmcarp.check(scenario, seed=seed, effort=_EFFORT, threads=1).checks
    return checks[~checks["check"].isin(_OF_THE_MESH)].assign(scenario="generated", seed=seed)


def generated(case: Case) -> None:
    seeds = _GENERATED[:4] if case.quick else _GENERATED
    found = on_all_cores(_generated_checks, seeds)
    _judge(case, [table for table in found if table is not None])


def with_programmes(case: Case) -> None:
    seeds = WITH_PROGRAMMES[: 2 if case.quick else 50]
    found = on_all_cores(partial(_generated_checks, programmes=True), seeds)
    _judge(case, [table for table in found if table is not None])


def _most(runs: int) -> float:
    """Return the alarms that the claimed rate exceeds only once in a thousand studies."""
    return stats.binom.isf(0.001, runs, _CLAIMED)


def _judge(case: Case, tables: list[pd.DataFrame]) -> None:
    """Test that the rate is not above the claim, and give the bound that the runs put on it."""
    rows = pd.concat(tables).dropna(subset="passed")
    case.save_table("rows", rows)
    runs = len(tables)
    alarms = sum(not table["passed"].all() for table in tables)
    upper = stats.beta.ppf(0.95, alarms + 1, runs - alarms)
    said = f"{alarms} in {runs}; the rate is below {upper:.2%} with 95% confidence"
    case.require("all together", alarms <= _most(runs), said)
    for check, own in rows.groupby(rows["check"].astype(str)):
        nearest = (own["statistic"] / own["limit"]).max()
        found = f"{len(own)} rows applied; the largest statistic was {nearest:.2f} of its limit"
        case.report(check, found)
