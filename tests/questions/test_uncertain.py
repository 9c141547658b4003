"""Parameters that each replicate draws once. validation/uncertainty.py has the intervals' coverage."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ibmcarp
from ibmcarp.checking.drawn import drawn
from ibmcarp.checking.study import Study
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.questions.dips import recovery_of_each
from ibmcarp.questions.intervals import wilson
from ibmcarp.questions.spread import spread_of
from ipmref import ScenarioError
from ipmref.errors import FormulaError
from ipmref.internal import as_written
from tests.helpers import sample_fits, scenario_file, small, z_limit
from validation.control import aged, by_year, dying
from validation.scenarios import plain, seasons, stock
from validation.uncertainty import uniform

SURVIVAL = uniform("life.survival", 0.6, 0.9)


def draws_of(scenario, replicates):
    return ibmcarp.risk(scenario, replicates=replicates, draws=0, seed=1).parameters


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        ({"form": "uniform", "min": 0.5, "max": 0.9}, stats.uniform(0.5, 0.4).cdf),
        ({"form": "normal", "mean": 0.8, "sd": 0.2}, stats.truncnorm(-4, 1, 0.8, 0.2).cdf),
        ({"form": "beta", "mean": 0.75, "sd": (3 / 80) ** 0.5}, stats.beta(3, 1).cdf),
        (
            {
                "form": "lognormal",
                "mean": 0.1 * np.exp(0.125),
                "sd": 0.1 * (np.exp(0.5) - np.exp(0.25)) ** 0.5,
            },
            stats.lognorm(0.5, scale=0.1).cdf,
        ),
    ],
)
def test_draws_follow_their_law_within_the_range_of_their_key(law, cdf):
    scenario = dying(1, 0.7, 1, uncertain=[{"key": "life.survival", "distribution": law}])
    values = draws_of(scenario, 20_000)["value"]
    assert sample_fits(values, cdf)
    assert not sample_fits(0.95 * values, cdf)


def test_risk_pools_draws_that_last_and_says_which_interval_is_which():
    result = ibmcarp.risk(dying(10, 0.75, 6, uncertain=[SURVIVAL]), replicates=20_000, seed=1)
    survival = np.linspace(0.6, 0.9, 10_001)
    chances = (1 - survival**6) ** 10
    pooled = result.risk["probability"].iloc[-1]
    limit = z_limit() * (0.25 / 20_000) ** 0.5
    assert abs(pooled - chances.mean()) < limit < abs(pooled - (1 - 0.75**6) ** 10)

    spread = result.risk_spread.set_index("measure").loc["sd"]
    limit = z_limit() * (spread["upper"] - spread["lower"]) / 3.92
    assert (
        abs(spread["estimate"] - chances.std()) < limit < spread["estimate"] - 0.75 * chances.std()
    )
    assert "simulation error alone" in result.summary
    assert "for 9 draws in 10" in result.summary


def test_the_parameter_that_matters_is_ranked_first():
    draws = [uniform("life.weight.scale", 0.5, 2), SURVIVAL]
    result = ibmcarp.risk(dying(10, 0.75, 6, uncertain=draws), seed=1)
    assert result.importance["key"].tolist() == ["life.survival", "life.weight.scale"]


def test_the_ipm_is_run_at_each_replicates_draw():
    result = ibmcarp.simulate(dying(100, 0.75, 3, uncertain=[SURVIVAL]), replicates=7, seed=1)
    drawn = result.parameters["value"]
    assert result.expected["count"].iloc[-1] == pytest.approx(100 * (drawn**3).mean())


def test_variants_share_the_draws():
    scenario = dying(100, 0.75, 1, uncertain=[SURVIVAL], harvest=[{"rate": 0.1}])
    result = ibmcarp.sweep(
        scenario,
        vary={"harvest.rate": [0, 0.5]},
        measures="final_size",
        engine="ipm",
        replicates=9,
        seed=1,
    )
    drawn = draws_of(scenario, 9)["value"].mean()
    assert result.sweep["estimate"].tolist() == pytest.approx([100 * drawn, 50 * drawn])


def test_variance_has_a_part_for_the_parameters():
    """The count is Binomial(100, survival)."""
    result = ibmcarp.variance(dying(100, 0.75, 1, uncertain=[SURVIVAL]), draws=2000, seed=1)
    parts = result.variance.query("year == 1").set_index("measure")
    exact = {"parameters": 30**2 / 12, "demographic": 100 * (0.75 * 0.25 - 0.3**2 / 12)}
    for name, value in exact.items():
        limit = z_limit(2) * (parts["upper"] - parts["lower"])[name] / 3.92
        assert (
            abs(parts["estimate"][name] - value)
            < limit
            < abs(parts["estimate"][name] - 1.3 * value)
        )
    assert parts["upper"]["environmental"] == 0


def test_each_draw_has_its_own_stable_start_whatever_ran_before():
    density = {"form": "beverton_holt", "on": "biomass", "a": 1, "b": 1e-3}
    scenario = aged(density).with_values({"uncertain": [{"values": {"life.eggs": [1.5, 3]}}]})
    for b in (1e-3, 1e-2):
        result = ibmcarp.simulate(scenario.with_values({"life.density.b": b}), replicates=8, seed=1)
        equilibria = (result.parameters["value"] - 1) / b
        assert by_year(result.census)[:, 0].tolist() == equilibria.round().tolist()


def test_a_key_that_is_set_is_no_longer_drawn():
    scenario = dying(10, 0.75, 1, uncertain=[SURVIVAL]).with_values({"life.survival": 0.5})
    assert scenario.uncertain == ()
    assert any("no longer drawn" in note for note in scenario.notes)


def test_check_catches_draws_that_do_not_reach_the_fish(monkeypatch):
    scenario = small(uncertain=[uniform("life.survival", 0.4, 0.71)], years=2)

    options = {
        "seed": 1,
        "threads": 1,
        "effort": 0.02,
        "tolerance": 0.01,
        "display": Display(False),
    }
    study = Study(as_written(scenario), **options)

    def passed():
        return drawn(study, scenario).passed

    assert passed()
    monkeypatch.setattr(
        "ibmcarp.checking.one_step.at_draw", lambda one, _: one.with_values({"uncertain": []})
    )
    assert not passed()


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([uniform("life.survival", 0.5, 1.2)], "Narrow the law"),
        ([uniform("life.growth", 1, 2)], "is a table"),
        ([uniform("parameters.phi", 0, 1)], r"not in \[parameters\]"),
        ([SURVIVAL, SURVIVAL], "drawn twice"),
        ([{"key": "life.survival"}], "needs a key with its distribution"),
    ],
)
def test_what_cannot_be_drawn_is_refused(entries, message):
    with pytest.raises(ScenarioError, match=message):
        small(uncertain=entries)


def test_a_fits_draws_have_its_correlation_and_can_be_drawn_from(cli):
    """A line's estimates are A y, so they have the covariance A V A', with HC3's V."""
    generator = np.random.default_rng(1)
    lengths = generator.uniform(20, 90, 200)
    weights = 10 ** (-4 + 2.8 * np.log10(lengths) + generator.normal(0, 0.05, 200))
    pd.DataFrame({"length": lengths, "weight": weights}).to_csv("fish.csv", index=False)
    assert cli("fit", "weight", "fish.csv", "--draws", "draws.csv").exit_code == 0

    draws = pd.read_csv("draws.csv")
    design = np.column_stack([np.ones(200), np.log10(lengths)])
    influence = np.linalg.pinv(design)
    hat = design @ influence
    residuals = np.log10(weights) - hat @ np.log10(weights)
    covariance = influence * (residuals / (1 - hat.diagonal())) ** 2 @ influence.T
    exact = covariance[0, 1] / covariance.diagonal().prod() ** 0.5
    found = draws["life.weight.intercept"].corr(draws["life.weight.slope"])
    assert (
        abs(np.arctanh(found) - np.arctanh(exact))
        < z_limit() / (len(draws) - 3) ** 0.5
        < abs(np.arctanh(found))
    )
    scenario = ibmcarp.load(scenario_file(Path(), uncertain=[{"file": "draws.csv"}]))
    assert set(scenario.uncertain[0].keys) == set(draws.columns)


