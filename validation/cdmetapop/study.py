"""Imported models against the figures that CDMetaPOP gave for the same files."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

import ibmcarp
from ibmcarp.report.style import panels
from validation.case import FALSE_ALARM, Case
from validation.cdmetapop.measures import LATE_YEARS, figures, our_census
from validation.cdmetapop.trials import TRIALS, Trial

FIGURES = Path(__file__).with_name("figures.csv")
_MEASURE = ["measure", "part", "at"]
_FEWEST_FISH = 200  # over all replicates. Below it, a mean is too far from normal to test.
_ROUNDING = 1e-5  # relative: of lengths in single precision, and of the stored figures
_PLANTED = 0.1  # a further chance of dying in each year


def compared(theirs: pd.DataFrame, ours: pd.DataFrame, trial: Trial, runs: int) -> pd.DataFrame:
    """Return the measures that can be tested, each with its score `z`. We made `runs` replicates."""
    both = theirs.merge(ours, "outer", _MEASURE, suffixes=("", "_ours"))
    is_count = both["measure"].str.startswith("count")
    both[is_count] = both[is_count].fillna(0)  # A count that one side lacks is 0 there.
    fish = both[["fish", "fish_ours"]]
    fish = fish.max(axis=1).where(is_count, fish.min(axis=1, skipna=False))
    both = both[fish * min(trial.replicates, runs) >= _FEWEST_FISH]

    # If the two agree, they have one sd. The greater is taken, as a small sample can miss rare fish.
    sd = both[["sd", "sd_ours"]].max(axis=1)
    error = np.sqrt(sd**2 / trial.replicates + sd**2 / runs)
    error = np.hypot(error, _ROUNDING * both["mean"].clip(lower=1))
    return both.assign(z=(both["mean_ours"] - both["mean"]) / error)


def limit_of(table: pd.DataFrame, trial: Trial, runs: int) -> float:
    """Return the score that any of these measures passes only by a false alarm."""
    freedom = min(trial.replicates, runs) - 1
    return float(stats.t.isf(FALSE_ALARM / 2 / len(table), freedom))


def comparison(
    theirs: pd.DataFrame, scenario: ibmcarp.Scenario, trial: Trial, runs: int
) -> pd.DataFrame:
    ours = figures(our_census(scenario, runs, seed=1), scenario.years, runs, trial.version)
    return compared(theirs, ours, trial, runs)


def with_a_fault(scenario: ibmcarp.Scenario) -> ibmcarp.Scenario:
    keys = scenario.to_dict()
    keys["season"].append({"name": "fault", "processes": ["survive"]})
    later = [change["value"] for change in keys["change"] if change["key"] == "override"]
    for overrides in (keys["override"], *later):
        overrides.append({"season": "fault", "capacity": "none", "survival": 1 - _PLANTED})
    return ibmcarp.Scenario(**keys)


def _test(case: Case, name: str, trial: Trial, theirs: pd.DataFrame) -> pd.DataFrame:
    scenario = trial.scenario()
    runs = trial.replicates // 2 if case.quick else 5 * trial.replicates
    table = comparison(theirs, scenario, trial, runs)
    planted = comparison(theirs, with_a_fault(scenario), trial, trial.replicates // 2)
    limit = limit_of(table, trial, runs)
    worst = table["z"].abs().max()
    worst_planted = planted["z"].abs().max()

    late = _totals(table).tail(min(LATE_YEARS, scenario.years))
    found = (
        f"{late['mean_ours'].mean():.1f} fish in the last {len(late)} years, against "
        f"{late['mean'].mean():.1f}; over {len(table)} measures, z is at most {worst:.1f}, and "
        f"{worst_planted:.3g} with a planted fault (limit {limit:.1f})"
    )
    case.require(name, worst <= limit < worst_planted, found)
    return table


def _totals(table: pd.DataFrame) -> pd.DataFrame:
    return table.query("measure == 'count by year' and part == 'all'")


def _draw(ax: Axes, name: str, table: pd.DataFrame) -> None:
    totals = _totals(table)
    margin = 2 * totals["sd"] / TRIALS[name].replicates ** 0.5
    ax.errorbar(totals["at"], totals["mean"], margin, fmt="o", markersize=3, label="CDMetaPOP")
    ax.plot(totals["at"], totals["mean_ours"], label="ibmcarp")
    ax.set(title=name, xlabel="Year", ylabel="Fish", ylim=(0, None))
    ax.locator_params("x", integer=True)


def run(case: Case) -> None:
    stored = pd.read_csv(FIGURES)
    tables = {}
    for name, trial in TRIALS.items():
        if trial.is_at_hand:
            tables[name] = _test(case, name, trial, stored[stored["model"] == name])
        else:
            case.report(name, "skipped: CDMETAPOP_EXAMPLES does not name the folder example_files")
    every = pd.concat(table.assign(model=name) for name, table in tables.items())
    case.save_table("measures", every)

    with panels(len(tables), 3, (3.3, 2.4)) as (figure, axes):
        for ax, (name, table) in zip(axes, tables.items(), strict=True):
            _draw(ax, name, table)
        axes[0].legend(loc="upper right")
    case.save_figure("cdmetapop", figure)
