"""`analyse`, and lambda as a measure. The coverage of its intervals is measured in validation/."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import ibmcarp
import ipmref
from ibmcarp import InputError
from tests.helpers import FALSE_ALARM, network, small, stock
from validation import faults, life_history, published_ipms
from validation.scenarios import by_age, seasons

FEMALES = {"mating": "none", "female_fraction": 1}
# An interval has 19 degrees of freedom or more, and a test has up to 25 of them.
HALF_WIDTHS = stats.t.isf(FALSE_ALARM / 2 / 25, 19) / stats.t.isf(0.025, 19)


def unstructured(survival=0.5, daughters=0.7, life=None, **keys):
    """Each female lives with one chance, and has Poisson daughters whether or not she does."""
    rates = {"survival": survival, "spawning": 1, "eggs": daughters, "egg_survival": 1}
    rates |= FEMALES | {"spawners_must_survive": False} | (life or {})
    keys = {"initial": [stock("female", 10)], "mesh": {"points": 40}, "years": 10} | keys
    return small(rates, **keys)


def analyse(scenario, **options):
    return ibmcarp.analyse(scenario, **{"seed": 1, "effort": 0.02} | options)


def ipm(result):
    return dict(result.analysis[["measure", "ipm"]].to_numpy())


def apart(result):
    """Name the measures whose individuals are further from the IPM than chance allows."""
    table = result.analysis.set_index("measure")
    reach = np.maximum(table["upper"] - table["individuals"], table["individuals"] - table["lower"])
    return set(
        table.index[(table["ipm"] - table["individuals"]).abs() > HALF_WIDTHS * reach + 1e-6]
    )


@pytest.mark.parametrize("name", life_history.PUBLISHED["model"].unique())
def test_the_measures_are_those_of_other_code(name):
    assert life_history.gap_from_published(name) < published_ipms.TOLERANCE


def test_an_unstructured_population_has_its_closed_forms():
    result = analyse(unstructured())
    variance = 0.5 * 0.5 + 0.7
    lost = optimize.brentq(lambda q: (0.5 + 0.5 * q) * np.exp(0.7 * (q - 1)) - q, 0, 0.99)
    exact = {
        "lambda": 1.2,
        "R0": 1.4,
        "generation_time": np.log(1.4) / np.log(1.2),
        "parent_age": 1.2 / 0.7,
        "life_expectancy": 2,
        "demographic_variance": variance,
        "effective_size_ratio": 1.2 * 0.7 / variance,
        "lifetime_variance": 1.4 + 0.7**2 * 2,
        "chance_of_daughters": 1 - 0.5 * np.exp(-0.7) / (1 - 0.5 * np.exp(-0.7)),
        "eventual_extinction": lost,
    }
    assert list(result.analysis) == ["measure", "ipm", "individuals", "lower", "upper"]
    assert_allclose([ipm(result)[name] for name in exact], list(exact.values()), rtol=1e-7)
    assert result.analysis.set_index("measure").loc[list(exact), "individuals"].notna().all()
    assert apart(result) == set()

    two = result.extinction.query("founders == 2 and year == 10").iloc[0]
    r = np.log(1.2)
    assert two["diffusion"] == pytest.approx(
        np.exp(-4 * r * 1.2**2 / variance / -np.expm1(-10 * r))
    )
    assert two["exact"] == pytest.approx(
        ipmref.branching(unstructured(initial=[stock("female", 2)])).extinction[10]
    )


def test_the_individuals_show_a_fault_in_the_ipm():
    with faults.survival_off_by(0.1):
        result = analyse(unstructured())
    assert {"lambda", "R0", "life_expectancy"} <= apart(result)
    assert "differ from the IPM by far more than chance in lambda" in result.summary


def test_a_leslie_matrix_has_its_own_values():
    life = {"survival": by_age(0, 0.5, 0.8, 0), "eggs": by_age(0, 0, 2, 3), "mature_by_age": 2}
    result = analyse(
        unstructured(
            life=life, initial=[stock("female", 10, age=1)], season=seasons(year="survive spawn")
        )
    )
    roots = np.sort(np.abs(np.linalg.eigvals([[0, 2, 3], [0.5, 0, 0], [0, 0.8, 0]])))
    found = ipm(result)
    assert found["lambda"] == pytest.approx(roots[-1])
    assert found["damping_ratio"] == pytest.approx(roots[-1] / roots[-2])
    assert (found["R0"], found["age_at_maturity"]) == pytest.approx((2.2, 2))
    assert_allclose(result.life_table["ipm"], [1, 0.5, 0.4, 0, 1, 1.2], atol=1e-12)
    assert apart(result) == set()


def test_a_network_of_two_sexes_has_its_kernels():
    scenario = network(life={"density": "none"}, mesh={"points": 60, "rule": "cell"}, release=[])
    scenario = scenario.with_values({"initial": [stock("female", 60, node="a")]})
    result = analyse(scenario, year=2)
    growth_rate = ipmref.eigen(scenario, year=2).lambda_
    k, sensitivity, elasticity = (
        result.kernels[name].to_numpy().reshape(180, 180).T
        for name in ("K", "sensitivity", "elasticity")
    )
    # This step moves lambda by about 1e-9, a million times an eigenvalue's rounding error.
    step = 1e-3
    nudge = np.zeros_like(k)
    nudge[10, 30] = step
    below, root, above = (
        np.abs(np.linalg.eigvals(matrix)).max() for matrix in (k - nudge, k, k + nudge)
    )
    assert_allclose([ipm(result)["lambda"], root], growth_rate)
    assert (above - below) / (2 * step) == pytest.approx(sensitivity[10, 30], rel=1e-5)
    assert_allclose(elasticity, sensitivity * k / growth_rate, atol=1e-12)
    assert "lambda" not in apart(result)


@pytest.mark.parametrize("daughters", [4, 10])
def test_a_ricker_population_has_its_equilibrium_and_stability(daughters):
    ricker = {"density": {"form": "exponential", "on": "age0", "a": 1, "b": 1e-3}}
    result = analyse(unstructured(0, daughters, ricker), effort=0.1)
    found = ipm(result)
    assert found["lambda"] == pytest.approx(daughters)
    assert found["equilibrium"] == pytest.approx(np.log(daughters) / daughters / 1e-3)
    assert found["stability"] == pytest.approx(np.log(daughters) - 1, rel=1e-5)
    assert ("is unstable" in result.summary) == (daughters > np.e**2)
    assert "in cycles of 2 years" in result.summary
    assert apart(result) == set()


@pytest.mark.parametrize("length", [30, 32.5, 41.3])
def test_stability_is_measured_on_fish_of_one_length(length):
    """They fill one or two cells of the mesh, beside empty ones."""
    life = {
        "density": {"form": "exponential", "on": "age0", "a": 1, "b": 1e-3},
        "growth": "none",
        "recruit_length": {"form": "normal", "mean": length, "sd": 0},
    }
    result = analyse(unstructured(0.5, 1, life), effort=0.1)
    assert ipm(result)["stability"] == pytest.approx(1 - 0.5 * np.log(2), rel=1e-5)
    assert result.analysis.set_index("measure").loc["stability"].notna().all()
    assert "stability" not in apart(result)


def ricker_without_growth(survival, sd):
    length = {"form": "normal", "mean": 40, "sd": sd}
    density = {"form": "exponential", "on": "age0", "a": 1, "b": 1e-3}
    life = {"density": density, "growth": "none", "recruit_length": length}
    return unstructured(survival, 2, life, initial=[stock("female", 100) | {"length": length}])


@pytest.mark.parametrize("sd", [0, 5])
def test_without_growth_a_mix_of_lengths_fades_at_the_rate_of_survival(sd):
    """This disturbance changes sign from one cell to the next. The total's fades sooner, at 0.36."""
    result = analyse(ricker_without_growth(0.6, sd), effort=0.1)
    assert ipm(result)["stability"] == pytest.approx(0.6, rel=1e-5)
    assert result.analysis.set_index("measure").loc["stability"].notna().all()
    assert "stability" not in apart(result)


