"""Stocked fish from tables as biologists keep them, and the account of how they were read."""

import json
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibmcarp
from ibmcarp import ScenarioError
from tests.helpers import network, scenario_file, small, stock

pytestmark = pytest.mark.filterwarnings("ignore::ibmcarp.errors.InputWarning")


def stocked(folder, text, life=None, **keys):
    (folder / "f.csv").write_text(text, encoding="utf-8")
    return ibmcarp.load(scenario_file(folder, life, initial=[{"file": "f.csv"} | keys]))


def bins(scenario):
    found = Counter()
    for entry in scenario.initial:
        sample = entry.length
        assert entry.count == sum(sample.counts)
        ends = zip(sample.lengths, sample.upper or sample.lengths, strict=True)
        found.update(dict(zip(ends, sample.counts, strict=True)))
    return dict(found)


def tally(scenario, key):
    found = Counter()
    for entry in scenario.initial:
        found[getattr(entry, key)] += entry.count
    return dict(found)


@pytest.mark.parametrize(
    ("text", "keys", "fish"),
    [
        ("TL_mm,N_fish\n600,30\n700,50\n", {}, {(60, 60): 30, (70, 70): 50}),
        ("length,n\nmm,-\n600,30\n", {}, {(60, 60): 30}),
        ('length,count\n"(900,1e+03]","10,000"\n', {"unit": "mm"}, {(90, 100): 10_000}),
        ("length,length_min,length_max,age_class\n52,50,60,adult\n", {}, {(52, 52): 1}),
        ("id,length\n1,50\n2,60\nMean,55\nSD,7\n95% CI,9\nn,2\n", {}, {(50, 50): 1, (60, 60): 1}),
        (
            "site,tl\nA,50\nA,61\nA Average,55.5\nA Count,2\nB,61\nB Average,61\n",
            {},
            {(50, 50): 1, (61, 61): 2},
        ),
        ("length,n\n" + "".join(f"50,{n}\n" for n in range(1, 8)), {}, {(50, 50): 7}),
        ("len (in),Freq\n10,3\n", {}, {(25.4, 25.4): 3}),
        ('"","length","n()"\n"1","(10,20]",8\n"2","(20,30]",2\n', {}, {(10, 20): 8, (20, 30): 2}),
        ("length_min,catch\n10,8\n15,2\n", {"bin_width": 5}, {(10, 15): 8, (15, 20): 2}),
        ("length,count\n<30,1\n30-40,5\n40+,2\n", {}, {(20, 30): 1, (30, 40): 5, (40, 50): 2}),
        ('length,count\n61.5,"1,200"\n48,30\n', {}, {(61.5, 61.5): 1200, (48, 48): 30}),
        (
            "length,count\n50,4\n60,6\nTotal,10\nFrom the May survey,\n",
            {},
            {(50, 50): 4, (60, 60): 6},
        ),
        ("a,b\n50,4\n", {"columns": {"length": "a", "count": "b"}}, {(50, 50): 4}),
        ("length,n\n50,4\n", {"columns": {"count": "none"}}, {(50, 50): 1}),
        (
            "yr,length\n2019,50\n2020,60\n2021,70\n",
            {"where": {"yr": [2019, 2021]}},
            {(50, 50): 1, (70, 70): 1},
        ),
    ],
)
def test_layouts_give_their_fish(tmp_path, text, keys, fish):
    assert bins(stocked(tmp_path, text, group="male", **keys)) == fish


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a,b\n50,4\n", r'columns = \{ length = "HEADING" \}'),
        (
            'length,count\n"1,200",5\n',
            r"could be a decimal or 1200\. Write it as 1200, or else as 1\.2\.$",
        ),
        ("length,count\n50,4\n60,\n70,1\n", 'row 3, column "count": the value is missing'),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, said):
    with pytest.raises(ScenarioError, match=said):
        stocked(tmp_path, text, group="male")


def test_a_last_fish_with_no_length_is_not_a_note(tmp_path):
    scenario = stocked(tmp_path, "species,length,sex\nSilver carp,41,F\nSilver carp,,\n,,M\n")
    assert '2 rows left out for no value in "length"' in scenario.readings[0]
    assert "2 fish with no length are left out" in scenario.notes[0]
    batch = stocked(tmp_path, "length,count\n41,1\n,1200\n50,1\n", group="male")
    assert "1,200 fish with no length" in batch.notes[0]


