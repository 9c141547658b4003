"""The fine mesh that stands for the truth, and the scenario at other sizes and horizons."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ibmcarp
from ibmcarp.checking.convergence import convergence
from ibmcarp.checking.eviction import eviction
from ibmcarp.checking.extrapolation import Reach, _extrapolate
from ibmcarp.checking.lengths import lengths
from ibmcarp.checking.means import mean
from ibmcarp.checking.mesh import mesh
from ibmcarp.checking.projections import DRAWN, MEAN
from tests.helpers import normal, small, stock
from validation.generated.scenarios import generate
from validation.windows import study_of

NO_BIRTHS = {"spawning": 0, "mating": "none", "female_fraction": 1}
# On cells of 2, 1, 0.5 or 0.25 cm, midpoints see just 10 cm of this law, and lose 0.8% of the fish a year.
BOUNDED = small(
    NO_BIRTHS | {"growth": {"form": "uniform", "of": "increment", "min": 0.01, "max": 10.09}},
    years=3,
    length={"unit": "cm", "min": 0, "max": 150, "eviction": "lose"},
    mesh={"points": 75},
    initial=[stock("female", 1000)],
)


@pytest.fixture(autouse=True)
def coarser_reference(monkeypatch):
    monkeypatch.setattr("ibmcarp.checking.projections._MOST_POINTS", 600)


def test_the_truth_is_exact_where_all_meshes_of_midpoints_err_alike():
    ipm = study_of(BOUNDED, 1, 1).ipm
    exact = 1000 * 0.7 ** np.arange(4)
    assert_allclose(ipm.fine.counts[MEAN].ravel(), exact, rtol=1e-9)
    midpoints = ipm.on_mesh(ipm.fine_points, "midpoint").counts[MEAN].ravel()
    assert_allclose(midpoints, exact * (10 / 10.08) ** np.arange(4), rtol=1e-6)


def test_such_a_mesh_fails_and_the_advised_one_passes():
    row = mesh(study_of(BOUNDED, 1, 1))
    assert row.statistic == pytest.approx(1 - (10 / 10.08) ** 3, rel=1e-4)
    advice = re.search(r'Set mesh.rule = "cell".* Use (?P<points>\d+) points', row.message)
    advised = BOUNDED.with_values({"mesh.rule": "cell", "mesh.points": int(advice["points"])})
    assert mesh(study_of(advised, 1, 1)).passed


def test_smooth_laws_keep_their_midpoints_and_so_a_tight_tolerance():
    study = study_of(ibmcarp.load("founders", changes={"years": 10}), 1, 1)
    assert study.ipm.fine_rule == "midpoint"
    assert study.ipm.doubt(MEAN).max() < 1e-4 * study.ipm.fine.counts[MEAN].max()


def test_the_pike_that_midpoints_lose_are_all_counted_against_the_mesh():
    sound = ibmcarp.load("pike", changes={"mesh.points": 150})
    leaky = sound.with_values({"mesh.rule": "midpoint"})
    assert_allclose(study_of(leaky, 1, 1).ipm.fine.counts, study_of(sound, 1, 1).ipm.fine.counts)


def test_a_group_that_only_later_years_have_is_empty_in_a_short_run():
    later = {"first_year": 4, "key": "release", "value": [stock("yy_female", 20)]}
    initial = [stock("female", 50), stock("male", 50), stock("sterile_female", 30)]
    scenario = small(years=6, mesh={"points": 75}, change=[later], initial=initial)
    study = study_of(scenario, 1, 1)
    short = _extrapolate(study, DRAWN, Reach(scale=100.0, years=2))
    assert not short.large.counts[..., study.groups.index("yy_female")].any()
    sterile = study.groups.index("sterile_female")
    assert_allclose(short.large.expected[:, 0, sterile], 30 * 0.7 ** np.arange(3))
    assert mean(study, [short]).row.passed  # Each has a false-alarm rate of 0.1%.
    assert lengths(study, short).passed


def test_a_bound_within_a_cell_raises_no_alarm_in_lengths(monkeypatch):
    bounded = {"form": "uniform", "min": 30, "max": 36}  # Both are edges of classes.
    study = study_of(
        females({"growth": bounded}, mesh={"points": 71, "rule": "cell"}, years=1), 1, 1
    )
    extrapolation = _extrapolate(study, DRAWN, Reach(scale=300.0, years=1))
    assert lengths(study, extrapolation).passed  # It has a false-alarm rate of 0.1%.
    monkeypatch.setattr("ibmcarp.checking.lengths._within_cells", lambda *_: 0)
    assert lengths(study, extrapolation).failed


@pytest.mark.parametrize("mean", [30.04, "30.04 + year"])
def test_stocked_fish_of_one_length_beside_an_edge_raise_no_alarm_in_lengths(mean):
    release = stock("female", 300, length={"form": "normal", "mean": mean, "sd": 0})
    study = study_of(females({}, release=[release], mesh={"points": 75}, years=1), 1, 1)
    assert not lengths(study, _extrapolate(study, DRAWN, Reach(scale=100.0, years=1))).failed


def test_a_count_that_a_capacity_pins_converges_faster_and_passes():
    row = convergence(study_of(generate(435), 435, 0.04))
    assert row.passed
    assert "steeper than chance alone" in row.message


def test_no_more_than_all_the_fish_leave_the_range_in_a_year():
    seasons = [{"name": name, "processes": ["survive", "grow"]} for name in "abc"]
    scenario = small(
        NO_BIRTHS | {"growth": normal(170, 5)},
        season=seasons,
        length={"unit": "cm", "min": 0, "max": 150, "eviction": "clamp"},
        mesh={"points": 30},
    )
    assert "Up to 100" in eviction(study_of(scenario, 1, 1)).message


def females(life, at_first=None, **keys):
    """A thousand, which do not breed."""
    initial = [stock("female", 1000, length=at_first or normal(40, 5))]
    return small(NO_BIRTHS | life, **({"years": 4, "initial": initial} | keys))


def weather(values):
    return {"year_effects": {"values": {"g": values}, "resample": True}}


def test_the_mesh_is_judged_in_a_random_environment_too():
    gain = {"form": "gamma", "of": "increment", "mean": "6 * exp(g)", "sd": 2}
    scenario = females(
        {"growth": gain},
        length={"unit": "cm", "min": 0, "max": 150, "eviction": "lose"},
        mesh={"points": 150},
        environment=weather([-1, 1]),
        years=6,
    )
    study = study_of(scenario, 1, 1)
    assert_allclose(study.ipm.own.counts[MEAN].ravel(), 1000 * 0.7 ** np.arange(7), rtol=1e-3)
    row = mesh(study)
    assert row.failed
    assert "of a random environment" in row.message


def test_the_range_is_judged_in_a_random_environment_too():
    scenario = females(
        {"growth": {"form": "normal", "mean": "50 + g", "sd": 3}},
        length={"unit": "cm", "min": 0, "max": 70, "eviction": "lose"},
        mesh={"points": 70},
        environment=weather([-17, 17]),
        years=8,
    )
    study = study_of(scenario, 1, 1)
    exact = 1 - study.ipm.fine.counts[DRAWN, -1].sum() / (1000 * 0.7**8)
    assert exact > 0.15  # One good year takes 16% of the fish beyond 70 cm.
    assert eviction(study).statistic == pytest.approx(exact, rel=1e-3)


def test_fish_that_are_lost_add_up_where_no_wider_range_can_be_tried():
    scenario = small(
        NO_BIRTHS | {"survival": "0.9 + 0.001 * z", "growth": normal(70, 10)},
        length={"unit": "cm", "min": 0, "max": 99, "eviction": "lose"},  # 0.19% a year
        mesh={"points": 100},
        years=10,
    )
    losing = eviction(study_of(scenario, 1, 1))
    assert "none was tried" in losing.message
    assert losing.statistic == pytest.approx(1 - stats.norm.cdf(2.9) ** 10, rel=0.05)
    assert losing.failed


def test_the_range_is_not_blamed_for_what_midpoints_lose():
    assert eviction(study_of(BOUNDED, 1, 1)).statistic < 1e-9


@pytest.mark.parametrize(
    ("survival", "exact"),
    [
        ({"form": "step", "threshold": 40, "below": 0.5, "above": 0.9}, 0.9),
        ("ifelse(z > 40, 0.9, 0.5)", 0.5),
        ("ifelse(z / 10 >= 4.003, 0.9, 0.5)", 0.5),
    ],
)
@pytest.mark.parametrize("length", [{"form": "sample", "lengths": [40]}, normal(40, 0)])
def test_fish_of_just_a_steps_length_keep_their_side_of_it(survival, exact, length):
    study = study_of(females({"survival": survival}, length, mesh={"points": 75}, years=1), 1, 1)
    assert study.ipm.fine.counts[MEAN, 1].sum() == pytest.approx(1000 * exact)
    assert mesh(study).statistic == pytest.approx(0.2 / exact)


def test_meshes_that_share_their_edges_do_not_vouch_for_each_other():
    steep = {"form": "table", "lengths": [40, 40.1], "values": [0.1, 0.9]}
    scenario = females(
        {"survival": steep}, normal(38, 2), mesh={"points": 75, "rule": "cell"}, years=1
    )
    study = study_of(scenario, 1, 1)
    assert_allclose(study.ipm.half_fine.counts, study.ipm.fine.counts)
    exact = 1000 * (0.1 + 0.8 * stats.norm.sf(40.05, 38, 2))
    assert study.ipm.fine.counts[MEAN, 1].sum() > 1.02 * exact
    assert mesh(study).failed
    assert "has not settled" in mesh(study).message


def test_a_group_that_comes_after_the_ipm_has_outgrown_all_reason():
    later = {"first_year": 12, "key": "life.female_fraction", "value": 0.5}
    life = {"mating": "none", "female_fraction": 1, "eggs": 20_000}
    scenario = small(
        life, years=14, mesh={"points": 75}, change=[later], initial=[stock("female", 5)]
    )
    result = ibmcarp.check(scenario, seed=1, effort=0.001)
    assert result.passed
    assert result.check_windows.query("group == 'male'")["ipm"].eq(0).all()
    assert not result.check_coverage.query("year == 14")["tested"].any()
