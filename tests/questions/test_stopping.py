"""When success is declared, and whether that is wrong."""

import pytest

import ibmcarp
from tests.helpers import stock, z_limit
from validation.control import dying, stopping_chances, stopping_rule

SURE = {"name": "seen", "probability": 1}
TOKEN = 1e-20  # a rate that takes no fish, and yet is not 0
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
        [hunt("seen > 0", 0.4), hunt("seen < 1", TOKEN)],
        [hunt("seen > 0", 0.4), hunt("years_since(seen) >= 1", TOKEN)],
        [hunt("seen > 0", 0.4), hunt("seen >= 10", TOKEN), hunt("seen > 2 & seen < 10", TOKEN)],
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
    harvest = [hunt("seen > 0 & seen < 250", TOKEN)]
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
    idle = ibmcarp.sweep(stopping_rule(), vary={"harvest.rate": [0]}, measures="false_success")
    assert "They never declare success" in idle.summary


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


def two_surveys(harvest, **keys):
    """Ten females that are hard to find, and many males that are easy to."""
    surveys = [
        {"name": "anyone", "probability": 0.5},
        {"name": "females", "group": "female", "probability": 0.2},
    ]
    initial = [stock("female", 10), stock("male", 200)]
    return dying(0, 1, 20, survey=surveys, harvest=harvest, **keys).with_values(
        {"initial": initial}
    )


def _closed_by_a_change(first, last):
    change = {"key": "parameters.funded", "value": 0, "first_year": first, "last_year": last}
    return {"parameters": {"funded": 1}, "change": [change]}


def _drawn_year(year):
    law = {"form": "uniform", "min": year - 0.9, "max": year - 0.1}
    uncertain = [{"key": "parameters.start", "distribution": law}]
    return {"parameters": {"start": 0}, "uncertain": uncertain}


@pytest.mark.parametrize(
    ("by_keys", "when", "keys"),
    [
        ([{"last_year": 2}], "year <= 2", {}),
        ([{"last_year": 2}], "funded", _closed_by_a_change(3, 99)),
        ([{"first_year": 10}], "year >= 10", {}),
        ([{"first_year": 10}], "year >= start", _drawn_year(10)),
        ([{"first_year": 10}], "funded", _closed_by_a_change(0, 9)),
        ([{"last_year": 1}, {"first_year": 7}], "(year < 2 | year > 6)", {}),
        ([{"last_year": 1}, {"first_year": 7}], "funded", _closed_by_a_change(2, 6)),
    ],
)
def test_a_rules_years_can_be_set_by_keys_a_formula_or_a_change(by_keys, when, keys):
    """The second rule takes no fish, so every replicate is the same. It has males to find to the end."""
    females = hunt("years_since(females) < 3", 0.2, group="female", first_year=1)
    expected = stopping(
        two_surveys([females, *(hunt("anyone > 0", TOKEN) | own for own in by_keys)])
    )
    has_ended = "last_year" in by_keys[-1]
    assert (expected["declared"] > 0.9) == has_ended
    assert stopping(two_surveys([females, hunt(f"{when} & anyone > 0", TOKEN)], **keys)).equals(
        expected
    )


def test_success_waits_for_a_rule_that_a_flood_has_paused():
    weather = {"vary": [{"key": "parameters.flow", "sd": 1}]}
    harvest = [
        hunt("years_since(females) < 1", group="female"),
        hunt("flow < 1 & anyone > 0", TOKEN),
    ]
    scenario = two_surveys(harvest, parameters={"flow": 0}, environment=weather)
    assert stopping(scenario)["declared"] == 0


@pytest.mark.parametrize("first_phase", [{"when": "year == 0 | shocked > 0"}, {}])
def test_a_phase_that_its_survey_keeps_from_starting_ends_the_programme(first_phase):
    """The electrofishing ends with fish in its nets. The next survey is made in year 4, and finds none."""
    surveys = [
        {"name": "shocked", "probability": 1, "last_year": 2},
        {"name": "edna", "probability": 0, "first_year": 4},
    ]
    harvest = [{"rate": 0.1, "last_year": 2} | first_phase, hunt("edna > 0", first_year=3)]
    found = stopping(dying(100, 1, 9, survey=surveys, harvest=harvest))
    assert found["false_success"] == 1
    assert found["mean_time"] == 5


def test_a_treatment_that_a_survey_follows_is_wrongly_called_a_success_if_it_misses_the_rest():
    """Each of 20 fish outlives it with chance 0.1, and is then missed with chance 0.5."""
    keys = {
        "mortality": [{"rate": 0.9, "last_year": 0}],
        "survey": [SURE | {"probability": 0.5}],
        "harvest": [hunt("seen > 0")],
    }
    found = stopping(dying(20, 1, 3, **keys), replicates=10_000)["false_success"]
    limit = z_limit() * (0.25 / 10_000) ** 0.5
    assert abs(found - (0.95**20 - 0.9**20)) < limit
    assert abs(found - 0.95**20) > limit


def test_an_escape_that_no_survey_finds_is_no_success():
    keys = {"release": [stock("female", 5, last_year=0)], "harvest": [hunt("seen > 0")]}
    assert stopping(dying(0, 1, 5, survey=[SURE | {"probability": 0}], **keys))["declared"] == 0


def against_one_rule(harvest, years=12, **keys):
    survey = SURE | {"probability": 0.1}
    return stopping(dying(40, 1, years, survey=[survey], harvest=harvest, **keys))