def test_stability_has_no_estimate_where_the_disturbance_has_no_real_fish():
    """It is that of the longest fish, which survive best and are fewer than one in a billion."""
    result = analyse(ricker_without_growth("0.3 + z / 300", 5), effort=0.1)
    stability = result.analysis.set_index("measure").loc["stability"]
    assert stability["ipm"] > 0.5
    assert np.isnan(stability["individuals"])


def test_catastrophes_give_their_stochastic_lambda_and_variance():
    strikes = {"catastrophe": [{"probability": 0.3, "survival": 0.2, "recruitment": 0.2}]}
    result = analyse(unstructured(environment=strikes), effort=0.1)
    table = result.analysis.set_index("measure")
    truth = {"stochastic_lambda": 1.2 * 0.2**0.3, "environmental_variance": 0.21 * (0.8 * 1.2) ** 2}
    for name, value in truth.items():
        row = table.loc[name]
        reach = 2 * HALF_WIDTHS * (row["upper"] - row["individuals"])
        assert_allclose(row[["ipm", "individuals"]].astype(float), value, atol=reach)
    in_the_mean = 1.2 * (1 - 0.3 * 0.8)
    assert table.loc["lambda", "ipm"] == pytest.approx(in_the_mean)
    assert table.loc["stochastic_lambda", "upper"] < in_the_mean


