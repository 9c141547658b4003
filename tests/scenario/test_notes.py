"""Slips and idle values are noted, and sound scenarios are not."""

import pytest

import ibmcarp
from ibmcarp import figures
from ibmcarp.errors import InputWarning
from ipmref.resolved import resolve
from tests.helpers import logistic, small, stock
from validation.scenarios import by_age, seasons

BY_AGE = {
    "growth": {"form": "von_bertalanffy_age", "asymptote": 120, "k": 0.2, "t0": -0.3, "sd": 5}
}
TWO = {"nodes": ["a", "b"], "initial": [stock(g, 9, node="a") for g in ("female", "male")]}
AGED = [stock(group, 9, age=2) for group in ("female", "male")]


def change(key, value, **years):
    return {"change": [{"key": key, "value": value, **years}]}


def walford(asymptote):
    return {"growth": {"form": "walford", "asymptote": asymptote, "rate": 0.2, "sd": 5}}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"life": walford(1000)}, "life.growth.asymptote takes fish toward 1000 cm, far outside"),
        ({"life": walford(10)}, "so the recruits or the stocked fish shrink"),
        (
            {"override": [{"group": "male", "growth": {"asymptote": 900}}]},
            "override[0].growth.asym",
        ),
        (change("life.growth.asymptote", 900, first_year=2), "from year 2, by a change"),
        ({"life": {"spawning": logistic(0, 1, 500, -9)}}, "life.spawning.midpoint is 500 cm"),
        ({"life": {"spawning": logistic(0, 1, 5, -9)}}, "far below the length of any"),
        ({"life": {"maturation": {"form": "logit", "intercept": -12, "slope": 0.02}}}, "is 600 cm"),
        ({"harvest": [{"rate": {"form": "step", "threshold": 450}}]}, "rate.threshold is 450 cm"),
        ({"life": {"spawning": logistic(0, 1, 50, 9)}}, "life.spawning falls with length"),
        ({"life": {"maturation": {"form": "logit", "intercept": 9, "slope": -0.2}}}, "falls with"),
        ({"harvest": [{"rate": 0.1, "first_year": 2025}]}, "Years count from 0"),
        ({"harvest": [{"rate": 0.1, "last_year": 2040}]}, "last_year is 2040, far beyond"),
        ({"life": {"survival": logistic(0.1, 0.9, 40, 5)}}, "life.survival falls with length"),
        ({"life": {"growth": walford(100)["growth"] | {"sd": 50}}}, "growth.sd is 50 cm"),
        ({"life": {"spawning": logistic(0, 1, 140, -9)}}, "far beyond the asymptote of 100"),
        (
            {"life": {"spawning": 0, "eggs": None}, "override": [{"group": "female", "eggs": 3}]},
            "spawning is 0 wherever it applies",
        ),
        (
            {
                "initial": [
                    stock("male", 9),
                    stock("female", 9) | {"length": {"form": "sample", "lengths": [40, 50]}},
                ],
                "harvest": [{"rate": {"form": "step", "threshold": 50}}],
            },
            "splits stocked fish of about 50 cm",
        ),
        ({"years": 2060}, "years is 2060"),
        ({"life": {"survival": by_age(0.1, 0.5)}, "initial": AGED}, "values[0] has no effect"),
        ({"life": {"survival": by_age(0, 0.5)}, "initial": AGED}, "values[0] has no effect"),
        ({"override": [{"survival": 0.5}]}, "life.survival has no effect: an override"),
        ({"override": [{"growth": {"sd": 3}}]}, "life.growth.sd has no effect"),
        (
            {"override": [{"group": "male", "weight": 1}, {"weight": 2}], "life": {"weight": None}},
            "[0].weight",
        ),
        ({"life": {"mating_weight": 0.5}}, "the same for all males"),
        (TWO | {"harvest": [{"rate": 0.1, "node": "b"}]}, "no fish can reach"),
        (TWO | {"distance": [{"name": "d", "matrix": [[0, 1], [1, 0]]}]}, "no entry names it"),
        (change("life.survival", 0.7), "change[0] has no effect"),
        (change("life.temperature", 9), "change[0] has no effect"),
        (
            change("harvest.rate", 0.2, last_year=1)
            | {"harvest": [{"rate": 0.1, "first_year": 3}]},
            "change[0] has no effect",
        ),
        (
            change("life.mating", "pair") | {"override": [{"mating": "polygyny"}]},
            "change[0] has no effect",
        ),
        (change("life.weight", 2, first_year=1), "change[0] sets one number"),
        ({"environment": {"vary": [{"key": "life.selfing", "sd": 0.1}]}}, "is not used where"),
    ],
)
def test_a_slip_has_its_note(keys, said):
    (note,) = small(**keys).notes
    assert said in note


