"""What the replicates cannot show stays unknown, and what is asked twice is not half done."""

import numpy as np
import pytest

import ibmcarp
from ibmcarp.questions.decisions import decision_table
from ibmcarp.questions.intervals import Estimate
from ibmcarp.questions.ranking import Measured, comparison
from ibmcarp.report.methods import methods, on_intervals
from ibmcarp.results import new_result
from tests.helpers import small

TIMES = np.tile([3.0, 4.0, 5.0], 10)


def measured(name, values, most=None):
    mean = Estimate(values.mean(), values.mean() - 1, values.mean() + 1)
    most = values if most is None else most
    return Measured(name, mean, mean, values, values, most, censored=0, longest=50, exact=False)


@pytest.mark.parametrize(("hidden", "verdict"), [(0, "higher"), (1, "higher"), (6, "tie")])
def test_a_dip_that_may_be_hidden_widens_a_difference(hidden, verdict):
    variants = [measured("none shown", 0 * TIMES, 0 * TIMES + hidden), measured("dip", TIMES)]
    row = decision_table({"recovery_time": variants}, "none shown", None).iloc[1]
    assert row["recovery_time_difference"] == 4
    assert row["recovery_time_difference_lower"] == pytest.approx(4 - hidden - 0.31, abs=0.05)
    assert row["recovery_time_difference_upper"] == pytest.approx(4 + 0.31, abs=0.05)
    assert row["recovery_time_versus"] == verdict
    text = comparison(variants, "recovery_time", "it").text
    assert ("no more than sampling error" in text) == (verdict == "tie")


def test_a_sweep_passes_a_hidden_dip_on_to_its_differences():
    trout = ibmcarp.load("brook-trout-yy").with_values({"harvest": []})
    options = {"measures": "recovery_time", "of": "female", "replicates": 10}
    with_hidden = 0
    for seed in range(6):
        table = ibmcarp.sweep(trout, vary={"release.count": [50, 100]}, **options, seed=seed)
        base, other = table.decisions.itertuples()
        if base.recovery_time == 0 < base.recovery_time_upper:
            with_hidden += 1
            assert (
                other.recovery_time_difference_lower
                < other.recovery_time - 0.2 * base.recovery_time_upper
            )
    assert with_hidden


def test_an_unknown_difference_has_no_interval():
    variants = [measured("known", TIMES // 4), measured("unknown", TIMES * np.nan)]
    row = decision_table({"recovered": variants}, "known", None).iloc[1]
    assert row.filter(like="difference").isna().all()


def test_lambda_is_of_the_year_that_is_named_in_each_calendar():
    harvest = [{"rate": 0.5, "first_year": 2030, "last_year": 2032}]
    scenario = small(years=20, calendar_start=2020, harvest=harvest)
    options = {"measures": "lambda", "year": 2030, "engine": "ipm"}
    first, second = ibmcarp.sweep(scenario, vary={"calendar_start": [2020, 2025]}, **options).sweep[
        "estimate"
    ]
    assert first == second


def test_a_key_that_is_given_twice(cli):
    between = 'life.survival={form="logistic",min=0.1,max=0.9,midpoint=40,slope=-5}'
    settings = [
        "--set",
        "life.survival.max=0.5",
        "--set",
        between,
        "--set",
        "life.survival.max=0.6",
    ]
    assert "twice" in cli("show", "founders", *settings).stderr
    assert (
        "to 0.6" in cli("show", "founders", *settings[:2], "--set", "years=5", *settings[4:]).stdout
    )
    ranges = ["--vary", "life.survival.max=0.5:0.6", "--vary", "life.survival.max=0.7:0.8"]
    assert "twice" in cli("sensitivity", "founders", "--method", "morris", *ranges).stderr
    with pytest.raises(ibmcarp.InputError, match="discount"):
        ibmcarp.sweep(small(), vary={"years": [2]}, measures="cost", discount="0.03")


def test_an_ipm_that_overflows_costs_no_summary():
    life = {"eggs": 1e6, "mating": "none", "spawning": 1e-4}
    initial = [{"group": "female", "count": 1, "length": {"form": "normal", "mean": 50, "sd": 5}}]
    result = ibmcarp.simulate(small(life, years=400, initial=initial), replicates=1, seed=1)
    assert "The IPM cannot be projected. The IPM passes" in result.summary


def test_a_report_says_what_was_random():
    keys = {"life.egg_survival": (0.05, 0.2), "life.survival": (0.5, 0.8)}
    options = {"method": "sobol", "samples": 4, "measure": "final_size", "seed": 7}
    result = ibmcarp.sensitivity(small(mesh={"points": 40}), keys=keys, **options)
    run = [result.scenario]
    assert "sampled at random" in on_intervals(result, run)[0]
    paragraph = methods(result, {"versions": {}}, result.scenario, run)
    assert "4 base samples" in paragraph
    assert "seed was 7" in paragraph

    carp = ibmcarp.load("grass-carp-yy")
    analysis = new_result("analyse", carp, 1, {"year": 0, "effort": 1.0}, {}, ["x"])
    assert "held at its mean, except" in methods(analysis, {"versions": {}}, carp, [carp])
