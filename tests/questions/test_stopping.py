"""When success is declared, and whether that is wrong."""

import pytest

import ibmcarp
from tests.helpers import stock, z_limit
from validation.control import dying, stopping_chances, stopping_rule

SURE = {"name": "seen", "probability": 1}
TWO_SEASONS = [{"name": "spring", "processes": ["survive"]}, {"name": "summer", "processes": []}]


def stopping(scenario, replicates=300, **options):
    table = ibmcarp.risk(scenario, replicates=replicates, seed=1, **options).stopping
    return table.set_index("measure")["estimate"]


def hunt(when, rate=1, **keys):
    return {"rate": rate, "when": when} | keys


def test_the_chance_of_a_false_success_is_that_of_its_markov_chain():
    result = ibmcarp.risk(stopping_rule(), replicates=10_000, seed=1)
    found = result.stopping.set_index("measure")["estimate"]["false_success"]
    limit = z_limit() * (0.25 / 10_000) ** 0.5
    assert abs(found - stopping_chances()["false_success"]) < limit
    assert abs(found - stopping_chances(blanks=2)["false_success"]) > limit
    swept = ibmcarp.sweep(
        stopping_rule(), vary={"years": [12]}, measures="false_success", replicates=10_000, seed=1
    )
    assert swept.sweep["estimate"].item() == found


@pytest.mark.parametrize(
    "harvest",
    [
        [hunt("seen > 0 & seen < 1000", 0.4)],
        [hunt("seen > 0 & years_since(seen) < 1", 0.4)],
        [hunt("seen > 0", 0.4), hunt("seen > 5000")],
        [hunt("seen > 0", 0.4), hunt("seen < 1", 0)],
        [hunt("seen > 0", 0.4), hunt("years_since(seen) >= 1 & years_since(seen) < 3", 0)],
        [hunt("seen > 0", 0.4), hunt("seen >= 10", 0), hunt("seen > 2 & seen < 10", 0)],
    ],
)
def test_one_programme_has_one_answer_however_it_is_written(harvest):
    """The entries that are added take no fish, so every replicate is the same."""
    plain = dying(50, 1, 15, survey=[SURE | {"probability": 0.6}], harvest=[hunt("seen > 0", 0.4)])
    expected = stopping(plain)
    assert 0.3 < expected["false_success"] < 0.9
    assert stopping(plain.with_values({"harvest": harvest})).equals(expected)


def test_no_success_is_declared_while_a_lower_tier_acts():
    tiers = [hunt("seen >= 20", 0.6), hunt("seen > 0 & seen < 20", 0.6)]
    found = stopping(dying(200, 1, 30, survey=[SURE], harvest=tiers))
    assert found["declared"] == 1
    assert found["false_success"] == 0


@pytest.mark.parametrize(
    "harvest",
    [
        [hunt("years_since(seen) < 3", 0.1, last_year=3), hunt("seen > 5000")],
        [hunt("seen > 0 & year < 4", 0.1)],
        [hunt("seen > 300", 0.5), hunt("seen > 0 & seen <= 300", 0.1, last_year=4)],
    ],
)
def test_a_control_that_the_calendar_ends_declares_nothing(harvest):
    assert stopping(dying(500, 1, 10, survey=[SURE], harvest=harvest))["declared"] == 0


def test_giving_up_on_too_many_fish_is_no_success():
    release = {"group": "female", "count": 100, "length": stock("female", 1)["length"]}
    harvest = [hunt("seen > 0 & seen < 250", 0)]
    scenario = dying(10, 1, 6, survey=[SURE], harvest=harvest, release=[release])
    assert stopping(scenario)["declared"] == 0


def test_a_least_length_of_programme_ends_in_a_declaration():
    found = stopping(dying(5, 1, 10, survey=[SURE], harvest=[hunt("seen > 0 | year < 6")]))
    assert found["declared"] == 1
    assert found["mean_time"] == 6


@pytest.mark.parametrize("surveyed", ["spring", "summer"])
@pytest.mark.parametrize("hunted", ["spring", "summer", ["spring", "summer"]])
def test_a_sure_survey_is_never_wrong_in_any_season(surveyed, hunted):
    keys = {
        "season": TWO_SEASONS,
        "survey": [SURE | {"season": surveyed}],
        "harvest": [hunt("seen > 0", 0.3, season=hunted)],
    }
    found = stopping(dying(50, 0.5, 25).with_values(keys))
    assert found["declared"] == 1
    assert found["false_success"] == 0


def test_success_waits_for_the_rule_of_another_node_and_season():
    keys = {
        "nodes": ["a", "b"],
        "initial": [stock("female", 20, node="a"), stock("female", 500, node="b")],
        "season": TWO_SEASONS,
        "survey": [SURE | {"season": "summer"}],
        "harvest": [
            hunt("seen > 0", node="a", season="summer"),
            hunt("seen > 0", 0.5, node="b", season="spring"),
        ],
    }
    found = stopping(dying(0, 1, 30).with_values(keys))
    assert found["declared"] == 1
    assert found["false_success"] == 0


def test_a_variant_with_no_rule_gets_a_note():
    variants = {"rule": {}, "none": {"harvest": [{"f": "seen > 0"}]}}
    result = ibmcarp.sweep(stopping_rule(), variants=variants, measures="false_success", seed=1)
    assert "They never declare success" in result.summary


@pytest.mark.parametrize(
    "in_b",
    [
        {"when": "seen > 0 & (-1)^year < 0"},
        {"when": "seen > 0 & (year < 2 | year > 6)"},
        {"first_year": 6},
    ],
)
def test_success_waits_for_a_rule_that_the_calendar_holds_back(in_b):
    keys = {
        "nodes": ["a", "b"],
        "initial": [stock("female", 20, node="a"), stock("female", 50, node="b")],
        "survey": [SURE],
        "harvest": [
            hunt("seen > 0 & (-1)^year > 0", node="a"),
            hunt("seen > 0", 0.7, node="b") | in_b,
        ],
    }
    found = stopping(dying(0, 1, 30).with_values(keys))
    assert found["declared"] == 1
    assert found["false_success"] == 0


@pytest.mark.parametrize("handover", [3, 4, 5])
def test_a_rule_in_two_phases_stops_as_one_does(handover):
    """The fish are gone after year 0, so the surveys have found none for 4 years as year 4 begins."""
    when = "years_since(seen) < 4"
    phases = [hunt(when, last_year=handover - 1), hunt(when, first_year=handover)]
    found = stopping(dying(5, 1, 9, survey=[SURE], harvest=phases))
    assert found["declared"] == 1
    assert found["mean_time"] == 4


def test_a_later_phase_stops_by_its_own_rule():
    phases = [
        hunt("years_since(seen) < 7", last_year=1),
        hunt("years_since(seen) < 4", first_year=2),
    ]
    assert stopping(dying(5, 1, 9, survey=[SURE], harvest=phases))["mean_time"] == 4
