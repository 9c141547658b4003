"""Variants that swap a table or remove an entry, and the keys that name the entries after it."""

from pathlib import Path

import numpy as np
import pytest

import ibmcarp
import ipmref
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.parameters import draw_parameters
from ibmcarp.errors import InputError
from tests.helpers import scenario_file, stock
from validation.control import dying

IMMORTAL = {"survival": 1, "eggs": 0}
SIZE = {"measures": "final_size", "engine": "ipm"}
BY_YEAR = {"group": "female", "by_year": "a.csv", "length": stock("female", 1)["length"]}


def uniform(key, low, high):
    return {"key": key, "distribution": {"form": "uniform", "min": low, "max": high}}


def sizes(result):
    return result.decisions["final_size"].tolist()


@pytest.fixture
def model(tmp_path, monkeypatch):
    """Fifty females that never die, and two plans that stock 60 and 101 more."""
    monkeypatch.chdir(tmp_path)
    for folder in ("model", "plans"):
        Path(folder).mkdir()
    Path("model/a.csv").write_text("year,count\n0,10\n1,20\n2,30\n")
    Path("plans/2027.csv").write_text("year,count\n0,100\n2,1\n")
    return lambda life=None, **keys: scenario_file(
        Path("model"), IMMORTAL | (life or {}), **{"release": [BY_YEAR]} | keys
    )


def test_a_table_of_variants_swaps_a_plan_of_releases_and_keeps_what_was_set(model, cli):
    Path("plans/variants.csv").write_text(
        "variant,release.by_year,initial[0].count\nas is,,\nother,2027.csv,\nboth,2027.csv,0\n"
    )
    words = (
        "--variants plans/variants.csv --set years=2 --measure final_size --engine ipm --out out"
    )
    assert cli("sweep", model(), *words.split()).exit_code == 0
    result = ibmcarp.read("out")
    assert sizes(result) == pytest.approx([80, 150, 100])
    assert any("2027.csv" in reading for reading in result.readings)


def test_vary_swaps_the_file_of_a_curve(model):
    Path("model/all.csv").write_text("length,survival\n0,1\n150,1\n")
    Path("half.csv").write_text("length,survival\n0,0.5\n150,0.5\n")
    scenario = ibmcarp.load(model({"survival": {"file": "all.csv"}}, release=[], years=1))
    vary = {"life.survival.file": ["model/all.csv", Path("half.csv")]}
    assert sizes(ibmcarp.sweep(scenario, vary=vary, **SIZE)) == pytest.approx([50, 25])


def test_a_swapped_posterior_does_not_undo_a_value_that_was_set(model):
    Path("model/one.csv").write_text("a,b\n" + "0.9,0.9\n" * 100)
    Path("two.csv").write_text("a,b\n" + "0.2,0.4\n" * 100)
    keys = {"parameters": {"a": 1, "b": 1}, "uncertain": [{"file": "one.csv"}], "years": 1}
    path = model({"survival": "a * b"}, release=[], **keys)
    scenario = ibmcarp.load(path, changes={"parameters.a": 0.5})
    variants = {"one": {}, "two": {"uncertain.file": "two.csv"}}
    result = ibmcarp.sweep(scenario, variants=variants, replicates=2, **SIZE)
    assert sizes(result) == pytest.approx([22.5, 10])


def test_a_swap_that_would_lose_a_change_is_refused(model):
    scenario = ibmcarp.load(model())
    vary = {"release.by_year": ["plans/2027.csv"]}
    with pytest.raises(InputError, match="not as it was read"):
        ibmcarp.sweep(scenario.with_values({"years": 2}), vary=vary, **SIZE)
    model(years=9)
    with pytest.raises(InputError, match="has changed"):
        ibmcarp.sweep(scenario, vary=vary, **SIZE)


def test_a_longer_or_shorter_table_leaves_later_entries_their_draws_and_weather(model):
    keys = {
        "harvest": [{"by_year": "rates.csv"}, {"rate": 0.5}],
        "uncertain": [uniform("harvest[1].rate", 0.1, 0.9)],
        "environment": {"vary": [{"key": "harvest[1].rate", "cv": 0.05}]},
    }
    Path("model/rates.csv").write_text("year,rate\n0,0\n1,0\n2,0\n")
    Path("one.csv").write_text("year,rate\n0,0\n")
    vary = {"harvest[0].by_year": ["model/rates.csv", "one.csv"]}
    result = ibmcarp.sweep(ibmcarp.load(model(**keys)), vary=vary, replicates=5, **SIZE)
    assert result.decisions["final_size_difference"][1] == pytest.approx(0, abs=1e-9)
    assert result.decisions["final_size_upper"][0] > 1.1 * sizes(result)[0]


