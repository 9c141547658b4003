"""The maturity of stocked fish, and stockings at random."""

import numpy as np
import pytest
from scipy import stats

import ibmcarp
import ipmref
from ipmref.resolved import chance_when_stocked
from tests.helpers import counts_fit, means_agree
from validation.scenarios import by_age, counts, plain, seasons, stock

MATURING = {"maturation": by_age(0, 0, 0.4), "mating": "none", "female_fraction": 0}
MALE = 1  # its place among the groups


def released_females(life=MATURING, season="stocking", **keys):
    """Each that spawns has two sons on average."""
    return plain(
        life,
        years=2,
        plus_age=5,
        season=seasons(stocking="", spawning="spawn", late=""),
        initial=[stock("female", 0)],
        release=[stock("female", 100, season=season, last_year=0, **{"age": 2} | keys)],
    )


@pytest.mark.parametrize(
    ("scenario", "spawners"),
    [
        (lambda: released_females(), [40, 64]),
        (lambda: released_females(age=1), [0, 40]),
        (lambda: released_females(season="late"), [0, 40]),
        (lambda: released_females(maturation=1), [100, 100]),
        (lambda: released_females(maturation="0.9 * (age == 2)"), [90, 94]),
        (lambda: released_females(season="late", maturation=0.5), [0, 70]),
        (lambda: released_females(MATURING | {"mature_by_age": 2}), [100, 100]),
    ],
)
def test_released_adults_spawn_in_their_year_of_release(scenario, spawners):
    scenario = scenario()
    sons = 2 * np.cumsum(spawners)
    assert ipmref.project(scenario).counts[1:, 0, MALE] == pytest.approx(sons)
    born = counts(ibmcarp.simulate(scenario, replicates=1000, seed=1))[:, 1:, 0, MALE]
    assert means_agree(born, sons)
    assert not means_agree(born, 1.05 * sons)


def test_an_initial_fishs_own_chance_replaces_the_usual_one():
    fish = [stock("female", 100, age=2, maturation=0.1), stock("female", 100, age=2)]
    scenario = plain(MATURING, season=seasons(year="spawn"), initial=fish)
    assert ipmref.project(scenario).counts[1, 0, MALE] == pytest.approx(2 * (10 + 40))
    born = counts(ibmcarp.simulate(scenario, replicates=1000, seed=1))[:, 1, 0, MALE]
    assert means_agree(born, 100)
    assert not means_agree(born, 105)


def test_check_takes_a_stocking_that_puts_no_fish_into_an_empty_cell():
    fish = [stock("female", 100, age=2), stock("male", 0, age=2, maturation=0.5)]
    scenario = plain(MATURING, season=seasons(year="spawn"), initial=fish)
    assert ibmcarp.check(scenario, seed=1, effort=0.05).passed


@pytest.mark.parametrize("planted", [None, 0.2, 0.5])
def test_check_audits_the_maturity_of_stocked_fish_before_their_birthday(planted, monkeypatch):
    """The audit is given a chance 10% low for the initial fish, or for the released."""
    scenario = plain(
        MATURING,
        years=3,
        plus_age=2,
        season=seasons(year="spawn"),
        initial=[stock("male", 100, age=2, maturation=0.2)],
        release=[stock("female", 100, age=2, maturation=0.5)],
    )

    def chance(epoch, stocking):
        return chance_when_stocked(epoch, stocking) * (0.9 if stocking.maturation == planted else 1)

    monkeypatch.setattr("ibmcarp.checking.audit.chance_when_stocked", chance)
    checks = ibmcarp.check(scenario, seed=1, effort=0.05).checks
    failed = checks[checks["passed"].eq(False)]["message"]
    assert ["stocked fish that were mature" in one for one in failed] == ([True] if planted else [])


def test_a_chance_of_maturity_with_no_maturation_gets_a_note():
    notes = plain(initial=[stock("female", 5, maturation=0.5)]).notes
    assert any(note.startswith("initial[0].maturation has no effect") for note in notes)


def test_fish_at_random_keep_their_total_and_draw_their_groups():
    fish = [stock("female", 3, at_random=True), stock("male", 7, at_random=True)]
    scenario = plain(initial=[*fish, stock("yy_male", 4)])
    start = counts(ibmcarp.simulate(scenario, replicates=4000, seed=1))[:, 0, 0]
    assert {*zip(start[:, :2].sum(axis=1), start[:, 2], strict=True)} == {(10, 4)}
    females = np.bincount(start[:, 0].clip(max=6))
    for share, fits in ((0.3, True), (0.32, False)):
        law = stats.binom(10, share)
        assert counts_fit(females, [*law.pmf(range(6)), law.sf(5)]) == fits


def test_an_age_with_a_small_share_is_not_rounded_away():
    scenario = plain(initial=[stock("male", 3, age=[0.9, 0.1], at_random=True)], plus_age=2)
    ages = ibmcarp.simulate(scenario, replicates=4000, seed=1, accounts=True).ages
    older = ages.query("year == 0 and age == 1")["count"].sum()
    assert counts_fit([older, 12_000 - older], [0.1, 0.9])
    assert not counts_fit([older, 12_000 - older], [0.12, 0.88])


def test_the_exact_laws_follow_a_stocking_at_random():
    """Each of 2.5 fish is a female with a chance of 0.4, and lives with a chance of 0.5.

    The first count is 2 or 3, equally often, so its squared deviations do not vary.
    """
    fish = [stock("female", 1, at_random=True), stock("male", "3 / 2", at_random=True)]
    scenario = plain({"survival": 0.5}, season=seasons(year="survive"), initial=fish)
    result = ibmcarp.check(scenario, seed=1, effort=0.05)
    assert result.passed
    exact = ipmref.branching(scenario, groups=["female"])
    assert exact.extinction[1] == pytest.approx((0.8**2 + 0.8**3) / 2)
    assert exact.variance[1] == pytest.approx(2.5 * 0.16 + 0.25 * 0.04)
