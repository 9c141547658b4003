"""A scenario in words: each is held to what the engines do."""

import re
from pathlib import Path

import numpy as np
import pytest

import ibmcarp
import ipmref
from ibmcarp.describing.biology import biology
from ibmcarp.describing.names import is_eradication, variant_names
from ibmcarp.describing.programme import control_years, programme
from ibmcarp.describing.setting import edits, population
from ibmcarp.describing.values import curve_words, lengths_reached, unfished
from ibmcarp.describing.variation import variation
from ibmcarp.questions.analysis.in_brief import lambda_words
from ibmcarp.scenarios import bundled
from ibmcarp.words import amount, one_in
from ipmref.scenario import read_curve
from tests.helpers import logistic, normal, scenario_file, small, stock
from validation.generated.scenarios import generate

POOLS = ["a", "b", "c"]


def pools(**keys):
    return small(nodes=POOLS, initial=[stock("female", 5, node=POOLS)], years=20, **keys)


def test_the_programme_says_what_where_and_when():
    scenario = pools(
        calendar_start=2030,
        weight_unit="kg",
        release=[stock("yy_male", 2900, node=["a", "b"], first_year=2032, last_year=2099, cost=4)],
        harvest=[{"node": ["b", "c"], "quota": {"biomass": 5000}, "max_f": 2, "when": "N > 9"}],
        barrier=[{"side": "c", "passage": 0.25, "direction": "in", "last_year": 2031}],
        change=[{"key": "release.count", "value": 0, "first_year": 2040, "last_year": 2041}],
    )
    stocking, fishing, barrier, order = programme(scenario)
    assert "new recruits can be caught" in order
    assert stocking.startswith("Stocking: 2,900 YY males a year in each of a and b, of mean length")
    assert stocking.endswith("in 2032 to 2039 and 2042 to 2049. Each fish costs 4.")
    assert (
        'in b and c, to a quota of 5,000 kg for them all, in every year, but only while "N > 9" holds'
        in fishing
    )
    assert (
        "move into c must pass it, in 2030 to 2031. The share that get through is 25%." in barrier
    )


def test_a_control_that_never_acts_is_no_programme():
    idle = small(release=[stock("yy_male", 0)], harvest=[{"rate": 0.5, "first_year": 5}, {"f": 0}])
    assert programme(idle) == ["Nothing is stocked or fished, and no barrier acts."]
    assert control_years(idle) == {}


def test_a_long_table_of_releases_is_summed():
    rows = [
        stock("yy_male", 10 * year, node=["a", "b"], first_year=year, last_year=year)
        for year in range(1, 25)
    ]
    (sentence,) = programme(pools(release=rows))
    assert f"in years 1 to 19. In all they stock {20 * sum(range(20)):,} YY males." in sentence