def three_harvests(**keys):
    return dying(100, 1, 1, harvest=[{"rate": 0.1}, {"rate": 0.2}, {"rate": 0.3}], **keys)


@pytest.mark.parametrize("when", ["loading", "later"])
def test_a_change_follows_its_entry_when_an_earlier_one_is_removed(when, tmp_path):
    scenario = three_harvests(change=[{"key": "harvest[1].rate", "value": 0.5}])
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    fewer = scenario.with_values({"harvest[0]": None})
    if when == "loading":
        fewer = ibmcarp.load(tmp_path / "s.toml", changes={"harvest[0]": None})
    assert ipmref.project(fewer).counts[-1].sum() == pytest.approx(100 * 0.5 * 0.7)


def test_a_change_is_not_passed_on_when_its_own_entry_is_removed():
    scenario = three_harvests(change=[{"key": "harvest[1].rate", "value": 0.5}])
    with pytest.raises(ipmref.ScenarioError, match=r"Remove change\[0\] too"):
        scenario.with_values({"harvest[1]": None})
    assert not scenario.with_values({"harvest[1]": None, "change[0]": None}).change
    repointed = scenario.with_values({"harvest[0]": None, "change[0].key": "harvest[1].rate"})
    assert repointed.change[0].key == "harvest[1].rate"


def test_weather_correlations_and_draws_follow_their_entries_too():
    environment = {
        "vary": [{"key": f"harvest[{at}].rate", "sd": 0.01} for at in (1, 2)],
        "catastrophe": [{"probability": 0.5, "survival": left} for left in (0.1, 0.2, 0.3)],
        "correlation": [{"between": ["harvest[1].rate", "catastrophe[1]"], "value": 0.5}],
    }
    uncertain = [uniform(f"harvest[{at}].rate", 0.1, 0.2 + at / 10) for at in (0, 1, 2)]
    base = three_harvests(environment=environment, uncertain=uncertain)
    fewer = base.with_values({"harvest[0]": None, "environment.catastrophe[0]": None})

    assert [vary.key for vary in fewer.environment.vary] == ["harvest[0].rate", "harvest[1].rate"]
    assert fewer.environment.correlation[0].between == ("harvest[1].rate", "catastrophe[0]")
    first = range(20)
    weather = draw_environments(fewer, 1, first, variant_of=base)
    assert np.array_equal(weather, np.delete(draw_environments(base, 1, first), 3, axis=2))
    draws = draw_parameters(fewer, 1, first, variant_of=base)
    assert np.array_equal(draws, draw_parameters(base, 1, first)[:, 1:])


def test_a_position_is_refused_where_a_swap_would_give_it_to_another_entry(model):
    Path("model/rates.csv").write_text("year,rate\n0,0\n1,0\n")
    Path("one.csv").write_text("year,rate\n0,0\n")
    harvest = [{"rate": 0}, {"by_year": "rates.csv"}, {"rate": 0.1}, {"rate": 0.2}]
    scenario = ibmcarp.load(model(harvest=harvest, release=[], years=2))
    swap = {"harvest[1].by_year": ["one.csv"]}
    with pytest.raises(InputError, match=r"harvest\[3\].rate would reach another entry"):
        ibmcarp.sweep(scenario, vary=swap | {"harvest[3].rate": [0.5]}, **SIZE)
    above = ibmcarp.sweep(scenario, vary=swap | {"harvest[0].rate": [0.5]}, **SIZE)
    assert sizes(above) == pytest.approx([50 * (0.5 * 0.9 * 0.8) ** 2])


@pytest.mark.parametrize("with_its_draw", [{}, {"uncertain[0]": None}])
def test_an_entry_keeps_its_own_draws_when_one_with_the_same_law_is_removed(with_its_draw):
    base = three_harvests(uncertain=[uniform(f"harvest[{at}].rate", 0.1, 0.5) for at in (0, 1)])
    fewer = base.with_values({"harvest[0]": None} | with_its_draw)
    assert [entry.key for entry in fewer.uncertain] == ["harvest[0].rate"]
    draws = draw_parameters(fewer, 1, range(20), variant_of=base)
    assert np.array_equal(draws, draw_parameters(base, 1, range(20))[:, 1:])
