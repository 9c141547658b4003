"""Importing CDMetaPOP's models: what the scenario then does."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibmcarp
from ibmcarp.errors import InputWarning
from ibmcarp.formats.cdmetapop.kernels import Function, program_weights
from tests.helpers import DATA, SHARED, means_agree, needs_shared
from validation.cdmetapop import study
from validation.cdmetapop.measures import figures, our_census
from validation.cdmetapop.models import MODELS, SIX_CLASSES, Inputs, kernel
from validation.cdmetapop.trials import EXAMPLES, TRIALS
from validation.scenarios import counts

FIGURES = pd.read_csv(study.FIGURES)
RUNS = SHARED / "reference" / "cdmetapop" / "runs"
# Fish that neither die nor spawn, with room for all.
STILL = Inputs(
    settings={"runtime": 1},
    patches={"K": 10**6, "N0": 4000},
    classes=SIX_CLASSES | {"Age Mortality Out": 0, "Fecundity Ind": 0},
)


def imported(source, folder=None, **options):
    path = source.write(folder) if isinstance(source, Inputs) else source
    with warnings.catch_warnings(action="ignore"):
        return ibmcarp.import_cdmetapop(path, **options)


def totals(scenario, replicates=50):
    """Return the fish as [replicate, census, node]."""
    return counts(ibmcarp.simulate(scenario, replicates=replicates, seed=1)).sum(axis=3)


@pytest.mark.parametrize("name", MODELS)
def test_a_small_model_gives_the_programs_figures(name):
    trial = TRIALS[name]
    scenario = trial.scenario()
    theirs = FIGURES[FIGURES["model"] == name]
    table = study.comparison(theirs, scenario, trial, 60)
    planted = study.comparison(theirs, study.with_a_fault(scenario), trial, 60)
    assert len(table) > 50
    assert table["z"].abs().max() < study.limit_of(table, trial, 60) < planted["z"].abs().max()


def test_the_bundled_trout_hold_as_many_fish_as_version_1():
    alone = {"nodes": ["1"], "initial[0].node": "1", "initial[1].node": "1", "years": 25}
    alone |= {"disperse": [], "homing": [], "distance": [], "genetics": {"loci": 2, "alleles": 2}}
    trout = ibmcarp.load("cutthroat-trout", changes=alone)
    theirs = FIGURES.query("model == 'trout-1.03' and measure == 'count by age'")
    trial = TRIALS["trout-1.03"]
    for scenario, agrees in ((trout, True), (trout.with_values({"life.mature_by_age": 6}), False)):
        ours = figures(our_census(scenario, 200, seed=1), 25, 200, version=1)
        table = study.compared(theirs, ours.query("measure == 'count by age'"), trial, 200)
        assert (table["z"].abs().max() < study.limit_of(table, trial, 200)) == agrees


@needs_shared
@pytest.mark.parametrize("name", sorted(set(MODELS) - {"lake-3.08", "river-1.03"}))
def test_our_models_are_the_files_that_others_ran(name, tmp_path):
    first = "PopVars.csv" if MODELS[name].version == 1 else "RunVars.csv"
    assert imported(RUNS / name / first) == imported(MODELS[name], tmp_path)


@needs_shared
@pytest.mark.parametrize(
    ("file", "row", "batch"),
    [
        *(("RunVars.csv", row, batch) for row in (1, 2) for batch in (1, 2, 3, 4)),
        *(("RunVars.csv", row, 1) for row in (3, 4)),
        *((f"RunVars_Add{sex}yy.csv", 1, 1) for sex in "MF"),
    ],
)
def test_each_shipped_run_is_written_as_it_was_imported(file, row, batch, tmp_path):
    scenario = imported(EXAMPLES / file, row=row, batch=batch, out=tmp_path / "s.toml")
    assert ibmcarp.load(tmp_path / "s.toml") == scenario
    assert totals(scenario, 1).sum(axis=2).min() > 100


@needs_shared
def test_the_traps_of_the_yy_example_are_noted(cli):
    done = cli("import", "cdmetapop", EXAMPLES / "RunVars_AddMyy.csv", "--out", "s.toml")
    written = " ".join(Path("s.toml").read_text(encoding="utf-8").replace("#", " ").split())
    for trap in ("another letter case", "cancels the mortality", "cancels Egg_Mortality", "again"):
        assert trap in done.stderr
        assert trap in written


def test_each_kernel_has_the_programs_weights():
    table = pd.read_csv(DATA / "cdmetapop" / "kernels.csv")
    for (option, threshold, b, c), own in table.groupby(["option", "threshold", "B", "C"]):
        costs = own["cost"].to_numpy().reshape(4, 4)
        wanted = own["cdmetapop"].to_numpy().reshape(4, 4)
        limit = {"max": 20, "50max": 10}[threshold]
        found = program_weights(costs, Function(str(option), limit, 1, b, c))
        assert found == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("option", ["1", "2", "5", "7", "8"])
def test_a_weight_is_exactly_0_at_the_threshold(option):
    for limit in np.random.default_rng(1).uniform(10, 40_000, 200):
        costs = np.array([[0, limit], [limit, 0]])
        function = Function(option, float(limit), 1, 1 / limit, limit)
        assert program_weights(costs, function).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("option", [1, 2, 5, 7, 8])
def test_migrants_leave_by_the_columns_of_a_matrix(option, tmp_path):
    costs = np.array([[0, 5, 10], [4, 0, 5], [8, 20, 0]], float)
    model = replace(STILL, files={"cd.csv": costs.tolist()}).but(
        settings=kernel("migratemoveOut", option, "max", 1, 0.05, 6),
        patches={"N0": [4000, 0, 0], "Migration Out Prob": 1, "Migration Back Prob": 0},
        classes={"Migration Out Prob": 1},
    )
    weights = program_weights(costs.T, Function(str(option), 20, 1, 0.05, 6))[0]
    by_rows = program_weights(costs, Function(str(option), 20, 1, 0.05, 6))[0]
    fish = totals(imported(model, tmp_path))[:, 1]
    assert means_agree(fish, 4000 * weights / weights.sum())
    assert not means_agree(fish, 4000 * by_rows / by_rows.sum())


@pytest.mark.parametrize(("version", "column"), [(1, "v1.03"), (3, "v3.08")])
def test_a_summers_growth_is_the_programs(version, column, tmp_path):
    table = pd.read_csv(DATA / "cdmetapop" / "growth_increment_365d.csv")
    temperatures = table["temperature"].unique().tolist()
    model = Inputs(
        version,
        settings={"runtime": 1, "growth_option": "temperature"},
        patches={"GrowthTemperatureBack": temperatures, "GrowDaysBack": 365}
        | {"GrowthTemperatureOut": "N"},
        classes={"Body Size Mean (mm)": 100, "Distribution": [0.125] * 8},
        files={"cd.csv": np.ones((6, 6)).tolist()},
    )
    census = our_census(imported(model, tmp_path), 1, seed=1).query("year == 1")
    sums = census.groupby(["node", "age"])[["length", "fish"]].sum()
    gains = sums["length"] / sums["fish"] - 100
    assert gains.to_numpy() == pytest.approx(table[column], abs=2e-4)


@pytest.mark.parametrize("version", [1, 3])
@pytest.mark.parametrize(
    ("option", "rates", "survival"),
    [
        (1, (0.2, 0.3, 0.4), 0.336),
        (1, (0.2, 0.3, "N"), 0.56),
        (2, (0.2, 0.3, 0.4), 0.976),
        (2, (0.2, 0.3, "N"), 0.94),
        (2, (0, 0.3, 0.4), 1),
        (2, ("N", "N", "N"), 1),
    ],
)
def test_the_two_options_of_mortality(version, option, rates, survival, tmp_path):
    scale = 100 if version == 1 else 1
    of_patch, by_age, by_size = (rate if rate == "N" else scale * rate for rate in rates)
    model = replace(STILL, version=version).but(
        settings={"constMortans": option},
        patches={"Mortality Out": of_patch},
        classes={"Age Mortality Out": by_age, "Size Mortality Out": by_size},
    )
    left = totals(imported(model, tmp_path))[:, 1, 0]
    assert means_agree(left, 4000 * survival)
    assert not means_agree(left, 3880 * survival)


@pytest.mark.parametrize(
    ("settings", "young"),
    [
        ({}, 10),
        ({"offno": 1}, 5),
        ({"Egg_Mortality": 0.62}, 3.8),
        ({"Egg_Mortality": 0.62, "constMortans": 2}, 10),
        ({"Freplace": "Y"}, 10),
        ({"Freplace": "Y", "equalClutchSize": "Y"}, 10 * (1 - np.exp(-1))),
        ({"Egg_Freq_Mean": 0.4}, 4),
    ],
    ids=str,
)
def test_the_young_of_a_mature_female(settings, young, tmp_path):
    model = STILL.but(settings=settings, classes={"Maturation": 1, "Fecundity Ind": 10})
    born = totals(imported(model, tmp_path))[:, 1, 0] - 4000
    assert means_agree(born, 2000 * young)
    assert not means_agree(born, 2080 * young)


def test_a_later_value_acts_from_its_year(tmp_path):
    model = STILL.but(
        settings={"runtime": 4, "cdclimgentime": "0|2|3"},
        patches={"Mortality Back": "0|E|0", "N0": "4000|0|70"},
    )
    assert totals(imported(model, tmp_path), 1).ravel().tolist() == [4000, 4000, 4000, 0, 70]


def test_one_parameter_scales_all_the_later_stockings(tmp_path):
    model = STILL.but(
        settings={"runtime": 4, "cdclimgentime": "0|1|2|3"}, patches={"N0": "9|30|30|20"}
    )
    scenario = imported(model, tmp_path)
    assert np.diff(totals(scenario, 1).ravel()).tolist() == [0, 30, 30, 20]
    doubled = scenario.with_values({"parameters.stocked": 60})
    assert np.diff(totals(doubled, 1).ravel()).tolist() == [0, 60, 60, 40]


def test_a_users_edits_outlast_many_changes_or_get_a_note(tmp_path):
    """Each of 12 patches has a new mortality in each of three years, and 10 more fish."""
    deaths = ["|".join(str(0.001 * (patch + year)) for year in range(4)) for patch in range(12)]
    model = replace(STILL, files={"cd.csv": np.ones((12, 12)).tolist()}).but(
        settings={"runtime": 4, "cdclimgentime": "0|1|2|3"},
        patches={"N0": "9|10|10|10", "Mortality Out": deaths},
    )
    with pytest.warns(InputWarning) as caught:
        scenario = ibmcarp.import_cdmetapop(model.write(tmp_path))
    assert any("a new list of all the overrides" in str(note.message) for note in caught)
    assert scenario.notes == []
    more = scenario.with_values({"parameters.stocked": 500})
    accounts = ibmcarp.simulate(more, replicates=1, seed=1, accounts=True).accounts
    assert accounts["released"].sum() == 3 * 12 * 500

    overrides = [*scenario.to_dict()["override"], {"group": "female", "survival": 0.2}]
    (note,) = scenario.with_values({"override": overrides}).notes
    assert "replaces all the overrides from year 1" in note


def test_genes_start_at_the_frequencies_of_their_file(tmp_path):
    rows = [["Allele", "Frequency"], ["a", 1], ["b", 0], ["c", 0.25], ["d", 0.75]]
    model = replace(STILL, files=STILL.files | {"genes.csv": rows})
    scenario = imported(model.but(patches={"Genes Initialize": "genes.csv"}), tmp_path)
    genetics = ibmcarp.simulate(scenario, replicates=50, seed=1).genetics
    mixed = genetics.query("year == 0")["ho"].to_numpy()
    assert means_agree(mixed, 0.375 / 2)
    assert not means_agree(mixed, 0.4 / 2)
