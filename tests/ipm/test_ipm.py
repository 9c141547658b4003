import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ibmcarp
import ipmref
from tests.helpers import DATA, SHARED, needs_shared, network, run_python, small, stock

REFERENCE = pd.read_csv(DATA / "expected_counts.csv")


@pytest.mark.parametrize("name", REFERENCE["scenario"].unique())
def test_counts_match_a_separate_implementation(name):
    path = DATA / f"{name}.toml"
    source = path if path.exists() else name
    projection = ipmref.project(ibmcarp.load(source))
    rows = REFERENCE[REFERENCE["scenario"] == name]
    assert set(projection.groups) == set(rows["group"])
    nodes = rows["node"].map(projection.nodes.index)
    groups = rows["group"].map(projection.groups.index)
    assert_allclose(projection.counts[rows["year"], nodes, groups], rows["count"], rtol=1e-8)


@needs_shared
def test_the_river_matches_its_authors_output():
    published = pd.read_csv(SHARED / "reference/usgs/outputs/groups_river_Scn_1_H1.csv").to_numpy()
    scenario = ibmcarp.load(DATA / "river-as-published.toml")
    counts = ipmref.project(scenario).counts[:, :, 0]
    moves = np.zeros((4, 4))
    for origin, node in enumerate(scenario.nodes):
        kernels = ipmref.kernels(scenario, node=node)
        moves[origin, origin] = kernels.staying[0]
        for to, chance in kernels.arriving.items():
            moves[origin, scenario.nodes.index(to)] = chance[0]
    # Their rows are counts after the year's moves, but for the last.
    assert_allclose(np.vstack([counts[:-1] @ moves, counts[-1]]), published, rtol=1e-9)


def test_importing_it_loads_neither_numba_nor_the_individuals():
    code = "import sys, ipmref; print({'numba', 'pandas', 'pyarrow', 'ibmcarp'} & set(sys.modules))"
    assert run_python("-c", code).stdout.strip() == "set()"


def test_a_batch_equals_its_sequences_one_by_one():
    scenario = network()
    draws = np.random.default_rng(1).random((3, scenario.years))
    batch = ipmref.project(scenario, recruitment=draws)
    for row, sequence in enumerate(draws):
        single = ipmref.project(scenario, recruitment=sequence)
        for name in ("counts", "biomass", "mean_length", "distributions"):
            assert_allclose(
                getattr(batch, name)[row], getattr(single, name), rtol=1e-12, atol=1e-99
            )
    assert not np.allclose(batch.counts[0], batch.counts[1])
    assert_allclose(batch.distributions.sum(-1), batch.counts)
    assert_allclose(batch.distributions @ (10**-4.33 * batch.lengths**2.77), batch.biomass)


@pytest.mark.parametrize("draws", [[1, 1], [1, 1, 1, 1, np.nan], [-1] * 5])
def test_bad_environments_are_refused(draws):
    with pytest.raises(ValueError, match="recruitment"):
        ipmref.project(small(), recruitment=draws)


def test_every_cross_by_hand():
    counts = {"female": 100, "yy_female": 10, "male": 30, "yy_male": 40, "sterile_male": 50}
    counts["sterile_female"] = 9
    scenario = small(
        {"survival": 0, "spawners_must_survive": False, "female_fraction": 0.4},
        initial=[stock(group, count) for group, count in counts.items()],
        override=[{"group": "yy_male", "mating_weight": 0.5}],
    )
    # Eggs are 80 and 8. Sires take 0.3, 0.2 and 0.5 of them.
    expected = [80 * 0.12, 80 * (0.18 + 0.2) + 8 * 0.12, 8 * (0.18 + 0.2), 0, 0, 0]
    assert_allclose(ipmref.project(scenario).counts[1, 0], expected)


@pytest.mark.parametrize(
    ("direction", "expected"), [("in", [0.1, 0.4]), ("out", [0.4, 0.1]), ("both", [0.1, 0.1])]
)
def test_barrier_directions(direction, expected):
    scenario = small(
        nodes=["a", "b", "c"],
        initial=[],
        move=[{"from": x, "to": y, "probability": 0.4} for x, y in ("ab", "ba", "bc")],
        barrier=[{"side": ["b", "c"], "passage": 0.25, "direction": direction}],
    )
    a = ipmref.kernels(scenario, node="a")
    b = ipmref.kernels(scenario, node="b")
    assert_allclose([a.arriving["b"][0], b.arriving["a"][0], b.arriving["c"][0]], [*expected, 0.4])
    assert_allclose(a.staying, 1 - expected[0])


