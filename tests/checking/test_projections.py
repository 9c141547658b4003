"""The fine mesh that stands for the truth, and the scenario at other sizes and horizons."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ibmcarp
from ibmcarp.checking.eviction import eviction
from ibmcarp.checking.extrapolation import Reach, _extrapolate
from ibmcarp.checking.lengths import lengths
from ibmcarp.checking.means import mean
from ibmcarp.checking.mesh import mesh
from ibmcarp.checking.projections import DRAWN, MEAN
from tests.helpers import normal, small, stock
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


def test_no_more_than_all_the_fish_leave_the_range_in_a_year():
    seasons = [{"name": name, "processes": ["survive", "grow"]} for name in "abc"]
    scenario = small(
        NO_BIRTHS | {"growth": normal(170, 5)},
        season=seasons,
        length={"unit": "cm", "min": 0, "max": 150, "eviction": "clamp"},
        mesh={"points": 30},
    )
    assert "Up to 100" in eviction(study_of(scenario, 1, 1)).message