def test_null_cases_say_what_they_are():
    barren = analyse(unstructured(daughters=0))
    assert (ipm(barren)["lambda"], ipm(barren)["R0"]) == pytest.approx((0.5, 0))
    assert "No daughter is born" in barren.summary
    assert ipm(analyse(unstructured(survival=1, years=2)))["life_expectancy"] == np.inf
    with pytest.raises(InputError, match="Lambda is 0"):
        analyse(unstructured(0, 0))
    with pytest.raises(InputError, match="has none"):
        analyse(small(initial=[stock("male", 5)]))
    with pytest.raises(InputError, match="year is 10"):
        analyse(unstructured(), year=10)


@pytest.mark.parametrize(
    ("life", "size", "beyond"),
    [
        ({"eggs": 0.505, "capacity": {"form": "ceiling", "k": 1e7}}, 1e7, False),
        ({"eggs": "0.52 / (1 + N / 1e6)"}, 40_000, False),
        ({"eggs": "N / (N + 200)", "capacity": {"form": "ceiling", "k": 1e6}}, 1e6, True),
    ],
)
def test_a_far_equilibrium_is_found(life, size, beyond):
    result = analyse(
        unstructured(life=life, mesh={"points": 20}, season=seasons(year="survive spawn"))
    )
    assert ipm(result)["equilibrium"] == pytest.approx(size)
    assert ("too few to rise to it" in result.summary) == beyond
    assert ("Allee effect" in result.summary) == beyond
    assert np.isnan(ipm(result)["generation_time"]) == beyond


def test_a_wright_fisher_population_has_its_own_size():
    result = analyse(ibmcarp.load("wright-fisher", changes={"years": 2}))
    assert ipm(result)["effective_size_ratio"] == pytest.approx(1)
    assert ipm(result)["effective_size"] == pytest.approx(250)
    assert apart(result) == set()


def test_fish_that_never_breed_are_not_taken_for_the_population():
    dam = {
        "nodes": ["river", "lake"],
        "initial": [stock("female", 10, node="river")],
        "move": [{"from": "river", "to": "lake", "probability": 0.1}],
        "override": [{"node": "lake", "survival": 0.9, "spawning": 0}],
    }
    result = analyse(unstructured(0.5, 0.4, **dam))
    assert "only the survival of females that will never breed" in result.summary
    assert "can yet breed have a lambda of 0.81," in result.summary
    assert ipm(result)["R0"] == pytest.approx(0.9 * 0.4 / (1 - 0.45))
    assert np.isnan([ipm(result)[name] for name in ("parent_age", "generation_time")]).all()


