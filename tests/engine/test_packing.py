"""Packing, against what CDMetaPOP kept of the same fish."""

import numpy as np
import pandas as pd
import pytest

import ibmcarp
from tests.helpers import DATA
from validation.scenarios import plain, stock

CASES = pd.read_csv(DATA / "cdmetapop" / "packing.csv")
LENGTHS = [31, 83, 130, 162, 181, 192, 199, 206]
RANGE = {"unit": "mm", "min": 0, "max": 300}


def numbers(column):
    return np.array([text.split() for text in CASES[column]], int)


def kept_by_age(capacity, fish, **keys):
    """Pack fish[node, age], each of the length of its age, and return those that are left."""
    nodes = [str(node) for node in range(len(fish))]
    initial = [
        {"node": node, "group": "male", "count": int(own.sum()), "age": own.tolist()}
        | {"length": {"form": "at_age", "values": LENGTHS}}
        for node, own in zip(nodes, fish, strict=True)
        if own.any()
    ]
    life = {"capacity": {"form": "packing", "k": 1000} | capacity}
    scenario = plain(life, nodes=nodes, length=RANGE, plus_age=9, initial=initial, **keys)
    ages = ibmcarp.simulate(scenario, replicates=1, seed=1, accounts=True).ages.query("year == 1")
    kept = np.zeros((len(nodes), 10), int)
    np.add.at(kept, (ages["node"].astype(str).astype(int), ages["age"]), ages["count"])
    return kept[:, 1 : 1 + fish.shape[1]]  # They have had a birthday.


@pytest.mark.parametrize("classes", [{"lengths": LENGTHS}, {"oldest": 7}], ids=["size", "age"])
@pytest.mark.parametrize(("version", "column"), [(1, "v1.03"), (3, "v3.08")])
def test_all_160_cases_of_the_program(version, column, classes):
    override = [{"node": str(node), "capacity": {"k": k}} for node, k in enumerate(CASES["K"])]
    kept = kept_by_age(classes | {"version": version}, numbers("before"), override=override)
    assert len(kept) == 160
    assert kept.tolist() == numbers(column).tolist()


def test_the_cases_tell_the_versions_apart():
    assert (numbers("v1.03") != numbers("v3.08")).any(axis=1).sum() > 40


def test_fish_below_youngest_take_no_room_and_are_not_thinned():
    fish = np.array([[5000, 900, 600], [0, 900, 600]])
    with_young, without = kept_by_age({"oldest": 2, "youngest": 1}, fish)
    assert with_young.tolist() == [5000, *without[1:]]
    assert without.sum() < 1500


def test_fish_beyond_oldest_join_its_class_or_die_or_stay():
    fish = np.array([[900, 400, 300], [900, 700, 0], [900, 400, 0]])
    joined, as_one_class, _ = kept_by_age({"oldest": 1}, fish)
    assert (joined[0], joined[1:].sum()) == (as_one_class[0], as_one_class[1])
    stayed, _, alone = kept_by_age({"oldest": 1, "older": "stay"}, fish)
    assert stayed.tolist() == [*alone[:2], 300]
    assert kept_by_age({"oldest": 1, "older": "die"}, fish)[0, 2] == 0


def test_a_fish_midway_between_two_lengths_is_of_the_smaller_class():
    life = {"capacity": {"form": "packing", "k": 100, "lengths": [20, 80]}}

    def kept(length):
        scenario = plain(life, initial=[stock("male", 200, length, 0)])
        return ibmcarp.simulate(scenario, replicates=1).census["count"].iloc[-1]

    assert kept(20) == kept(50) > kept(50.01) == kept(80)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "has no classes"),
        ({"lengths": [20, 80], "older": "die"}, "without `oldest`"),
        ({"lengths": [20, 80], "oldest": 3}, "packs by size"),
        ({"oldest": 1, "youngest": 2}, "above `oldest`"),
        ({"oldest": 64}, "too many ages"),
        ({"oldest": 2, "version": 2}, "version cannot be 2. Give 1 or 3"),
        ({"oldest": 2, "version": True}, "version cannot be true. Give 1 or 3"),
    ],
    ids=str,
)
def test_classes_that_make_no_sense_are_refused(keys, message):
    with pytest.raises(ibmcarp.ScenarioError, match=message):
        plain({"capacity": {"form": "packing", "k": 100} | keys}, initial=[stock("male", 5)])
