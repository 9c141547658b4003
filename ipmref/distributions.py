"""A law of length for each of some fish, as densities and masses. This is the IPM's side of a law.

Every family is read through its *score*: the standard normal deviate that has the same quantile.
Masses then stay accurate far into both tails. The fish are the last axis of every array.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ipmref.scenario import laws
from ipmref.scenario.base import Array
from ipmref.scenario.curves import Curve, evaluate

Value = Callable[[Curve], Array]  # of a parameter, for each fish

_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
_SDS_COVERED = 12  # by the integral for a mean
_STRIPS = 400
_LEAST_CV = 1e-7  # A law that is narrower for its mean is taken as a single length.


class _Family(ABC):
    """Where a law has no spread, it stands at its mean, and its other values mean nothing."""

    mean: Array
    sd: Array
    is_point: NDArray[np.bool_]

    @abstractmethod
    def score(self, x: Array) -> Array: ...

    @abstractmethod
    def log_density(self, x: Array) -> Array: ...


class _Normal(_Family):
    def __init__(self, mean: Array, sd: Array) -> None:
        self.mean = mean
        self.sd = sd
        self.is_point = sd <= 1e-30

    def score(self, x: Array) -> Array:
        return (x - self.mean) / self.sd

    def log_density(self, x: Array) -> Array:
        return -0.5 * self.score(x) ** 2 - (np.log(self.sd) + _LOG_ROOT_2_PI)


class _Lognormal(_Family):
    def __init__(self, median: Array, sdlog: Array) -> None:
        self._of_log = _Normal(np.log(median), sdlog)
        self.mean = median * np.exp(np.minimum(sdlog**2 / 2, 300))
        self.sd = self.mean * np.sqrt(np.expm1(np.minimum(sdlog**2, 300)))
        self.is_point = (sdlog <= _LEAST_CV) | (median <= 0)

    @classmethod
    def of_moments(cls, mean: Array, sd: Array) -> "_Lognormal":
        """sdlog^2 = log(1 + (sd / mean)^2), and median = mean exp(-sdlog^2 / 2)."""
        variance_of_log = np.where(mean > 0, np.log1p((sd / mean) ** 2), 0.0)
        return cls(mean * np.exp(-variance_of_log / 2), np.sqrt(variance_of_log))

    def score(self, x: Array) -> Array:
        return self._of_log.score(np.log(np.maximum(x, 0)))

    def log_density(self, x: Array) -> Array:
        log_x = np.log(x)
        return np.where(x > 0, self._of_log.log_density(log_x) - log_x, -np.inf)


class _Gamma(_Family):
    def __init__(self, mean: Array, sd: Array) -> None:
        self.mean = mean
        self.sd = sd
        self.is_point = (sd <= _LEAST_CV * mean) | (mean <= 0)
        self._shape = (mean / sd) ** 2
        self._scale = sd**2 / mean

    def score(self, x: Array) -> Array:
        in_scales = np.maximum(x, 0) / self._scale
        shape = np.broadcast_to(self._shape, in_scales.shape)
        is_upper = in_scales > shape
        scores = np.empty(in_scales.shape)
        scores[is_upper] = -special.ndtri(special.gammaincc(shape[is_upper], in_scales[is_upper]))
        scores[~is_upper] = special.ndtri(special.gammainc(shape[~is_upper], in_scales[~is_upper]))
        return scores

    def log_density(self, x: Array) -> Array:
        in_scales = x / self._scale
        log = self._shape * np.log(in_scales) - in_scales - special.gammaln(self._shape) - np.log(x)
        return np.where(x > 0, log, -np.inf)


class _Uniform(_Family):
    def __init__(self, low: Array, high: Array) -> None:
        self._low = low
        self._width = high - low
        self.mean = (low + high) / 2
        self.sd = self._width / math.sqrt(12)
        self.is_point = self._width <= 0

    def score(self, x: Array) -> Array:
        return special.ndtri(((x - self._low) / self._width).clip(0, 1))

    def log_density(self, x: Array) -> Array:
        return np.zeros(x.shape) - np.log(self._width)


@dataclass(frozen=True, eq=False)
class Component:
    """One law of a mixture, or the only one. Its methods take and give lengths, and not gains."""

    share: Array
    family: _Family
    start: Array | float  # z for an increment, and else 0
    bounds: tuple[Array, Array] | None  # the law's own, on the length or the gain

    @property
    def is_point(self) -> NDArray[np.bool_]:
        return self.family.is_point | np.isneginf(self.log_mass_in_bounds)

    @property
    def mean(self) -> Array:
        """The mean before any bounds, but held within them. A point stands here."""
        return self.start + self._within_bounds(self.family.mean)

    @property
    def conditioned_mean(self) -> Array:
        """The mean within its bounds: low + integral of P(X > x) from low to high."""
        if self.bounds is None:
            return self.mean
        with np.errstate(all="ignore"):
            reach = _SDS_COVERED * self.family.sd
            centre = self._within_bounds(self.family.mean)
            low = self.start + self._within_bounds(centre - reach)
            high = self.start + self._within_bounds(centre + reach)
            middles = low + (high - low) * (np.arange(_STRIPS)[:, None] + 0.5) / _STRIPS
            longer = np.exp(self.log_mass(middles, np.inf))
        return np.where(self.is_point, self.mean, low + (high - low) * longer.mean(axis=0))

    @property
    def log_mass_in_bounds(self) -> Array | float:
        if self.bounds is None:
            return 0.0
        low, high = self.bounds
        with np.errstate(all="ignore"):
            return log_normal_mass(self.family.score(low), self.family.score(high))

    def score(self, length: Array | float) -> Array:
        """Return the score of each length, or of the nearer bound."""
        with np.errstate(all="ignore"):
            x = length - self.start + np.zeros_like(self.share)
            return self.family.score(self._within_bounds(x))

    def log_mass(self, shortest: Array | float, longest: Array | float) -> Array:
        """Return the log of the chance of a length between these two."""
        unbounded = log_normal_mass(self.score(shortest), self.score(longest))
        with np.errstate(invalid="ignore"):
            return unbounded - self.log_mass_in_bounds

    def log_density(self, length: Array) -> Array:
        with np.errstate(all="ignore"):
            x = length - self.start + np.zeros_like(self.share)
            log = self.family.log_density(x)
            if self.bounds is None:
                return log
            low, high = self.bounds
            return np.where((x > low) & (x < high), log - self.log_mass_in_bounds, -np.inf)

    def _within_bounds(self, x: Array) -> Array:
        if self.bounds is None:
            return x
        return np.clip(x, *self.bounds)


def components(law: laws.Law, z: Array, value: Value) -> list[Component]:
    shares = np.array([value(share) for share, _ in law.parts])
    shares /= shares.sum(axis=0).clip(1e-300)  # They sum to 1 but for rounding.
    found = []
    for share, (_, part) in zip(shares, law.parts, strict=True):
        bounds = None
        if part.min is not None or part.max is not None:
            low = value(-math.inf if part.min is None else part.min)
            high = value(math.inf if part.max is None else part.max)
            bounds = (low, high)
        start = z if part.of == "increment" else 0.0
        with np.errstate(all="ignore"):
            found.append(Component(share, _family(part, value), start, bounds))
    return found


def fixed(law: laws.Law) -> list[Component]:
    """Return a law that is the same for all fish, as that of one."""
    one_fish = np.zeros(1)
    return components(law, one_fish, lambda curve: evaluate(curve, one_fish))


def _family(law: laws.SingleLaw, value: Value) -> _Family:
    if isinstance(law, laws.Normal):
        return _Normal(value(law.mean), value(law.sd))
    if isinstance(law, laws.Gamma):
        return _Gamma(value(law.mean), value(law.sd))
    if isinstance(law, laws.Uniform):
        return _Uniform(value(law.min), value(law.max))
    if law.median is not None and law.sdlog is not None:
        return _Lognormal(value(law.median), value(law.sdlog))
    assert law.mean is not None
    assert law.sd is not None
    return _Lognormal.of_moments(value(law.mean), value(law.sd))


def mean_of(parts: list[Component]) -> Array:
    return np.sum([part.share * part.conditioned_mean for part in parts], axis=0)


def mass_within(parts: list[Component], shortest: float, longest: float) -> Array:
    """Return each fish's chance of a length in a range."""
    mass = np.zeros_like(parts[0].share)
    for part in parts:
        of_point = (part.mean >= shortest) & (part.mean <= longest)
        of_spread = np.exp(part.log_mass(shortest, longest))
        mass += part.share * np.where(part.is_point, of_point, of_spread)
    return mass


def log_normal_mass(lower: Array, upper: Array) -> Array:
    """Return log P(lower < X < upper) for a standard normal X, accurate in both tails."""
    mirror = lower > 0
    near = special.log_ndtr(np.where(mirror, -lower, upper))
    far = special.log_ndtr(np.where(mirror, -upper, lower))
    return _log_difference(near, far)


def log_cell_masses(scores: Array) -> Array:
    """Return `log_normal_mass` of cells in a row, which share the costly tail at each edge."""
    tails = special.log_ndtr(-np.abs(scores))
    centre = (scores[:-1] <= 0) & (scores[1:] > 0)
    masses = _log_difference(np.maximum(tails[:-1], tails[1:]), np.minimum(tails[:-1], tails[1:]))
    masses[centre] = log_normal_mass(scores[:-1][centre], scores[1:][centre])
    return masses


def _log_difference(log_greater: Array, log_less: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = log_greater + np.log(-np.expm1(log_less - log_greater))
    return np.where(log_greater > log_less, difference, -np.inf)
