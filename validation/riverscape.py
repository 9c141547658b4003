"""What the IPM cannot check, against closed forms; a Leslie matrix; and the manual's experiments.

The manual is that of CDMetaPOP (Landguth, Bearlin, Day and Dunham, 2016).
"""

from math import exp, log

import numpy as np
import pandas as pd
from scipy import stats

import ibmcarp
import ipmref
from ibmcarp.report.style import panels
from validation.case import Case
from validation.scenarios import by_age, counts, plain, riverscape, seasons, stock, trout_river


def _run(scenario, replicates=2000):
    return counts(ibmcarp.simulate(scenario, replicates=replicates, seed=1))


def packing(case: Case) -> None:
    """300 small females, and 30 large fish of each of two other groups, where K is 200."""
    moment = log(200 / 360) / (1 - 360 / 200)  # (6)
    share_large, share_small = exp(-0.6821 * 2), exp(-0.6821)  # (8)
    room_large = 60 * exp(exp(moment * (1 - 60 / 200)) * (1 - 60 / (200 * share_large)))  # (7, 9)
    # The large fish are thinned, so in version 1 they leave none of their share to the small.
    room_small = 300 * exp(exp(moment * (1 - 300 / 200)) * (1 - 300 / (200 * share_small)))
    fish = [stock("female", 300, 20, 1), stock("male", 30, 80, 1), stock("yy_male", 30, 80, 1)]
    left = _run(
        plain({"capacity": {"form": "packing", "k": 200, "lengths": [20, 80]}}, initial=fish)
    )[:, 1, 0]
    kept = {*zip(left[:, 0].tolist(), left[:, 1:].sum(axis=1).tolist(), strict=True)}
    case.require(
        "packing keeps the numbers that the manual's equations give",
        kept == {(round(room_small), round(room_large))},
        kept,
    )
    large = stats.hypergeom(60, 30, round(room_large))
    moments = np.c_[left[:, 1], (left[:, 1] - large.mean()) ** 2]
    case.mean_is(
        "packing chooses at random",
        moments,
        [large.mean(), large.var()],
        wrong=[large.mean(), large.mean() / 2],
    )


def homing(case: Case) -> None:
    """1,000 fish of "home" winter at "sea". The way back has half the weight of the way out."""
    weights = [[0, 0.8, 0, 0.5], [0.4, 0, 0.6, 0.2], [0, 0, 0, 0], [0, 0, 0, 0]]
    strays = 100 * np.array([0.4, 0, 0.6, 0.2]) / 1.2
    blocked = 900 * 0.5
    outcomes = {"die": [0, 0, 0, 0], "stray": [0, 0, 0.75, 0.25], "stray_from_home": [0, 0, 0, 1]}
    for outcome, shares in outcomes.items():
        rule = {
            "season": "back",
            "distance": "d",
            "kernel": "probability",
            "stray_kernel": "probability",
        }
        scenario = plain(
            nodes=["home", "sea", "near sea", "near both"],
            season=seasons(out="", back=""),
            initial=[stock("male", 1000, node="home")],
            move=[{"from": "home", "to": "sea", "season": "out", "probability": 1}],
            distance=[{"name": "d", "matrix": weights}],
            homing=[
                rule | {"stray": 0.1, "blocked": outcome, "to": ["home", "near sea", "near both"]}
            ],
        )
        expected = strays + [450, 0, 0, 0] + blocked * np.array(shares)
        case.mean_is(
            f"homing, where blocked fish {outcome}",
            _run(scenario)[:, 1, :, 0],
            expected,
            wrong=expected * 1.02,
        )


def migrants(case: Case) -> None:
    """A lifelong migrant is away in year t unless it has stayed t times."""
    reach = {"distance": "d", "kernel": "random"}
    scenario = plain(
        years=5,
        nodes=["home", "sea"],
        season=seasons(back="", out=""),
        initial=[stock("male", 100, node="home")],
        distance=[{"name": "d", "matrix": [[0, 1], [1, 0]]}],
        disperse=[reach | {"season": "out", "to": "sea", "probability": 0.2, "lifelong": True}],
        homing=[reach | {"season": "back"}],
    )
    case.mean_is(
        "lifelong migrants",
        _run(scenario)[:, 1:, 1, 0],
        100 * (1 - 0.8 ** np.arange(1, 6)),
        wrong=[20] * 5,
    )


def exclusive_mates(case: Case) -> None:
    """Each of 30 females spawns with a chance of 0.3, and has two young if one of 10 males is hers."""
    spawners = np.arange(31)
    chance = stats.binom.pmf(spawners, 30, 0.3)
    mated = {
        "monogamy": np.minimum(spawners, 10),
        "polyandry": spawners * (1 - (1 - 1 / spawners.clip(1)) ** 10),
        "polygyny": spawners,
    }
    for mating, mothers in mated.items():
        life = {"mating": mating, "spawning": 0.3, "brood": "constant"}
        scenario = plain(
            life, season=seasons(year="spawn"), initial=[stock("female", 30), stock("male", 10)]
        )
        born = _run(scenario, 20_000)[:, 1].sum(axis=(1, 2)) - 40
        expected = 2 * chance @ mothers
        case.mean_is(mating, born, expected, wrong=1.02 * expected)


