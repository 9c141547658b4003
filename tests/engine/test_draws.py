"""The hand-written maths and random draws, against SciPy.

Each statistical test has the false-alarm rate FALSE_ALARM, and also sees a planted fault.
"""

from decimal import Decimal, localcontext
from itertools import combinations

import numba
import numpy as np
import pytest
from scipy import special, stats

from ibmcarp.engine.core import draws, maths, streams
from ibmcarp.engine.core.fish import BLOCK
from tests.helpers import FALSE_ALARM, counts_fit, sample_fits, z_limit

KEY = np.uint64(20170101)
EPSILON = 2.0**-23


@numba.njit
def elementary(x):
    out = np.empty((4, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i] = maths.log(x[i]), maths.exp2(x[i])
        out[2, i], out[3, i] = maths.sin_cos(x[i])
    return out


@numba.njit
def normals(key, count):
    out = np.empty(count + 32, np.float32)
    for first in range(0, count, BLOCK):
        draws.fill_normal(key, first, out[first:], min(BLOCK, count - first))
    return out[:count]


@numba.njit
def normal_pairs(words):
    out = np.empty((len(words), 2))
    for i in range(len(words)):
        low = np.int32(words[i])
        high = np.int32(words[i] >> np.uint64(32))
        out[i, 0], out[i, 1] = draws.normal_pair(draws.radius_of(low, high), low)
    return out


@numba.njit
def bits_both_ways(key, first, count):
    out = np.empty((2, count), np.int64)
    streams.fill_bits(key, first, out[0])
    for i in range(count):
        out[1, i] = streams.bits(key, first + i)
    return out


@numba.njit
def poissons(key, mean, count):
    out = np.empty(count, np.int64)
    for i in range(count):
        out[i] = draws.poisson(streams.branch(key, i), mean)
    return out


@numba.njit
def log_mass(count, mean):
    return draws.log_poisson_mass(count, mean)


@numba.njit
def truncated(key, mean, sd, low, high, count):
    out = np.empty(count)
    for i in range(count):
        out[i] = draws.truncated_normal(streams.branch(key, i), mean, sd, low, high)
    return out


@numba.njit
def uniforms(seed, replicate, year, season, process, run, count):
    key = streams.branch(streams.year_stream(np.uint64(seed), replicate, year), season)
    key, out = streams.branch(streams.branch(key, process), run), np.empty(count)
    for i in range(count):
        out[i] = streams.uniform(key, i)
    return out


def test_log_is_accurate_from_tiny_to_huge_and_near_1():
    x = np.r_[np.geomspace(1e-37, 3e38, 10**6), np.linspace(0.5, 2, 10**6), 1].astype(np.float32)
    np.testing.assert_allclose(
        elementary(x)[0], special.xlogy(1, x.astype(float)), rtol=3 * EPSILON
    )


def test_exp_is_accurate_and_saturates():
    x = np.linspace(-115, 115, 2 * 10**6).astype(np.float32)
    np.testing.assert_allclose(elementary(x)[1], special.exp2(x.astype(float)), rtol=2 * EPSILON)
    ends = elementary(np.array([-np.inf, -1e30, 1e30, np.inf], np.float32))[1]
    np.testing.assert_allclose(ends, np.exp2([-115, -115, 115, 115]), rtol=2 * EPSILON)


def test_sine_and_cosine_are_accurate():
    x = np.linspace(-np.pi / 2, np.pi / 2, 10**6).astype(np.float32)
    exact = np.sin(x.astype(float)), np.cos(x.astype(float))
    np.testing.assert_allclose(elementary(x)[2:], exact, atol=2 * EPSILON, rtol=0)


def test_vectors_of_bits_are_those_of_each_position():
    together, one_by_one = bits_both_ways(KEY, 2**40 + 3, 64)
    assert len(set(together)) == 64
    np.testing.assert_array_equal(together, one_by_one)


def test_normals_fit_in_the_body_and_the_tails():
    edges = np.r_[-np.inf, np.arange(-4.5, 4.6, 0.25), np.inf]
    shares, sample = np.diff(stats.norm.cdf(edges)), normals(KEY, 10**7)

    def fits(values):
        return counts_fit(np.histogram(values, edges)[0], shares)

    assert fits(sample)
    assert not fits(sample * 1.003)
    assert not fits(sample.clip(-4.2, 4.2))


def test_the_far_tail_of_the_normal_is_exact_to_its_end():
    """Too rare to sample, so each radius is set against the quantile that its bits stand for."""
    top = np.unique(np.r_[0, np.geomspace(1, 2**39, 5000)].astype(np.uint64))
    angles = np.random.default_rng(1).integers(0, 2**24, len(top), dtype=np.uint64)
    radius = np.hypot(*normal_pairs(top << np.uint64(24) | angles).T)
    np.testing.assert_allclose(radius, stats.rayleigh.isf((top + 0.5) / 2**40), rtol=1e-6)
    assert radius[0] > 7.5
    assert np.isfinite(normal_pairs(np.array([2**64 - 1], np.uint64))).all()


def test_neighbouring_normals_are_independent():
    decile = (special.ndtr(normals(KEY, 10**6).astype(float)) * 10).astype(int)

    def independent(first, second):
        return counts_fit(np.bincount(first * 10 + second, minlength=100), np.full(100, 0.01))

    assert independent(decile[:-1:2], decile[1::2])
    assert independent(decile[1:-1:2], decile[2::2])
    assert not independent(decile[::2], np.r_[decile[:10_000:2], decile[10_001::2]])


@pytest.mark.parametrize("mean", [1e-4, 0.3, 3, 9.99, 10, 31.5, 1e3, 1e6, 1e9, 1e12, 1e15])
def test_poisson_fits_in_the_body_and_the_tails(mean):
    law, size, sd = stats.poisson(mean), 10**6, mean**0.5
    if mean > 1e7:  # Skewness is below 1e-3, far less than this sample can show.
        law = stats.norm(mean - 0.5, sd)
    cuts = np.unique(np.floor(mean + max(sd, 1) * np.arange(-4, 6, 0.25)))
    cuts = cuts[(law.cdf(cuts) > 3e-5) & (law.sf(cuts) > 3e-5)]
    cuts = cuts[np.diff(law.cdf(cuts), prepend=0) > 3e-5]

    def fits(sample):
        observed = np.bincount(np.searchsorted(cuts, sample), minlength=len(cuts) + 1)
        return counts_fit(observed, np.diff(np.r_[0, law.cdf(cuts), 1]))

    assert fits(poissons(KEY, float(mean), size))
    assert not fits(poissons(KEY, mean - 0.008 * sd, size))


def test_poisson_edges():
    assert [poissons(KEY, mean, 1)[0] for mean in (0.0, -1.0, np.nan, 1e-300)] == [0] * 4
    assert poissons(KEY, np.inf, 1)[0] == pytest.approx(draws.LARGEST_MEAN, rel=1e-6)


def test_the_poisson_mass_does_not_cancel_at_huge_means():
    for count in (0.0, 29.0, 30.0, 45.0, 200.0):
        assert log_mass(count, 40.0) == pytest.approx(stats.poisson.logpmf(count, 40), abs=1e-11)
    with localcontext(prec=60):
        mean, k = Decimal(10) ** 15, Decimal(10**15 + 10**8)
        exact = k * mean.ln() - mean - (k * k.ln() - k + (Decimal(2 * np.pi) * k).ln() / 2)
    assert log_mass(float(k), float(mean)) == pytest.approx(float(exact), abs=1e-6)


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (-3, 2),
        (-0.1, 1.5),
        (-0.5, 0.5),
        (0.01, 9),
        (3, 3.3),
        (3, 4),
        (-np.inf, -6),
        (40, 50),
        (-301, -300),
    ],
)
def test_truncated_normals_fit(low, high):
    law = stats.truncnorm(low, high, loc=7, scale=2)
    sample = truncated(KEY, 7.0, 2.0, 7.0 + 2 * low, 7.0 + 2 * high, 50_000)
    assert sample_fits(sample, law.cdf)
    assert not sample_fits(sample + 0.05 * sample.std(), law.cdf)


