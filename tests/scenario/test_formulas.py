"""Reading formulas: their syntax, their names, and what is refused before a run."""

import ast
import math
import random
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibmcarp
import ipmref
from ibmcarp import Scenario, ScenarioError
from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.syntax import parse
from tests.helpers import scenario_file, small, stock
from validation.formula_values import LENGTHS, in_ipm, random_formula
from validation.scenarios import normal


def value(text):
    return float(value_of(parse(text).tree, {"z": 3.0}))


# Each value is R's.
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**-z**2", 2**-9),
        ("2^-1 * 4", 2),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("!1 == 2", 1),
        ("1 + !0 == 1", 2),
        ("!0 & 0", 0),
        ("1 | 0 & 0", 1),
        ("z > 2 + 2", 0),
        ("(z > 2) * 5 + TRUE", 6),
        ("z < -1", 0),
        ("1e-3 + .5 + 2. + 3L", 5.501),
        ("max(1, z, 2) - pmin(z, 1)", 2),
        ("log(8, 2) + log(base = 10, 1000)", 6),
        ("plogis(z, 3) + pnorm(sd = 2, 5, 5)", 1),
        ("dnorm(z, 1, sd = 2)", 0.12098536225957168),
        ("qlogis(0.75, 1, 2)", 3.1972245773362196),
        ("ifelse(z > 5, log(-1), 7)", 7),
        ("0 & sqrt(-1) > 1", 0),
        ("1 + # a comment\n 2", 3),
    ],
)
def test_values_are_rs(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "text",
    ["sqrt(-1) > 0", "ifelse(log(-1), 1, 1)", "pmax(0/0, 1)", "(-8)^(1/3)", "dnorm(1, 0, -1)"],
)
def test_what_is_not_a_number_is_not_hidden(text):
    assert math.isnan(value(text))


@pytest.mark.parametrize(
    ("text", "character", "words"),
    [
        ("plogis(1 + z", 7, "never closes"),
        ("z + 1)", 6, "never opened"),
        ("2 z", 3, "To multiply"),
        ("z *", 4, "stops short"),
        ("0,5", 2, "decimals with a point"),
        ("1 < z < 3", 7, "a < z & z < b"),
        ("z<-1", 2, '"< -"'),
        ('m["a"] * z', 2, "name alone"),
        ("plogs(z)", 1, 'Did you mean "plogis"?'),
        ("0.1 * max(z)", 7, "never over the fish"),
        ("pnorm(z, lower.tail = FALSE)", 10, '"lower.tail"'),
        ("exp(z, 2)", 8, "too many"),
        ("1 \N{MINUS SIGN} z", 3, "Type it again"),
        ("0.5 * crowdng", 7, 'Did you mean "crowding"?'),
        ("size / 200", 1, "length is z"),
        ("__import__('os')", 1, "cannot have"),
    ],
)
def test_a_mistake_is_shown_at_its_place(text, character, words):
    with pytest.raises(ScenarioError) as caught:
        small({"survival": text}, parameters={"crowding": 1})
    message = str(caught.value)
    assert "life.survival" in message
    assert f"character {character} " in message
    assert words in message
    formula, pointer = message.splitlines()[-2:]
    assert pointer.index("^") - formula.index(text) == character - 1


@pytest.mark.parametrize(
    "text",
    [
        "(" * 101 + "z" + ")" * 101,
        "-" * 3000 + "z",
        "+".join("z" * 102),
        "z^" * 1500 + "z",
        "1" + " " * 4000,
        "dnorm(1, 1, " * 30 + "1" + ")" * 30,
    ],
)
def test_limits_on_size_are_faults(text):
    with pytest.raises(ValueError, match=r"over (the limit|100|1,000)"):
        parse(text)


def test_parameters_cannot_multiply_out_of_hand():
    doubling = {f"p{k}": f"p{k - 1} + p{k - 1}" for k in range(1, 200)}
    with pytest.raises(ScenarioError, match="written out in full"):
        small({"eggs": "p199"}, parameters={"p0": 1} | doubling)
    chain = {f"p{k}": f"p{k - 1}" for k in range(1, 1500)}
    assert (
        ipmref.kernels(small({"survival": "p1499"}, parameters={"p0": 0.25} | chain)).survival[0]
        == 0.25
    )


