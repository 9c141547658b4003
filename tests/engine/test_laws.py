"""Laws of length in both engines against SciPy, and what recruits take from their parents."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ibmcarp
import ipmref
from tests.engine.test_formulas import exactly
from tests.helpers import by_cell, counts_fit, means_agree, sample_fits, stock
from validation.scenarios import normal, plain, seasons

FISH = 20_000
START = 40.25  # a midpoint of the mesh
RANGE = {"unit": "cm", "min": 0, "max": 150}


def gamma(mean, sd, start=0):
    return stats.gamma((mean / sd) ** 2, loc=start, scale=sd**2 / mean)


def lognormal(mean, sd, start=0):
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(variance**0.5, loc=start, scale=mean * np.exp(-variance / 2))


def within(law, low, high):
    """Return the distribution function, conditioned on a range that can be far in the upper tail."""
    if law.sf(low) < 0.5:
        return lambda x: (
            1 - (law.sf(np.clip(x, low, high)) - law.sf(high)) / (law.sf(low) - law.sf(high))
        )
    return lambda x: (
        (law.cdf(np.clip(x, low, high)) - law.cdf(low)) / (law.cdf(high) - law.cdf(low))
    )


def gain(form, mean, sd, **keys):
    return {"form": form, "of": "increment", "mean": mean, "sd": sd, **keys}


def mixed(x):
    return 0.25 * stats.norm(30, 2).cdf(x) + 0.75 * within(gamma(60, 40, START), 0, 150)(x)


LAWS = {
    "normal": (normal("10 + z", "z / 10"), stats.norm(10 + START, START / 10).cdf),
    "lognormal": (gain("lognormal", "z / 4", 15), within(lognormal(START / 4, 15, START), 0, 150)),
    "by median": (
        {"form": "lognormal", "median": "z", "sdlog": 0.2},
        stats.lognorm(0.2, 0, START).cdf,
    ),
    "gamma": (gain("gamma", 5, 7), within(gamma(5, 7, START), 0, 150)),
    "gamma, far above": (gain("gamma", 5, 3, min=60), within(gamma(5, 3, START), START + 60, 150)),
    "gamma, far below": ({"form": "gamma", "mean": 400, "sd": 40}, within(gamma(400, 40), 0, 150)),
    "gamma, in a band": (
        gain("gamma", 1, 4, min=2, max=9),
        within(gamma(1, 4, START), START + 2, START + 9),
    ),
    "bounded": (normal("z", 5) | {"min": "z"}, within(stats.norm(START, 5), START, 150)),
    "uniform": ({"form": "uniform", "min": "z", "max": 200}, stats.uniform(START, 150 - START).cdf),
    "mixture": (
        {
            "form": "mixture",
            "shares": ["z / 161", "1 - z / 161"],
            "laws": [normal(30, 2), gain("gamma", 60, 40)],
        },
        mixed,
    ),
}


def growing(law, **length):
    return plain(
        {"growth": law},
        length=RANGE | length,
        mesh={"rule": "cell"},
        season=seasons(year="grow"),
        initial=[exactly(START, count=FISH)],
    )


def last_lengths(scenario):
    histories = ibmcarp.simulate(scenario, replicates=1, seed=1, histories=True).histories
    return histories.query(f"year == {scenario.years}")["length"].to_numpy()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    simulate = ibmcarp.simulate

    def with_a_folder(scenario, **options):
        if options.get("histories"):
            options |= {"out": tmp_path / "results", "force": True}
        return simulate(scenario, **options)

    monkeypatch.setattr(ibmcarp, "simulate", with_a_folder)


@pytest.mark.parametrize("name", LAWS)
def test_each_engine_has_the_law(name):
    law, cdf = LAWS[name]
    scenario = growing(law)
    lengths = last_lengths(scenario)
    assert sample_fits(lengths, cdf)
    assert not sample_fits(lengths + 0.1 * lengths.std(), cdf)
    shares = ipmref.project(scenario).distributions[1, 0, 0] / FISH
    assert_allclose(shares.cumsum(), cdf(np.arange(1, 301) / 2), atol=1e-9)


@pytest.mark.parametrize("rule", ["cell", "midpoint"])
@pytest.mark.parametrize("key", ["eviction", "recruit_eviction"])
def test_fish_out_of_range_are_lost_or_stop_at_the_end(key, rule):
    law = stats.norm(10, 30)
    written = normal(10, 30)

    def scenario(eviction):
        length = {"min": -20, "max": 55, key: eviction}
        if key == "eviction":
            return growing(written, **length).with_values({"mesh.rule": rule})
        life = {"recruit_length": written, "eggs": 1, "brood": "constant", "after_spawning": 0}
        life |= {"mating": "none", "female_fraction": 1}
        keys = {"season": seasons(year="spawn"), "initial": [exactly(START, count=FISH)]}
        return plain(life, length=RANGE | length, mesh={"rule": rule}, **keys)

    shares = np.diff([0, law.cdf(-20), law.cdf(55), 1])
    kept = len(last_lengths(scenario("lose")))
    assert counts_fit([kept, FISH - kept], [shares[1], 1 - shares[1]])
    assert not counts_fit([kept, FISH - kept], [shares[1] - 0.03, 1.03 - shares[1]])
    assert_allclose(ipmref.project(scenario("lose")).counts[1], FISH * shares[1], rtol=1e-5)

    clamped = last_lengths(scenario("clamp"))
    at_ends = [(clamped == -20).sum(), (np.abs(clamped - 17.5) < 37.5).sum(), (clamped == 55).sum()]
    assert sum(at_ends) == FISH
    assert counts_fit(at_ends, shares)
    cells = ipmref.project(scenario("clamp")).distributions[1, 0, 0] / FISH
    assert_allclose([cells[0], cells[-1]], [law.cdf(-19.75), law.sf(54.75)], rtol=1e-5)


def test_a_gain_with_no_room_leaves_the_fish_at_the_end_of_the_range():
    scenario = growing(gain("lognormal", 3, 1)).with_values({"initial": [exactly(150, count=10)]})
    assert (last_lengths(scenario) == 150).all()
    for rule in ("cell", "midpoint"):
        assert (
            ipmref.project(scenario.with_values({"mesh.rule": rule})).distributions[1, 0, 0, -1]
            == 10
        )


def test_negative_lengths_are_summed_and_counted():
    scenario = plain(length=RANGE | {"min": -50}, initial=[exactly(-30, -10, count=8)])
    result = ibmcarp.simulate(scenario, replicates=1, seed=1)
    assert result.census["mean_length"].iloc[1] == -20
    for above, expected in ((None, 8), (-20, 4)):
        answer = ibmcarp.sweep(
            scenario,
            vary={"years": [1]},
            above=above,
            engine="both",
            replicates=2,
        )
        assert answer.sweep.query("measure == 'final_size'")["estimate"].tolist() == pytest.approx(
            [expected] * 2
        )


def families(life, **keys):
    """Return each recruit beside the first lengths of its parents."""
    scenario = plain(life, season=seasons(year="spawn grow"), **keys)
    result = ibmcarp.simulate(scenario, replicates=1, seed=1, histories=True)
    histories = result.histories
    first = histories.query("year == 0").set_index("fish_id")
    recruits = histories.query("year == 1").merge(
        result.pedigree.query("origin == 'born'")[["fish_id", "mother_id", "father_id"]]
    )
    for parent in ("mother", "father"):
        recruits[parent] = first["length"].reindex(recruits[f"{parent}_id"]).to_numpy()
    return scenario, recruits


GROWTH = {"growth": normal("z + 20", 0)}


@pytest.mark.parametrize("brood", ["poisson", "constant"])
def test_a_recruit_has_its_own_mothers_length_before_growth_wherever_it_settles(brood):
    life = GROWTH | {
        "recruit_length": normal("z / 2", 0),
        "egg_survival": "pmin(z / 100, 1)",
        "brood": brood,
    }
    scenario, recruits = families(
        life,
        nodes=[*"abc"],
        initial=[exactly(20, 60, count=4000, node="b"), stock("male", 5, node="b")],
        settle=[{"from": "b", "to": "a", "share": 0.2}, {"from": "b", "to": "c", "share": "0.5"}],
        override=[{"node": "c", "recruit_length": {"mean": "z / 4"}}],
    )
    assert (
        recruits["length"] == recruits["mother"] / np.where(recruits["node"] == "c", 4, 2)
    ).all()
    counts = recruits.groupby(["node", "mother"], observed=True).size()
    assert counts_fit(counts, np.outer([0.2, 0.3, 0.5], [0.25, 0.75]).ravel())
    assert not counts_fit(counts, np.outer([0.2, 0.3, 0.5], [0.3, 0.7]).ravel())
    expected = ipmref.project(scenario)
    assert_allclose(expected.counts[1, [0, 2]].sum(axis=1), [640, 1600])
    assert_allclose(expected.mean_length[1, [0, 2], 0], [25, 12.5], rtol=1e-4)
    assert ipmref.kernels(scenario, node="b").settling == pytest.approx(
        {"a": 0.2, "b": 0.3, "c": 0.5}
    )


def test_sires_are_drawn_by_their_own_weights():
    initial = [
        stock("female", 3000),
        exactly(10, 30, 60, count=30, group="male"),
        exactly(50, count=6, group="sterile_male"),
    ]
    scenario, recruits = families(GROWTH | {"mating_weight": "z * (z > 20)"}, initial=initial)
    by_father = recruits["father"].value_counts().sort_index()
    assert by_father.index.tolist() == [30, 60]
    assert counts_fit(by_father, [1 / 3, 2 / 3])
    assert not counts_fit(by_father, [0.5, 0.5])
    assert_allclose(ipmref.project(scenario).counts[1].sum(), 3036 + 6000 * 0.75)
    totals = by_cell(ibmcarp.simulate(scenario, replicates=50, seed=1))[:, 1].sum(axis=(1, 2))
    assert means_agree(totals, 3036 + 6000 * 0.75)
    assert not means_agree(totals, 3036 + 6000 * 30 / 36)
