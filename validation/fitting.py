"""Closing the loop: simulate, fit the exported histories, and see that the intervals cover."""

import tempfile
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import ibmcarp
from validation.case import Case, on_all_cores

_LENGTHS = {"form": "normal", "mean": 60, "sd": 30}
_GROWTH = {"asymptote": 120, "k": 0.25, "sd": 5}
_SURVIVAL = {"min": 0.2, "max": 0.9, "midpoint": 45, "slope": -5}
_SPAWNING = {"max": 0.8, "midpoint": 50, "slope": -6}
_EGGS = {"intercept": 14, "slope": 0.1}  # so many that every spawner has a recruit
_DENSITY = {"a": 0.9, "b": 0.002}
_WEIGHT = {"intercept": -4.33, "slope": 2.77}
_BASE = ibmcarp.Scenario(
    years=1,
    length={"unit": "cm", "min": 0, "max": 220},
    mesh={"points": 110},
    life={
        "weight": {"form": "log10_linear", **_WEIGHT},
        "survival": {"form": "logistic", **_SURVIVAL},
        "growth": {"form": "von_bertalanffy", **_GROWTH},
        "spawning": {"form": "logistic", "min": 0, **_SPAWNING},
        "eggs": {"form": "linear", **_EGGS},
        "egg_survival": 1,
        "recruit_length": {"form": "normal", "mean": 25, "sd": 4},
        "mating": "none",
        "female_fraction": 1,
        "spawners_must_survive": False,
    },
    initial=[{"group": "female", "count": 3000, "length": _LENGTHS}],
)


def _exported(
    scenario: ibmcarp.Scenario, seed: int, replicates: int = 1
) -> tuple[pd.DataFrame, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder, patch("ibmcarp.results.report_of", lambda *_: ""):
        ibmcarp.simulate(scenario, replicates=replicates, seed=seed, out=folder, histories=True)
        histories, pedigree = map(
            pd.read_csv, ibmcarp.export(Path(folder), tables=["histories", "pedigree"])
        )
    return histories, pedigree


def _fits(seed: int) -> dict[str, tuple[ibmcarp.Fit, dict[str, float]]]:
    rng = np.random.default_rng(seed)
    (histories, pedigree) = _exported(_BASE, seed)
    before, after = (
        histories[histories["year"] == year].set_index("fish_id")["length"] for year in (0, 1)
    )
    fish = pd.DataFrame({"length": before, "next_length": after.reindex(before.index)})
    fish["survived"] = fish["next_length"].notna()
    fish["eggs"] = pedigree["mother_id"].value_counts().reindex(fish.index, fill_value=0)
    fish["spawned"] = fish["eggs"] > 0
    # Histories hold no weights, so these are the curve's with an error of measurement.
    fish["weight"] = (
        10 ** (_WEIGHT["intercept"] + rng.normal(0, 0.05, len(fish))) * before ** _WEIGHT["slope"]
    )

    crowded = _BASE.with_values(
        {"years": 12, "life.survival": 0.7, "life.spawning": 1, "life.eggs": 2, "initial.count": 20}
        | {"life.density": {"form": "exponential", "on": "age0", **_DENSITY}}
    )
    lives, _ = _exported(crowded, seed, 12)
    counts = lives.groupby(["replicate", "year"]).size().unstack().to_numpy()[:, :-1]
    born = (
        lives.query("age == 1 and year > 1")
        .groupby(["replicate", "year"])
        .size()
        .unstack()
        .to_numpy()
    )
    density = pd.DataFrame(
        {"crowding": 2 * counts[:, 1:].ravel(), "survival": (born / (2 * counts[:, 1:])).ravel()}
    )
    catch = lives.query("year == 12 and age < 12")

    uncrowded = crowded.with_values(
        {"life.density": "none", "life.eggs": 0.4, "initial.count": 20_000, "years": 3}
    )
    sample = _exported(uncrowded, seed)[0].query("year == 3").sample(1500, random_state=seed)
    wrong = uncrowded.with_values({"life.growth.k": 0.3, "life.survival": 0.6})
    return {
        "weight": (ibmcarp.fit("weight", fish), _WEIGHT),
        "survival": (ibmcarp.fit("survival", fish), _SURVIVAL),
        "spawning": (ibmcarp.fit("spawning", fish), _SPAWNING),
        "eggs": (ibmcarp.fit("eggs", fish[fish["spawned"]], form="linear"), _EGGS),
        "recaptures": (ibmcarp.fit("recaptures", fish[fish["survived"]]), _GROWTH),
        "length-at-age": (ibmcarp.fit("length-at-age", catch), _GROWTH),
        "density": (ibmcarp.fit("density", density, on="age0"), _DENSITY),
        "lengths": (
            ibmcarp.fit(
                "lengths",
                sample[["length"]],
                scenario=wrong,
                keys=["life.growth.k", "life.survival"],
                years=[3],
            ),
            {"life.growth.k": 0.25, "life.survival": 0.7},
        ),
    }


def _hits(seed: int) -> list[tuple[str, bool, bool]]:
    """Return whether each interval covers the truth, and whether one of half its width does."""
    return [
        (
            f"{kind}, {name}",
            row["lower"] <= truth[name] <= row["upper"],
            row["lower"] <= 2 * truth[name] - row["estimate"] <= row["upper"],
        )
        for kind, (fit, truth) in _fits(seed).items()
        for name, row in fit.parameters.set_index("parameter").loc[list(truth)].iterrows()
    ]


def run(case: Case) -> None:
    seeds = range(3 if case.quick else 200)
    covered = Counter[str]()
    too_narrow = Counter[str]()
    for hits in on_all_cores(_hits, seeds):
        for name, covers, half_covers in hits:
            covered[name] += covers
            too_narrow[name] += half_covers
    # Together these tests have a false-alarm rate of 1%.
    least = stats.binom.ppf(0.01 / len(covered), len(seeds), 0.95)
    for name, count in covered.items():
        case.covers(name, count, len(seeds), least)
    if not case.quick:
        caught = sum(count < least for count in too_narrow.values())
        case.require(
            "intervals of half the width would fail",
            caught == len(covered),
            f"{caught} of {len(covered)}",
        )