@pytest.mark.parametrize("seed", range(16))
def test_any_scenario_has_words_and_its_fish_are_taken_and_stocked_in_the_marked_years(seed):
    scenario = generate(seed)
    for sentence in (
        programme(scenario) + population(scenario) + variation(scenario) + biology(scenario)
    ):
        assert sentence.endswith(".")
        assert not re.search(r"\bnan\b|None|Bound|Patch", sentence)

    accounts = ibmcarp.simulate(scenario, replicates=2, seed=1, accounts=True).accounts
    for node, rows in accounts.groupby("node", observed=True):
        marked = {
            kind.split(",")[0]: years for kind, years in control_years(scenario, [node]).items()
        }
        for kind, column in (("Stocking", "released"), ("Fishing", "harvested")):
            acted = rows.groupby("year")[column].sum().to_numpy() > 0
            assert not (acted & ~marked.get(kind, np.zeros_like(acted))).any()


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (0.457, r"45\.7%"),
        (
            logistic(0, 0.5, 50, -40),
            r"from under 0\.1% at [\d.]+ cm to 50% at 1[\d.]+ cm \(half-way at 50 cm\)",
        ),
        ("exp(-((z - top) / 15)^2)", r".* over 99.9% at its peak at 60 cm, and .*"),
        (
            "0.1 + 0.1 * (z > 30) - 0.1 * (z > 50) + 0.2 * (z > 70)",
            "10% below 30 cm, 20% from 30 cm until 50 cm, 10% from 50 cm until 70 cm and 30% from 70 cm up",
        ),
        ("0.5 * (z >= 61.25)", "0% below 61.25 cm and 50% from 61.25 cm up"),
        (
            "0.1 + 0.2 * exp(-((z - 30) / 5)^2) + 0.1 * exp(-((z - top) / 5)^2)",
            r"between 10% and 30%, rising and falling by turns",
        ),
        (
            {"form": "table", "lengths": [40, 41], "values": [0, 1]},
            r"from 0% at [\d.]+ cm to 100% at [\d.]+ cm \(half-way at 40.5 cm\)",
        ),
        (
            "0.1 + 0.2 * (z > 50) + 0.3 * (z > 50.35)",
            "10% below 50 cm, 30% from 50 cm until 50.35 cm and 60% from 50.35 cm up",
        ),
        ("N / 1000", 'by the formula "N / 1000"'),
        ({"form": "by_age", "values": [0, 0.2, 0.5]}, "0%, 20% and 50% at ages 0 to 2 and over"),
    ],
)
def test_a_curve_in_words(curve, words):
    scenario = small(parameters={"top": 60}, plus_age=2)
    assert re.fullmatch(words, curve_words(scenario, read_curve(curve)))


def test_a_parameter_that_differs_by_node_is_not_given_one_value():
    scenario = pools(
        parameters={"h": 0.1},
        harvest=[{"rate": "h"}],
        override=[{"node": "b", "parameters": {"h": 0.9}}],
    )
    assert 'by the formula "h"' in programme(scenario)[0]


@pytest.mark.parametrize(
    "name", ["brook-trout-yy", "grass-carp-yy", "cutthroat-trout", "gizzard-shad"]
)
def test_the_lengths_that_are_drawn_are_those_that_fish_reach(name):
    scenario = ibmcarp.load(name).with_values({"years": 30})
    classes = ibmcarp.simulate(scenario, replicates=1, seed=1).lengths
    shortest, longest = lengths_reached(scenario)
    is_outside = (classes["longest"] < shortest) | (classes["shortest"] > longest)
    assert classes.loc[is_outside, "count"].sum() < 0.01 * classes["count"].sum()
    if scenario.life.capacity == "none":  # The cohort is not thinned.
        assert longest < 1.5 * classes.loc[classes["count"] > 0, "longest"].max()


def test_the_stock_recruit_curve_passes_through_the_equilibrium_and_the_steepness():
    life = {"linf": 120, "k": 0.2, "m": 0.25, "l50": 70, "l95": 85, "unit": "cm"}
    scenario = ibmcarp.new(steepness=0.7, abundance=5000, **life)
    lengths = ipmref.kernels(scenario).lengths
    females = ipmref.project(scenario).distributions[0, 0, 0].ravel()
    spawners = females @ (1 / (1 + 19 ** ((70 - lengths) / 15)))
    curve = unfished(scenario).stock_recruit("all", "year")
    recruits = np.interp([spawners, spawners / 5], *curve)
    assert recruits == pytest.approx(5000 * -np.expm1(-0.25) * np.array([1, 0.7]), rel=0.003)


@pytest.mark.parametrize(
    "crowding",
    [
        {"density": {"form": "exponential", "on": "biomass", "a": 0.8, "b": 1e-3}},
        {"egg_survival": "0.1 / (1 + N / 500)"},
    ],
)
def test_the_stock_recruit_curve_of_other_crowding_meets_the_ipms_equilibrium(crowding):
    scenario = small(crowding | {"eggs": 30, "female_fraction": 0.4}, initial=[{"state": "stable"}])
    females, males = ipmref.project(scenario).counts[0, 0]
    curve = unfished(scenario).stock_recruit("all", "year")
    assert np.interp(0.7 * 0.8 * females, *curve) == pytest.approx(
        0.3 * (females + males), rel=0.005
    )