@given(
    fish=st.lists(
        st.tuples(
            st.integers(10, 99),
            st.sampled_from(["F", "M", "U", "J", ""]),
            st.sampled_from(["1", "2.5", "4", "NA"]),
            st.integers(1, 30),
        ),
        min_size=1,
        max_size=12,
    ),
    fraction=st.sampled_from([0, 0.3, 0.5, 1]),
)
def test_filling_in_keeps_every_fish_and_all_that_is_known(tmp_path_factory, fish, fraction):
    table = pd.DataFrame(fish, columns=["length", "sex", "age", "count"])
    life = {"female_fraction": fraction}
    scenario = stocked(tmp_path_factory.getbasetemp(), table.to_csv(index=False), life)
    by_length = table.groupby("length")["count"].sum()
    assert bins(scenario) == {(length, length): count for length, count in by_length.items()}
    by_sex = table.groupby("sex")["count"].sum()
    unsexed = by_sex.drop(["F", "M"], errors="ignore").sum()
    females = tally(scenario, "group").get("female", 0)
    assert abs(females - by_sex.get("F", 0) - fraction * unsexed) <= 0.5 + 1e-9
    for age, count in table.query("age != 'NA'").groupby("age")["count"].sum().items():
        assert tally(scenario, "age")[int(float(age))] >= count


@pytest.mark.parametrize(
    ("sexes", "chances"), [("UUU", ["25.0%"]), ("FUUU", ["12.5%"]), ("FMU", [])]
)
def test_the_risk_that_unsexed_fish_are_of_one_sex_is_stated(tmp_path, sexes, chances):
    scenario = stocked(tmp_path, "length,sex\n" + "".join(f"50,{sex}\n" for sex in sexes))
    said = [note.split()[4] for note in scenario.notes if "all of one sex" in note]
    assert said == chances


def test_missing_ages_follow_the_key_and_beyond_it_the_growth_curve(tmp_path):
    text = "length,age,count\n40,2,3\n40,3,1\n60,4,2\n40,,8\n60,,5\n"
    assert tally(stocked(tmp_path, text, group="male"), "age") == {2: 9, 3: 3, 4: 7}
    # Recruits of 20 cm at age 1 close a fifth of the gap to 100 cm each year.
    eighth = 100 - 80 * 0.8**7
    scenario = stocked(tmp_path, f"{text}{eighth},,1\n20,,1\n", group="male")
    assert tally(scenario, "age") == {1: 1, 2: 9, 3: 3, 4: 7, 8: 1}
    assert "growth curve" in " ".join(scenario.notes)


def test_the_account_is_printed_and_kept(cli):
    Path("f.csv").write_text("TL_mm,sex,girth,<b>\n600,F,1,1\n700,U,2,2\n,M,3,3\n")
    path = scenario_file(Path(), initial=[{"file": "f.csv"}])
    said = (
        'Read f.csv: 2 of 3 rows, with "TL_mm" as length (mm, converted to cm), "sex". 1 row left '
        'out for no value in "TL_mm": row 4. Each row is taken as one fish. It has 2 fish. '
        'Numeric columns not used: "girth", "<b>".'
    )
    for command in ("run", "project"):
        assert said in " ".join(cli(command, path, "--out", command).output.split())
        assert json.loads(Path(command, "run.json").read_text())["readings"] == [said]
        assert ibmcarp.read(command).readings == [said]
    cli("report", "run")
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "2 of 3 rows" in page
    assert "unknown sex became" in page
    assert "&lt;b&gt;" in page
    assert ibmcarp.load(path).with_values({"years": 2}).readings == [said]


def test_each_table_beside_by_year_has_its_own_columns(tmp_path):
    (tmp_path / "f.csv").write_text("a\n30\n40\n")
    (tmp_path / "y.csv").write_text("year,stocked\n1,10\n2,20\nTotal,30\n")
    by_year = {"file": "y.csv", "columns": {"count": "stocked"}}
    release = {"file": "f.csv", "columns": {"length": "a"}, "group": "yy_male", "by_year": by_year}
    scenario = ibmcarp.load(scenario_file(tmp_path, release=[release]))
    assert [(entry.first_year, entry.count) for entry in scenario.release] == [(1, 10), (2, 20)]
    assert len(scenario.readings) == 2