def test_a_power_of_the_density_is_taken_at_one_fish():
    result = analyse(unstructured(life={"eggs": "0.6 * N^-0.02"}, mesh={"points": 20}))
    assert ipm(result)["lambda"] == pytest.approx(1.1)
    assert "the totals of one fish" in result.summary


def test_a_catastrophe_that_is_too_rare_to_meet_gives_no_stochastic_lambda():
    result = analyse(
        unstructured(environment={"catastrophe": [{"probability": 1e-4, "survival": 0}]})
    )
    assert np.isnan(ipm(result)["stochastic_lambda"])
    assert "too rare" in result.summary


def test_rounding_is_not_taken_for_a_second_eigenvalue():
    plain = ipm(analyse(unstructured()))["damping_ratio"]
    aged = ipm(analyse(unstructured(plus_age=40)))["damping_ratio"]
    assert np.isnan(aged) or aged == pytest.approx(plain)


def test_the_ipm_is_still_given_where_the_recruits_are_too_many_to_follow():
    life = {"eggs": 1e8, "survival": by_age(0, 1e-8, 0.5), "spawning": by_age(0, 0, 1)}
    result = analyse(unstructured(life=life, initial=[stock("female", 10, age=2)]))
    assert ipm(result)["R0"] == pytest.approx(2)
    assert "millions of recruits" in result.summary


def test_growth_by_the_rare_survival_of_fry_is_not_measured_on_too_few():
    life = {"eggs": 2e6, "survival": by_age(0, 5e-7, 0.5), "spawning": by_age(0, 0, 1)}
    scenario = unstructured(life=life, initial=[stock("female", 10, age=2)], years=2)
    result = analyse(scenario)
    growth = result.analysis.set_index("measure").loc["lambda"]
    assert growth["ipm"] == pytest.approx(0.25 + np.sqrt(17) / 4)
    assert np.isnan(growth["individuals"])
    assert apart(result) == set()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"life": {"female_fraction": 1}}, "but none is born"),
        ({"life": {"mate_finding": {"form": "hyperbolic", "half": 5}}}, "leaves out mate_finding"),
        (
            {
                "nodes": ["a", "b"],
                "initial": [stock("female", 5, node="a"), stock("male", 5, node="b")],
            },
            "males never reach",
        ),
    ],
)
def test_mates_that_are_taken_for_granted_are_noted(keys, said):
    options = {"vary": {"life.eggs": [10]}, "measures": "lambda", "engine": "ipm"}
    assert said in ibmcarp.sweep(small(**keys), **options).summary
    assert "males" not in ibmcarp.sweep(small(), **options).summary.replace("females", "")


def test_the_command_prints_lambda_and_writes_a_report(cli, pictures):
    done = cli("analyse", "founders", "--out", "o", "--seed", 1, "--effort", 0.01, "--threads", 2)
    result = ibmcarp.read("o")
    assert f"Lambda is {ipmref.eigen(result.scenario).lambda_:.5g} in the IPM" in done.stdout
    assert (result._folder / "report.html").read_text(encoding="utf-8").count("<img") == 5
    again = ibmcarp.analyse(result.scenario, seed=1, effort=0.01, threads=1)
    assert set(again.tables) == set(result.tables)
    assert_frame_equal(again.analysis, result.analysis)


HARVESTED = unstructured(harvest=[{"rate": 0.5, "first_year": 3}])


def test_a_sweep_of_lambda_takes_the_year_that_is_asked_for():
    options = {"vary": {"harvest.rate": [0, 0.5, 1]}, "measures": "lambda", "seed": 1}
    result = ibmcarp.sweep(HARVESTED, engine="both", year=3, replicates=20, **options)
    table = result.sweep.pivot_table("estimate", "harvest.rate", "engine", observed=True)
    assert_allclose(table["ipm"], [1.2, 0.6, 0])
    # A year's growth has a standard deviation of about 0.03, and each estimate is a mean of 400.
    assert_allclose(table["individuals"], table["ipm"], atol=0.008)
    assert "sweep_years" not in result.tables
    unaware = ibmcarp.sweep(HARVESTED, engine="ipm", **options)
    assert "leaves out harvest[0] (years 3 to 9). Choose another with --year" in unaware.summary