def test_a_draw_that_has_no_equilibrium_is_named():
    density = {"form": "beverton_holt", "on": "biomass", "a": 1, "b": 1e-3}
    scenario = aged(density).with_values({"uncertain": [{"values": {"life.eggs": [0.5, 3]}}]})
    with pytest.raises(ScenarioError, match=r"(?s)life.eggs = 0.5.*needs a count"):
        ibmcarp.simulate(scenario, replicates=20, seed=1)


def test_a_row_that_is_drawn_twice_does_not_make_its_keys_seem_to_matter():
    generator = np.random.default_rng(1)
    rows = {
        "life.survival": generator.uniform(0.4, 0.7, 300),
        "harvest.rate": generator.uniform(0, 0.3, 300),
    }
    scenario = dying(
        400,
        0.55,
        1,
        harvest=[{"rate": 0.1}],
        uncertain=[{"values": {key: column.tolist() for key, column in rows.items()}}],
    )
    shares = ibmcarp.risk(scenario, threshold=186, replicates=4000, seed=1).importance.set_index(
        "key"
    )
    assert shares["upper"]["harvest[0].rate"] < shares["lower"]["life.survival"]


def test_the_report_draws_the_spread_and_the_ranking(pictures, tmp_path):
    draws = [uniform("life.weight.scale", 0.5, 2), SURVIVAL]
    result = ibmcarp.risk(dying(10, 0.75, 6, uncertain=draws), seed=1, out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Doubt in the parameters" in page
    assert "What is worth knowing" in page
    (axes,) = ibmcarp.figures.importance(result).axes
    widths = [bar.get_width() for bar in axes.patches]
    assert sorted(widths) == pytest.approx(sorted(100 * result.importance["share"]))


@pytest.mark.parametrize("order", [1, -1])
def test_a_number_and_its_scale_are_both_drawn_in_either_order(order):
    rows = [{"values": {"life.survival.scale": [0.5]}}, {"values": {"life.survival": [0.8]}}]
    result = ibmcarp.simulate(dying(100, 0.8, 1, uncertain=rows[::order]), replicates=1, seed=1)
    assert result.expected.query("year == 1")["count"].sum() == pytest.approx(40)


def test_a_drawn_number_can_be_scaled_and_keeps_its_draws():
    scenario = dying(100, 0.75, 1, uncertain=[SURVIVAL])
    variants = {"as is": {}, "halved": {"life.survival.scale": 0.5}}
    options = {"measures": "final_size", "engine": "ipm", "replicates": 5, "seed": 1}
    whole, halved = ibmcarp.sweep(scenario, variants=variants, **options).sweep["estimate"]
    assert whole != pytest.approx(75)
    assert halved == pytest.approx(whole / 2)


@pytest.mark.parametrize(("slope", "warned"), [(-1, True), (0, False)])
def test_setting_one_of_two_correlated_keys_gets_a_warning(slope, warned):
    a, noise = np.random.default_rng(1).uniform(-0.1, 0.1, (2, 200))
    values = {"life.survival": 0.7 + a, "harvest.rate": 0.3 + slope * a + noise / 10}
    rows = {key: column.tolist() for key, column in values.items()}
    scenario = dying(100, 0.7, 1, harvest=[{"rate": 0.3}], uncertain=[{"values": rows}])
    notes = " ".join(scenario.with_values({"life.survival": 0.7}).notes)
    assert "no longer drawn" in notes
    assert ("with harvest.rate, which keeps its whole spread" in notes) == warned


def test_a_draw_that_changes_replace_in_every_year_gets_a_note():
    def notes(first_year):
        change = {"key": "harvest.rate", "value": 0.2, "first_year": first_year}
        draws = [uniform("harvest.rate", 0, 0.2)]
        scenario = dying(9, 1, 3, harvest=[{"rate": 0.1}], change=[change], uncertain=draws)
        return " ".join(scenario.notes + scenario.with_values({"harvest.rate": 0.5}).notes)

    assert "to no effect" in notes(0)
    assert "a [[change]] replaces it in every year" in notes(0)
    assert "to no effect" not in notes(1)
    assert "in every year" not in notes(1)


def test_a_table_of_one_row_is_not_said_to_carry_doubt():
    scenario = dying(10, 0.75, 10, uncertain=[{"values": {"life.survival": [0.75]}}])
    assert "they add no doubt" in ibmcarp.risk(scenario, replicates=50, seed=1).summary


def test_the_spread_of_a_rare_event_allows_for_draws_that_were_not_made():
    """One draw in 200 always has the event, so the sd is 0.07. These 100 draws have missed it."""
    happened = np.zeros((100, 20))
    happened[:3, 0] = 1
    spread = spread_of(happened, wilson(5, 1000))
    assert 0.07 < spread.sd.upper < 0.11
    assert np.isnan(spread.percentile_95.estimate)


def test_a_variance_that_rare_draws_make_has_no_upper_end_and_is_still_ranked():
    def upper_end(law):
        draws = [{"key": "life.survival", "distribution": law}]
        result = ibmcarp.variance(dying(2000, 0.5, 6, uncertain=draws), tolerance=0.9, seed=1)
        assert "importance" in result.tables
        return result.variance.query("year == 6 and measure == 'parameters'")["upper"].item()

    assert np.isnan(upper_end({"form": "normal", "mean": 0.5, "sd": 0.1}))
    assert np.isfinite(upper_end({"form": "uniform", "min": 0.8, "max": 0.82}))


def test_the_growth_rate_is_not_that_of_the_fastest_draws():
    """With survival s and births b, the elasticity of s + b to b is b / (s + b)."""
    life = {"eggs": 0.3, "mating": "none", "female_fraction": 1, "spawners_must_survive": False}
    scenario = plain(
        life | {"survival": 0.6},
        years=40,
        season=seasons(year="survive spawn"),
        mesh={"points": 50},
        initial=[stock("female", 100)],
        uncertain=[{"values": {"life.survival": [0.6] * 9 + [0.9]}}],
    )
    result = ibmcarp.sensitivity(scenario, keys="life.eggs", seed=1)
    elasticity = result.sensitivity_long_run.query("measure == 'elasticity'")["estimate"].item()
    assert elasticity == pytest.approx(0.3 / 0.9, rel=1e-4)
    assert "taken as written" in result.summary


def test_each_draws_ipm_has_its_own_dip():
    totals = np.full((25, 6), 100.0)
    totals[0, 2:] = 10
    found = recovery_of_each(totals, np.full((25, 6), 100.0), before=0, after=1)
    assert found.times.tolist() == [np.inf] + [0] * 24


def test_the_draws_of_a_small_least_squares_fit_span_its_interval_and_little_more():
    generator = np.random.default_rng(1)
    lengths = np.array([20, 45, 50, 55, 60, 65, 70, 80])
    weights = 10 ** (-4 + 2.8 * np.log10(lengths) + generator.normal(0, 0.05, 8))
    found = ibmcarp.fit("weight", pd.DataFrame({"length": lengths, "weight": weights}))
    slope = found.parameters.set_index("parameter").loc["slope"]
    scores = (found.draws(1000, 1)["life.weight.slope"] - slope.estimate) / (
        slope.upper - slope.estimate
    )
    outside = (scores.abs() > 1).sum()
    assert stats.binom.ppf(5e-5, 1000, 0.05) <= outside <= stats.binom.isf(5e-5, 1000, 0.05)
    assert scores.abs().max() < 3


def test_a_short_tables_chance_correlation_names_no_idle_key():
    """A correlation of 0.25 is one that 120 rows show by chance, and that 12,000 do not."""
    generator = np.random.default_rng(1)

    def lower_end(rows):
        first, other = np.linalg.qr(generator.normal(size=(rows, 2)))[0].T * rows**0.5
        second = 0.25 * first + (1 - 0.25**2) ** 0.5 * other
        values = {
            "life.survival": list(0.4 + 0.5 * stats.norm.cdf(first)),
            "life.weight.scale": list(1 + stats.norm.cdf(second).round(1)),
        }
        scenario = dying(1000, 0.6, 1, uncertain=[{"values": values}])
        table = ibmcarp.risk(scenario, threshold=650, replicates=20_000, seed=1).importance
        return table.set_index("key")["lower"]

    short = lower_end(120)
    assert short["life.weight.scale"] == 0
    assert short["life.survival"] > 0.5
    assert lower_end(12_000)["life.weight.scale"] > 0


def test_one_outlying_length_does_not_widen_the_draws_where_the_data_are_rich():
    """A fry on the adults' line leaves the slope about one degree of freedom, and so a wide interval."""
    generator = np.random.default_rng(1)
    lengths = generator.uniform(50, 70, 40)
    weights = 1e-5 * lengths**3 * generator.lognormal(0, 0.1, 40)
    line = np.polyfit(np.log(lengths), np.log(weights), 1)
    table = pd.DataFrame({"length": lengths, "weight": weights})
    table.loc[40] = (12, np.exp(np.polyval(line, np.log(12))))

    def spread_at_60(rows):
        intercept, slope = ibmcarp.fit("weight", rows).draws(300, 1).to_numpy().T
        return (intercept + slope * np.log10(60)).std()

    assert spread_at_60(table) < 2 * spread_at_60(table[:-1])


def test_a_scale_of_every_entry_is_still_drawn_when_one_is_removed():
    draws = [{"values": {"harvest.rate.scale": [2.0]}}]
    scenario = dying(100, 1, 1, harvest=[{"rate": 0.2}, {"rate": 0.1}], uncertain=draws)
    for gone, left in ((0, 80), (1, 60)):
        fewer = scenario.with_values({f"harvest[{gone}]": None})
        expected = ibmcarp.simulate(fewer, replicates=1, seed=1).expected
        assert expected["count"].iloc[-1] == pytest.approx(left)
    assert not scenario.with_values({"harvest[0]": None, "harvest[1]": None}).uncertain


def test_a_sweep_says_that_it_pools_draws_only_if_some_variant_has_any():
    def summary(scenario, key, value):
        return ibmcarp.sweep(scenario, vary={key: [value]}, engine="ipm", replicates=3).summary

    assert "pooled" not in summary(dying(9, 0.7, 1, uncertain=[SURVIVAL]), "life.survival", 0.5)
    assert "pooled" in summary(dying(9, 0.7, 1), "uncertain", [SURVIVAL])


@pytest.mark.parametrize("spread", [{"sd": 0.1}, {"cv": 0.2}])
@pytest.mark.parametrize("rate", ["0.9 * plogis(z)", "0.9 + 0 * year", 0.9])
@pytest.mark.parametrize("key", ["life.survival.scale", "harvest.rate.scale"])
def test_the_weather_moves_a_drawn_scale_as_it_does_a_written_one(key, rate, spread):
    weather = {"vary": [{"key": key} | spread]}
    harvest = [{"rate": rate}] if "harvest" in key else []
    scenario = dying(1000, rate, 2, harvest=harvest, environment=weather)
    written, drawn = (
        by_year(ibmcarp.simulate(scenario.with_values(values), replicates=20, seed=1).census)
        for values in ({key: 0.5}, {"uncertain": [{"values": {key: [0.5]}}]})
    )
    assert (drawn == written).all()


@pytest.mark.parametrize("survival", ["0.6 * plogis(z + N)", "0.6 + 0 * year"])
def test_a_drawn_scale_that_takes_a_formula_out_of_range_stops_the_individuals(survival):
    scenario = dying(10, survival, 1, uncertain=[{"values": {"life.survival.scale": [1, 2]}}])
    with pytest.raises(FormulaError, match=r"life.survival is 1.2 in year 0, for female"):
        Ensemble(scenario, replicates=20, seed=1).run(Executor(1, Display(False)))
