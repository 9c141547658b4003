"""A formula's parameters in the questions, the fits, the report and the cross-check."""

import numpy as np
import pandas as pd
import pytest

import ibmcarp
import ipmref
from ibmcarp import ScenarioError, figures
from ipmref.processes import offspring, totals
from tests.helpers import scenario_file, small, stock
from validation.scenarios import normal, plain, seasons


def dwindling(**keys):
    """Its count in year 2 is 1,000 p^2."""
    keys = {
        "years": 2,
        "season": seasons(year="survive"),
        "initial": [stock("female", 1000)],
    } | keys
    return plain({"survival": "surv.p"}, parameters={"surv.p": 0.5}, **keys)


BY_IPM = {"measure": "final_size", "engine": "ipm"}


def test_a_parameter_can_be_swept_solved_for_and_ranked():
    swept = ibmcarp.sweep(dwindling(), vary={"parameters.surv.p": [0.2, 0.9]}, engine="ipm").sweep
    assert swept.query("measure == 'final_size'")["estimate"].tolist() == pytest.approx([40, 810])
    solved = ibmcarp.solve(
        dwindling(), key="parameters.surv.p", between=(0.1, 1), at_least=640, **BY_IPM
    )
    assert "parameters.surv.p = 0.8" in solved.summary
    ranked = ibmcarp.sensitivity(dwindling(), keys=["parameters.surv.p"], **BY_IPM).sensitivity
    assert ranked.query("measure == 'elasticity'")["estimate"].iloc[-1] == pytest.approx(
        2, rel=1e-3
    )


def test_a_parameter_is_fitted_to_lengths():
    truth = small({"growth": normal("z + gain * (1 - z / 100)", 4)}, parameters={"gain": 20})
    fish = ipmref.project(truth).distributions[-1].sum(axis=(0, 1)).reshape(30, 10).sum(axis=1)
    bins = pd.DataFrame({"lower": np.arange(30) * 5, "upper": np.arange(1, 31) * 5})
    bins["count"] = np.round(fish / fish.sum() * 1e6)
    start = truth.with_values({"parameters.gain": 14})
    fit = ibmcarp.fit(
        "lengths", bins, scenario=start, keys=["parameters.gain"], years=[5], unit="cm"
    )
    assert fit.changes["parameters.gain"] == pytest.approx(20, rel=1e-3)
    assert "[parameters]\ngain = " in fit.fragment


def test_the_ipm_does_not_split_wild_from_released_where_they_interact():
    scenario = small({"survival": "exp(-N / 500)"}, release=[stock("yy_male", 10)])
    with pytest.raises(ValueError, match="formulas read totals"):
        ibmcarp.sweep(scenario, vary={"years": [2]}, of="released", engine="ipm")


def crowded():
    life = {
        "survival": "plogis(1 + z / 50 - N / 200)",
        "growth": {"form": "gamma", "of": "increment", "mean": "12 * exp(-N / 900)", "sd": 4},
        "recruit_length": normal("10 + z / 10", 3),
    }
    return small(
        life,
        years=3,
        nodes=["a", "b"],
        mesh={"points": 150, "rule": "cell"},
        initial=[stock(group, 60, node="a") for group in ("female", "male")],
        settle=[{"from": "a", "to": "b", "share": 0.4}],
        release=[stock("yy_male", "0.1 * N", node="a")],
        harvest=[{"rate": "0.2 * (z > 50)"}],
    )


def failed_steps(scenario):
    from ibmcarp.checking.one_step import one_step
    from ibmcarp.checking.study import Study
    from ibmcarp.ensemble.progress import Display

    study = Study(scenario, seed=1, threads=1, effort=0.02, tolerance=0.005, display=Display(False))
    rows = [row for row in one_step(study) if row.passed is not None]
    assert len(rows) == 7
    return [row.message.partition(":")[0] for row in rows if row.failed]


def test_one_step_follows_formulas_and_sees_faults_in_them(monkeypatch):
    assert failed_steps(crowded()) == []

    stock_of = totals.stock
    with monkeypatch.context() as patch:
        patch.setattr(
            "ibmcarp.checking.stepping.stock",
            lambda epoch, sums, seen: stock_of(
                epoch, {name: 1.2 * one for name, one in sums.items()}, seen
            ),
        )
        assert failed_steps(crowded()) == ["Survival", "Growth", "Releases"]

    monkeypatch.setattr(offspring, "destinations", lambda *_: [(0, 0.65), (1, 0.35)])
    assert failed_steps(crowded()) == ["Settling"]


def test_the_report_draws_formulas_at_the_initial_totals():
    figure = figures.rates(crowded())
    z, survival = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(survival, 1 / (1 + np.exp(-(1 + z / 50 - 120 / 200))))
    assert "totals of the initial fish" in figure.get_suptitle()
    assert figures.kernel(crowded()).axes[1].images[0].get_array().shape == (150, 150)
    assert [text.get_text() for text in figures.network(crowded()).legends[0].texts] == [
        "Recruits settle"
    ]


@pytest.mark.parametrize(
    ("table", "outcome"),
    [
        ("year,a.b,c\n2002,2,20\n2001,1,10\n", {"a.b": (1, 2), "c": (10, 20)}),
        ('"","Year","a.b"\n"1",1,0.5\n"2",2,-1e-04\n', {"a.b": (0.5, -1e-4)}),
        ("year;a.b\n1;0,5\n2;0,25\n", {"a.b": (0.5, 0.25)}),
        ("year,a.b,notes,to do\n1,1,wet,\n2,2,dry,\n", {"a.b": (1, 2)}),
        ("year,a.b\n1,1\n3,2\n", "year 2 is missing"),
        ("year,a.b\n1,1\n1,2\n", "repeated"),
        ("year,a.b\n1,1\n2,NA\n", "missing"),
        ("year,a b\n1,1\n2,2\n", "cannot be a name"),
    ],
)
def test_a_table_of_year_effects_is_read_whole_or_refused(table, outcome, tmp_path):
    (tmp_path / "years.csv").write_text(table)
    path = scenario_file(tmp_path, years=2, environment={"year_effects": {"file": "years.csv"}})
    if isinstance(outcome, str):
        with pytest.raises(ScenarioError, match=outcome):
            ibmcarp.load(path)
    else:
        assert ibmcarp.load(path).environment.year_effects.values == outcome