PIECES = [*"za1(),+-*/^<!&|=#$é \n", ".5", "1e", "3L", "**", "<=", "==", "exp", "ifelse", "pmin"]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_is_read_or_refused_in_our_words(text):
    try:
        parsed = parse(text)
    except ValueError as error:
        assert "at character" in str(error) or "is empty" in str(error)  # noqa: PT017
    else:
        assert value_of(parsed.tree, dict.fromkeys(parsed.places, 2.0)).shape == ()


def by_pythons_grammar(node):
    """Python's arithmetic has the same precedence as R's. This puts a bracket round every operation."""
    symbols = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.USub: "-"}
    if isinstance(node, ast.BinOp):
        return f"({by_pythons_grammar(node.left)} {symbols[type(node.op)]} {by_pythons_grammar(node.right)})"
    if isinstance(node, ast.UnaryOp):
        return f"(-{by_pythons_grammar(node.operand)})"
    return ast.unparse(node)


def test_precedence_is_that_of_another_parser():
    draw = random.Random(1)
    for _ in range(500):
        text = "z"
        for _ in range(draw.randint(1, 6)):
            text += (
                draw.choice(["+", "-", "*", "/", "**"])
                + draw.choice(["", "-"])
                + draw.choice("za2")
            )
        assert parse(text).tree == parse(by_pythons_grammar(ast.parse(text, mode="eval").body)).tree


def test_blanks_and_outer_brackets_change_nothing():
    draw = random.Random(2)
    for _ in range(200):
        text = random_formula(draw)
        again = "(" + text.replace(" ", "\n\t") + ")"
        np.testing.assert_array_equal(in_ipm(text, LENGTHS), in_ipm(again, LENGTHS))


MIXED = {"form": "mixture", "laws": [normal(20, 2), normal(30, 2)]}
TWO_NODES = {"nodes": ["a", "b"], "initial": [stock("female", 5, node="a")]}


@pytest.mark.parametrize(
    ("life", "keys", "words"),
    [
        ({"survival": "z / 100"}, {}, "life.survival is 1.5 at 150 cm. Keep this probability"),
        ({"eggs": "sqrt(z - 20)"}, {}, "life.eggs is not a number"),
        ({"eggs": "1 / z"}, {}, "life.eggs is inf at 0 cm"),
        ({"growth": normal("z", "5 - z / 10")}, {}, "life.growth.sd is -10 at 150 cm"),
        ({"growth": {"form": "gamma", "mean": "z - 1", "sd": 1}}, {}, "growth.mean is -1"),
        ({"growth": {"form": "lognormal", "mean": 3, "sdlog": 1}}, {}, "median and sdlog, or"),
        ({"growth": normal("z", 1) | {"min": "z", "max": 100}}, {}, "max - min"),
        ({"recruit_length": MIXED | {"shares": [0.5, 0.6]}}, {}, "sum to 1.1"),
        (
            {"recruit_length": MIXED | {"shares": [0.5, "z / 300"]}},
            {},
            "shares is 0.5 at 0 cm, summed",
        ),
        ({"recruit_length": normal("p", 1)}, {"parameters": {"p": 900}}, "has no mass"),
        ({"survival": "p"}, {"parameters": {"p": "q", "q": "p / 2"}}, "depends on itself"),
        ({}, {"parameters": {"N": 3}}, "means something else"),
        ({"survival": "1 / (1 + age)"}, {}, "plus_age is missing"),
        ({"survival": "mature / 2"}, {}, "life.maturation is missing"),
        ({"weight": None, "survival": "exp(-biomass)"}, {}, "life.weight is missing"),
        ({"weight": "z / (1 + p)"}, {"parameters": {"p": "N"}}, "life.weight depends on N"),
        ({"survival": "exp(-x)"}, {"totals": {"x": {"sum": "N"}}}, "cannot read another"),
        ({}, {"release": [stock("male", "z")]}, "release[0].count depends on z"),
        ({}, {"initial": [stock("male", "N")]}, "no totals before the initial fish"),
        ({"mating_weight": "z", "mating": "monogamy"}, {}, "with monogamy"),
        ({}, {"override": [{"parameters": {"q": 1}}]}, "is not in [parameters]"),
        (
            {"survival": "p"},
            {"parameters": {"p": 0.5}, "override": [{"group": "male", "parameters": {"p": 2}}]},
            "life.survival is 2",
        ),
        (
            {"recruit_length": normal("p", 1)},
            {"parameters": {"p": 9}, "override": [{"group": "male", "parameters": {"p": 20}}]},
            "a whole node",
        ),
        ({}, {"override": [{"group": "male", "survival": "z"}]}, "override[0].survival is 150"),
        (
            {},
            TWO_NODES
            | {"move": [{"from": "a", "to": "b", "probability": p} for p in ("z / 200", 0.5)]},
            "is 1.25 at 150 cm, summed with the other routes",
        ),
        ({}, TWO_NODES | {"settle": [{"from": "a", "to": "b", "share": 0.6}] * 2}, "to 1.2"),
        (
            {"eggs": "y"},
            {"environment": {"year_effects": {"values": {"y": [1, 2]}}}},
            "has 2 years",
        ),
        (
            {"egg_survival": "0.8", "brood": "constant"},
            {"environment": {"recruitment": {"form": "series", "values": [2] * 5}}},
            "between 0 and 0.5",
        ),
    ],
)
def test_what_cannot_be_is_refused_before_a_run(life, keys, words):
    with pytest.raises(ScenarioError) as caught:
        small(life, **keys)
    assert words in str(caught.value)


