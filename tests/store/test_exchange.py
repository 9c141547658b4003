"""Genotypes and capture histories, to and from other programs."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibmcarp
from ibmcarp import InputError, ScenarioError
from tests.helpers import counts_fit, scenario_file, small, stock

pytestmark = pytest.mark.filterwarnings("ignore::ibmcarp.errors.InputWarning")

NODES = ["Upper pool", "Lake"]
FISH = [(101, 103, 21, 23), (101, 105, 0, 0), (103, 103, 25, 21)]
PAIRS = "a,101,103,21,23\nb,101,105,{0},{0}\nc,103,103,25,21\n"


def after_each_id(cells):
    """Return the rows of PAIRS with more cells between each id and its alleles."""
    return re.sub(r"(?m)^(.),", rf"\1,{cells},", PAIRS.format(0))


LAYOUTS = {
    "named twice": "id,Abc1,Abc1,Xy2,Xy2\n" + PAIRS.format(0),
    "with a total": "id,Abc1,Abc1,Xy2,Xy2\n" + PAIRS.format(0) + "Total,305,311,46,44\n",
    "named once": "id,Abc1,,Xy2,\n" + PAIRS.format(""),
    "as R renames": "id,Abc1,Abc1.1,Xy2,Xy2.1\n" + PAIRS.format("NA"),
    "numbered": "id,Abc1_1,Abc1_2,Xy2_1,Xy2_2\n" + PAIRS.format(-9),
    "one cell": "id,Abc1,Xy2\na,101/103,21/23\nb,101/105,NA\nc,103/103,25/21\n",
    "joined": "id,Abc1,Xy2\na,101103,21023\nb,101105,0\nc,103103,25021\n",
    "genepop": "Title\nAbc1, Xy2\nPOP\na , 101103 2123\nb , 101105 0000\nc , 103103 2521\n",
    "genalex": "2,3,1,3\nTitle,,,p\nSample,Pop,Abc1,,Xy2,\n" + after_each_id("p"),
    "structure": "Abc1 Xy2\na 1 101 21\na 1 103 23\nb 1 101 -9\nb 1 105 -9\nc 1 103 25\nc 1 103 21\n",
    "genepop with no title": "\nAbc1\nXy2\nPOP\na , 101103 2123\nb , 101105 0000\nc , 103103 2521\n",
    "with two ages": "id,Age1,Age2,Abc1,Abc1,Xy2,Xy2\n" + after_each_id("3,4"),
    "structure with a comment": "# Stacks\nAbc1 Xy2\n-1 -1\n" + PAIRS.format(-9).replace(",", " "),
    "structure in one row": "Abc1 Xy2\n" + PAIRS.format(-9).replace(",", " "),
}


def with_genes(folder, link, **keys):
    genetics = {"source": [{"genotypes": link}]}
    return ibmcarp.load(scenario_file(folder, genetics=genetics, **keys))


def of_text(folder, text, link=None, **keys):
    (folder / "g.txt").write_text(text)
    link = link or {}
    return with_genes(folder, {"file": "g.txt", **link}, **keys)


def in_both_nodes():
    initial = []
    for node in NODES:
        initial += [stock("female", 6, node=node), stock("male", 6, node=node)]
    return {"nodes": NODES, "initial": initial}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_genotypes(tmp_path, layout):
    genetics = of_text(tmp_path, LAYOUTS[layout]).genetics
    assert [locus.name for locus in genetics.named_loci] == ["Abc1", "Xy2"]
    assert list(genetics.source[0].genotypes) == FISH


@pytest.mark.parametrize(
    ("text", "link", "said"),
    [
        (LAYOUTS["named twice"], {"strict": True}, "row 3.*an allele is missing"),
        ("id,A.1,A.2,B.1\na,1,2,3\n", {}, 'column "B.1": the locus has one column'),
        (LAYOUTS["genepop"].replace(" 0000", ""), {}, "row 5: give 2 diploid genotypes"),
        (LAYOUTS["genalex"].replace("2,3,1", "2,4,1"), {}, "counts 4 samples, but 3 rows"),
        ("2,2,1,2\nT,,,p\nSample,Pop,A,B\na,p,1,0\nb,p,0,1\n", {}, "Dominant and haploid"),
    ],
)
def test_doubtful_genotypes_are_refused(tmp_path, text, link, said):
    with pytest.raises(ScenarioError, match=said):
        of_text(tmp_path, text, link)


def test_populations_are_placed_selected_or_warned_of(tmp_path):
    text = "pop,A.1,A.2\nnorth,1,2\nsouth,3,3\n"
    assert "2 populations are pooled" in of_text(tmp_path, text, **in_both_nodes()).notes[0]
    link = {"populations": {"north": "Lake", "south": "Upper pool"}}
    placed = of_text(tmp_path, text, link, **in_both_nodes()).genetics.source
    assert {source.node[0]: source.genotypes for source in placed} == {
        "Lake": ((1, 2),),
        "Upper pool": ((3, 3),),
    }
    chosen = of_text(tmp_path, text, {"where": {"pop": "south"}}).genetics.source
    assert [source.genotypes for source in chosen] == [((3, 3),)]


def test_pooled_populations_all_reach_a_few_fish(tmp_path):
    text = "pop,A.1,A.2\n" + "north,1,1\n" * 60 + "south,2,2\n" * 20
    first = of_text(tmp_path, text).genetics.source[0].genotypes[:20]
    assert first.count((2, 2)) == 5


def test_names_on_the_pop_lines_place_the_populations(tmp_path):
    text = "Title\nA\nPop Lake\n1 , 0102\nPop Upper pool\n2 , 0303\n"
    assert by_node(of_text(tmp_path, text, **in_both_nodes())) == {
        "Lake": [(1, 2)],
        "Upper pool": [(3, 3)],
    }


def test_a_locus_that_cannot_be_read_is_named(tmp_path):
    text = "id,A,C,B\nf1,AG,A-,CC\nf2,AA,--,CT\nf3,GG,AA,TT\nf4,GG,A-,TT\n"
    assert 'not taken as loci: "C"' in of_text(tmp_path, text).notes[0]


def test_a_missing_allele_is_drawn_from_the_samples_frequencies(tmp_path):
    genetics = {
        "loci": [{"name": "A", "alleles": [1, 2, 3]}],
        "source": [{"genotypes": [[1, 1], [1, 2], [0, 0]]}],
    }
    scenario = small(years=1, initial=[stock("male", 3000)], genetics=genetics)
    result = ibmcarp.simulate(scenario, replicates=1, seed=1, genotypes=True, out=tmp_path)
    alleles = result.genotypes[["A.1", "A.2"]].to_numpy().ravel()
    drawn = np.bincount(alleles, minlength=4) - [0, 3000, 1000, 0]
    assert drawn[0] == drawn[3] == 0
    assert counts_fit(drawn[1:3], [0.75, 0.25])
    assert not counts_fit(drawn[1:3], [0.7, 0.3])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exchange")
    keys = {"years": 24, "genetics": {"loci": 3, "snps": 1}, "capture": [{"probability": 0.4}]}
    scenario = small({"survival": 0.75, "eggs": 7}, **keys, **in_both_nodes())
    return folder, ibmcarp.simulate(scenario, replicates=2, seed=1, genotypes=True, out=folder)


def by_node(scenario):
    return {source.node[0]: sorted(source.genotypes) for source in scenario.genetics.source}


def alleles_by_node(fish):
    alleles = fish.filter(regex=r"\.[12]$")
    groups = alleles.groupby(fish["node"], observed=True)
    return {node: sorted(map(tuple, rows.to_numpy().tolist())) for node, rows in groups}


@pytest.mark.parametrize("format", ["genepop", "structure", "genalex"])
def test_exported_genotypes_are_read_back(run, tmp_path, format):
    folder, result = run
    ibmcarp.export_genotypes(folder, out=tmp_path / "g.txt", format=format, year=0)
    founders = result.histories.query("replicate == 0 and year == 0")[["replicate", "fish_id"]]
    again = with_genes(tmp_path, {"file": "g.txt"}, **in_both_nodes())
    assert by_node(again) == alleles_by_node(founders.merge(result.genotypes))


def test_the_table_of_genotypes_is_read_back(run, tmp_path):
    folder, result = run
    (path,) = ibmcarp.export(folder, tables=["genotypes"], out=tmp_path)
    again = with_genes(tmp_path, {"file": path.name, "where": {"replicate": 1}}, **in_both_nodes())
    assert by_node(again) == alleles_by_node(result.genotypes.query("replicate == 1"))


def without_comments(name):
    return re.sub(r"/\*.*?\*/", "", Path(name).read_text())


def test_capture_histories_keep_every_digit(run, cli):
    folder, result = run
    fish = result.capture_histories.query("replicate == 1").sort_values("fish_id")
    assert fish["ch"].str.startswith("0").any()
    for name in ("fish.inp", "fish.txt"):
        assert cli("captures", folder, "--out", name, "--replicate", 1).exit_code == 0
    mark = without_comments("fish.inp")
    rmark = without_comments("fish.txt")
    frequencies = fish["sex"].astype(str).map({"female": ["1", "0"], "male": ["0", "1"]})
    assert [record.split() for record in mark.split(";")[:-1]] == [
        [ch, *counts] for ch, counts in zip(fish["ch"], frequencies, strict=True)
    ]
    header, *lines = (line.split() for line in rmark.splitlines())
    assert pd.DataFrame(lines, columns=header).to_dict("list") == fish[header].to_dict("list")
    with pytest.raises(InputError, match="no caught fish in replicate 5"):
        ibmcarp.export_captures(folder, out="none.inp", replicate=5)