def random_pairs(case: Case) -> None:
    """n of 10 females spawn, each with a chance of 0.5. As many pairs are drawn, of two young each."""
    spawners = np.arange(11)
    chance = stats.binom.pmf(spawners, 10, 0.5)
    broods = {
        "random_pairs": spawners,
        "random_pairs_one_brood": spawners * (1 - (1 - 1 / spawners.clip(1)) ** spawners),
    }
    for mating, count in broods.items():
        life = {"mating": mating, "spawning": 0.5, "brood": "constant"}
        scenario = plain(
            life, season=seasons(year="spawn"), initial=[stock("female", 10), stock("male", 3)]
        )
        born = _run(scenario, 20_000)[:, 1].sum(axis=(1, 2)) - 13
        expected = 2 * chance @ count
        case.mean_is(mating, born, expected, wrong=1.03 * expected)


def leslie(case: Case) -> None:
    """A census comes just before spawning, so its youngest fish are of age 1."""
    survival = np.array([0.5, 0.7, 0.4])
    eggs = np.array([0.4, 2, 3])
    matrix = np.diag(survival[:2], -1) + np.outer([1, 0, 0], eggs * survival)
    matrix[2, 2] = survival[2]
    expected = np.array([np.linalg.matrix_power(matrix, year) @ [60, 30, 10] for year in range(13)])
    life = {
        "survival": by_age(0, *survival),
        "eggs": by_age(0, *eggs),
        "mating": "none",
        "female_fraction": 1,
    }
    scenario = plain(
        life,
        years=12,
        season=seasons(year="survive spawn"),
        initial=[stock("female", 100, age=[0, 6, 3, 1])],
    )
    gap = np.abs(ipmref.project(scenario).counts[:, 0, 0] / expected.sum(axis=1) - 1).max()
    case.require("the IPM by age is the Leslie matrix", gap < 1e-10, f"a relative gap of {gap:.1g}")
    ages = ibmcarp.simulate(scenario, replicates=4000, seed=1, accounts=True).ages
    found = ages.pivot_table("count", "replicate", ["year", "age"], fill_value=0)
    case.mean_is(
        "the individuals by age follow it",
        found,
        expected,
        wrong=expected * 1.01 ** np.arange(13)[:, None],
    )


def experiments(case: Case) -> None:
    """Section 5.3.1. The manual draws its results and gives no numbers, so ours are reported."""
    nodes, replicates = (20, 5) if case.quick else (406, 20)
    base = trout_river(nodes).with_values(
        {"years": 20, "disperse": [], "homing": [], "distance": []}
    )
    warm, long = (
        {"key": f"life.{key}", "sd": sd, "node_correlation": 0}
        for key, sd in (("temperature", 2), ("growing_days", 20))
    )
    weather = {"constant": [], "temperature": [warm], "growing days": [long], "both": [warm, long]}
    variants = {
        "K": {k: {"life.capacity.k": k} for k in (100, 300, 500, 700, 900)},
        "Initial N": {
            n: {"initial[0].count": n // 2, "initial[1].count": n - n // 2}
            for n in (25, 50, 100, 150, 175)
        },
        "Varying": {name: {"environment.vary": vary} for name, vary in weather.items()},
    }
    rows = []
    with panels(3, 3, (3.3, 2.9)) as (figure, axes):
        for ax, (name, changes) in zip(axes, variants.items(), strict=True):
            for value, change in changes.items():
                fish = _run(base.with_values(change), replicates).sum(axis=3).mean(axis=(0, 2))
                rows.append((name, value, fish[-5:].mean(), (fish[-1] / fish[-6]) ** 0.2))
                ax.plot(fish, label=value)
            ax.set(xlabel="Year", ylabel="Fish in a node", ylim=(0, 1.4 * ax.get_ylim()[1]))
            ax.legend(title=name, ncols=2, fontsize="x-small", loc="upper right")
    table = pd.DataFrame(rows, columns=["experiment", "value", "late_size", "late_growth"])
    case.save_table("experiments", table)
    case.save_figure("trout-experiments", figure)
    for name, own in table.groupby("experiment", sort=False):
        case.report(
            f"{name}: fish in a node in years 16 to 20",
            dict(zip(own["value"], own["late_size"].round(1), strict=True)),
        )
    sizes = table.query("experiment == 'K'")["late_size"]
    case.require(
        "a node holds more fish as K rises", sizes.is_monotonic_increasing, sizes.round().tolist()
    )


def run(case: Case) -> None:
    for study in (packing, homing, migrants, exclusive_mates, random_pairs, leslie, experiments):
        study(case)
    case.cross_check("riverscape", riverscape())
