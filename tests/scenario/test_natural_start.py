"""Calendar years, and a start at the stable structure."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import ibmcarp
import ipmref
from ibmcarp import Scenario
from ipmref import ScenarioError, fixed_point
from tests.helpers import means_agree, network, small, stock, tables
from validation.control import aged, by_year
from validation.generated.programmes import in_calendar_years

CROWDED = {"form": "beverton_holt", "on": "biomass", "a": 1, "b": 1e-3}
STABLE = [{"state": "stable"}]
PROGRAMME = {
    "years": 8,
    "harvest": [{"rate": "0.02 * year", "first_year": 2, "last_year": 5}],
    "release": [stock("yy_male", 30, first_year=1, last_year=2)],
    "change": [{"key": "life.eggs", "value": 5, "first_year": 4}],
}
QUESTIONS = {
    "risk": lambda s, _: ibmcarp.risk(s, threshold=30, replicates=20, seed=1),
    "sweep": lambda s, start: ibmcarp.sweep(
        s, vary={"harvest.first_year": [start + 3]}, replicates=5, engine="both", seed=1
    ),
    "solve": lambda s, start: ibmcarp.solve(
        s,
        key="release.count",
        between=(0, 99),
        measure="final_size",
        at_most=60,
        by=start + 6,
        engine="ipm",
        seed=1,
    ),
    "recovery": lambda s, _: ibmcarp.recovery(s, replicates=5, seed=1),
    "histories": lambda s, _: ibmcarp.simulate(s, replicates=2, seed=1, accounts=True),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_calendar_years_rename_the_years_and_change_no_answer(question):
    keys = tables(**PROGRAMME)
    plain = QUESTIONS[question](Scenario(**keys), 0)
    dated = QUESTIONS[question](Scenario(**in_calendar_years(keys, 2025)), 2025)
    for name in set(plain.tables) - {"extinction"}:
        found = dated.table(name).drop(columns=["variant", "harvest.first_year"], errors="ignore")
        if "year" in found:
            found["year"] -= 2025
        assert_frame_equal(found, plain.table(name)[found.columns], obj=name)


def test_genes_start_in_a_calendar_year():
    genes = {"loci": 2, "start_year": 2027}
    scenario = small(calendar_start=2025, genetics=genes)
    assert scenario.notes == []
    assert scenario.to_dict()["genetics"]["start_year"] == 2027
    with pytest.raises(ScenarioError, match="start_year is 3, before calendar_start"):
        small(calendar_start=2025, genetics=genes | {"start_year": 3})


def test_a_year_of_the_run_is_refused_among_calendar_years():
    with pytest.raises(ScenarioError, match="first_year is 5, before calendar_start"):
        small(calendar_start=2025, harvest=[{"rate": 0.1, "first_year": 5}])


def test_a_count_of_stable_fish_is_exact_and_has_the_stable_ages():
    result = ibmcarp.simulate(aged("none", count=101), replicates=200, seed=1, accounts=True)
    assert (by_year(result.census)[:, 0] == 101).all()
    ages = result.ages.query("year == 0").pivot_table("count", "replicate", "age").to_numpy()
    adults = 101 * 0.5 / ((1 + 17**0.5) / 4)  # They are last year's survivors.
    assert means_agree(ages, [101 - adults, adults])
    assert not means_agree(ages, [50.5, 50.5])


def test_an_equilibrium_is_that_without_the_controls():
    scenario = aged(CROWDED).with_values({"harvest": [{"rate": 0.5}]})
    assert ipmref.project(scenario).counts[:2].sum(axis=(1, 2)) == pytest.approx([1000, 500])


def test_a_network_stays_at_its_stable_start_in_both_engines():
    controls = {"release": [], "harvest": [], "barrier": [], "move[2].last_year": 99}
    scenario = network(10).with_values(
        controls | {"initial": STABLE, "years": 2, "mesh.points": 90}
    )
    counts = ipmref.project(scenario).counts
    assert counts[2] == pytest.approx(counts[0], rel=1e-8)
    sizes = by_year(ibmcarp.simulate(scenario, replicates=100, seed=1).census)[:, 1:]
    assert means_agree(sizes, counts[0].sum())
    assert not means_agree(sizes, 1.1 * counts[0].sum())


@pytest.mark.parametrize("seed", [101.0, 150.0, 5000.0])
def test_the_search_for_an_equilibrium_does_not_stop_at_a_threshold(seed):
    def year(fish):  # It falls below 100, and rises from there to 1,000.
        return fish * np.exp(0.05 * (fish / 100 - 1) * (1 - fish / 1000) / (1 + (fish / 300) ** 2))

    start = np.array([seed])
    found = fixed_point.nearby_equilibrium(year, start) or fixed_point.equilibrium_of(year, start)
    assert found.fish == pytest.approx([1000])


def test_the_short_cut_does_not_empty_a_node_that_would_fill():
    def year(fish):
        return fish * np.exp(np.array([0.5, 0.01]) * (1 - fish / np.array([1000, 1e6])))

    found = fixed_point.nearby_equilibrium(year, np.array([1000.0, 1000.0]))
    assert found is None or found.fish == pytest.approx([1000, 1e6])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"life.density": "none"}, "needs a count, since .* no density dependence"),
        ({"life.eggs": 0.1}, "needs a count, since .* dies out"),
        ({"initial.group": "female"}, "both state and group"),
    ],
)
def test_a_start_that_has_no_size_says_what_to_give(changes, message):
    with pytest.raises(ScenarioError, match=message):
        ibmcarp.simulate(aged(CROWDED).with_values(changes), replicates=1)


def test_crowding_by_a_formula_has_the_same_equilibrium():
    """The search tries sizes at which this formula is below 0. It is 1/2 at 1,000 fish."""
    scenario = aged("none").with_values({"life.egg_survival": "1 - N / 2000", "mesh.points": 30})
    assert ipmref.project(scenario).counts.sum(axis=(1, 2)) == pytest.approx([1000] * 5)


@pytest.mark.parametrize("seasons", [1, 2])
def test_stable_fish_get_no_further_chance_to_mature(seasons):
    names = [{"name": "a", "processes": ["survive", "spawn"]}, {"name": "b", "processes": ["grow"]}]
    scenario = small(
        {"maturation": 0.2},
        years=3,
        season=names[:seasons],
        initial=[{"state": "stable", "count": 500}],
    )
    result = ibmcarp.simulate(scenario, replicates=100, seed=1)
    expected = result.expected.groupby("year")["count"].sum().to_numpy()
    assert means_agree(by_year(result.census), expected)
    assert not means_agree(by_year(result.census)[:, 1:], 1.05 * expected[1:])


def two_lakes(density, in_large, **start):
    override = {"node": "large", "egg_survival": in_large}
    keys = {"nodes": ["small", "large"], "override": [override], "mesh.points": 30}
    return aged("none", **start).with_values(keys | {"life.egg_survival": density})


def test_a_node_whose_fish_need_numbers_starts_full():
    """Each is at its equilibrium where half of the eggs live."""
    scenario = two_lakes("1 / (1 + N / 1000)", "ifelse(N > 5000, 1 / (1 + N / 1e5), 0.1)")
    assert ipmref.project(scenario).counts[0].sum(axis=1) == pytest.approx([1000, 100_000])


def test_a_node_that_others_outgrow_is_not_left_empty_unasked():
    with pytest.raises(ScenarioError, match='leaves "large" empty'):
        ipmref.project(two_lakes(1, 0.8, count=100))
    asked = two_lakes(1, 0.8, count=100).with_values({"initial.node": "small"})
    assert ipmref.project(asked).counts[0].sum(axis=1) == pytest.approx([100, 0])


def test_a_variant_is_said_to_have_its_own_start_only_if_it_has():
    keys = {"parameters": {"effort": 0.1}, "harvest": [{"f": "effort"}], "mesh.points": 30}
    scenario = aged(CROWDED).with_values(keys)
    failure = {"form": "series", "values": [1, 1, 1, 0]}

    def summary(changes):
        return ibmcarp.sweep(scenario, variants={"one": changes}, engine="ipm").summary

    assert "own stable start" not in summary({"parameters.effort": 0.2})
    with_failure = summary({"environment.recruitment": failure})
    assert "own stable start" in with_failure
    assert "by its mean over all its years" in with_failure


@pytest.mark.parametrize("eggs", ["0.2 * N / (N + 1)", "0.2 * N / (N + 1) / (1 + N / 1e7)"])
def test_a_declining_population_that_needs_mates_starts_with_its_young(eggs):
    """It declines by the root of lambda^2 - lambda / 2 - 0.2, and not as a cohort of adults would."""
    scenario = aged("none", count=1000).with_values({"life.egg_survival": eggs, "mesh.points": 30})
    counts = ipmref.project(scenario).counts.sum(axis=(1, 2))
    assert counts[1:] / counts[:-1] == pytest.approx([(0.5 + 1.05**0.5) / 2] * 4, rel=1e-3)


def test_a_node_that_few_fish_reach_is_not_called_empty():
    move = {"from": "small", "to": "large", "probability": 1e-9}
    counts = ipmref.project(two_lakes(1, 0, count=100).with_values({"move": [move]})).counts
    assert counts[0].sum(axis=1) == pytest.approx([100, 0], abs=1e-6)


def test_a_node_that_is_named_is_not_left_empty_at_an_equilibrium():
    scenario = two_lakes("1 / (1 + N / 1000)", 0)
    assert ipmref.project(scenario).counts[0].sum(axis=1) == pytest.approx([1000, 0], abs=1e-6)
    with pytest.raises(ScenarioError, match='leaves "large" empty'):
        ipmref.project(scenario.with_values({"initial.node": ["small", "large"]}))


def test_a_declining_population_starts_as_if_uncrowded_and_with_mates():
    sexes = {"life.mating": "broadcast", "life.female_fraction": 0.5}
    few_eggs = aged("none", count=60).with_values(
        sexes | {"life.egg_survival": 0.4, "mesh.points": 30}
    )
    both = {"life.density": CROWDED, "life.mate_finding": {"form": "hyperbolic", "half": 500}}

    def start(scenario):
        ages = ibmcarp.simulate(scenario, replicates=20, seed=1, accounts=True).ages
        return ages.query("year == 0").reset_index(drop=True)

    assert_frame_equal(start(few_eggs.with_values(both)), start(few_eggs))


def test_the_size_at_which_a_formula_does_best_is_found_between_those_that_are_tried():
    """Egg survival peaks at 0.2, among 5,000 fish. The shares are then those of a constant 0.2."""

    def old_fish(egg_survival):
        changes = {"life.egg_survival": egg_survival, "mesh.points": 30}
        result = ibmcarp.simulate(
            aged("none", count=100_000).with_values(changes), replicates=1, seed=1, accounts=True
        )
        return result.ages.query("year == 0 and age == 1")["count"].sum()

    assert old_fish("0.4 * 5000 * N / (5000^2 + N^2)") == pytest.approx(old_fish(0.2), abs=5)


def flooded(**timing):
    move = {"from": "small", "to": "large", "probability": 0.9} | timing
    lakes = two_lakes("1 / (1 + N / 1000)", "1 / (1 + N / 1000)")
    return lakes.with_values({"move": [move]})


def test_a_passing_move_of_the_first_year_and_an_empty_node_get_notes():
    said = " ".join(flooded(last_year=0).notes)
    assert "move[0] counts as having always acted" in said
    assert 'leaves "small" empty' in said
    assert flooded(first_year=1, last_year=1).notes == []


def test_a_move_that_a_survey_calls_for_is_no_part_of_a_stable_start():
    survey = {"name": "seen", "probability": 0.5}
    scenario = flooded().with_values({"survey": [survey], "move.when": "seen < 5"})
    assert ipmref.project(scenario).counts[0].sum(axis=1) == pytest.approx([1000, 1000])


def test_a_node_that_only_a_crowd_would_reach_gets_a_note_in_a_dying_population():
    move = {"from": "small", "to": "large", "probability": "0.3 * N / (N + 20)"}
    scenario = two_lakes(0.2, 0.1, count=200).with_values({"move": [move]})
    assert 'leaves "large" empty' in " ".join(scenario.notes)
