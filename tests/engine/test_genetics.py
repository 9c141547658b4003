import csv

import numpy as np
import pandas as pd
import pytest
from Bio.PopGen import GenePop

import ibmcarp
from tests.helpers import by_cell, means_agree, network
from validation import genetics as studies
from validation.case import Case
from validation.genetics import generations
from validation.scenarios import plain, riverscape, seasons, stock

LOCI = ["L1", "L2", "L3", "S1"]
GENES = {"loci": 3, "alleles": 20, "snps": 1, "haplotypes": 5, "transmission": 1}
GENES |= {
    "source": [{"infected": 0.5, "hybrid_index": 0}, {"origin": "released", "hybrid_index": 1}]
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("genes")
    return folder, ibmcarp.simulate(
        network(genetics=GENES), replicates=2, seed=1, genotypes=True, allele_years=[3], out=folder
    )


def living(result, year, replicate=0):
    places = result.histories.query("year == @year and replicate == @replicate")[
        ["replicate", "fish_id", "node"]
    ]
    return places.merge(result.genotypes.drop(columns="node")).sort_values(["node", "fish_id"])


@pytest.mark.parametrize(
    "study", [studies.hardy_weinberg, studies.selection, studies.islands, studies.inbreeding]
)
def test_theory(study, tmp_path):
    study(case := Case("genetics", tmp_path, quick=True))
    assert {row["status"] for row in case.rows} - {"reported"} == {"passed"}


@pytest.mark.parametrize(
    "make", [network, riverscape, lambda: ibmcarp.load("cutthroat-trout", changes={"years": 8})]
)
def test_neutral_genes_change_no_fate(make, tmp_path):
    genes = GENES | {"mutation": {"form": "stepwise", "rate": 0.1}}
    first, second = (
        ibmcarp.simulate(scenario, replicates=2, seed=3, histories=True, out=tmp_path / name)
        for name, scenario in (("a", make()), ("b", make().with_values({"genetics": genes})))
    )
    assert "genetics" in set(second.tables) - set(first.tables)
    for table in ("census", "histories", "pedigree"):
        pd.testing.assert_frame_equal(first.table(table), second.table(table))


def test_young_have_the_genes_of_their_real_parents(run):
    genes, young = (
        run[1].genotypes.set_index(["replicate", "fish_id"]),
        run[1].pedigree.query("origin == 'born'"),
    )
    child, mother, father = (
        genes.loc[list(zip(young["replicate"], young[who], strict=True))].reset_index()
        for who in ("fish_id", "mother_id", "father_id")
    )
    for locus in LOCI:
        for copy, parent in ((1, mother), (2, father)):
            first, second = (child[f"{locus}.{copy}"] == parent[f"{locus}.{own}"] for own in (1, 2))
            assert (first | second).all()
            assert means_agree(first[first != second].to_numpy(float), 0.5)
            assert not means_agree(first[first != second].to_numpy(float), 0.7)
    assert child[["haplotype", "infected"]].equals(mother[["haplotype", "infected"]])
    assert np.allclose(child["hybrid_index"], (mother["hybrid_index"] + father["hybrid_index"]) / 2)
    assert (child["hybrid_index"] == 0.5).any()
    assert child["infected"].nunique() == 2


def test_the_summaries_are_those_of_the_genotypes(run):
    result, fish = run[1], living(run[1], 3)
    alleles = pd.concat(
        pd.DataFrame({"node": fish["node"], "locus": k, "allele": fish[f"{k}.{copy}"]})
        for k in LOCI
        for copy in (1, 2)
    )
    shares = alleles.groupby(["node", "locus"], observed=True)["allele"].value_counts(
        normalize=True
    )
    stored = result.allele_frequencies.query("replicate == 0 and locus != 'haplotype'").set_index(
        ["node", "locus", "allele"]
    )
    assert stored["frequency"].to_dict() == pytest.approx(shares.to_dict())
    summary, he = (
        result.genetics.query("replicate == 0 and year == 3"),
        1 - (shares**2).groupby("node", observed=True).sum() / 4,
    )
    ho = (
        (sum(fish[f"{k}.1"] != fish[f"{k}.2"] for k in LOCI) / 4)
        .groupby(fish["node"], observed=True)
        .mean()
    )
    assert np.allclose(
        summary[["he", "ho", "alleles"]],
        np.c_[he, ho, shares.groupby("node", observed=True).size() / 4],
    )
    total = 1 - ((shares.groupby(["locus", "allele"]).sum() / 3) ** 2).sum() / 4
    assert result.fst.query("replicate == 0 and year == 3")["fst"].item() == pytest.approx(
        1 - he.mean() / total
    )


def test_the_files_for_other_programs(run, tmp_path, cli):
    fish = living(run[1], 3, replicate=1)
    alleles = fish[[f"{k}.{copy}" for k in LOCI for copy in (1, 2)]].to_numpy().reshape(-1, 4, 2)
    sizes, ids = fish.groupby("node", observed=True).size().tolist(), fish["fish_id"].tolist()
    for name in ("genepop", "structure", "genalex", "distances"):
        assert (
            cli(
                "genotypes", run[0], "--out", name, "--format", name, "--year", 3, "--replicate", 1
            ).exit_code
            == 0
        )
    with (tmp_path / "genepop").open() as file:
        record = GenePop.read(file)
    assert (record.loci_list, list(map(len, record.populations))) == (LOCI, sizes)
    assert np.array_equal([genes for node in record.populations for _, genes in node], alleles)
    head, *rows = (tmp_path / "structure").read_text().splitlines()
    rows = np.array([row.split() for row in rows], int).reshape(-1, 2, 6)
    assert (head.split(), rows[:, 1, 0].tolist(), np.bincount(rows[:, 0, 1])[1:].tolist()) == (
        LOCI,
        ids,
        sizes,
    )
    assert (rows[..., 2:].swapaxes(1, 2) == alleles).all()
    rows = list(csv.reader((tmp_path / "genalex").read_text().splitlines()))
    assert (rows[0][:6], rows[1][3:6], rows[2][2::2]) == (
        list(map(str, [4, len(fish), 3, *sizes])),
        ["a", "b", "c"],
        LOCI,
    )
    assert (np.array([row[2:] for row in rows[3:]], int) == alleles.reshape(-1, 8)).all()
    apart = pd.read_csv(tmp_path / "distances").to_numpy()[0, 2:]
    shared = [
        sum(
            max((a == b).sum(), (a == b[::-1]).sum())
            for a, b in zip(alleles[0], other, strict=True)
        )
        for other in alleles
    ]
    assert apart.tolist() == pytest.approx(1 - np.array(shared) / 8)


def test_dead_fish_and_samples(run, tmp_path):
    def fish_in(**options):
        path = ibmcarp.export_genotypes(
            run[0], out=tmp_path / "x", format="genalex", force=True, **options
        )
        return pd.read_csv(path, skiprows=2)["Sample"]

    assert set(fish_in(dead=True)) == set(
        run[1].pedigree.query("replicate == 0 and fate != 'alive'")["fish_id"]
    )
    assert set(fish_in()) == set(living(run[1], 6)["fish_id"])
    assert len(fish_in(sample=2)) == 6
    with pytest.raises(ibmcarp.InputError, match="no such fish"):
        fish_in(replicate=5)


@pytest.mark.parametrize("loci", [[1, 2], [2, 1]])
def test_linked_selection_reads_both_loci(loci):
    """Only AAbb lives, in the order in which the loci are named."""
    source = [{"genotypes": [[1, 1, 2, 2]] * 3 + [[2, 2, 1, 1]] * 2 + [[1, 2, 2, 2]] * 5}]
    selection = [
        {"on": "survival", "loci": 1, "values": [1, 1, 1]},
        {"on": "survival", "loci": loci, "values": [0, 0, 1] + [0] * 6},
    ]
    scenario = plain(
        season=seasons(year="survive"),
        initial=[stock("male", 100)],
        genetics={"snps": 2, "source": source, "selection": selection},
    )
    assert by_cell(ibmcarp.simulate(scenario, replicates=1))[0, 1].item() == (
        30 if loci == [1, 2] else 20
    )


def test_genotypes_decide_growth_maturity_and_straying(tmp_path):
    growths = [{"form": "at_age", "values": [length]} for length in (30, 60, 90)]
    selection = [
        {"on": "growth", "loci": 1, "values": growths},
        {"on": "maturation", "loci": 2, "values": [1, 0, 0]},
        {"on": "stray", "loci": 2, "values": [0, 0, 1]},
    ]
    scenario = plain(
        {"growth": "none", "maturation": 0},
        plus_age=2,
        nodes=["home", "sea", "other"],
        season=seasons(out="grow", back=""),
        initial=[stock("male", 200, node="home")],
        move=[{"from": "home", "to": "sea", "season": "out", "probability": 1}],
        distance=[{"name": "d", "matrix": np.ones((3, 3)).tolist()}],
        homing=[{"season": "back", "distance": "d", "kernel": "random", "to": "other"}],
        genetics={"snps": 2, "selection": selection},
    )
    fish = living(ibmcarp.simulate(scenario, replicates=1, seed=1, genotypes=True, out=tmp_path), 1)
    fish = fish.merge(
        ibmcarp.read(tmp_path).histories.query("year == 1")[["fish_id", "length", "mature"]]
    )
    first, second = (fish[f"{k}.1"] + fish[f"{k}.2"] - 2 for k in ("S1", "S2"))
    assert (fish["length"] == 30 + 30 * first).all()
    assert (fish["mature"] == (second == 0)).all()
    assert ((fish["node"] == "other") == (second == 2)).all()


def test_no_drift_before_the_start_year():
    he = ibmcarp.simulate(
        generations(10, 30, {"loci": 10, "start_year": 20}), replicates=200, seed=1
    ).genetics
    he = he.pivot_table("he", "replicate", "year")
    assert means_agree(he[20].to_numpy(), 0.9 * 0.95)
    assert not means_agree(he[21].to_numpy(), 0.9 * 0.95)


FREQUENCIES = "node,locus,allele,frequency\na,Ots1,120,0.25\na,Ots1,124,0.75\na,Ots2,90,1\nb,Ots1,128,1\nb,Ots2,92,1\n"


def with_table(folder, kind, text):
    (folder / "t.csv").write_text(text)
    scenario = plain(nodes=["a", "b"], initial=[stock("male", 4000, node=["a", "b"])])
    (folder / "s.toml").write_text(
        scenario.to_toml() + f'\n[[genetics.source]]\n{kind} = {{ file = "t.csv" }}\n'
    )
    return ibmcarp.load(folder / "s.toml")


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("frequencies", FREQUENCIES),
        (
            "genotypes",
            "id,node,Ots1a,Ots1b,Ots2a,Ots2b\n1,a,120,124,90,90\n2,a,124,124,90,90\n3,b,128,128,92,92\n",
        ),
    ],
)
def test_genes_start_from_a_table(tmp_path, kind, text):
    found = ibmcarp.simulate(
        with_table(tmp_path, kind, text), replicates=30, seed=1, allele_years=[0]
    ).allele_frequencies
    shares = found.pivot_table("frequency", "replicate", ["node", "locus", "allele"], observed=True)
    assert [column[2] for column in shares] == [120, 124, 90, 128, 92]
    assert means_agree(shares.to_numpy(), [0.25, 0.75, 1, 1, 1])
    assert not means_agree(shares.to_numpy(), [0.26, 0.74, 1, 1, 1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "0.7", r"t.csv, row 2.*Ots1.*sum to 0.95"),
        ("b,Ots2,92,1\n", "", r"t.csv, row 5.*lack the locus Ots2"),
        ("124", "120", r"row 3.*repeated"),
        ("b,Ots1", "c,Ots1", r"row 5"),
        ("90", "0", r"row 4"),
    ],
)
def test_a_wrong_frequency_table_names_the_row(tmp_path, old, new, message):
    with pytest.raises(ibmcarp.ScenarioError, match=message):
        with_table(tmp_path, "frequencies", FREQUENCIES.replace(old, new))


def test_the_resistance_allele_spreads():
    found = ibmcarp.simulate(
        ibmcarp.load("pine-rust"), replicates=20, seed=1, allele_years=[25, 130]
    )
    first = found.allele_frequencies.query("locus == 'resistance' and allele == 1")
    shares = first.pivot_table("frequency", "replicate", "year", "sum") / 5
    assert means_agree(shares[25].to_numpy(), 0.1)
    assert not means_agree(shares[130].to_numpy(), 0.1)
    assert shares[130].mean() > 0.1
