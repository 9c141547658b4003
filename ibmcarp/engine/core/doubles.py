"""Double-precision functions without branches, so that loops over them vectorise.

Unlike those of `maths`, they take any argument, and give infinities and NaN as R does.
"""

import math

import numpy as np
from numpy import float64 as f64
from numpy.polynomial import Chebyshev
from scipy import special

from ibmcarp.engine.core.jit import inlined

_SQRT_HALF_BITS = f64(math.sqrt(0.5)).view(np.int64)
# ln 2 in two parts, the first so short that its whole multiples are exact.
_LN2_HEAD = 0.6931471803691238
_LN2_TAIL = 1.9082149292705877e-10
# Adding this rounds a float to a whole number, which lands in the low bits of the sum.
_ROUNDER = 1.5 * 2**52
_SMALLEST_NORMAL = 2.0**-1022

# Each from the highest power down.
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(21, 0, -2))
# With t = 4 / (4 + x), the normal tail beyond x is exp(-x^2 / 2) t g(t), where g is smooth.
_TAIL = Chebyshev.interpolate(
    lambda t: special.erfcx((4 / t - 4) / math.sqrt(2)) / (2 * t), deg=23, domain=(0, 1)
)
_TAIL_SERIES = tuple(_TAIL.coef[::-1].tolist())


@inlined
def _power_of_2(rounded: float) -> float:
    """Return 2^k, given k + _ROUNDER."""
    return np.int64((f64(rounded).view(np.int64) + 1023) << 52).view(f64)


@inlined
def exp(x: float) -> float:
    """Return e^x as 2^k e^r. The power is taken in halves, so that it can overflow or fade to 0."""
    held = min(max(x, -750.0), 750.0)
    k = (held * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = held - k * _LN2_HEAD - k * _LN2_TAIL
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    half = k / 2 + _ROUNDER
    result = series * _power_of_2(half) * _power_of_2(k - (half - _ROUNDER) + _ROUNDER)
    return x if math.isnan(x) else result


@inlined
def log(x: float) -> float:
    """Return ln x as k ln 2 + 2 atanh((m - 1) / (m + 1))."""
    is_tiny = x < _SMALLEST_NORMAL
    bits = f64(x * 2.0**54 if is_tiny else x).view(np.int64)
    k = (bits - _SQRT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(f64)
    s = (m - 1) / (m + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (s * s) + coefficient
    doublings = f64(np.int32(k)) - (54.0 if is_tiny else 0.0)
    result: float = doublings * math.log(2) + s * series
    result = result if x < math.inf else x
    result = -math.inf if x == 0 else result
    return math.nan if x < 0 else result


@inlined
def power(x: float, y: float) -> float:
    result = exp(y * log(abs(x)))
    result = 1.0 if abs(x) == 1 else result
    is_whole = y - np.floor(y) == 0  # Infinity is not.
    is_odd = is_whole & (np.floor(y / 2) != y / 2)
    result = math.copysign(result, x) if is_odd else result
    result = math.nan if (x < 0) & (not is_whole) else result
    return 1.0 if y == 0 else result


@inlined
def pnorm(x: float) -> float:
    t = 4 / (4 + abs(x))
    # Clenshaw's recurrence sums the Chebyshev series.
    last = 0.0
    before_last = 0.0
    for coefficient in _TAIL_SERIES:
        term = coefficient + (4 * t - 2) * last - before_last
        before_last = last
        last = term
    tail = exp(-x * x / 2) * t * (last - (2 * t - 1) * before_last)
    tail = 0.5 if x == 0 else tail
    return 1 - tail if x > 0 else tail
