"""The one reader of users' tables, and field data in a scenario."""

import csv
import io
import tomllib
from pathlib import Path

import duckdb
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ibmcarp
import ipmref
from ibmcarp import InputError, Scenario, ScenarioError
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.table import read_table
from ibmcarp.toml_text import toml_text
from tests.helpers import by_cell, means_agree, network, small, stock, tables

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")
NODES = ["Rivière, haute", "Pool 2"]
FISH = st.lists(
    st.tuples(st.sampled_from(NODES), st.integers(1, 14999).map(lambda n: n / 100)),
    min_size=1,
    max_size=8,
)


@given(
    fish=FISH,
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    marks=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
    case=st.sampled_from([str.upper, str.title, lambda text: f" {text}  "]),
    extras=st.sets(
        st.sampled_from(["title", "empty rows", "empty columns", "row names", "quotes"])
    ),
)
def test_a_file_reads_the_same_however_it_was_saved(
    tmp_path_factory, fish, encoding, line_end, marks, case, extras
):
    delimiter, decimal_mark = marks
    rows = [[case("node"), case("length")]]
    for node, length in fish:
        rows.append([case(node), str(length).replace(".", decimal_mark)])
    if "row names" in extras:
        names = ["", *range(1, len(rows))]
        rows = [[str(name), *row] for name, row in zip(names, rows, strict=True)]
    if "empty columns" in extras:
        rows = [[*row, "", ""] for row in rows]
    if "empty rows" in extras:
        spaced = []
        for row in rows:
            spaced += [row, [], [""] * len(row)]
        rows = spaced
    if "title" in extras:
        rows = [["Survey of 2020, spring"], [], *rows]
    quoting = csv.QUOTE_MINIMAL
    if "quotes" in extras:
        quoting = csv.QUOTE_ALL
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "fish.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    table = read_table(path, "node", "length")
    assert list(zip(table.names("node", NODES), table.numbers("length"), strict=True)) == fish


def read(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "t.csv", "length").numbers("length").tolist()


@pytest.mark.parametrize(
    ("text", "lengths"),
    [
        ("length\n12,5\n7\n", [12.5, 7]),
        ('"length","sex"\n"1",12.5,"F"\n"2",7,NA\n', [12.5, 7]),
        ("sep=;\nlength;x\n1,250;a\n", [1.25]),
        ("Length (cm),x\n1.250,a\n", [1.25]),
        ("length\tx\n1,250\t2,5\n", [1.25]),
        ("length;x\n1.250;2,5\n", [1250]),
        ('length,x\n"1,250",2.5\n', [1250]),
        ('length,x\n"1,250",a\n"1,234,567",b\n', [1250, 1234567]),
        ("length;x\n1.250,5;a\n1 250;b\n", [1250.5, 1250]),
    ],
)
def test_conventions_are_recognised(tmp_path, text, lengths):
    assert read(tmp_path, text) == lengths


