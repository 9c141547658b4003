"""Fitting. That its intervals cover is measured in validation/."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ibmcarp
import ipmref
from ibmcarp import InputError
from tests.helpers import SHARED, needs_shared, small, z_limit

SHAD = SHARED / "reference" / "shad"


def estimates(fit):
    return fit.parameters.set_index("parameter")["estimate"].to_dict()


def recovers(fit, truth):
    rows = fit.parameters.set_index("parameter").loc[list(truth)]
    errors = abs(rows["estimate"] - list(truth.values()))
    limits = z_limit(len(truth)) * rows["standard_error"]
    return bool((errors < limits).all())


@needs_shared
def test_the_shad_fits_are_reproduced_and_the_bare_plateau_is_not_identified():
    density = ibmcarp.fit("density", SHAD / "Michaletz2009.csv", y_scale=0.01, on="age0")
    assert estimates(density) == pytest.approx({"a": 0.2686, "b": 0.003}, rel=2e-3)
    eggs = pd.read_csv(SHAD / "EggSizeData.csv").set_axis(["length", "eggs"], axis=1)
    padding = pd.DataFrame({"length": np.r_[1:146, 366:501]})
    padding["eggs"] = np.where(padding["length"] < 200, 0, eggs["eggs"].max())
    padded = ibmcarp.fit("eggs", pd.concat([eggs, padding]))
    assert estimates(padded) == pytest.approx(
        {"max": 737.5, "midpoint": 313.7, "slope": -7.18}, rel=1e-3
    )
    assert padded.parameters["identified"].all()
    assert "cannot identify max" in ibmcarp.fit("eggs", eggs).fragment


def test_the_command_prints_a_fragment_that_loads_and_draws_a_plot(cli):
    rng = np.random.default_rng(1)
    length = rng.uniform(200, 900, 400)
    weight = 10 ** (-4.3 + rng.normal(0, 0.1, 400)) * (length / 10) ** 2.8
    pd.DataFrame({"TL (mm)": length, "Weight": weight}).to_csv("w.csv", sep=";", decimal=",")
    done = cli("fit", "weight", "w.csv", "--x-scale", 0.1, "--plot", "w.png")
    from_life = done.stdout[done.stdout.index("[life]") :]
    fragment = tomllib.loads(from_life.split("\n\n")[0])
    line = stats.linregress(np.log10(length / 10), np.log10(weight))
    curve = small(fragment["life"]).life.weight
    assert_allclose([curve.intercept, curve.slope], [line.intercept, line.slope], rtol=1e-5)
    parameters = ibmcarp.fit("weight", "w.csv").parameters.set_index("parameter")
    assert parameters["standard_error"]["slope"] == pytest.approx(line.stderr, rel=0.2)
    assert Path("w.png").read_bytes().startswith(b"\x89PNG")


def test_recaptures_at_any_interval():
    rng = np.random.default_rng(1)
    start = rng.uniform(20, 90, 2000)
    years = rng.integers(1, 4, 2000)
    length = start.copy()
    for year in range(3):
        growth = 0.2 * (100 - length) + rng.normal(0, 5, 2000)
        is_at_large = years > year
        length[is_at_large] += growth[is_at_large]
    data = pd.DataFrame({"length": start, "next_length": length})
    truth = {"asymptote": 100, "k": -np.log(0.8), "sd": 5}
    assert recovers(ibmcarp.fit("recaptures", data.assign(years=years)), truth)
    assert not recovers(ibmcarp.fit("recaptures", data), truth)


def test_counts_of_successes_fit_as_their_single_fish_do():
    rng = np.random.default_rng(1)
    length = np.repeat(np.arange(10, 110, 5), 100)
    survival = 0.2 + 0.7 / (1 + (length / 45) ** -5.0)
    fish = pd.DataFrame({"length": length, "survived": rng.random(2000) < survival})
    by_length = fish.groupby("length")["survived"].agg(survived="sum", trials="size")
    single = ibmcarp.fit("survival", fish)
    grouped = ibmcarp.fit("survival", by_length.reset_index())
    assert_allclose(
        single.parameters[["estimate", "standard_error"]],
        grouped.parameters[["estimate", "standard_error"]],
        rtol=5e-3,
    )
    assert recovers(single, {"min": 0.2, "max": 0.9, "midpoint": 45, "slope": -5})
    assert not recovers(single, {"midpoint": 60})
    assert small().with_values(single.changes).life.survival.form == "logistic"
    of_long_fish = ibmcarp.fit("survival", fish.query("length > 75"))
    assert not of_long_fish.parameters["identified"].all()


def test_a_length_distribution_over_a_cycle_gives_back_its_parameter():
    shad = ibmcarp.load("gizzard-shad", changes={"mesh.points": 50, "years": 70})
    fish = ipmref.project(shad).distributions[-9:, 0, 0]
    shares = (fish / fish.sum(axis=1, keepdims=True)).mean(axis=0)
    data = pd.DataFrame({"length": np.arange(0, 500, 10), "count": 5000 * shares})
    start = shad.with_values({"life.growth.k": 0.28})
    found = ibmcarp.fit("lengths", data, scenario=start, keys=["life.growth.k"], bin_width=10)
    assert "years 62 to 70" in found.notes[-1]
    assert found.changes == pytest.approx({"life.growth.k": 0.26}, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "options", "said"),
    [
        ("wieght", {}, 'Did you mean "weight"'),
        ("weight", {"fix": {"slop": 3}}, 'Did you mean "slope"'),
        ("weight", {"keys": ["a"]}, "keys is not used"),
        ("weight", {}, "3 rows cannot fit"),
        ("eggs", {}, "no column eggs"),
        ("survival", {"y": "weight"}, "row 2.*1 or less"),
        ("lengths", {}, "needs a scenario"),
    ],
)
def test_bad_requests(kind, options, said):
    with pytest.raises(InputError, match=said):
        ibmcarp.fit(kind, pd.DataFrame({"length": [1, 2, 3], "weight": [1, 8, 27]}), **options)