@pytest.mark.parametrize(
    "keys",
    [
        {"life": {"survival": by_age(0.5, 0.5, 0.8), "spawning": by_age(0, 0.5)}, "initial": AGED},
        {
            "life": {"survival": by_age(0.1, 0.5)},
            "initial": AGED,
            "season": seasons(spring="spawn", winter="survive grow"),
        },
        {"life": {"survival": {"form": "logit", "intercept": 1, "slope": 0.002}}},
        {"override": [{"group": "male", "survival": 0.5}]},
        {"harvest": [{"rate": 0.1, "last_year": 20}]},
        change("harvest.first_year", 1) | {"harvest": [{"rate": 0.1, "first_year": 9}]},
        {
            "change": [
                {"key": "life.survival", "value": s, "first_year": y}
                for y, s in enumerate([0.7, 0.6])
            ]
        },
    ],
)
def test_a_sound_scenario_has_none(keys):
    assert small(**keys).notes == []


@pytest.mark.parametrize(("level", "is_noted"), [(1.2, True), (1.0, True), (0.8, False)])
def test_a_level_that_can_vary_only_downwards_is_noted(level, is_noted):
    life = {"survival": {**logistic(0.1, level, 40, -5), "scale": 0.5}}
    environment = {"vary": [{"key": "life.survival.max", "sd": 0.05}]}
    notes = " ".join(small(life=life, environment=environment).notes)
    assert ("held from going further" in notes) == is_noted


def test_notes_reach_the_user_of_a_function_and_of_a_command(cli):
    scenario = small(walford(1000))
    for function in (ibmcarp.simulate, ibmcarp.risk):
        with pytest.warns(InputWarning, match="far outside"):
            function(scenario, replicates=1)
    done = cli("project", "founders", "--out", "o", "--set", "life.growth.asymptote=1800")
    assert done.stderr.count("far outside") == done.stdout.count("far outside") == 1


def test_a_value_for_an_age_that_no_fish_has_is_not_drawn():
    scenario = small({"survival": by_age(0.1, 0.5, 0.6)}, initial=AGED)
    assert figures.rates(scenario).axes[0].lines[0].get_ydata().tolist() == [0.5, 0.6]


def adults(**age):
    return small(
        BY_AGE, plus_age=15, initial=[stock(g, 10, 85, 8, **age) for g in ("female", "male")]
    )


def test_adults_with_no_age_take_that_of_their_length():
    first = ibmcarp.simulate(adults(), replicates=3, seed=1)
    second = ibmcarp.simulate(adults(age=6), replicates=3, seed=1)
    assert first.census.equals(second.census)
    assert first.expected.equals(second.expected)
    assert "gives its fish age 6" in adults().notes[0]
    assert "age 2." in adults().with_values({"initial[0].length.mean": 45}).notes[0]


def test_a_stored_age_of_0_is_kept_and_noted():
    assert adults(age=0).initial[0].age == 0
    assert "will shrink" in adults(age=0).notes[0]
    slow = small(
        {"survival": by_age(0.5, 0.5, 0.9)}, initial=[stock(g, 9, 80) for g in ("female", "male")]
    )
    assert "longer than those of age 3" in slow.notes[0]


def test_measured_and_released_fish_take_their_own_ages():
    sample = {"form": "sample", "lengths": [28, 44, 86], "counts": [3, 2, 1]}
    scenario = small(
        BY_AGE,
        plus_age=15,
        initial=[{"group": "female", "count": 6, "length": sample}],
        release=[stock("male", 5, 86, 3), stock("male", 5, 30, 3)],
    )
    resolved = resolve(scenario).written
    assert [(one.age, one.count) for one in resolved.initial()] == [(1, 3), (2, 2), (6, 1)]
    # They come after the year's growth, and are a year older at the census.
    assert [one.age for one in resolved.releases("year")] == [5, 0]