def test_the_sensitivity_of_lambda_is_exact_in_any_environment():
    scenario = unstructured(environment={"recruitment": {"form": "beta", "a": 1, "b": 1}})
    table = ibmcarp.sensitivity(scenario, keys="life.survival", measure="lambda").sensitivity
    assert_allclose(table[["estimate", "lower", "upper"]].T, [[1, 0.5 / 0.85]] * 3)


@pytest.mark.parametrize("options", [{"year": 1}, {"measures": "lambda", "above": 50}])
def test_an_option_that_would_do_nothing_is_refused(options):
    with pytest.raises(InputError, match="eave"):
        ibmcarp.sweep(HARVESTED, vary={"harvest.rate": [0]}, **options)


def test_a_year_that_lacks_its_rare_event_gives_no_interval():
    fry = {"form": "normal", "mean": 8, "sd": 2}
    life = {"spawning": "z > 30", "recruit_length": fry, "growth": fry | {"mean": 60}}
    result = analyse(unstructured("ifelse(z < 30, 1e-4, 0.8)", 5000, life), effort=0.1)
    assert ipm(result)["damping_ratio"] == pytest.approx(1.2124 / 0.4124, rel=1e-3)
    table = result.analysis.set_index("measure")
    assert table.loc[["demographic_variance", "parent_age"], "individuals"].isna().all()
    assert apart(result) == set()
    assert "mesh" not in result.summary


@pytest.mark.parametrize(("long_lived", "is_noted"), [(0.95, True), (0.5, False)])
def test_an_r0_of_another_node_is_noted(long_lived, is_noted):
    scenario = unstructured(
        daughters=0.6,
        nodes=["a", "b"],
        initial=[stock("female", 10, node="a")],
        override=[{"node": "b", "survival": long_lived, "eggs": 0.1}],
        move=[{"from": "a", "to": "b", "probability": 0.01}],
    )
    assert ("weigh the nodes differently" in analyse(scenario).summary) == is_noted


def with_rare_giants(share, daughters):
    """No fish grows. A share of the recruits are giants, and the rest have 0.1 daughters a year."""
    laws = [{"form": "normal", "mean": mean, "sd": 2} for mean in (20, 120)]
    recruits = {"form": "mixture", "shares": [1 - share, share], "laws": laws}
    life = {"growth": "none", "recruit_length": recruits}
    return unstructured(0.9, f"ifelse(z > 70, {daughters}, 0.1)", life, mesh={"points": 75})


def test_a_cohort_that_lacks_its_rare_mothers_gives_no_narrow_interval():
    result = analyse(with_rare_giants(1e-4, 1000))
    table = result.analysis.set_index("measure")
    assert table.loc["R0", "ipm"] == pytest.approx(2, rel=1e-3)
    assert table.loc[["R0", "parent_age", "lifetime_variance"], "individuals"].isna().all()
    assert "mesh" not in result.summary

    milder = analyse(with_rare_giants(1e-4, 100), effort=0.05)
    r0 = milder.analysis.set_index("measure").loc["R0"]
    sd = (1e-4 * 100**2 * 190) ** 0.5  # from the giants alone, whose mean squared lifetime is 190
    newborn = 0.05 * 400_000  # at most
    assert r0["upper"] - r0["lower"] > 2 * 1.96 * sd / newborn**0.5


def test_small_populations_give_the_stable_length_without_bias(monkeypatch):
    monkeypatch.setattr("ibmcarp.questions.analysis.populations._REPLICATES", 200)
    scenario = with_rare_giants(0.01, 10)
    result = analyse(scenario)
    assert ipm(result)["stable_mean_length"] == pytest.approx(21, rel=1e-3)
    assert "stable_mean_length" not in apart(result)

    monkeypatch.setattr("scipy.special.softmax", np.ones_like)  # Every year counts alike.
    assert "stable_mean_length" in apart(analyse(scenario))
