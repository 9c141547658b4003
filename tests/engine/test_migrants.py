"""Dispersal by status, the choices of [[homing]], and a spread that changes."""

import numpy as np
import pytest

import ibmcarp
import ipmref
from tests.helpers import means_agree
from validation.scenarios import counts, plain, seasons, stock

REACH = {"distance": "d", "kernel": "random"}


def fish_by_node(homing, disperse=({"to": "sea", "probability": 1},), matrix=None, years=1):
    """1,000 fish start at "home". Return them as [replicate, census from 1, node]."""
    scenario = plain(
        years=years,
        nodes=["home", "sea", "other"],
        season=seasons(out="", back="", later=""),
        initial=[stock("male", 1000, node="home")],
        distance=[{"name": "d", "matrix": matrix or [[1, 1, 1]] * 3}],
        disperse=[REACH | {"season": "out"} | entry for entry in disperse],
        homing=[REACH | {"season": "back"} | entry for entry in homing],
    )
    return counts(ibmcarp.simulate(scenario, replicates=200, seed=1))[:, 1:, :, 0]


def assert_means(found, expected):
    assert means_agree(found, np.array(expected))
    assert not means_agree(found, 1.05 * np.array(expected))


def test_fish_that_do_not_set_out_stay_away_and_can_come_later():
    leaving = [{"to": "sea", "probability": 1, "last_year": 0}]
    found = fish_by_node([{"probability": 0.6}], leaving, years=2)
    assert_means(found, [[600, 400, 0], [840, 160, 0]])


def test_an_entry_is_only_for_the_fish_of_its_homes():
    assert_means(fish_by_node([{"home": "other"}]), [[0, 1000, 0]])
    assert_means(fish_by_node([{}, {"home": "home", "probability": 0.3}]), [[300, 700, 0]])


@pytest.mark.parametrize(("own_node", "strays"), [(False, 0), (True, 100)])
def test_a_migrant_that_picked_its_own_node_strays_only_if_asked(own_node, strays):
    leaving = [{"to": "home", "probability": 0.5}]
    found = fish_by_node([{"own_node": own_node, "stray": 0.2, "to": "other"}], leaving)
    assert_means(found, [[1000 - strays, 0, strays]])


@pytest.mark.parametrize(("stranded", "at_sea"), [("stay", 200), ("die", 0)])
def test_a_stray_with_nowhere_to_go(stranded, at_sea):
    matrix = [[1, 1, 9], [1, 1, 9], [9, 9, 1]]
    homing = {"stray": 0.2, "to": "other", "stray_threshold": 2, "stranded": stranded}
    assert_means(fish_by_node([homing], matrix=matrix), [[800, at_sea, 0]])


@pytest.mark.parametrize(
    ("blocked", "expected"),
    [
        ("stray", [500, 0, 500]),
        ("stray_freely", [700, 0, 300]),
        ("stray_freely_from_home", [900, 0, 100]),
    ],
)
def test_a_blocked_fish_that_strays_freely_can_pick_its_home(blocked, expected):
    matrix = [[0.4, 0.4, 0.1], [0.2, 0, 0.3], [0, 0, 0]]
    homing = {"kernel": "probability", "stray_kernel": "probability", "to": ["home", "other"]}
    assert_means(fish_by_node([homing | {"blocked": blocked}], matrix=matrix), [expected])


@pytest.mark.parametrize(
    ("status", "expected"),
    [("resident", 500), ("migrant", 100), ("returned", 300), ("strayed", 100)],
)
def test_a_dispersal_takes_the_fish_of_its_status(status, expected):
    """Half migrate. Of those, 0.8 set out, and a quarter of them stray to the sea itself."""
    leaving = {"to": "sea", "probability": 0.5}
    picking = {"season": "later", "to": "other", "probability": 1, "status": status}
    found = fish_by_node([{"probability": 0.8, "stray": 0.25, "to": "sea"}], [leaving, picking])
    assert_means(found[:, 0, 2], expected)


def test_the_ipm_names_what_it_cannot_follow():
    by_status = REACH | {"probability": 0.5, "status": "resident"}
    keys = {"nodes": ["a", "b"], "distance": [{"name": "d", "matrix": [[0, 1], [1, 0]]}]}
    with pytest.raises(ipmref.NoExpectation, match="dispersal by status"):
        ipmref.project(plain(initial=[stock("male", 5, node="a")], disperse=[by_status], **keys))
    fish = [stock("female", 5), stock("male", 5)]
    pairs = plain({"mating": "random_pairs"}, season=seasons(year="spawn"), initial=fish)
    with pytest.raises(ipmref.NoExpectation, match="random pairs"):
        ipmref.project(pairs)


def test_a_change_can_give_a_varied_number_another_spread():
    scenario = plain(
        {"survival": 0.5},
        years=3,
        season=seasons(year="survive"),
        initial=[stock("male", 1000)],
        environment={"vary": [{"key": "life.survival", "sd": 0}]},
        change=[{"key": "environment.vary[0].sd", "value": 0.1, "first_year": 1, "last_year": 1}],
    )
    fish = ipmref.project(scenario, shocks=np.ones((1, 3, 1))).counts[0, :, 0, 0]
    assert fish == pytest.approx([1000, 500, 300, 150])
    found = counts(result := ibmcarp.simulate(scenario, replicates=300, seed=1))[:, :, 0, 0]
    shocks = result.shocks.query("year == 1")["value"].to_numpy()
    assert means_agree((found[:, 2] - 500 * (0.5 + 0.1 * shocks)) * shocks, 0)
    assert not means_agree((found[:, 2] - 250) * shocks, 0)