def test_rs_dotted_names_can_be_written_set_and_saved(tmp_path):
    path = scenario_file(tmp_path, {"survival": "surv.int * größe"})
    text = path.read_text(encoding="utf-8") + '\n[parameters]\nsurv.int = 0.5\n"größe" = 1\n'
    path.write_text(text, encoding="utf-8")
    scenario = ibmcarp.load(path, changes={"parameters.surv.int": 0.25})
    assert ipmref.kernels(scenario).survival[0] == 0.25
    assert Scenario(**tomllib.loads(scenario.to_toml())) == scenario
    halved = scenario.with_values({"life.survival.scale": 0.5})
    assert ipmref.kernels(halved).survival[0] == 0.125
    assert Scenario(**tomllib.loads(halved.to_toml())) == halved


def test_setting_a_misspelt_parameter_is_a_fault():
    scenario = small({"survival": "exp(-crowding * N)"}, parameters={"crowding": 0.001})
    with pytest.raises(ScenarioError, match='Did you mean "crowding"'):
        scenario.with_values({"parameters.crowdng": 0.002})


def test_names_that_nothing_reads_get_a_note():
    harvest = [{"rate": "f"}]
    change = [{"key": "parameters.f", "value": 0.3, "first_year": 2}]
    keys = {"harvest": harvest, "change": change, "totals": {"big": {}}}
    notes = small(parameters={"f": 0.1, "idle": 2}, **keys).notes
    assert [note.split()[0] for note in notes] == ["parameters.idle", "totals.big"]


def test_a_scenario_without_the_new_keys_is_written_without_them():
    written = small().to_toml()
    assert not [
        key for key in ("area", "parameters", "totals", "recruit_ev", "of =") if key in written
    ]


@pytest.mark.parametrize(
    ("life", "words"),
    [
        ({"growth": normal("z", 5) | {"min": "z"}}, "gains of less than a cell"),
        ({"growth": normal(50, 5) | {"min": 50.2}}, "adds up to 3.3%"),
        (
            {"recruit_length": normal("20.25 + 0 * z", 0.1)},
            "adds up to 99.5% of the fish in recruit",
        ),
    ],
)
def test_a_midpoint_rule_that_makes_or_loses_fish_gets_a_note(life, words):
    length = {"unit": "cm", "min": 0, "max": 150, "eviction": "lose", "recruit_eviction": "lose"}
    scenario = small(life, length=length)
    assert words in scenario.notes[0]
    assert scenario.with_values({"mesh.rule": "cell"}).notes == []
