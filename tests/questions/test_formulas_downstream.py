"""Formulas keep the guards that the named forms have, and every analysis reads what they mean."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ibmcarp
import ipmref
from ibmcarp import InputError, ScenarioError, figures
from ibmcarp.cli.varying import grid
from ibmcarp.questions.dips import campaign_controls, release_span
from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.bounds import bounds_of
from ipmref.scenario.syntax import parse
from validation.scenarios import normal

BY_IPM = {"measure": "final_size", "engine": "ipm"}


def females(life=None, **keys):
    rates = {
        "survival": 0.7,
        "growth": normal("10 + 0.8 * z", 3),
        "spawning": 1,
        "eggs": 1,
        "egg_survival": 0.3,
        "recruit_length": normal(15, 3),
        "female_fraction": 1,
        "mating": "none",
    }
    base = {
        "format": 1,
        "years": 10,
        "length": {"unit": "cm", "min": 0, "max": 100},
        "mesh": {"points": 100},
        "life": rates | (life or {}),
        "initial": [founders()],
    }
    return ibmcarp.Scenario(**base | keys)


def founders(**keys):
    return {"group": "female", "count": 200, "length": normal(40, 5)} | keys


def with_limit(limit):
    return females(parameters={"L": limit}, harvest=[{"rate": "0.5 * (z > L)"}])


def with_step(limit):
    return females(harvest=[{"rate": {"form": "step", "threshold": limit, "above": 0.5}}])


def elasticity(scenario, key):
    table = ibmcarp.sensitivity(scenario, keys=[key], **BY_IPM).sensitivity
    return table.query("measure == 'elasticity'")["estimate"].iloc[-1]


def final(scenario):
    return ipmref.project(scenario).counts[-1].sum()


@pytest.mark.parametrize("limit", [40, 40.5])
def test_a_size_limit_has_the_slope_that_whole_cells_show(limit):
    over_two_cells = math.log(final(with_limit(41)) / final(with_limit(39))) / math.log(41 / 39)
    found = elasticity(with_limit(limit), "parameters.L")
    assert found == pytest.approx(over_two_cells, rel=0.03)
    assert found == pytest.approx(elasticity(with_step(limit), "harvest.rate.threshold"))


def test_a_size_limit_that_a_change_sets_is_found_too():
    change = [{"key": "parameters.L", "value": 40.0, "first_year": 0}]
    changed = with_limit(20).with_values({"change": change})
    expected = elasticity(with_limit(40), "parameters.L")
    assert elasticity(changed, "change[0].value") == pytest.approx(expected)


def with_longest_recruit(length, written="m"):
    recruits = {"form": "uniform", "min": 10, "max": written}
    life = {"survival": "plogis(z / 10 - 1)", "recruit_length": recruits}
    return females(life, parameters={"m": length} if written == "m" else {})


@pytest.mark.parametrize("length", [30, 30.5])
def test_the_bound_of_a_law_has_the_slope_that_whole_cells_show(length):
    ratio = final(with_longest_recruit(31)) / final(with_longest_recruit(29))
    expected = pytest.approx(math.log(ratio) / math.log(31 / 29), rel=0.03)
    assert elasticity(with_longest_recruit(length), "parameters.m") == expected
    assert elasticity(with_longest_recruit(None, length), "life.recruit_length.max") == expected


def test_a_slope_beside_age_in_a_comparison_is_not_stepped_as_an_age():
    def with_eggs(eggs):
        return females({"eggs": eggs}, parameters={"b": 0.4}, plus_age=8)

    found = elasticity(with_eggs("ifelse(b * age > 3, 3, b * age)"), "parameters.b")
    assert found == pytest.approx(
        elasticity(with_eggs("pmin(3, b * age)"), "parameters.b"), rel=0.05
    )


def at_first_spawning(age):
    return females({"spawning": "age >= A"}, parameters={"A": age}, plus_age=6)


def test_an_age_in_a_comparison_moves_by_whole_years():
    rise = final(at_first_spawning(4)) - final(at_first_spawning(2))
    expected = rise / 2 * 3 / final(at_first_spawning(3))
    assert elasticity(at_first_spawning(3), "parameters.A") == pytest.approx(expected)


def fitted(truth, start, key):
    fish = ipmref.project(truth).distributions[-1].sum(axis=(0, 1)).reshape(-1, 20, 5)
    bins = pd.DataFrame({"lower": np.arange(20) * 5, "upper": np.arange(1, 21) * 5})
    bins["count"] = np.round(fish.sum(axis=(0, 2)) / fish.sum() * 1e6)
    return ibmcarp.fit("lengths", bins, scenario=start, keys=[key], years=[10], unit="cm")


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (with_limit, "parameters.L"),
        (with_step, "harvest.rate.threshold"),
        (with_longest_recruit, "parameters.m"),
    ],
)
def test_a_size_limit_is_fitted(make, key):
    assert fitted(make(35), make(30.2), key).changes[key] == pytest.approx(35, abs=0.05)


def test_a_key_that_the_lengths_cannot_show_is_not_identified():
    idle = females({"survival": "pmin(0.7, p)"}, parameters={"p": 0.9})
    assert not fitted(idle, idle, "parameters.p").parameters["identified"].any()
    with pytest.raises(InputError, match="in jumps"):
        fitted(at_first_spawning(3), at_first_spawning(2), "parameters.A")


@pytest.mark.parametrize(
    "count",
    [
        "ifelse(year >= 2 & year <= 4, 50, 0)",
        "(year >= 2) * (year <= 4) * N / 10",
        "ifelse(year >= 2 & year <= 4, varied, 0)",
        "stocked",
        "N / 30 * (year == 2) + N / 30 * (year == 4)",
        "ifelse(N < 1000, 10 * (year >= 2 & year <= 4), 0)",
        "pmin(N, 10 * (year >= 2 & year <= 4))",
        "pmax(0, (5 - year) * N / 10) * (year > 1)",
        "none * (year >= 2 & year <= 4)",
    ],
)
def test_releases_span_the_years_in_which_their_formula_adds_fish(count):
    environment = {
        "year_effects": {"values": {"stocked": [0, 0, 5, 0, 5, 0, 0, 0, 0, 0]}},
        "vary": [{"key": "parameters.varied", "sd": 0.1}],
    }
    release = [founders(count=count)]
    scenario = females(
        release=release, parameters={"varied": 50, "none": 0}, environment=environment
    )
    assert release_span(scenario) == (2, 5)


def test_a_harvest_that_its_formula_confines_to_the_releases_goes_with_them():
    release = [founders(first_year=2, last_year=4)]
    for last_year, campaign in ((4, ["barrier[0]", "harvest[0]"]), (5, [])):
        acting = f"(year >= 2 & year <= {last_year})"
        scenario = females(
            nodes=["a", "b"],
            initial=[founders(node="a")],
            release=[release[0] | {"node": "a"}],
            move=[{"from": "a", "to": "b", "probability": 0.1}],
            harvest=[{"rate": f"plogis(z - 40) * {acting}"}],
            barrier=[{"side": "b", "passage": f"1 - 0.9 * {acting}"}],
        )
        assert campaign_controls(scenario) == campaign


def test_the_bounds_of_a_formula_hold_whatever_is_unknown():
    rng = np.random.default_rng(1)

    def some_formula(depth):
        if depth == 0:
            return rng.choice(["N", "x", "year", "0", "2", "(-1)"])
        shapes = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "({} > {})", "pmin({}, {})"]
        shape = rng.choice([*shapes, "pmax({}, {})", "ifelse({}, {}, {})", "exp({})"])
        return shape.format(*(some_formula(rng.integers(depth)) for _ in range(3)))

    year = np.arange(3)
    for _ in range(500):
        tree = parse(some_formula(4)).tree
        least, most = bounds_of(tree, {"year": year})
        unknown = {"N": rng.exponential(2, (50, 1)), "x": rng.normal(0, 2, (50, 1))}
        values = value_of(tree, {"year": year} | unknown)
        is_within = (values >= least - 1e-9) & (values <= most + 1e-9)
        assert (is_within | ~np.isfinite(values)).all(), tree


def test_a_resampled_release_can_come_in_any_year():
    effects = {"values": {"stocked": [-5, 5]}, "resample": True}
    release = [founders(count="pmax(stocked, 0)", first_year=1, last_year=3)]
    assert release_span(females(release=release, environment={"year_effects": effects})) == (1, 4)


def test_lambda_is_refused_only_in_a_year_with_released_fish():
    scenario = females(release=[founders(count="50 * (year == 3)")])
    assert ipmref.eigen(scenario).lambda_ == pytest.approx(0.7 * 1.3)
    with pytest.raises(ValueError, match="has one"):
        ipmref.eigen(scenario, year=3)
    assert ipmref.eigen(scenario.with_values({"release.count.scale": 0}), year=3).lambda_ < 1


@pytest.mark.parametrize(("unit", "passes"), [("log cm", False), ("cm", True)])
def test_the_range_of_a_logarithm_is_tried_below_0(unit, passes):
    life = {"growth": normal("0.8 * z + 0.2", 0.4), "survival": "plogis(z)"}
    scenario = females(
        life | {"recruit_length": normal(0.5, 0.3)},
        length={"unit": unit, "min": 0, "max": 6},
        initial=[founders(length=normal(1, 0.2))],
        years=5,
    )
    row = ibmcarp.check(scenario, effort=0.01, seed=1).checks.set_index("check").loc["eviction"]
    assert row["passed"] == passes
    assert ("Below 0 was not tried" in row["message"]) == passes


NO_SHRINKING = {"growth": normal("10 + 0.8 * z", 3) | {"min": "z"}}
MEASURED = {"form": "sample", "lengths": [40]}


@pytest.mark.parametrize(
    ("life", "keys", "note"),
    [
        (NO_SHRINKING, {}, "gains of less than a cell"),
        ({"recruit_length": normal("150 + 0.1 * z", 5)}, {}, "of its mass in range"),
        ({"growth": normal("110 + 0.8 * z", 3)}, {}, "of its mass in range"),
        ({}, {"initial": [founders(length=normal("400 + year", 5))]}, "of its mass in range"),
        ({"survival": "z >= 40"}, {"initial": [founders(length=MEASURED)]}, "splits stocked fish"),
        ({}, {"harvest": [{"rate": "0.5 * (z > 400)"}]}, "false at every length"),
        (
            {"survival": "ifelse(age == 0, 0.1, 0.7)"},
            {"plus_age": 3, "initial": [founders(age=3)]},
            "sets age 0 apart",
        ),
        ({"eggs": "age == 3"}, {"plus_age": 3, "initial": [founders(age=3)]}, "all older fish"),
        ({"survival": "ifelse(year >= 2025, 0.1, 0.7)"}, {}, "first turns in year 2025"),
        ({"eggs": "1 + males"}, {"totals": {"males": {"group": "male"}}}, "is always 0"),
        (
            {},
            {
                "parameters": {"start": 40},
                "initial": [founders(length=normal("start", 5))],
                "change": [{"key": "parameters.start", "value": 30, "first_year": 2}],
                "environment": {"vary": [{"key": "parameters.start", "sd": 0.1}]},
            },
            "has no effect",
        ),
    ],
)
def test_a_likely_slip_in_a_formula_has_a_note(life, keys, note):
    notes = females(life, **keys).notes
    assert notes
    assert all(note in one for one in notes)


def test_sound_comparisons_have_no_note():
    life = {
        "survival": "ifelse(age >= 3 | z > 80, 0.1, 0.7)",
        "eggs": "(year < 10) * (z >= 0) * (z < Inf)",
    }
    assert not females(life, plus_age=3, initial=[founders(age=3)]).notes


def test_a_test_of_an_age_that_no_fish_has_is_refused():
    with pytest.raises(ScenarioError, match="Raise plus_age to 8"):
        females({"survival": "ifelse(age >= 8, 0, 0.9)"}, plus_age=5)
    with pytest.raises(ScenarioError, match="Raise plus_age to 9"):
        females({"survival": "ifelse(abs(age - 5) <= 3, 0.9, 0.5)"}, plus_age=4)


def test_a_number_in_place_of_a_formula_has_a_note():
    scenario = females({"growth": normal("g", 3)}, parameters={"g": "10 + 0.8 * z"})
    (note,) = scenario.with_values({"parameters.g": 50}).notes
    assert "replaced by one number" in note


def test_a_run_keeps_its_results_when_only_the_ipm_meets_an_impossible_value(tmp_path):
    life = {"survival": "0.02 * z - N / 1e5", "growth": normal("15 + z / 2", 1)}
    life["recruit_length"] = normal(15, 1)
    scenario = females(life, initial=[founders(length=normal(30, 2))])
    for out in (None, tmp_path / "run"):
        result = ibmcarp.simulate(scenario, replicates=2, seed=1, out=out)
        assert result.census["count"].sum() > 0
        assert "life.survival is" in result.summary
    assert (tmp_path / "run" / "report.html").exists()


def test_a_report_says_which_figure_it_cannot_draw(tmp_path, pictures):
    scenario = females(
        {"survival": "0.5 + 0.3 * big / N"},
        totals={"big": {"sum": "z > 30"}},
        initial=[],
        release=[founders(last_year=0)],
    )
    ibmcarp.simulate(scenario, replicates=2, seed=1, out=tmp_path / "run")
    assert "This cannot be drawn" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "Survival (probability)" not in panels_of(scenario)


def panels_of(scenario):
    return {ax.get_ylabel(): ax.lines for ax in figures.rates(scenario).axes}


def test_the_mean_growth_that_is_drawn_is_that_within_the_laws_bounds():
    (line,) = panels_of(females(NO_SHRINKING))["Mean growth (cm)"]
    at_no_gain = np.interp(50, *line.get_data())
    assert at_no_gain == pytest.approx(3 * math.sqrt(2 / math.pi), rel=1e-3)


def test_a_harvest_is_drawn_with_each_nodes_parameters():
    scenario = females(
        nodes=["a", "b"],
        initial=[founders(node="a")],
        parameters={"h": 0.1},
        harvest=[{"rate": "h"}],
        override=[{"node": "b", "parameters": {"h": 0.8}}],
    )
    lines = panels_of(scenario)["Harvest (probability)"]
    assert_allclose([line.get_ydata()[0] for line in lines], [0.1, 0.8])


def test_kernels_are_drawn_at_an_age_that_meets_them():
    scenario = females({"eggs": "2 - 1 / age"}, plus_age=4, initial=[founders(age=2)])
    assert "age 1" in figures.kernel(scenario).get_suptitle()


def test_rows_and_years_that_the_year_effects_lack_are_refused():
    effects = {"values": {"e": [0.1, 0.2, 0.3]}}
    in_order = females({"survival": "e"}, years=3, environment={"year_effects": effects})
    for analysis in (ipmref.eigen, ipmref.kernels):
        for year in (-1, 3):
            with pytest.raises(ValueError, match="year"):
                analysis(in_order, year=year)
    resampled = in_order.with_values({"environment.year_effects.resample": True})
    for row in (4, -1, 1.5):
        with pytest.raises(ValueError, match="whole number from 1 to 3"):
            ipmref.project(resampled, shocks=[[1], [row], [1]])
    assert_allclose(
        ipmref.project(resampled, shocks=[[1], [2], [3]]).counts[-1].sum(), final(in_order)
    )


def test_a_swept_formula_keeps_its_commas():
    assert grid(["life.survival=plogis(z,0,2),0.5"]) == {"life.survival": ["plogis(z,0,2)", 0.5]}
