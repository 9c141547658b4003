"""Totals, means and other statistics, under the data and among them."""

from functools import partial

import numpy as np
import pytest

import ibmcarp
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.table import read_table
from tests.helpers import scenario_file, stock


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
        "Minimum:,310\nMaximum length,900",
        "Min,310\nMax,900\nMode,310",
        "N,8\nMin,310\nQ1,462.5\nMedian,565\nQ3,697.5\nMax,900",
        "count,8\nmean,585\nstd,189.1\nmin,310\n25%,462.5\n50%,565\n75%,697.5\nmax,900",
        "Mean,585\nSD,189\nCI95,131",
        "Mean,585\nFrom the May survey,\nSD,189",
        *("S.D.,189", "Std. Error,67", "SEM,67", "Var,35743", "Ave,585", "n =,8", "No. fish,8"),
        "SD,1.89E+02",
        "All sites,4680",
        "Mean A,400\nMean B,700\nOverall mean,585",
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
    table = read_table(tmp_path / "t.csv", "length", measured=["length", "mature"])
    assert (len(table), table.ledger.cautions) == (4, [])


def read(text, tmp_path):
    """Return the first cells of the rows that are kept, and the cautions. | ends a row."""
    (tmp_path / "t.csv").write_text(text.replace("|", "\n"))
    table = read_table(tmp_path / "t.csv", "length", measured=["length", "count"])
    return " ".join(table.peek(0)), " ".join(table.ledger.cautions)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("node,length,count|A,60,100|B,62,200|Subtotal,,300|C,55,40|D,52,60|Total,,400", "A B C D"),
        ("length,gear,count|40,Net,100|40,Trap,200|40,Total,300|50,Net,1|50,Total,1", "40 40 50"),
        ("site,tag,length|A,1,40|A,2,50|A,Mean,45|B,3,60|B,4,70|B,Mean,65", "A A B B"),
        (
            "length,site|40,A|50,A|45,A Average|60,B|70,B|65,B Average|55,Grand Average",
            "40 50 60 70",
        ),
        ("site,length|A,40|A,50|A,60|Mean,50|SD,10|N,3|B,60|B,80|Mean,70|SD,14|N,2", "A A A B B"),
        ("site,length|A,40|A,50|A Count,2|B,60|B Count,1|C,30|C,35|C Count,2", "A A B C C"),
        ("year,tag,length|1,a,40|1,b,50|1,Mean for A,45|2,c,60", "1 1 2"),
        ("state,tag,length|SD,a,40|SD,b,60|SD,c,50|SD,Min,40|SD,Max,60|SD,N,3", "SD SD SD"),
        ("length,count,flow|1,9,Wet|2,9,Dry|3,9,Average|4,9,Wet", "1 2 3 4"),
        ("length,kind|40,mean|50,mean|60,mean|70,mean", "40 50 60 70"),
        ("site,length|A,40|A,50|Min,40|Max,50|B,60|B,80|Min,60|Max,80", "A A B B"),
        (
            "site,length,count|A,40,1|A,50,2|Total,47,3|B,40,4|B,50,5|Total,46,9|Total,46,12",
            "A A B B",
        ),
        (
            "year,site,length,count|1,A,40,10|1,A,50,20|,A Total,90,30|1,B,40,1|1,B,50,2|"
            ",B Total,90,3|1 Total,,180,33|2,A,40,4|2,A,50,5|,A Total,90,9|2,B,45,7|,B Total,45,7|"
            "2 Total,,135,16|Grand Total,,315,49",
            "1 1 1 1 2 2 2",
        ),
    ],
)
def test_summaries_of_blocks_go_and_the_data_under_them_stay(text, kept, tmp_path):
    assert read(text, tmp_path) == (kept, "")


@pytest.mark.parametrize(
    ("text", "kept", "rows"),
    [
        ("tag,length|a-1,50|a-2,70|Mean,60|b-1,55|b-2,65", "a-1 a-2 b-1 b-2", "rows 5, 6"),
        ("tag,length,condition|1,40,Good|2,50,Poor|3,70,Average", "1 2 3", "row 4"),
        ("site,gear,length|A,Net,40|A,Net,50|A,Mean,99|B,Net,60", "A A A B", "rows 4, 5"),
        ("site,length|Ames,40|Bay,50|Mean,45|Cove,60|Max,60", "Ames Bay Cove", "row 5"),
        ("site,length|Ames,40|Bay,50|Total,90|Iron Range,60", "Ames Bay Iron Range", "row 5"),
        ("name,length|Ann,40|Bo,50|Max,50|Cy,60", "Ann Bo Max Cy", "row 4"),
    ],
)
def test_a_row_that_could_be_either_is_kept_and_named(text, kept, rows, tmp_path):
    found, cautions = read(text, tmp_path)
    assert found == kept
    assert f"kept as data: {rows}." in cautions


