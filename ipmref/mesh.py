"""The length mesh, and probability laws put on it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ipmref.distributions import Component, fixed, log_cell_masses
from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.base import Array
from ipmref.scenario.controls import Stocking
from ipmref.scenario.curves import Formula, evaluate
from ipmref.scenario.edit import MOST_FISH
from ipmref.scenario.forms import Sample
from ipmref.scenario.laws import Law
from ipmref.scenario.sequences import of_each
from ipmref.scenario.stocking import fish_in_bins
from ipmref.scenario.tables import Eviction, Tables
from ipmref.scenario.trees import Tree

# Products of smaller entries fall below the normal floats, which many processors do slowly.
_NEGLIGIBLE = 1e-150
_LAWS_KEPT = 256
_BINS_AT_ONCE = 1000
_NARROWEST_BIN = 1e-6  # in cells. A narrower one is taken as a single length.
_INSIDE = 1e-6  # of a cell: how far within its edge a step is looked for
_FURTHEST_MOVE = 2  # cells, by which a fish is moved to keep it on its side of a step


class LengthMesh:
    """The points that stand for lengths, each at the middle of a cell of the same width.

    Fish of an exact length are not split across any of `steps`, which are comparisons of z.
    """

    def __init__(self, model: Tables, steps: Sequence[Tree] = ()) -> None:
        self._shares: dict[Law, Array] = {}
        self._steps = steps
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

    def stocked(self, stocking: Stocking) -> Array:
        """Return the stocked fish at each point. Their law is conditioned on the range."""
        if not isinstance(stocking.length, Sample):
            assert isinstance(stocking.length, Law)
            shares = self._shares_of(stocking.length)
            counts = expected_counts(stocking)
            return counts * shares if len(counts) == 1 else np.outer(counts, shares)
        fish = np.zeros(len(self.lengths))
        for counts, shares in self.sampled(stocking, stocking.length):
            fish += counts @ shares
        if isinstance(stocking.count, Formula):
            return expected_count(stocking) * fish
        return fish

    def _shares_of(self, law: Law) -> Array:
        """Many nodes and years can be stocked by one law. The weather can give each year its own."""
        shares = self._shares.get(law)
        if shares is None:
            if len(self._shares) > _LAWS_KEPT:
                self._shares.clear()
            shares = self.kernel(fixed(law), "truncate")[:, 0]
            self._shares[law] = shares
        return shares

    def sampled(self, stocking: Stocking, sample: Sample) -> Iterator[tuple[Array, Array]]:
        """Yield some bins' fish and their shares[bin, point], until all bins are done."""
        shortest, longest, counts = fish_in_bins(stocking, sample)
        for first in range(0, len(sample.lengths), _BINS_AT_ONCE):
            part = slice(first, first + _BINS_AT_ONCE)
            low = np.asarray(shortest[part], float)
            high = np.asarray(longest[part], float)
            shares = self._spread(low, high)
            is_exact = low == high
            shares[is_exact] = self._on_own_side(low[is_exact], shares[is_exact])
            yield counts[part], shares

    def at(self, lengths: Array) -> Array:
        """Return shares[length, point] of a fish of each length, at its two nearest points."""
        return self._spread(lengths, lengths)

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

    def _on_own_side(self, lengths: Array, shares: Array) -> Array:
        """Return shares[length, point], but with a fish that is split across a step moved to one point.

        That is the nearest whose whole cell is on the fish's side of every step.
        """
        if not self._steps:
            return shares
        lower_ends = self.edges[:-1] + _INSIDE * self.width
        upper_ends = self.edges[1:] - _INSIDE * self.width
        is_alike = np.ones(shares.shape, np.bool_)
        for step in self._steps:
            side = value_of(step, {"z": lengths})[:, None]
            is_alike &= value_of(step, {"z": lower_ends}) == side
            is_alike &= value_of(step, {"z": upper_ends}) == side
        is_split = ((shares > 0) & ~is_alike).any(axis=1)
        distance = np.where(is_alike, np.abs(lengths[:, None] - self.lengths), np.inf)
        is_moved = is_split & (distance.min(axis=1) <= _FURTHEST_MOVE * self.width)
        at_nearest = np.arange(len(self.lengths)) == distance.argmin(axis=1)[:, None]
        return np.where(is_moved[:, None], at_nearest, shares)

    def below(self, lengths: Array) -> Array:
        """Return [point, length]: the share of a point's fish below each, if spread over its cell."""
        return ((lengths - self.edges[:-1, None]) / self.width).clip(0, 1)

    def kernel(self, law: list[Component], eviction: Eviction) -> Array:
        """Return the share [to, from] of each fish that lands at each point. The rest is lost."""
        kernel = self._of_component(law[0], eviction)
        if len(law) > 1:
            kernel *= law[0].share
            for component in law[1:]:
                kernel += component.share * self._of_component(component, eviction)
        kernel[kernel < _NEGLIGIBLE] = 0
        return kernel

    def _of_component(self, law: Component, eviction: Eviction) -> Array:
        is_point = law.is_point
        if is_point.all():
            return self._of_points(law.mean, eviction)
        with np.errstate(all="ignore"):
            if self._integrate:
                log_kernel = (
                    log_cell_masses(law.score(self.edges[:, None])) - law.log_mass_in_bounds
                )
            else:
                log_kernel = law.log_density(self.lengths[:, None]) + np.log(self.width)

            if eviction == "truncate":
                # Normalising the logs keeps a column sound when its mean lies far outside the range.
                greatest = log_kernel.max(axis=0)
                kernel = np.exp(log_kernel - greatest)
                kernel /= kernel.sum(axis=0)
                is_point = is_point | np.isneginf(greatest)  # It has no mass at any point.
            else:
                kernel = np.exp(log_kernel)
            if eviction == "clamp":
                kernel[0] += np.exp(law.log_mass(-np.inf, self.edges[0]))
                kernel[-1] += np.exp(law.log_mass(self.edges[-1], np.inf))
        if is_point.any():
            kernel[:, is_point] = self._of_points(law.mean[is_point], eviction)
        return kernel

    def _of_points(self, lengths: Array, eviction: Eviction) -> Array:
        """Return the kernel of a law that has no spread."""
        is_inside = (lengths >= self._range.min) & (lengths <= self._range.max)
        is_kept = is_inside | (eviction != "lose")
        shares = self.at(lengths)
        if len(lengths) == 1:  # All the fish get this one length.
            shares = self._on_own_side(lengths, shares)
        return shares.T * is_kept


def expected_count(stocking: Stocking) -> float:
    """A formula's count is rounded at random, and one that the weather moves to the nearest."""
    count = expected_counts(stocking).item()
    return count if isinstance(stocking.count, Formula) else int(count)


def expected_counts(stocking: Stocking) -> Array:
    """The same as [sequence], or [1] if they all share it."""
    if isinstance(stocking.count, Formula):
        return np.nan_to_num(evaluate(stocking.count, np.zeros(1))).clip(0, MOST_FISH).ravel()
    return np.atleast_1d(np.round(of_each(stocking.count))).astype(np.float64)


def _ramp_area(x: Array) -> Array:
    """Return the integral of clip(t, 0, 1) up to t = x."""
    return x.clip(0, 1) ** 2 / 2 + (x - 1).clip(0)