def test_without_crowding_there_is_no_stock_recruit_curve():
    assert unfished(small()).stock_recruit("all", "year") is None


YY = [stock("yy_male", 9)]


@pytest.mark.parametrize(
    ("keys", "options", "expected"),
    [
        ({"release": YY}, {}, True),
        ({"aim": "eradication"}, {"of": "all"}, True),
        ({"harvest": [{"rate": 0.5}]}, {}, False),
        ({"release": YY, "aim": "none"}, {}, False),
        ({"release": [stock("yy_female", 9)]}, {}, False),
        (
            {
                "release": YY,
                "change": [{"key": "release.group", "value": "female", "first_year": 3}],
            },
            {},
            False,
        ),
        ({"release": YY}, {"threshold": 1}, False),
        ({"release": YY}, {"above": 0}, False),
        ({"release": YY}, {"nodes": ["all"]}, False),
        ({"release": YY}, {"of": "male"}, False),
    ],
)
def test_only_a_whole_and_final_loss_that_is_the_aim_is_eradication(keys, options, expected):
    assert is_eradication([small(**keys)], options) is expected
    summary = ibmcarp.risk(small(**keys), replicates=2, **options).summary
    assert ("chance of eradication" in summary) is expected


def test_variants_are_named_in_words_only_where_that_is_true():
    def name(scenario, **changes):
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        written = ", ".join(f"{key}={value}" for key, value in changes.items())
        return variant_names(scenario, {written: changes})[written]

    one = small(release=YY)
    assert name(one, release__count=2900) == "2,900 YY males a year"
    assert name(one, release__group="male", release__count=5) == "ordinary males, 5 fish a year"
    assert name(one, release__count=5, release__node="all") == "release.count=5, release.node=all"
    assert name(small(release=YY * 2), release__count=5) == "release.count=5"
    assert (
        name(pools(release=[stock("yy_male", 1, node=POOLS)]), release__count=5)
        == "5 YY males a year per node"
    )


def test_small_numbers_read_as_a_manager_would_say_them():
    assert [amount(value) for value in (3.74e-35, 0, 2e-5, 0.25, 2900.4)] == [
        "none",
        "none",
        "0.00002",
        "0.25",
        "2,900",
    ]
    assert [one_in(value) for value in (0.0061, 3.7e-7)] == ["1 in 160", "1 in 2.7 million"]
    dying = small({"survival": 0.01, "eggs": 0}, years=20)
    summary = ibmcarp.simulate(dying, replicates=1).summary
    summary += ibmcarp.sweep(dying, vary={"life.survival": [0.01, 0.02]}, engine="ipm").summary
    assert "to none in year 20" in summary
    assert "at the end in the IPM is none in all" in summary
    assert "e-" not in summary


def test_what_was_set_is_kept_with_the_result(cli, tmp_path):
    path = scenario_file(tmp_path, release=YY, harvest=[{"rate": 0.1}])
    settings = ["--set", "release.count=2900", "--set", "harvest=[]", "--set", "life.mating=pair"]
    assert cli("project", path, "--out", "o", *settings).exit_code == 0
    expected = [
        "release.count was changed from 9 to 2900.",
        "harvest was changed from [{ rate = 0.1 }] to [].",
        'life.mating was set to "pair".',
    ]
    assert edits(ibmcarp.read("o").scenario._past.edits) == expected
    twice = small(release=YY).with_values({"release.count": 1}).with_values({"release.count": 2})
    assert edits(twice._past.edits) == ["release.count was changed from 9 to 2."]


@pytest.mark.parametrize("key", ["description", "aim", "weight_unit"])
def test_a_label_cannot_change_through_time(key):
    with pytest.raises(ibmcarp.ScenarioError, match=key):
        small(change=[{"key": key, "value": "none", "first_year": 2}])