@pytest.mark.parametrize("footer", ["Mean,50|Margin of error,9|Max,60", "Mean,50|PSD,33|SD,10"])
def test_an_unknown_statistic_goes_with_the_known_ones_and_is_named(footer, tmp_path):
    kept, cautions = read(f"tag,length|A1,40|A2,50|A3,60|{footer}", tmp_path)
    assert kept == "A1 A2 A3"
    assert "taken for more statistics: row 6." in cautions


def test_generated_subtotals_leave_just_the_fish(tmp_path):
    """Sites of 2 to 9 fish, with some statistics under each and under all, as a spreadsheet gives them."""
    rng = np.random.default_rng(1)
    statistics = {
        "Total": np.sum,
        "Average": np.mean,
        "Count": len,
        "Max": np.max,
        "Min": np.min,
        "StdDev": partial(np.std, ddof=1),
    }
    for _ in range(200):
        words = rng.choice(list(statistics), rng.integers(1, 4), replace=False)
        names_the_site = rng.random() < 0.5
        sites = {f"Pool {n}": rng.integers(200, 900, rng.integers(2, 10)) for n in range(4)}
        every_fish = np.concatenate(list(sites.values()))
        rows = []
        for site, lengths in [*sites.items(), ("Grand", every_fish)]:
            if site in sites:
                rows += [[site, str(length)] for length in lengths]
            for word in words:
                label = f"{site} {word}" if names_the_site or site not in sites else word
                rows.append([label, f"{statistics[word](lengths):.1f}"])
        step = rng.choice([1, -1])  # The labels can stand on the right.
        lines = [",".join(cells[::step]) for cells in [["site", "length"], *rows]]
        (tmp_path / "t.csv").write_text("\n".join(lines))
        table = read_table(tmp_path / "t.csv", "length", measured=["length"])
        assert (list(table.numbers("length")), table.ledger.cautions) == (list(every_fish), [])


def test_a_condition_or_a_season_is_no_summary_beside_small_whole_numbers(tmp_path):
    rng = np.random.default_rng(1)
    for _ in range(100):
        words = rng.choice(["Good", "Poor", "Average", "below average", "Sum"], 40)
        rows = [f"{rng.integers(200, 900)},{rng.integers(1, 3)},{word}" for word in words]
        kept, cautions = read("|".join(["length,count,remark", *rows]), tmp_path)
        assert (len(kept.split()), cautions) == (40, "")


def test_selecting_south_dakota_selects_no_total(tmp_path):
    (tmp_path / "t.csv").write_text("state,tag,count\nSD,a,1\nSD,b,2\nSD,Total,3\n")
    choices = Choices.checked("scenario", where={"state": "SD"})
    assert len(read_table(tmp_path / "t.csv", "count", measured=["count"], choices=choices)) == 2


def test_words_that_are_a_columns_values_lose_no_fish(tmp_path):
    """With lengths of 1 to 4, many a fish has by chance the value that its word says."""
    rng = np.random.default_rng(1)
    words = ["N", "SE", "Max", "Median", "Average", "Total", "Q1", "All"]
    for _ in range(100):
        column = rng.choice([*rng.choice(words, 2), "A", "B", "C"], 200)
        rows = [f"{word},{rng.integers(1, 5)}" for word in column]
        assert read("|".join(["site,length", *rows]), tmp_path)[0] == " ".join(column)


@pytest.mark.parametrize(("sex", "counts"), [("total", [5, 9]), ("male", [3, 4])])
def test_totals_can_be_selected_and_stop_no_strict_reading_of_other_rows(sex, counts, tmp_path):
    rows = "A,male,3|A,female,2|A,total,5|B,male,4|B,female,5|B,total,9".replace("|", "\n")
    (tmp_path / "t.csv").write_text(f"lake,sex,count\n{rows}")
    choices = Choices.checked("scenario", where={"sex": sex}, strict=True)
    table = read_table(tmp_path / "t.csv", "count", measured=["count"], choices=choices)
    assert (table.numbers("count").tolist(), table.ledger.cautions) == (counts, [])


def test_a_total_is_no_node_and_a_note_is_named(tmp_path):
    def load(rows):
        (tmp_path / "t.csv").write_text(f"node,area\nLake,100\nThe Old Inlet,\n{rows}")
        initial = [stock("female", 5, node="Lake")]
        return ibmcarp.load(scenario_file(tmp_path, nodes={"file": "t.csv"}, initial=initial))

    with_total = load("Total,100\n")
    assert with_total.nodes == ("Lake", "The Old Inlet")
    assert not any("taken as a node" in note for note in with_total.notes)
    assert any("taken as a node" in note for note in load("Areas from the 2019 survey,\n").notes)