def test_a_blank_is_not_a_delimiter(tmp_path):
    with pytest.raises(InputError, match="no column length"):
        read(tmp_path, '"length" "sex"\n')


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('length,x\n"1,250",a\n', "row 2.*could be a decimal or 1250"),
        ("length;x\n1.250;a\n", "could be a decimal"),
        ("length;x\n1,250;2.5\n", "could be a decimal"),
        ('length,x\n"1,200",a\n', "Write it as 1200, or else as 1\\.2\\."),
        ("length,x\n12,a\nNA,b\n", "row 3.*missing"),
        ("length,x\n12,5,a\n13,5,b\n", "row 2: has more cells"),
        ("length,x\n12 cm,a\n", "is not a number"),
        ("length,x\n1_000,a\n", "is not a number"),
        ("length,x\n1e999,a\n", "is not a number"),
        ('length,x\n12,"a\n13,b\n14,c\n', "row 2: a quotation mark"),
        ("length,Length\n1,2\n", "two columns"),
        ("length,x\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_nothing_is_guessed_or_dropped(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)


def test_workbooks_parquet_and_limits(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Fish")
    for row in (["Survey"], [], ["Sex", "Length"], ["F", 12.5], ["m", "7,5"]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    pd.DataFrame({"length": [12.5, 7.5]}).to_parquet(tmp_path / "t.parquet")
    for name in ("t.xlsx", "t.parquet"):
        assert read_table(tmp_path / name, "length").numbers("length").tolist() == [12.5, 7.5]
    book.copy_worksheet(book["Fish"])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        read_table(tmp_path / "t.xlsx", "length")
    assert read_table(tmp_path / "t.xlsx", "length", choices=Choices(sheet="Fish")).row_numbers == [
        4,
        5,
    ]
    (tmp_path / "bad.xlsx").write_bytes(b"PK\3\4 and no more")
    with pytest.raises(InputError, match="not a readable"):
        read_table(tmp_path / "bad.xlsx")
    monkeypatch.setattr("ibmcarp.formats.sheets.MOST_BYTES", 100)
    with pytest.raises(InputError, match="over the limit of 100 bytes"):
        read_table(tmp_path / "t.xlsx")


@given(name=st.text(min_size=1), rate=st.floats(0, 1), count=st.integers(0, 10**15))
def test_a_scenario_round_trips_through_toml(name, rate, count):
    scenario = network().with_values(
        {"name": name, "life.egg_survival": rate, "release[0].count": count}
    )
    assert Scenario(**tomllib.loads(scenario.to_toml())) == scenario


def linked(tmp_path, files, life=None, **keys):
    (tmp_path / "data").mkdir(exist_ok=True)
    for name, text in files.items():
        (tmp_path / "data" / name).write_text(text)
    (tmp_path / "s.toml").write_text(toml_text(tables(life, **keys)))
    return ibmcarp.load(tmp_path / "s.toml")


def test_measured_fish_are_the_initial_fish_and_the_run_repeats_without_the_file(tmp_path):
    text = "Sex,TL (mm),node,age\nF,412,a,3\nfemale,412,A,3\nM,655,b,5\nf,903.5,a,8\n"
    scenario = linked(
        tmp_path, {"f.csv": text}, nodes=["a", "b"], initial=[{"file": "data\\f.csv", "unit": "mm"}]
    )
    result = ibmcarp.simulate(scenario, replicates=1, out=tmp_path / "o", history_years=[0])
    found = result.histories.sort_values("length")
    assert_allclose(found["length"], [41.2, 41.2, 65.5, 90.35], rtol=1e-7)
    assert found[["node", "sex", "age"]].to_numpy().tolist() == [
        ["a", "female", 3],
        ["a", "female", 3],
        ["b", "male", 5],
        ["a", "female", 8],
    ]
    assert_allclose(
        result.expected.query("year == 0")["mean_length"],
        by_cell(result, "mean_length")[0, 0].ravel(),
        rtol=1e-7,
    )
    (tmp_path / "data" / "f.csv").unlink()
    assert ibmcarp.read(tmp_path / "o").scenario == scenario


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("lower,upper,n\n20,40,1\n40,60,3\n", {}),
        ("length,count\n20-40,1\n40 - 60,3\n", {}),
        ('length,count\n"(20,40]",1\n"(40,60]",3\n', {}),
        ("length,count\n20,0.25\n40,0.75\n", {"bin_width": 20}),
    ],
)
def test_bins_are_scaled_to_a_total(tmp_path, text, keys):
    entry = {"file": "data/f.csv", "group": "male", "count": 1001, **keys}
    (fish,) = linked(tmp_path, {"f.csv": text}, initial=[entry]).initial
    low, high, counts = fish.length.bins(fish.count)
    assert low.tolist() == [20, 40]
    assert high.tolist() == [40, 60]
    assert counts.tolist() == [250, 751]


def test_every_kind_of_table_drives_both_engines(tmp_path):
    files = {
        "nodes.csv": "name,area\na,1\nb,2\n",
        "routes.csv": ",b,a\na,0.3,0.7\nb,0.9,0.1\n",
        "fish.csv": "lower,upper,sex,count\n20,40,F,500\n40,90,F,200\n30,30.5,M,700\n",
        "survival.csv": "length,survival\n60,0.9\n10,0.3\n",
        "releases.csv": "year,count\n1,300\n3,100\n",
        "stocked.csv": "length\n33\n71\n",
        "harvest.csv": "year,node,rate\n2,b,0.5\n",
        "years.csv": "year,recruitment\n0,1\n1,0\n2,2\n3,1\n4,0.5\n",
    }
    scenario = linked(
        tmp_path,
        files,
        {"survival": {"file": "data/survival.csv"}, "mating": "none"},
        nodes={"file": "data/nodes.csv"},
        environment={"recruitment": {"file": "data/years.csv"}},
        initial=[{"file": "data/fish.csv", "node": "a"}],
        release=[
            {
                "by_year": "data/releases.csv",
                "file": "data/stocked.csv",
                "group": "male",
                "node": "b",
            }
        ],
        move=[{"file": "data/routes.csv"}],
        harvest=[
            {
                "by_year": "data/harvest.csv",
                "rate": {"form": "logistic", "min": 0, "midpoint": 40, "slope": -3},
            }
        ],
    )
    assert [(m.origin, m.to, m.probability) for m in scenario.move] == [
        ("a", "b", 0.3),
        ("b", "a", 0.1),
    ]
    assert [(r.first_year, r.last_year, r.count) for r in scenario.release] == [
        (1, 1, 300),
        (3, 3, 100),
    ]
    assert (scenario.harvest[0].rate.max, scenario.life.survival.values) == (0.5, (0.3, 0.9))
    counts = by_cell(ibmcarp.simulate(scenario, replicates=10_000, seed=1))
    assert means_agree(counts, ipmref.project(scenario).counts)
    assert not means_agree(counts, ipmref.project(scenario, recruitment=[1, 0, 2, 1, 0.52]).counts)
    exact = ipmref.branching(scenario)
    totals = counts.sum(axis=(2, 3))
    assert means_agree((totals - exact.mean) ** 2, exact.variance)


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (
            "length,sex\n412,F\n655,M\n",
            {},
            'row 2, column "length": 412 cm is outside.*look like mm',
        ),
        ("length_mm,sex\n41,F\n", {"unit": "cm"}, "in mm, not cm"),
        ("length,sex\n41,F\n,M\n", {"strict": True}, "row 3.*no value"),
        ("length,sex\n41,U\n", {"strict": True}, 'row 2, column "sex": "U" is not known'),
        ("length,sex\n41,2\n", {}, 'row 2, column "sex": "2" is not known'),
        ("length,sex,age\n41,F,2\n42,F,\n", {"strict": True}, "row 3.*the age is missing"),
        ("length,sex,age\n41,F,2.5\n", {"strict": True}, "row 2.*not a whole number"),
        ("length,sex\n41,F\n", {"group": "yy_male"}, "group is given twice"),
        ("length,sex,count\n41,F,0.5\n", {}, "not a whole number"),
        ("length\n41\n", {"strict": True}, r"initial\[1\].group is missing"),
        (
            "length,sex\n41,F\n42,M\n",
            {"cuont": 3},
            r'has 1 fault:\s+line \d+: initial\[1\].cuont.*"count"',
        ),
        ("length,sex\n41,F\n", {"file": "nowhere.csv"}, "nowhere.csv cannot be read"),
    ],
)
def test_faults_in_a_table_of_fish_name_the_row(tmp_path, text, keys, said):
    with pytest.raises(ScenarioError, match=said):
        linked(tmp_path, {"f.csv": text}, initial=[stock("male", 1), {"file": "data/f.csv"} | keys])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (",a,b\na,0.7,0.1\nb,0.3,0.9\n", "transpose"),
        (",a,c\na,0,0.1\nb,0.3,0\n", "not a node"),
        (",a,b\na,0,10\nb,0.3,0\n", "row 2.*from 0 to 1"),
        ("from,to,probability\na,b,0.1\na,b,0.2\n", "row 3: the route is repeated"),
    ],
)
def test_faults_in_routes_name_the_row(tmp_path, text, said):
    with pytest.raises(ScenarioError, match=said):
        linked(
            tmp_path, {"r.csv": text}, nodes=["a", "b"], initial=[], move=[{"file": "data/r.csv"}]
        )


def test_export_keeps_names_as_text_and_numbers_as_numbers(cli):
    nodes = ["=1+1", "-é", "@x", "+y", 'plain, "so"']
    scenario = small(nodes=nodes, initial=[stock("male", 3, node=node) for node in nodes])
    result = ibmcarp.simulate(scenario, replicates=2, out="o", histories=True)
    assert cli("export", "o").exit_code == 0
    census = pd.read_csv("o/csv/census.csv")
    assert census["node"].unique().tolist() == ["'=1+1", "'-é", "'@x", "'+y", 'plain, "so"']
    pd.testing.assert_series_equal(census["mean_length"], result.census["mean_length"], rtol=1e-14)
    [(stored_rows,)] = duckdb.sql("select count(*) from 'o/histories/*.parquet'").fetchall()
    assert len(pd.read_csv("o/csv/histories.csv")) == stored_rows
    assert Path("o/csv/pedigree.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert "--force" in cli("export", "o").stderr
    assert "census" in cli("export", "o", "--table", "censos").stderr.split('"')
