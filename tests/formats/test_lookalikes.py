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


def fish_under(footer, tmp_path):
    """Eight fish, whose lengths have the mean 585, the median 565 and the sd 189.1."""
    lengths = [310, 440, 520, 680, 750, 900, 610, 470]
    rows = "".join(f"A{n},{length}\n" for n, length in enumerate(lengths))
    (tmp_path / "t.csv").write_text(f"id,length\n{rows}{footer}\n")
    table = read_table(tmp_path / "t.csv", "length", measured=["length"])
    return len(table), table.ledger.cautions


@pytest.mark.parametrize(
    "footer",
    [
        "Min,310\nMax,900\nMean,585",
        "Min,310\nMax,900",
        "N,8\nMean,585\nSD,189",
        "Median (mm),565\nSD,189.1\nSE,67\nCV,0.32",
        "Range,590\nSample size,8\nStandard deviation,190",
        "Avg. length,585",
        "Overall,585",
        "Min,310\nN,9",
    ],
)
def test_statistics_under_the_data_are_no_fish(footer, tmp_path):
    assert fish_under(footer, tmp_path) == (8, [])


@pytest.mark.parametrize("footer", ["SD,400", "Max,400\nTotal,5080", "N,400"])
def test_a_fish_with_the_label_of_a_statistic_is_kept_with_a_warning(footer, tmp_path):
    fish, cautions = fish_under(footer, tmp_path)
    assert fish == 9
    assert "kept as data: row 10" in cautions[0]


def test_the_label_of_a_statistic_can_follow_its_numbers(tmp_path):
    (tmp_path / "t.csv").write_text("length,id\n310,A1\n1 440,A2\n520,A3\n1 440,Max\n")
    assert len(read_table(tmp_path / "t.csv", "length", measured=["length"])) == 3


@pytest.mark.parametrize(
    ("numbers", "last"),
    [
        ("900|7400|520|680|750", "Max\t7,400"),
        ("900|7.400|520|680|750", "Min\t520"),
        ("900|1,200|520|680|750", "\t4,050"),
        ("900|1'200.5|520|680|750", "\t4'050.5"),
        ("1,125|2,250|0,5|3,125|1,5", "\t8,5"),
        ("\u22123|4|5|6|7", "Min\t-3"),
        ("900|1,200|520|680|750", "Subtotal\t4,050\nSite 2 mean\t810"),
    ],
)
def test_a_statistic_is_known_however_its_numbers_are_written(numbers, last, tmp_path):
    rows = "".join(f"A{n}\t{number}\n" for n, number in enumerate(numbers.split("|")))
    (tmp_path / "t.tsv").write_text(f"id\tweight\n{rows}{last}\n", encoding="utf-8")
    table = read_table(tmp_path / "t.tsv", "weight", measured=["weight"])
    assert (len(table), table.ledger.cautions) == (5, [])


def test_a_last_outcome_n_is_a_fish(tmp_path):
    (tmp_path / "t.csv").write_text("length,mature\n520,Y\n440,Y\n400,Y\n310,N\n")
    assert len(read_table(tmp_path / "t.csv", "length", measured=["length", "mature"])) == 4


def test_selectivities_in_percent(load):
    def values(text, **link):
        scenario = load(text, harvest=[{"f": 0.2, "selectivity": {"file": "t.csv", **link}}])
        return scenario.to_dict()["harvest"][0]["selectivity"]["values"], " ".join(scenario.notes)

    assert values("length,value\n10,0\n100,100\n", scale=0.01)[0] == [0, 100]
    assert values("length,selectivity (%)\n10,0\n100,102\n")[0] == [0, 1.02]
    assert "greatest is just 1.02%" in values("length,selectivity (%)\n10,0\n100,1.02\n")[1]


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