def uncorrelated(rows):
    """Test every pair of rows for correlation, also when one is shifted by a position."""
    size = rows.shape[1] - 1
    scores = (rows - 0.5) * 12**0.5
    level, shifted = scores[:, 1:] @ scores[:, 1:].T, scores[:, 1:] @ scores[:, :-1].T
    z = np.r_[level[np.triu_indices(len(rows), 1)], shifted.ravel()] / size**0.5
    spread = stats.chi2.sf((z**2).sum(), len(z))
    return np.abs(z).max() < z_limit(2 * len(z)) and spread > FALSE_ALARM / 2


AXES = {
    "seed": 20,
    "replicate": 20,
    "year": 20,
    "season": 4,
    "process": len(streams.STREAM_NUMBERS),
    "run": 12,
}


@pytest.mark.parametrize("axes", list(combinations(AXES, 2)), ids="-".join)
def test_streams_are_uncorrelated(axes):
    """Two axes at a time, so that a key which confused replicate 1 with year 1 would show."""
    grid = np.ndindex(*(min(AXES[axis], 10) if axis in axes else 1 for axis in AXES))
    rows = np.array([uniforms(*labels, 10_000) for labels in grid])
    assert uncorrelated(rows)
    rows[1, :800] = rows[0, :800]
    assert not uncorrelated(rows)


def test_first_draws_are_uniform_across_replicates_and_years():
    first = np.array(
        [[uniforms(1, r, year, 0, 2, 0, 1)[0] for r in range(4000)] for year in range(25)]
    )
    assert uncorrelated(first)
    assert sample_fits(first.ravel(), stats.uniform.cdf)
    assert not sample_fits(first.ravel() ** 1.03, stats.uniform.cdf)


def test_uniforms_resolve_tiny_probabilities():
    u = uniforms(1, 0, 0, 0, 0, 0, 10**6)
    assert 0 < u.min() < u.max() < 1
    low_bits = (u * 2.0**52).astype(np.int64) % 256
    assert counts_fit(np.bincount(low_bits), np.full(256, 1 / 256))
    coarse = (u.astype(np.float32).astype(float) * 2.0**52).astype(np.int64) % 256
    assert not counts_fit(np.bincount(coarse, minlength=256), np.full(256, 1 / 256))