def test_exported_histories_stock_the_same_fish(tmp_path):
    result = ibmcarp.simulate(network(), replicates=2, seed=1, histories=True, out=tmp_path / "r")
    (path,) = ibmcarp.export(tmp_path / "r", tables=["histories"])
    entry = {"file": str(path), "where": {"replicate": 1, "year": 3}}
    again = ibmcarp.load(scenario_file(tmp_path, nodes=["a", "b", "c"], initial=[entry]))
    census = result.census.query("replicate == 1 and year == 3 and count > 0")
    assert tally(again, "group") == census.groupby("group", observed=True)["count"].sum().to_dict()
    by_node = census.groupby("node", observed=True)["count"].sum()
    assert tally(again, "node") == {(node,): count for node, count in by_node.items()}


def test_posterior_draws_label_the_variants(cli):
    Path("d.csv").write_text(".chain,.iteration,.draw,life.survival\n1,1,1,0.5\n1,2,2,0.6\n")
    result = ibmcarp.sweep(small(), variants="d.csv", replicates=2, seed=1)
    assert set(result.sweep["variant"]) == {"draw 1", "draw 2"}
    assert 'a variant of "life.survival"' in result.readings[0]


@pytest.mark.parametrize("path", [r"C:\Users\me\fish.csv", r"C:\temp\fish.csv"])
def test_a_windows_path_in_double_quotes_gets_advice(tmp_path, path):
    file = scenario_file(tmp_path, initial=[stock("male", 1)])
    file.write_text(f'{file.read_text()}\n[[release]]\nfile = "{path}"\n')
    with pytest.raises((ScenarioError, ibmcarp.InputError), match="in single quotes"):
        ibmcarp.load(file)


@pytest.mark.parametrize(
    ("setting", "said"),
    [("survival=0.5", '"life.survival"'), ("life.density.form=ricker", 'form "exponential"')],
)
def test_settings_get_the_right_fix(cli, setting, said):
    output = cli("run", "grass-carp-yy", "--set", setting, "--out", "r").output
    assert said in " ".join(output.split())


def linked(folder, text, **keys):
    (folder / "f.csv").write_text(text)
    initial = [stock("female", 5, node="Lake"), stock("male", 5, node="Lake")]
    keys.setdefault("nodes", ["Lake", "Inlet"])
    keys.setdefault("initial", initial)
    return ibmcarp.load(scenario_file(folder, **keys))


FISH = {"initial": [{"file": "f.csv", "node": "Lake", "group": "male"}]}
HARVEST = {"harvest": [{"by_year": "f.csv"}]}


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("year,length\n2019,50\n2020,62\n", FISH, "2 years are pooled"),
        ("year,length,count\n0,20,100\n1,25,200\n", {"release": FISH["initial"]}, "use by_year"),
        ("ID,length\n7,30\n7,45\n8,32\n8,50\n", FISH, "rows repeat a fish"),
        ("length,Female,Male\n30,4,5\n40,7,9\n50,1,2\n", FISH, "each is taken as one fish"),
        ("length,catch\n50,12\n62,12\n55,13\n", FISH, "of a whole haul"),
        ("length,count (thousands)\n50,12\n", FISH, "is not applied"),
        ("length,Frequency (%)\n50,100\n", FISH, "percentages are taken as fish"),
        ("length,unit\n20,in\n", FISH, '"unit" is not read'),
        ("length,site\n50,Inlet\n", FISH, "holds the names of nodes"),
        ("year,rate,site\n0,0.2,Lake\n1,0.4,Inlet\n", HARVEST, "holds the names of nodes"),
        ("year,rate,sex\n0,0.2,F\n", HARVEST, "no row is for one sex alone"),
        ("year,rate (%)\n0,0.5\n", HARVEST, "taken as proportions"),
    ],
)
def test_what_could_be_misread_is_warned_of(tmp_path, text, keys, said):
    assert said in " ".join(linked(tmp_path, text, **keys).notes)


def test_percentages_become_chances(tmp_path):
    scenario = linked(tmp_path, "year,rate (%)\n0,0.5\n1,20\n", **HARVEST)
    assert [entry.rate for entry in scenario.harvest] == [0.005, 0.2]


def test_rows_under_a_merged_label_are_not_lost_in_silence(tmp_path):
    scenario = stocked(tmp_path, "spp,tl\nSVCP,50\n,60\n", group="male", where={"spp": "SVCP"})
    assert '"spp" is empty in row 3' in scenario.notes[0]
