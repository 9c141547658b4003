import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ibmcarp
import ipmref
from ibmcarp import InputError
from ibmcarp.checking.claim import read_claim
from tests.helpers import SHARED, needs_shared

INPUTS = SHARED / "reference" / "usgs" / "inputs"
OUTPUTS = SHARED / "reference" / "usgs" / "outputs"

# A small network of our own. The column densityB comes last, and each node gives its own.
RATES = (
    "initMean,initS,alphaS,betaS,minS,maxS,aG,kG,sigmaG,alphaLW,betaLW,eggTransition,eggPerkg,"
    "muJ,sigmaJ,alphaR,betaR,minR,maxR,densityA"
)
VALUES = "60,0.2,40,-5,0.1,0.9,120,0.2,8,-4.3,2.8,0.001,900,12,2,40,-4,0,1,1"
OURS = {
    "network.csv": "networkName,nYears,minLength,maxLength,nPoints\ncreek,8,0,200,99\n",
    "nodes.csv": (
        "network,node,pathsOut,pathsOutProb,pathsIn\n"
        "creek,low,up,0.2,down\n"
        "creek,high,down ;out,0.1;0.3,up\n"
    ),
    "groups.csv": (
        f"network,node,groupName,popSize0,{RATES},densityB\n"
        f"creek,low,all,50,{VALUES},1e-3\n"
        f"creek,high,all,0,{VALUES},1e3\n"
    ),
    "harvest.csv": "node,harvest\nlow,0.5;2;5\nhigh,0.1\n",
}


def imported(paths, **options):
    """Import some tables without showing their warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ibmcarp.import_usgs(paths, **options)


def routes_of(scenario):
    return [(move.origin, move.to) for move in scenario.move]


@pytest.fixture
def ours(cli):
    for name, text in OURS.items():
        Path(name).write_text(text)
    return sorted(OURS)


def test_the_default_follows_the_equations_and_warns_by_place(cli, ours):
    done = cli("import", "usgs", *ours, "--out", "s.toml")
    scenario = ibmcarp.load("s.toml")
    assert scenario == imported(ours[::-1])
    assert routes_of(scenario) == [("low", "high"), ("high", "low")]
    assert scenario.life.egg_survival == 0.001
    assert scenario.life.recruit_length.sdlog == np.log(2)
    harvests = [(each.rate, each.first_year, each.last_year) for each in scenario.harvest]
    assert harvests == [(0.5, 2, 4), (0.1, 0, None)]
    for said in (
        'nodes.csv, row 3, column pathsOut: "down " is "down"',
        'nodes.csv, row 3, column pathsOut: "out" is in no node',
        "groups.csv, row 3, column densityB: a rate of 1000 ends all recruitment",
        "groups.csv, rows 2, 3, column sigmaJ",
        "network.csv, row 2, column nPoints",
    ):
        assert said in done.stderr
        place, *_ = said.split(":")
        assert place in Path("s.toml").read_text()
    assert cli("import", "usgs", *ours, "--out", "s.toml").exit_code == 2


def test_as_published_builds_the_departures(ours):
    scenario = imported(ours, as_published=True)
    assert routes_of(scenario) == [("low", "high")]
    assert scenario.life.egg_survival == 0.002
    assert scenario.life.recruit_length.sdlog == 2


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("nodes.csv", "0.1;0.3", "0.1", 'row 3, column "pathsOutProb"'),
        ("nodes.csv", "creek", "brook", "no row is of the network"),
        ("groups.csv", "high", "hihg", 'Did you mean "high"'),
        ("groups.csv", ",50,", ",many,", 'row 2, column "popSize0"'),
        ("groups.csv", "aG,", "AAG,", 'no column "aG"'),
        ("harvest.csv", "0.5;2;5", "50;2;5", "a share from 0 to 1"),
        ("network.csv", "nYears", "years", "has no column"),
    ],
)
def test_faults_are_placed(ours, name, old, new, said):
    Path(name).write_text(OURS[name].replace(old, new))
    with pytest.raises(InputError, match=said):
        imported(ours)


def river(nodes, harvest):
    names = [
        "river_Network_Scn_0",
        "river_groups_Scn_0",
        f"river_Nodes_Scn_{nodes}",
        f"river_Harvest_{harvest}",
    ]
    return [INPUTS / f"{name}.csv" for name in names]


@needs_shared
@pytest.mark.parametrize(("nodes", "harvest"), [(0, "noH"), (1, "H1"), (1, "H5size")])
def test_the_published_river_is_reproduced(cli, nodes, harvest):
    cli("import", "usgs", *river(nodes, harvest), "--as-published", "--out", "s.toml")
    cli("project", "s.toml", "--out", "o")
    counts = pd.read_parquet("o/expected.parquet")["count"].to_numpy().reshape(101, 4)
    claim = read_claim(OUTPUTS / f"groups_river_Scn_{nodes}_{harvest}.csv", ibmcarp.load("s.toml"))
    # The program counts its fish after they move: [census, from] by [census, from, to].
    after_moving = np.einsum("cf,cft->ct", counts, claim.moved[:, 0])
    assert_allclose(after_moving, claim.counts[..., 0], rtol=1e-9)


@needs_shared
def test_the_audit_catches_the_mesh_dependence(no_search, only_theirs):
    output = OUTPUTS / "groups_river_Scn_0_noH.csv"
    for points, passes in ((200, True), (300, False)):
        scenario = imported(river(0, "noH"), as_published=True, points=points)
        audit = ibmcarp.check(scenario, against=output, seed=1, effort=0.05, tolerance=0.1)
        assert audit.checks.query("check == 'against'")["passed"].item() == passes


@needs_shared
@pytest.mark.parametrize(
    ("names", "groups"),
    [
        ("lake_Network_Scn_0 lake_Nodes_Scn_0 lake_groups_Scn_0", ("female", "male")),
        (
            "lake_Network_Scn_0 lake_Nodes_Scn_0 lake_groups_Scn_1a",
            ("female", "male", "sterile_male"),
        ),
        (
            "twoNodeTestGroupsYY twoNodeTestNetworkYY twoNodeTestNodes nodeHarvestTestMultiple",
            ("female", "male", "yy_male"),
        ),
        (
            "twoNodeTestGroupsYY twoNodeTestNetworkYY twoNodeTestNodes nodeHarvestTestSingle",
            ("female", "male", "yy_male"),
        ),
    ],
)
def test_the_other_samples_run_and_are_refused_as_published(names, groups):
    paths = [INPUTS / f"{name}.csv" for name in names.split()]
    scenario = imported(paths)
    projection = ipmref.project(scenario)
    assert projection.groups == groups
    assert projection.counts.sum(axis=(0, 1)).all()
    if "lake" in names:
        assert not projection.counts[:, [1, 2, 3]].any()  # All are back in the lake by the census.
        timings = [(each.season, each.first_year, each.last_year) for each in scenario.release]
        stocked_groups = len(groups) - 2  # all but the wild females and males
        assert timings == [(("summer",), 30, 49)] * stocked_groups
    with pytest.raises(InputError, match="as published"):
        imported(paths, as_published=True)