@pytest.mark.parametrize(
    ("lasting", "years"),
    [
        ([{"rate": TOKEN, "last_year": 3}, {"rate": TOKEN, "first_year": 4}], 12),
        ([hunt("(-1)^year > 0", TOKEN)], 12),
        ([hunt("(-1)^year > 0", TOKEN)], 13),
    ],
)
def test_a_harvest_that_goes_on_is_no_ended_campaign_however_it_is_written(lasting, years):
    rule = hunt("seen > 7", 0.3)
    expected = against_one_rule([rule], years)
    assert expected["declared"] < 0.7
    assert against_one_rule([rule, *lasting], years).equals(expected)


@pytest.mark.parametrize(
    ("first_phase", "keys"),
    [
        ({"rate": f"{TOKEN} * (year <= 2)"}, {}),
        ({}, {"change": [{"key": "harvest[1].rate", "value": 0, "first_year": 3}]}),
    ],
)
def test_a_phase_can_end_by_a_strength_of_0(first_phase, keys):
    second = hunt("seen > 0", 0.3, first_year=3)
    first = hunt("years_since(seen) < 9", TOKEN)
    expected = against_one_rule([second, first | {"last_year": 2}])
    assert expected["declared"] > 0.9
    assert against_one_rule([second, first | first_phase], **keys).equals(expected)


def test_no_success_is_declared_while_the_work_winds_down():
    tiers = [hunt("years_since(seen) < 2"), hunt("years_since(seen) >= 2 & years_since(seen) < 5")]
    assert stopping(dying(5, 1, 9, survey=[SURE], harvest=tiers))["mean_time"] == 5


@pytest.mark.parametrize("timing", [{"first_year": 5}, {"when": "year >= 5"}])
def test_success_waits_for_a_lake_that_is_still_to_be_surveyed(timing):
    keys = {
        "nodes": ["a", "b"],
        "initial": [stock("female", 50, node=["a", "b"])],
        "survey": [SURE | {"node": "a"}, SURE | {"name": "later", "node": "b"} | timing],
        "harvest": [hunt("seen > 0", node="a"), hunt("later > 0", node="b")],
    }
    found = stopping(dying(0, 1, 12).with_values(keys))
    assert found["false_success"] == 0
    assert found["mean_time"] == 7
    never = stopping(dying(0, 1, 12).with_values(keys | {"survey[1].when": "seen > 999"}))
    assert never["false_success"] == 1


def test_a_treatment_in_spring_can_be_called_a_success_that_summer():
    keys = {
        "season": TWO_SEASONS,
        "mortality": [{"rate": 1, "last_year": 0, "season": "spring"}],
        "survey": [SURE | {"season": "spring"}],
        "harvest": [hunt("seen > 0", season="summer")],
    }
    result = ibmcarp.risk(dying(5, 1, 3).with_values(keys), replicates=10, seed=1)
    assert result.stopping.set_index("measure")["estimate"]["mean_time"] == 0
    assert "condition of harvest[0]" in result.summary
    assert "which ends in year 0" in result.summary


@pytest.mark.parametrize("first_year", [0, 3])
def test_a_phase_begins_no_earlier_than_its_survey(first_year):
    surveys = [SURE | {"last_year": 2}, {"name": "edna", "probability": 0, "first_year": 3}]
    harvest = [
        hunt("years_since(seen) < 9", 0.1, last_year=2),
        hunt("edna > 0", first_year=first_year),
    ]
    assert stopping(dying(100, 1, 9, survey=surveys, harvest=harvest))["mean_time"] == 4


def treated(year, rate=0.9):
    return {"rate": rate, "first_year": year, "last_year": year}


@pytest.mark.parametrize(
    ("mortality", "years", "declared_in"),
    [
        ([treated(0), treated(5)], 8, 6),
        ([treated(0), treated(5)], 20, 6),
        ([treated(0), {"rate": 0.01}], 8, 1),
        ([treated(2), *(treated(year, 0.01) for year in range(8))], 8, 3),
    ],
)
def test_a_campaign_ends_whatever_the_runs_length_and_whatever_goes_on_beside_it(
    mortality, years, declared_in
):
    keys = {"survey": [SURE | {"probability": 0}], "harvest": [hunt("seen > 0")]}
    found = stopping(dying(5, 1, years, mortality=mortality, **keys))
    assert found["declared"] == 1
    assert found["mean_time"] == declared_in


def test_an_emergency_rule_that_runs_alongside_is_no_later_phase():
    surveys = [SURE, SURE | {"name": "census", "first_year": 1}]
    harvest = [hunt("years_since(seen) < 3", 0.1, last_year=4), hunt("census > 5000")]
    assert stopping(dying(500, 1, 10, survey=surveys, harvest=harvest))["declared"] == 0


@pytest.mark.parametrize("blank_years", [3, 5])
def test_success_waits_for_a_survey_that_confirms_it(blank_years):
    confirming = {"name": "edna", "probability": 1, "when": f"years_since(seen) >= {blank_years}"}
    harvest = [hunt("years_since(seen) < 3", 0.1), hunt("edna > 0")]
    scenario = dying(50, 1, 12, survey=[SURE | {"probability": 0}, confirming], harvest=harvest)
    found = stopping(scenario)
    assert found["false_success"] == 0
    assert found["mean_time"] == blank_years + 2


def test_a_rule_of_strength_0_in_a_reference_lake_is_not_waited_for():
    keys = {
        "nodes": ["a", "b"],
        "initial": [stock("female", 50, node=["a", "b"])],
        "parameters": {"effort": 1},
        "override": [{"node": "b", "parameters": {"effort": 0}}],
        "survey": [SURE],
        "harvest": [hunt("seen > 0", "effort")],
    }
    found = stopping(dying(0, 1, 6).with_values(keys), nodes="a")
    assert found["declared"] == 1
    assert found["false_success"] == 0
