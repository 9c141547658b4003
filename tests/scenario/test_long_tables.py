"""Tables with an entry for each year: the answers, and work that grows only with the years."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ibmcarp
from ibmcarp import ScenarioError
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.program import make_program
from ipmref.resolved import Epoch, changed
from ipmref.rules import spanning
from tests.helpers import by_cell, small, stock


def in_year(year):
    return {"first_year": year, "last_year": year}


def yearly(years, *, changes=True, **keys):
    """No fish is born. All die in every 11th year, and are caught in every 7th, or die in every 13th."""
    tables = {
        "release": [stock("female", 1 + year % 5, **in_year(year)) for year in range(years)],
        "harvest": [{"rate": float(year % 7 == 0), **in_year(year)} for year in range(years)],
        "mortality": [{"rate": float(year % 13 == 0), **in_year(year)} for year in range(years)],
    }
    if changes:
        tables["change"] = [
            {"key": "life.survival", "value": float(year % 11 > 0), "first_year": year}
            for year in range(years)
        ]
    life = {"survival": 1, "spawning": 0}
    initial = [stock("female", 9)]
    return small(life, years=years, mesh={"points": 30}, initial=initial, **tables | keys)


@pytest.mark.parametrize("changes", [False, True])
def test_each_entry_acts_in_its_own_year_in_both_engines(changes):
    exact = [9]
    for year in range(100):
        all_go = year % 7 == 0 or year % 13 == 0 or (changes and year % 11 == 0)
        exact.append((0 if all_go else exact[-1]) + 1 + year % 5)
    result = ibmcarp.simulate(yearly(100, changes=changes), replicates=3, seed=1, threads=1)
    assert by_cell(result).sum(axis=(2, 3)).tolist() == [exact] * 3
    assert_allclose(result.expected.groupby("year")["count"].sum(), exact, rtol=1e-9)


def test_a_fault_that_a_change_makes_names_the_entrys_own_position():
    harvest = [{"rate": "0.1", **in_year(year)} for year in range(20)]
    harvest[15]["rate"] = "share"
    change = [{"key": "parameters.share", "value": 2, **in_year(15)}]
    with pytest.raises(ScenarioError, match=r"year 15: harvest\[15\]\.rate"):
        small(years=20, parameters={"share": 0.1}, harvest=harvest, change=change)


def test_a_change_of_one_entry_of_a_long_table_finds_it():
    change = [{"key": "harvest[15].rate", "value": 1.0}]
    scenario = yearly(20, change=change)
    counts = by_cell(ibmcarp.simulate(scenario, replicates=1, seed=1)).sum(axis=(0, 2, 3))
    assert counts[15:17].tolist() == [5, 1]


@pytest.mark.parametrize(
    ("owner", "name"), [(spanning, "_rules_of_entry"), (Epoch, "in_cell"), (changed, "change")]
)
def test_three_times_the_years_take_about_three_times_the_work(owner, name, monkeypatch):
    calls = []
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or right(*given))

    def work(years):
        calls.clear()
        scenario = yearly(years)
        assert ibmcarp.simulate(scenario, replicates=1, seed=1).expected is not None
        return len(calls)

    assert 2 < work(120) / work(40) < 4  # Work that went with the square would give 9.


def test_the_engine_meets_few_entries_in_a_year_however_long_the_table():
    program = make_program(yearly(200, changes=False), Wanted())
    assert np.max(program.steps["rule_count"]) < 40


def test_a_rule_is_followed_through_the_stretches_of_a_long_table():
    def declared(release):
        scenario = small(
            {"spawning": 0, "survival": 0.9},
            years=40,
            survey=[{"name": "seen", "group": "female", "probability": 0.3}],
            harvest=[{"rate": 0.2, "group": "female", "when": "years_since(seen) < 3"}],
            release=release,
        )
        return (
            ibmcarp.sweep(
                scenario, vary={"life.survival": [0.9]}, measures=["false_success"], seed=1
            )
            .sweep["estimate"]
            .item()
        )

    by_year = declared([stock("yy_male", 1, **in_year(year)) for year in range(40)])
    assert by_year == declared([stock("yy_male", 1)])
    assert 0 < by_year < 1
