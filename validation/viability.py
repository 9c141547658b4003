"""`risk` and `rare` against exact branching probabilities."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import ibmcarp
import ipmref
from validation.case import Case, on_all_cores

_ALPHA = 0.001  # for each comparison


def _exact(scenario: ibmcarp.Scenario) -> ipmref.Branching:
    return ipmref.branching(scenario.with_values({"mesh.points": 900}))


def risk(case: Case) -> None:
    founders = ibmcarp.load("founders")
    replicates = 50_000 if case.quick else 1_000_000
    found = ibmcarp.risk(founders, replicates=replicates, seed=1).risk[1:]
    exact = _exact(founders).extinction[1:]
    z = np.abs(found["probability"] - exact) / np.sqrt(exact * (1 - exact) / replicates)
    said = f"{found['probability'].iloc[-1]:.4f} by year 20 against {exact[-1]:.4f}; the largest z is {z.max():.2f}"
    limit = stats.norm.isf(_ALPHA / 2 / len(z))
    case.require(f"founders, {replicates:,} replicates", z.max() < limit, said)
    wrong = _exact(founders.with_values({"life.survival.scale": 0.95})).extinction[1:]
    planted = np.abs(found["probability"] - wrong) / np.sqrt(wrong * (1 - wrong) / replicates)
    case.require("survival 5% low is rejected", planted.max() > limit, f"z is {planted.max():.1f}")


def _events() -> dict[str, tuple[ibmcarp.Scenario, str]]:
    founders = ibmcarp.load("founders")
    hostile = founders.with_values({"life.egg_survival": 2e-5, "life.survival.max": 0.5})
    fished = {
        "initial.count": 300,
        "initial.length.median": 60,
        "life.egg_survival": 2e-5,
        "harvest": [{"rate": 0.4}],
    }
    return {
        "escapees last 13 years": (hostile.with_values({"years": 13}), "establishment"),
        "escapees last 26 years": (hostile.with_values({"years": 26}), "establishment"),
        "a fished stock of 300 is lost in 8 years": (
            founders.with_values(fished | {"years": 8}),
            "loss",
        ),
        "a fished stock of 300 is lost in 6 years": (
            founders.with_values(fished | {"years": 6}),
            "loss",
        ),
    }


def _split(name: str, replicates: int | None, seed: int) -> pd.DataFrame:
    scenario, event = _events()[name]
    return ibmcarp.rare(scenario, event=event, replicates=replicates, seed=seed, threads=1).rare


def rare(case: Case) -> None:
    seeds = range(3 if case.quick else 200)
    rows = []
    for name, (scenario, event) in _events().items():
        law = _exact(scenario)
        exact = (law.extinction if event == "loss" else law.persistence)[-1]
        runs = pd.concat(on_all_cores(partial(_split, name, 500 if case.quick else None), seeds))
        mean = runs["probability"].mean()
        error = np.sqrt((runs["standard_error"] ** 2).sum()) / len(seeds)
        given = int(runs["lower"].notna().sum())
        covered = int(((runs["lower"] <= exact) & (exact <= runs["upper"])).sum())
        rows.append(
            {
                "event": name,
                "exact": exact,
                "mean": mean,
                "error": error,
                "covered": covered,
                "gain": runs["gain"].median(),
            }
        )
        case.require(
            f"{name}: unbiased",
            abs(mean - exact) < stats.norm.isf(_ALPHA / 2) * error,
            f"{mean:.3g} +- {error:.1g} against {exact:.3g}",
        )
        coverage = f"{covered} of the {given} intervals given, in {len(seeds)} seeds"
        if fewest := stats.binom.ppf(_ALPHA, given, 0.95) if given else 0:
            case.require(f"{name}: coverage", covered >= fewest, coverage)
        else:
            case.report(f"{name}: too few intervals to test their coverage", coverage)
        case.report(f"{name}: gain", f"{runs['gain'].median():,.0f} in work")
    case.save_table("events", pd.DataFrame(rows))
    _not_branching(case)


def _not_branching(case: Case) -> None:
    """With mates, density and an environment, the only reference is plain replicates."""
    changes = {
        "years": 15,
        "release": [],
        "life.density.b": 3e-3,
        "initial[0].count": 25,
        "initial[1].count": 25,
    }
    scenario = ibmcarp.load("grass-carp-yy", changes=changes)
    replicates = 30_000 if case.quick else 500_000
    plain = (
        ibmcarp.risk(scenario, replicates=replicates, threshold=3, seed=1)
        .risk["probability"]
        .iloc[-1]
    )
    split = ibmcarp.rare(
        scenario, threshold=3, replicates=500 if case.quick else 2000, seed=1
    ).rare.iloc[0]
    error = np.hypot(split["standard_error"], np.sqrt(split["probability"] / replicates))
    said = f"{split['probability']:.3g} against {plain:.3g} from plain replicates, +- {error:.1g}"
    case.require(
        "two sexes under density",
        abs(plain - split["probability"]) < stats.norm.isf(_ALPHA / 2) * error,
        said,
    )