@pytest.mark.parametrize("name", bundled())
def test_each_bundled_scenario_is_shown_with_its_description_and_sources(name, cli):
    scenario = ibmcarp.load(name)
    shown = cli("show", name).stdout
    assert scenario.description in shown
    assert scenario.sources[0] in shown
    assert re.search(r"lambda is \d|Lambda cannot be given\. \w", shown)


def test_show_gives_lambda_with_and_without_the_fishing(cli, tmp_path):
    life = {"mating": "none", "recruit_length": normal(20, 4)}
    path = scenario_file(
        tmp_path, life, harvest=[{"rate": 0.5, "first_year": 2}], description="<b>&"
    )
    shown = cli("show", path, "--out", "page.html").stdout
    # 0.7 survive, and each survivor has 0.8 * 10 * 0.1 / 2 daughters.
    assert (
        "years 0 to 1, with no fishing or barrier, lambda is 0.9800: in the long run, the females would fall by 2.0%"
        in shown
    )
    assert "years 2 to 4, with its fishing, lambda is 0.4900" in shown
    page = Path("page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;" in page
    assert page.count("<img") == 2
    assert cli("show", path, "--out", path, "--force").exit_code == 2


CLONAL = {"mating": "none", "recruit_length": normal(20, 4)}


def test_lambda_is_given_for_a_later_and_stronger_period():
    harvest = [{"rate": 0.1, "last_year": 1}, {"rate": 0.5, "first_year": 2, "last_year": 3}]
    first, second, third = lambda_words(small(CLONAL, harvest=harvest, years=6))[:3]
    assert first.startswith("In years 0 to 1, with its fishing, lambda is 0.8820")
    assert second.startswith("In years 2 to 3, with its fishing, lambda is 0.4900")
    assert third.startswith("In years 4 to 5, with no fishing or barrier, lambda is 0.9800")


def test_of_tiered_controls_lambda_has_the_one_that_acts_on_few_fish():
    harvest = [{"rate": 0.5, "when": "N > 50"}, {"rate": 0.1, "when": "N <= 50"}]
    words = " ".join(lambda_words(small(CLONAL, harvest=harvest)))
    assert re.findall(r"lambda is ([\d.]+)", words) == ["0.8820"]
    assert "as it would be with next to no fish" in words


@pytest.mark.parametrize(
    ("keys", "years", "growth"),
    [
        ({"harvest": [{"rate": 0.5, "when": "year >= 20"}]}, "years 20 to 29", 0.49),
        ({"harvest": [{"rate": 0.5, "when": "year >= 20 & N < 9"}]}, "years 20 to 29", 0.49),
        (
            {
                "environment": {
                    "recruitment": {"form": "series", "values": [1] * 5 + [0.5] + [1] * 24}
                }
            },
            "year 5",
            0.84,
        ),
    ],
)
def test_lambda_has_the_years_that_differ_however_they_are_written(keys, years, growth):
    usual, other, *_ = lambda_words(small(CLONAL, years=30, **keys))
    assert "lambda is 0.9800" in usual
    assert re.match(f"In {years}, .*lambda is {growth:.4f}", other)


def test_of_many_lambdas_the_least_and_the_greatest_are_told():
    harvest = [{"rate": "0.5 - abs(year - 7) / 20"}]
    words = " ".join(lambda_words(small(CLONAL, harvest=harvest, years=12)))
    assert "In year 7, with its fishing, lambda is 0.4900" in words
    assert f"In year 0, with its fishing, lambda is {0.98 * 0.85:.4f}" in words
    assert "The other years lie between" in words


def test_moves_and_rates_are_told_with_their_changes():
    changes = [
        {"key": "move.last_year", "value": 12, "first_year": 0},
        {"key": "life.survival", "value": 0.1, "first_year": 0},
    ]
    move = {"from": "a", "to": "b", "probability": 0.2, "last_year": 4}
    words = " ".join(biology(pools(move=[move], change=changes)))
    assert "from a to b, in years 0 to 12." in words
    assert "a change replaces life.survival." in words


def test_a_catastrophe_is_told_as_it_acts():
    seasons = [
        {"name": "spring", "processes": ["survive", "spawn"]},
        {"name": "autumn", "processes": ["survive", "grow"]},
    ]
    catastrophe = {"probability": 0.1, "survival": 0.5, "recruitment": 0.2}
    (words,) = variation(small(season=seasons, environment={"catastrophe": [catastrophe]}))
    assert "survival in each season to 50% of the usual and the survival of eggs to 20%" in words
    assert "before any crowding" in words


def test_show_refuses_a_start_that_a_run_refuses(cli, tmp_path):
    path = scenario_file(tmp_path, CLONAL, initial=[{"state": "stable"}])
    shown = cli("show", path)
    assert shown.exit_code == 2
    assert "initial[0] needs a count" in shown.stderr


def test_a_change_is_told_only_for_the_years_that_a_later_one_leaves_it():
    changes = [
        {"key": "life.survival", "value": 0.5, "first_year": 2},
        {"key": "life.survival", "value": 0.2, "first_year": 5, "last_year": 9},
    ]
    assert variation(pools(change=changes)) == [
        "The value of life.survival is 0.5 in years 2 to 4 and 10 to 19.",
        "The value of life.survival is 0.2 in years 5 to 9.",
    ]


def test_a_catastrophe_and_a_move_are_told_with_their_limits():
    scenario = pools(
        environment={"catastrophe": [{"probability": 0.1, "survival": 0.5, "node": "b"}]},
        move=[{"from": "a", "to": "b", "probability": 0.2, "group": "male", "last_year": 4}],
    )
    assert variation(scenario)[0].endswith("of years in b. It takes survival to 50% of the usual.")
    assert "Males move from a to b, in years 0 to 4. The share that go is 20%." in biology(scenario)
    assert "Fish do not move between nodes." in biology(pools())


def test_only_the_years_in_which_all_fishing_has_a_condition_are_marked_so():
    harvest = [{"rate": 0.1, "last_year": 1}, {"rate": 0.2, "when": "N > 9", "last_year": 3}]
    marked = control_years(small(harvest=harvest))
    assert {kind: np.flatnonzero(years).tolist() for kind, years in marked.items()} == {
        "Fishing": [0, 1],
        "Fishing, if called for": [2, 3],
    }


def test_a_run_and_a_risk_agree_on_eradication_where_some_never_have_a_female():
    scenario = small(
        {"survival": 0.3}, initial=[{"state": "stable", "count": 1}], aim="eradication", years=20
    )
    assert "more never had a female" in ibmcarp.simulate(scenario, replicates=10, seed=1).summary
    for ask in (ibmcarp.simulate, ibmcarp.risk):
        summary = ask(scenario, replicates=10, seed=1).summary
        assert re.search(r"chance of eradication[^.]* is 100%", summary)


@pytest.mark.parametrize("name", ["founders", "lake-sterile"])
def test_a_curves_ends_have_the_values_of_the_lengths_that_are_named(name):
    scenario = ibmcarp.load(name)
    (sentence,) = (text for text in biology(scenario) if text.startswith("Weight"))
    pairs = re.findall(r"([\d.e-]+) at ([\d.]+) cm", sentence)
    assert len(pairs) == 2
    weight = scenario.life.weight
    for said, length in pairs:
        right = 10**weight.intercept * float(length) ** weight.slope
        assert float(said) == pytest.approx(right, rel=0.01)


def test_a_mating_weight_is_no_percentage_and_one_season_is_not_each():
    assert "A male's relative success in mating is 2.5." in biology(small({"mating_weight": 2.5}))
    seasons = [{"name": name, "processes": ["survive"]} for name in ("summer", "winter")]
    for chosen, says_each in (({"season": "winter"}, False), ({}, True)):
        catastrophe = {"probability": 0.1, "survival": 0.5} | chosen
        scenario = small(season=seasons, environment={"catastrophe": [catastrophe]})
        assert ("in each season" in " ".join(variation(scenario))) == says_each