@pytest.mark.parametrize(
    ("rule", "lengths"),
    [("midpoint", [25, 75, 125]), ("cell", [25, 75, 125]), ("interior", [37.5, 75, 112.5])],
)
def test_mesh_points(rule, lengths):
    assert_allclose(ipmref.kernels(small(mesh={"points": 3, "rule": rule})).lengths, lengths)


@pytest.mark.parametrize("eviction", ["lose", "truncate"])
def test_the_cell_rule_integrates_growth(eviction):
    length = {"unit": "cm", "min": 0, "max": 90, "eviction": eviction}
    kernels = ipmref.kernels(small(length=length, mesh={"points": 9, "rule": "cell"}))
    edges = np.arange(0, 91, 10)
    mean = 0.8 * kernels.lengths + 20
    cells = np.diff(stats.norm.cdf(edges[:, None], mean, 5), axis=0)
    assert cells.sum(0)[-1] < 0.7
    if eviction == "truncate":
        cells /= cells.sum(0)
    assert_allclose(kernels.growth, cells, atol=1e-14)


@pytest.mark.parametrize("rule", ["midpoint", "interior", "cell"])
@pytest.mark.parametrize(("asymptote", "end"), [(1e9, -1), (-1e9, 0)])
def test_growth_far_outside_the_range_piles_up_at_its_end(rule, asymptote, end):
    scenario = small(mesh={"rule": rule}).with_values({"life.growth.asymptote": asymptote})
    assert_allclose(ipmref.kernels(scenario).growth[end], 1)


def test_eigen_analysis_matches_a_dense_matrix():
    scenario = ibmcarp.load("founders")
    k = ipmref.kernels(scenario)
    matrix = k.growth * k.survival + np.outer(k.recruit_length, k.fecundity)
    eigen = ipmref.eigen(scenario)
    stable = eigen.stable_distribution[0, 0]
    value = eigen.reproductive_value[0, 0]
    assert eigen.lambda_ == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-10)
    assert eigen.lambda_ == pytest.approx(1.2659, abs=5e-5)
    assert_allclose(matrix @ stable, eigen.lambda_ * stable, atol=1e-12)
    assert_allclose(value @ matrix, eigen.lambda_ * value, rtol=1e-9)
    assert (stable.sum(), stable @ value) == pytest.approx((1, 1))


def test_eigen_analysis_of_a_seasonal_network_matches_its_projection():
    wild = [stock(group, 10, node="a") for group in ("female", "male")]
    scenario = network(life={"density": "none"}, years=400, initial=wild, release=[]).with_values(
        {
            "move[2].last_year": None,
            "barrier[0].first_year": 0,
            "harvest[0]": None,
            "mesh.points": 60,
        }
    )
    eigen = ipmref.eigen(scenario)
    fish = ipmref.project(scenario).distributions
    assert fish[-1].sum() / fish[-2].sum() == pytest.approx(eigen.lambda_, rel=1e-8)
    assert_allclose(fish[-1] / fish[-1].sum(), eigen.stable_distribution, atol=1e-8)
    worth = (fish * eigen.reproductive_value).sum(axis=(1, 2, 3))
    assert_allclose(worth[5:] / worth[4:-1], eigen.lambda_, rtol=1e-8)


def test_lambda_of_growth_alone_is_1_and_of_slow_mixing_is_found():
    growth_alone = small({"survival": 1, "spawning": 0})
    assert ipmref.eigen(growth_alone).lambda_ == pytest.approx(1, abs=1e-12)
    close = small(
        {"spawning": 0},
        nodes=["a", "b"],
        initial=[],
        override=[{"node": "b", "survival": 0.7001}],
        mesh={"points": 30},
    )
    assert ipmref.eigen(close).lambda_ == pytest.approx(0.7001, rel=1e-9)


@pytest.mark.parametrize(
    ("scenario", "feature"),
    [
        (network(), "density"),
        (small(release=[stock("male", 1)]), "release"),
        (small(initial=[stock("female", 1), stock("yy_male", 1)]), "yy_male"),
    ],
)
def test_eigen_analysis_names_what_is_not_linear(scenario, feature):
    with pytest.raises(ValueError, match=feature):
        ipmref.eigen(scenario)


def test_overflow_is_an_error_not_a_nan():
    with pytest.raises(OverflowError, match="density"):
        ipmref.project(small({"eggs": 1e20}, years=50))
