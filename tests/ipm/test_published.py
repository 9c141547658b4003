"""IPMs that are written as formulas: published ones, kernels built here by hand, and exact laws."""

import re
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ibmcarp
import ipmref
from ipmref.scaling import scaled
from tests.helpers import ROOT, small, stock
from validation import published_ipms
from validation.published_ipms import COUNTS, LAMBDAS, TOLERANCE, gap_in_counts, load
from validation.scenarios import normal, plain, seasons


@pytest.mark.parametrize("name", LAMBDAS)
def test_lambda_and_counts_are_those_of_other_code(name):
    assert max(published_ipms.gaps(name)) < TOLERANCE
    assert load(name).notes == []


def test_density_dependence_is_ipmrs_at_any_scale():
    crowded = load("crowded")
    assert gap_in_counts(crowded, COUNTS["crowded"]) < TOLERANCE
    assert gap_in_counts(scaled(crowded, 30), 30 * COUNTS["crowded"]) < TOLERANCE
    for refusing in (ipmref.eigen, ipmref.branching):
        with pytest.raises(ValueError, match="reads N"):
            refusing(crowded)


def test_scaling_keeps_a_release_that_follows_the_totals():
    change = [{"key": "release.count", "value": "N / 3", "first_year": 3}]
    scenario = small(release=[stock("yy_male", "5 + 0.5 * N")], change=change)
    assert_allclose(ipmref.project(scaled(scenario, 7)).counts, 7 * ipmref.project(scenario).counts)


def test_kernels_are_those_that_the_projection_uses_in_that_year():
    crowded = load("crowded")
    fish = ipmref.project(crowded).distributions[:, 0, 0]
    k = ipmref.kernels(crowded, year=6)
    assert_allclose((k.growth * k.survival + k.recruit_length * k.fecundity) @ fish[6], fish[7])


def test_each_of_a_batch_has_its_own_totals():
    factors = np.array([[0.5] * 20, [1.0] * 20])
    counts = ipmref.project(load("crowded"), recruitment=factors).counts
    assert_allclose(counts[1, :, 0, 0], COUNTS["crowded"], rtol=TOLERANCE)
    assert_allclose(counts[0], ipmref.project(load("crowded"), recruitment=factors[0]).counts)


def test_reproductive_value_follows_the_mothers_length():
    k = ipmref.kernels(load("soay"))
    matrix = k.growth * k.survival + k.recruit_length * k.fecundity
    found = ipmref.eigen(load("soay"))
    value = found.reproductive_value[0, 0]
    assert_allclose(value @ matrix, found.lambda_ * value, rtol=1e-9)


def test_the_midpoint_rule_loses_large_pike_and_a_note_says_so():
    faulty = load("pike").with_values({"mesh.rule": "midpoint", "length.eviction": "lose"})
    assert "misses the gains" in faulty.notes[0]
    with pytest.warns(UserWarning, match="misses the gains"):
        assert gap_in_counts(faulty, COUNTS["pike_ipmr_midpoint"]) < TOLERANCE


def test_the_manuals_discrete_stage_is_a_bank():
    page = (ROOT / "docs" / "formulas.md").read_text(encoding="utf-8")
    (text,) = [
        block for block in re.findall(r"```toml\n(.*?)```", page, re.DOTALL) if "bank" in block
    ]
    z = (np.arange(300) + 0.5) / 3
    entry = special.softmax(stats.norm(10, 2).logpdf(z))
    growth = special.softmax(stats.norm(12 + 0.8 * z, 4).logpdf(z[:, None]), axis=0)
    survival = special.expit(0.04 * z)
    young = survival * z / 20 * 0.5
    matrix = np.block(
        [
            [growth * survival + 0.4 * np.outer(entry, young), 0.7 * 0.3 * entry[:, None]],
            [0.6 * young, 0.7 * 0.7],
        ]
    )
    found = ipmref.eigen(ibmcarp.Scenario(**tomllib.loads(text))).lambda_
    assert found == pytest.approx(np.linalg.eigvals(matrix).real.max(), rel=1e-9)


@pytest.mark.parametrize("name", ["soay", "monocarp"])
def test_extinction_is_exact_for_the_textbook_models(name):
    exact = ipmref.branching(load(name).with_values({"initial.count": 1}))
    assert_allclose(exact.extinction, COUNTS[f"{name}_extinct_from_1"], atol=1e-9)


def eggs_by_brute_force(brood, mean):
    """Return the chance of each number of eggs, from a million quantiles of the brood's law."""
    counts = np.arange(int(40 * mean) + 200)
    if brood == "poisson":
        return stats.poisson(mean).pmf(counts)
    if isinstance(brood, dict) and "size" in brood:
        return stats.nbinom(brood["size"], brood["size"] / (brood["size"] + mean)).pmf(counts)
    u = (np.arange(1_000_000) + 0.5) / 1e6
    factor = np.ones(1)
    if brood == "uniform":
        factor = 2 * u
    elif brood != "constant":
        factor = (1 + brood["cv"] * special.ndtri(u)).clip(0, 2)
    whole, fraction = np.divmod(mean * factor, 1)
    whole = whole.astype(int)
    below = np.bincount(whole, 1 - fraction, len(counts))
    return (below + np.bincount(whole + 1, fraction, len(counts))) / len(factor)


@pytest.mark.parametrize(("mean", "chance"), [(0.6, 1), (2.7, 0.45), (300, 0.004)])
@pytest.mark.parametrize(
    "brood",
    ["poisson", "constant", "uniform", {"form": "negative_binomial", "size": 1.5}]
    + [{"form": "normal", "cv": cv} for cv in (0.1, 0.8)],
    ids=str,
)
@pytest.mark.parametrize("must_survive", [True, False])
def test_branching_is_the_galton_watson_process_of_any_brood(brood, mean, chance, must_survive):
    survival, spawning, after = 0.7, 0.8, 0.4
    life = {"survival": survival, "spawning": spawning, "after_spawning": after, "brood": brood}
    life |= {"eggs": mean, "egg_survival": chance, "mating": "none", "female_fraction": 1}
    life |= {"spawners_must_survive": must_survive, "recruit_length": normal(20, 4)}
    keys = {"years": 4, "season": seasons(year="survive spawn"), "mesh": {"points": 20}}
    exact = ipmref.branching(plain(life, initial=[stock("female", 1)], **keys))

    eggs = eggs_by_brute_force(brood, mean)

    def generating(s):
        young = np.polyval(eggs[::-1], 1 - chance + chance * s)
        if_alive = (1 - spawning) * s + spawning * young * (after * s + 1 - after)
        if_dead = 1 if must_survive else 1 - spawning + spawning * young
        return survival * if_alive + (1 - survival) * if_dead

    extinct = [0.0]
    for _ in range(4):
        extinct.append(generating(extinct[-1]))
    assert_allclose(exact.extinction, extinct, atol=2e-5)
    step = 1e-3
    first = (generating(1 + step) - generating(1 - step)) / (2 * step)
    second = (generating(1 + step) - 2 * generating(1) + generating(1 - step)) / step**2
    assert exact.variance[1] == pytest.approx(second + first - first**2, rel=1e-4)
