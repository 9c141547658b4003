"""The restarted windows of `check`: how far they reach, and what they catch."""

import time
from functools import partial

import numpy as np
import pandas as pd

import ibmcarp
from ibmcarp.checking.study import Study
from ibmcarp.checking.windows.judging import windows
from ibmcarp.ensemble.progress import Display
from validation import faults
from validation.case import Case, on_all_cores

BUNDLED = (
    "founders",
    "gizzard-shad",
    "grass-carp-yy",
    "lake-sterile",
    "pike",
    "river-harvest",
    "wright-fisher",
)
SIZES = (0.0025, 0.005, 0.01, 0.02)
_PLANTERS = {"count": faults.counts_off, "survival": faults.survival_off_once}


def study_of(scenario: ibmcarp.Scenario, seed: int, effort: float) -> Study:
    return Study(
        scenario, seed=seed, threads=1, effort=effort, tolerance=0.005, display=Display(False)
    )


def reach(case: Case) -> None:
    """The share of the counts with fish that are tested, on some bundled scenarios."""
    for name in ["gizzard-shad"] if case.quick else ["brook-trout-yy", *BUNDLED]:
        started = time.perf_counter()
        result = ibmcarp.check(ibmcarp.load(name), seed=1, effort=0.1 if case.quick else 1)
        seconds = time.perf_counter() - started
        table = result.check_coverage.merge(result.check_windows, how="left")
        with_fish = table[table["ipm"] != 0]
        share = with_fish["tested"].mean()
        smallest = with_fish["smallest_error"]
        found = (
            f"{share:.1%} of {len(with_fish)} counts, in {seconds:.0f} s; the smallest error seen "
            f"is typically {smallest.median():.2%}, and at most {smallest.max():.2%}"
        )
        case.require(name, result.passed and share > 0.99, found)


def _planted(effort: float, run: tuple[str, str, int]) -> pd.DataFrame:
    """Plant a fault in every year. Each window starts afresh, so each year is a trial of its own."""
    name, kind, seed = run
    scenario = ibmcarp.load(name)
    generator = np.random.default_rng(seed)
    errors = generator.choice(SIZES, scenario.years) * generator.choice([-1, 1], scenario.years)
    planted: dict[int, tuple[int, int]] = {}
    study = study_of(scenario, seed, effort)
    with _PLANTERS[kind](errors, generator.random(scenario.years), planted):
        windows(study)
    agrees = study.tables["check_windows"]["agrees"].to_numpy()
    agrees = agrees.reshape(scenario.years, len(scenario.nodes), -1)
    rows = []
    for year, cell in planted.items():
        caught = not agrees[year].all() if kind == "survival" else not agrees[year][cell]
        rows.append((name, kind, abs(errors[year]), caught))
    return pd.DataFrame(rows, columns=["scenario", "kind", "size", "caught"])


def power(case: Case) -> None:
    """Faults at a random year, node and group: in the count, or in that year's survival."""
    names = ["pike"] if case.quick else BUNDLED
    runs = [(name, kind, seed) for name in names for kind in _PLANTERS for seed in (1, 2, 3)]
    table = pd.concat(on_all_cores(partial(_planted, 1), runs))
    case.save_table("faults", table)
    for (kind, size), rows in table.groupby(["kind", "size"]):
        found = f"{rows['caught'].mean():.1%} of {len(rows)}"
        if (kind, size) == ("count", 0.01):
            case.require("a count 1% off is caught", rows["caught"].mean() >= 0.95, found)
        else:
            case.report(f"a {kind} {size:.2%} off is caught", found)
    for name, rows in table.query("kind == 'count' and size == 0.01").groupby("scenario"):
        case.report(f"{name}: a count 1% off", f"{rows['caught'].sum()} of {len(rows)}")
