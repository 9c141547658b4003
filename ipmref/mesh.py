"""The length mesh, and probability laws put on it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, softmax

from ipmref.scenario.base import Array
from ipmref.scenario.controls import Stocking
from ipmref.scenario.forms import LengthDistribution, Sample
from ipmref.scenario.tables import Tables

# Products of smaller entries fall below the normal floats, which many processors do slowly.
_NEGLIGIBLE = 1e-150
_BINS_AT_ONCE = 1000
_NARROWEST_BIN = 1e-6  # in cells. A narrower one is taken as a single length.


class LengthMesh:
    """The points that stand for lengths, each at the middle of a cell of the same width."""

    def __init__(self, model: Tables) -> None:
        low = model.length.min
        high = model.length.max
        points = model.mesh.points
        if model.mesh.rule == "interior":
            # The points cut the range into equal steps, so half a cell is left over at each end.
            self.width = (high - low) / (points + 1)
            cells_before = 0.5
        else:
            self.width = (high - low) / points
            cells_before = 0.0
        self.edges: Array = low + self.width * (np.arange(points + 1) + cells_before)
        self.lengths: Array = self.edges[:-1] + self.width / 2
        self._range = model.length
        self._integrate = model.mesh.rule == "cell"
        self._truncate = model.length.eviction == "truncate"

    def shares(self, distribution: LengthDistribution) -> Array:
        """Return the share of fish at each point, conditioned on the range."""
        if self._integrate:
            return softmax(_log_cell_masses(distribution.score(self.edges)))
        return softmax(distribution.log_density(self.lengths))

    def stocked(self, stocking: Stocking) -> Array:
        """Return the stocked fish at each point."""
        if not isinstance(stocking.length, Sample):
            assert isinstance(stocking.length, LengthDistribution)
            return round(stocking.count) * self.shares(stocking.length)
        fish = np.zeros(len(self.lengths))
        for counts, shares in self.sampled(stocking.length, stocking.count):
            fish += counts @ shares
        return fish

    def sampled(self, sample: Sample, total: int) -> Iterator[tuple[Array, Array]]:
        """Yield some bins' fish and their shares[bin, point], until all bins are done."""
        shortest, longest, counts = sample.bins(total)
        for first in range(0, len(sample.lengths), _BINS_AT_ONCE):
            part = slice(first, first + _BINS_AT_ONCE)
            low = np.asarray(shortest[part], float)
            high = np.asarray(longest[part], float)
            yield counts[part].astype(np.float64), self._spread(low, high)

    def _spread(self, low: Array, high: Array) -> Array:
        """Return shares[bin, point] of fish that lie evenly from low to high.

        A length is split between its two nearest points, which keeps its mean. One that is x cells
        past a point has the share clip(x, 0, 1) beyond that point.
        """
        start = (low[:, None] - self.lengths[:-1]) / self.width
        stop = (high[:, None] - self.lengths[:-1]) / self.width
        is_wide = stop - start > _NARROWEST_BIN
        area = _ramp_area(stop) - _ramp_area(start)
        mean_over_bin = area / np.where(is_wide, stop - start, 1)
        beyond = np.where(is_wide, mean_over_bin, start.clip(0, 1))
        return -np.diff(beyond, prepend=1, append=0).clip(max=0)

    def below(self, lengths: Array) -> Array:
        """Return [point, length]: the share of a point's fish below each, if spread over its cell."""
        return ((lengths - self.edges[:-1, None]) / self.width).clip(0, 1)

    def growth_kernel(self, mean: Array, sd: float) -> Array:
        """Return G[to, from]. Columns sum to 1 under truncation; otherwise the rest is evicted."""
        if sd == 0:
            is_inside = (mean >= self._range.min) & (mean <= self._range.max)
            is_kept = is_inside | self._truncate
            return self._spread(mean, mean).T * is_kept
        if self._integrate:
            log_kernel = _log_cell_masses((self.edges[:, None] - mean) / sd)
        else:
            log_kernel = -0.5 * ((self.lengths[:, None] - mean) / sd) ** 2
            log_kernel += np.log(self.width / (sd * np.sqrt(2 * np.pi)))
        if self._truncate:
            # Normalising the logs keeps a column sound when its mean lies far outside the range.
            kernel = softmax(log_kernel, axis=0)
        else:
            kernel = np.exp(log_kernel)
        kernel[kernel < _NEGLIGIBLE] = 0
        return kernel


def log_normal_mass(lower: Array, upper: Array) -> Array:
    """Return log P(lower < X < upper) for a standard normal X, accurate in both tails."""
    mirror = lower > 0
    near = log_ndtr(np.where(mirror, -lower, upper))
    far = log_ndtr(np.where(mirror, -upper, lower))
    with np.errstate(divide="ignore"):
        return near + np.log(-np.expm1(far - near))


def _ramp_area(x: Array) -> Array:
    """Return the integral of clip(t, 0, 1) up to t = x."""
    return x.clip(0, 1) ** 2 / 2 + (x - 1).clip(0)


def _log_cell_masses(scores: Array) -> Array:
    """Return `log_normal_mass` of cells in a row, which share the costly tail at each edge."""
    tails = log_ndtr(-np.abs(scores))
    centre = (scores[:-1] <= 0) & (scores[1:] > 0)
    near = np.maximum(tails[:-1], tails[1:])
    far = np.minimum(tails[:-1], tails[1:])
    with np.errstate(divide="ignore"):
        masses = near + np.log(-np.expm1(far - near))
    masses[centre] = log_normal_mass(scores[:-1][centre], scores[1:][centre])
    return masses
