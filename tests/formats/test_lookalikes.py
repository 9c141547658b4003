"""Data that look like something else: a total, a row of units, a unit or another outcome."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ibmcarp
from ibmcarp.errors import InputWarning
from ibmcarp.formats.genes import loci
from ibmcarp.formats.headings import says_percent
from ibmcarp.formats.table import read_table
from ibmcarp.formats.variants import read_variants
from tests.formats.test_cdmetapop import imported
from tests.helpers import scenario_file, stock
from validation.cdmetapop.models import SIX_CLASSES, Inputs


@pytest.fixture
def load(tmp_path):
    """Load a scenario that names the table t.csv."""

    def with_table(text, **keys):
        (tmp_path / "t.csv").write_text(text)
        return ibmcarp.load(scenario_file(tmp_path, **keys))

    return with_table


def test_a_last_route_that_equals_the_sum_of_the_others_is_a_route(load):
    text = "from,to,probability\nA,B,0.1\nB,A,0.1\nB,C,0.1\nC,B,0.1\nC,D,0.1\nD,C,0.5\n"
    initial = [stock("female", 5, node="A")]
    scenario = load(text, nodes=list("ABCD"), initial=initial, move=[{"file": "t.csv"}])
    assert [move.probability for move in scenario.move] == [0.1] * 5 + [0.5]


def test_a_last_locus_with_one_allele_is_a_locus(load):
    rows = "".join(f"Ots1,{120 + 4 * allele},0.2\n" for allele in range(5))
    genetics = {"source": [{"frequencies": {"file": "t.csv"}}]}
    scenario = load(f"locus,allele,frequency\n{rows}Ots2,90,1\n", genetics=genetics)
    assert [locus.name for locus in scenario.genetics.loci] == ["Ots1", "Ots2"]


@pytest.mark.parametrize("label", [",", "Totaal,", "Erie,2020"])
def test_a_total_of_fish_is_left_out_under_any_labels(tmp_path, label):
    rows = "".join(f"Erie,2020,{n},{2 * n}\n" for n in range(1, 6))
    (tmp_path / "t.csv").write_text(f"lake,year,length,weight\n{rows}{label},15,30\n")
    assert len(read_table(tmp_path / "t.csv", "length", measured=["length"])) == 5


@pytest.mark.parametrize("missing", ["NA", "No Call", "missing", "000000"])
def test_a_long_word_for_a_missing_genotype_changes_no_allele(load, missing):
    text = f"id,LocA\nf1,1012\nf2,1214\nf3,{missing}\nf4,1010\n"
    scenario = load(text, genetics={"source": [{"genotypes": {"file": "t.csv"}}]})
    assert scenario.genetics.loci[0].alleles == (10, 12, 14)


def test_joined_genotypes_take_work_in_proportion_to_the_fish(load, monkeypatch):
    cells_seen = []
    is_no_allele = loci._is_no_allele
    monkeypatch.setattr(
        loci, "_is_no_allele", lambda cell: cells_seen.append(cell) or is_no_allele(cell)
    )
    rows = "".join(f"f{n},101103\n" for n in range(300))
    load(f"id,LocA\n{rows}", genetics={"source": [{"genotypes": {"file": "t.csv"}}]})
    assert 300 < len(cells_seen) < 20 * 300


@pytest.mark.parametrize("first", ["MO", "IN", "Day"])
def test_a_first_node_with_a_units_name_is_a_node(load, first):
    initial = [stock("female", 5, node="IL")]
    scenario = load(f"node\n{first}\nIL\nIA\n", nodes={"file": "t.csv"}, initial=initial)
    assert scenario.nodes == (first, "IL", "IA")


@pytest.mark.parametrize("values", [(1, 0), ("yes", "no"), (True, False)])
def test_deaths_fitted_as_survival_are_warned_of(values):
    dies = np.arange(60) % 3 == 0
    table = pd.DataFrame({"length": np.arange(60) + 20, "Dead": np.where(dies, *values)})
    with pytest.warns(InputWarning, match=f"opposite, give --outcome {values[0]}=no"):
        ibmcarp.fit("survival", table, y="Dead")
    table["Dead"] = np.where(dies, "dead", "alive")
    assert "opposite" not in " ".join(ibmcarp.fit("survival", table, y="Dead").notes)


def test_l_m_is_the_length_at_marking_and_not_in_metres():
    marked = np.linspace(200, 500, 30)
    recaptured = marked + 0.25 * (600 - marked) + np.tile([-3, 3], 15)
    table = pd.DataFrame({"L_m": marked, "L_r": recaptured})
    growth = ibmcarp.fit("recaptures", table, unit="mm", to_unit="cm").changes["life.growth"]
    assert growth["asymptote"] == pytest.approx(60, abs=1)


@pytest.mark.parametrize(
    "heading", ["prop_mature", "pMature", "% mature", "propmature", "Proportions", "survrate"]
)
def test_proportions_that_are_all_0_or_1(heading):
    table = pd.DataFrame({"length": range(20, 100, 10), heading: [0] * 3 + [1] * 5, "total": 10})
    spawning = ibmcarp.fit("spawning", table, y=heading).changes["life.spawning"]
    assert spawning["max"] == pytest.approx(1)
    with pytest.warns(InputWarning, match="taken as one fish of the row's trials"):
        ibmcarp.fit("spawning", table.rename(columns={heading: "migrated"}), y="migrated")


@pytest.mark.parametrize("heading", ["mature_P1", "n_mature_P", "P1_mature"])
def test_the_p_of_a_pool_is_no_proportion(heading):
    table = pd.DataFrame({"length": range(20, 100, 10), heading: [0] * 3 + [1] * 5, "total": 10})
    with pytest.warns(InputWarning, match="taken as one fish of the row's trials"):
        ibmcarp.fit("spawning", table, y=heading)


def test_perch_are_no_percentage():
    for heading in ("perch_alive", "PERCH", "Perca fluviatilis", "eggs per centimetre", "Percidae"):
        assert not says_percent(heading), heading
    for heading in ("perc", "perc_mature", "PercHarvested", "percmature", "Per cent", "pctAlive"):
        assert says_percent(heading), heading
    table = pd.DataFrame({"length": range(20, 80, 10), "alive": [22, 28, 33, 37, 40, 42], "n": 50})
    plain = ibmcarp.fit("survival", table, y="alive")
    perch = ibmcarp.fit("survival", table.rename(columns={"alive": "perch"}), y="perch")
    assert perch.changes == plain.changes


@pytest.mark.parametrize(
    ("cells", "alleles"),
    [
        ("1001 1002 2002", (1, 2)),  # 001001 and so on, from a spreadsheet
        ("1001 1012 9012 9009", (1, 9, 12)),
        ("1010 1020 2020", (10, 20)),
    ],
)
def test_genotypes_that_could_have_lost_their_zeros(load, cells, alleles):
    rows = "".join(f"f{n},{cell}\n" for n, cell in enumerate(cells.split()))
    scenario = load(f"id,LocA\n{rows}", genetics={"source": [{"genotypes": {"file": "t.csv"}}]})
    assert scenario.genetics.loci[0].alleles == alleles
    assert "is taken as the alleles" in " ".join(scenario.notes)


def test_selectivities_in_percent(load):
    def values(text, **link):
        scenario = load(text, harvest=[{"f": 0.2, "selectivity": {"file": "t.csv", **link}}])
        return scenario.to_dict()["harvest"][0]["selectivity"]["values"], " ".join(scenario.notes)

    assert values("length,value\n10,0\n100,100\n", scale=0.01)[0] == [0, 100]
    assert values("length,selectivity (%)\n10,0\n100,102\n")[0] == [0, 1.02]
    assert "greatest is just 1.02%" in values("length,selectivity (%)\n10,0\n100,1.02\n")[1]


def test_percentages_that_are_divided_twice_are_named(load):
    harvest = [{"f": 0.2, "selectivity": {"file": "t.csv", "scale": 0.01}}]
    notes = load("length,selectivity (%)\n10,0\n100,100\n", harvest=harvest).notes
    assert any("again by scale" in note for note in notes)


@pytest.mark.parametrize(
    "values", ["100 80 250", "1 0.8 2.5"]
)  # as typed, and as a workbook has them
def test_recruitment_in_percent(values, load):
    rows = "".join(f"{year},{value}\n" for year, value in enumerate(values.split()))
    environment = {"recruitment": {"file": "t.csv"}}
    scenario = load(f"year,recruitment (%)\n{rows}", years=3, environment=environment)
    assert scenario.environment.recruitment.values == (1, 0.8, 2.5)


def test_a_percent_sign_that_is_not_applied_is_named(load):
    def is_named(text, **keys):
        return any("taken as they are written" in note for note in load(text, **keys).notes)

    change = [{"key": "life.eggs.scale", "by_year": "t.csv"}]
    assert is_named("year,value (%)\n1,90\n", change=change)
    assert not is_named("year,value\n1,90\n", change=change)
    draws = [{"file": "t.csv", "columns": {"life.egg_survival": "S (%)"}}]
    assert is_named("S (%)\n0.5\n0.7\n", uncertain=draws)
    assert not is_named("year,rate (%)\n1,20\n", harvest=[{"by_year": "t.csv"}])
    assert not is_named("pct_wet\n5\n7\n", parameters={"pct_wet": 6}, uncertain=[{"file": "t.csv"}])


def test_allele_frequencies_in_percent(load):
    genetics = {"source": [{"frequencies": {"file": "t.csv"}}]}
    scenario = load("locus,allele,frequency (%)\nA,1,25\nA,2,75\n", genetics=genetics)
    assert scenario.to_dict()["genetics"]["source"][0]["frequencies"] == [[0.25, 0.75]]


def test_outcomes_in_percent_with_no_such_heading(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("length,prop_mature,n\n30,0,100\n40,15,200\n50,50,200\n60,85,200\n70,100,200\n")
    fit = ibmcarp.fit("spawning", path)
    assert any("taken as numbers of fish" in note for note in fit.notes)
    path.write_text("length,mature,n\n30,0%,100\n40,15%,200\n50,50%,200\n60,85%,200\n")
    with pytest.raises(ibmcarp.InputError, match="has a % sign"):
        ibmcarp.fit("spawning", path)


@pytest.mark.parametrize(
    ("genotypes", "alleles", "is_warned"),
    [
        ("1001 1002 2002 0000", (1, 2), True),
        ("1002 120124", (1, 2, 120, 124), True),
        ("1010 1020 2020", (10, 20), False),
        ("1002 1002", (2, 10), False),
    ],
)
def test_a_genepop_file_that_lost_its_zeros(genotypes, alleles, is_warned, load):
    fish = "".join(f"f{n} ,\t{genotype}\n" for n, genotype in enumerate(genotypes.split()))
    genetics = {"source": [{"genotypes": {"file": "t.csv"}}]}
    scenario = load(f"title\nA\nPop\n{fish}", genetics=genetics)
    assert scenario.genetics.loci[0].alleles == alleles
    assert any("such as 1002" in note for note in scenario.notes) == is_warned


def test_no_joined_locus_is_lost_in_silence_and_a_cohort_is_none(load):
    text = "id,Cohort,First,Mid,Last\nf1,2019,102,120124,1112.0\nf2,2020,203,120120,\n"
    scenario = load(text, genetics={"source": [{"genotypes": {"file": "t.csv"}}]})
    assert [locus.name for locus in scenario.genetics.loci] == ["Mid", "Last"]
    assert scenario.genetics.loci[1].alleles == (11, 12)
    assert any('not taken as loci: "First"' in note for note in scenario.notes)


def test_the_unreadable_curve_of_a_change_is_one_fault(load):
    change = [{"key": "life.survival", "first_year": 1, "value": {"file": "t.csv"}}]
    with pytest.raises(ibmcarp.ScenarioError) as raised:
        load("length,value\n10,40\n100,80\n", change=change)
    assert len(raised.value.faults) == 1


def test_the_curve_of_a_change_can_be_headed_by_its_rate(load):
    change = [{"key": "life.survival", "first_year": 1, "value": {"file": "t.csv"}}]
    scenario = load("length,survival\n10,0.7\n100,0.9\n", change=change)
    assert scenario.to_dict()["change"][0]["value"]["values"] == [0.7, 0.9]


def test_trials_can_have_thousands_separators(tmp_path):
    rows = "".join(f'{10 * n},{100 * n},"1,000"\n' for n in range(2, 9))
    (tmp_path / "t.csv").write_text(f"length,survived,n\n{rows}")
    assert "of 7,000 fish" in ibmcarp.fit("survival", tmp_path / "t.csv").readings[0]


def test_amounts_over_1_are_read_wherever_they_can_be_written(load):
    link = {"file": "t.csv"}
    scenario = load(
        "length,value\n10,0\n100,1.2\n",
        harvest=[{"f": 0.2, "selectivity": link}],
        change=[{"key": "life.eggs", "first_year": 2, "value": link}],
    ).to_dict()
    assert scenario["harvest"][0]["selectivity"]["values"] == [0, 1.2]
    assert scenario["change"][0]["value"]["values"] == [0, 1.2]
    with pytest.raises(ibmcarp.ScenarioError, match="percentages"):
        load("length,value\n10,0\n100,100\n", harvest=[{"f": 0.2, "selectivity": link}])
    both = "length,survival,value\n10,0.7,0.2\n100,0.9,0.4\n"
    changed = load(both, change=[{"key": "life.survival", "value": link}]).to_dict()
    assert changed["change"][0]["value"]["values"] == [0.2, 0.4]
    with pytest.raises(ibmcarp.ScenarioError, match="1 or less"):
        load("length,value\n10,0\n100,1.2\n", change=[{"key": "life.survival", "value": link}])


def test_a_sheet_goes_to_the_workbook_of_fish_beside_a_csv_by_year(load, tmp_path):
    book = openpyxl.Workbook()
    for name, length in (("2019", 30), ("2020", 60)):
        sheet = book.create_sheet(name)
        sheet.append(["length"])
        sheet.append([length])
    book.save(tmp_path / "fish.xlsx")
    release = {"group": "male", "file": "fish.xlsx", "sheet": "2020", "by_year": "t.csv"}
    assert load("year,count\n1,10\n", release=[release]).release[0].length.lengths == (60,)


def test_variants_in_one_column(tmp_path):
    (tmp_path / "t.csv").write_text("life.survival\n0.5\n0.6\n")
    variants, _ = read_variants(tmp_path / "t.csv")
    assert list(variants.values()) == [{"life.survival": 0.5}, {"life.survival": 0.6}]


def test_rows_count_as_in_a_spreadsheet(tmp_path):
    (tmp_path / "t.csv").write_text('length,note\n31,"two\nlines"\n\n44,\n')
    assert read_table(tmp_path / "t.csv", "length").row_numbers == [2, 4]


def test_a_fault_in_a_list_within_a_table_has_its_line(tmp_path):
    path = scenario_file(tmp_path)
    text = path.read_text()
    for sd in (0.1, -1):
        text += f'[[environment.vary]]\nkey = "life.survival"\nsd = {sd}\n'
    path.write_text(text)
    with pytest.raises(ibmcarp.ScenarioError, match=rf"line {text.count(chr(10))}: environment"):
        ibmcarp.load(path)


def test_known_growth_is_each_patchs_own_and_out_can_be_at_home(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    sizes = np.array(SIX_CLASSES["Body Size Mean (mm)"])
    inputs = Inputs(
        settings={"growth_option": "known", "runtime": 1},
        patches={"Class Vars": ["ClassVars.csv", "Large.csv"], "K": 10**5, "N0": 4000},
        classes=SIX_CLASSES | {"Fecundity Ind": 0},
        other_classes={"Large.csv": {"Body Size Mean (mm)": (2 * sizes).tolist()}},
        files={"cd.csv": [[0, 6], [4, 0]]},
    )
    scenario = imported(inputs, tmp_path / "model", out="~/imported.toml")
    assert (tmp_path / "imported.toml").exists()
    with warnings.catch_warnings(action="ignore"):
        expected = ibmcarp.simulate(scenario, replicates=1, seed=1).expected
    last = expected.query("year == 1 and group == 'female'")["mean_length"]
    assert last.iloc[1] == pytest.approx(2 * last.iloc[0], rel=0.01)
