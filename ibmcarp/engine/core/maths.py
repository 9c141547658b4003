"""Single-precision log, exp, sine and cosine without branches, so that loops over them vectorise.

Each is a truncated series on a reduced argument, good to a few units in the last place.
"""

import math

import numpy as np
from numpy import float32 as f32

from ibmcarp.engine.core.jit import inlined

_SQRT_HALF_BITS = f32(math.sqrt(0.5)).view(np.int32)
_LN2 = f32(math.log(2))
# ln 2 in two parts, the first so short that its whole multiples are exact.
_LN2_HEAD = f32(355 / 512)
_LN2_TAIL = f32(math.log(2) - 355 / 512)
# Adding this rounds a float to a whole number, which lands in the low bits of the sum.
_ROUNDER = f32(1.5 * 2**23)
TINY = f32(1e-37)


@inlined
def log(x: f32) -> f32:
    """Return ln x for a normal float x > 0, as k ln 2 + 2 atanh((m - 1) / (m + 1))."""
    bits = f32(x).view(np.int32)
    k = np.int32(bits - _SQRT_HALF_BITS) >> 23
    m = np.int32(bits - (k << 23)).view(f32)
    s = (m - f32(1)) / (m + f32(1))
    t = s * s
    series = f32(2 / 5) + t * f32(2 / 7) + (t * t) * f32(2 / 9)
    series = f32(2) + t * f32(2 / 3) + (t * t) * series
    return f32(np.int32(k)) * _LN2 + s * series


@inlined
def exp(x: f32) -> f32:
    """Return e^x as 2^k e^r, with x held within -80 to 80."""
    x = min(max(x, f32(-80)), f32(80))
    rounded = f32(x * f32(1 / math.log(2)) + _ROUNDER)
    k = rounded - _ROUNDER
    r = x - k * _LN2_HEAD - k * _LN2_TAIL
    t = r * r
    series = f32(1 / 24) + r * f32(1 / 120) + t * (f32(1 / 720) + r * f32(1 / 5040))
    series = f32(1) + (r + t * (f32(1 / 2) + r * f32(1 / 6) + t * series))
    return series * np.int32((rounded.view(np.int32) + 127) << 23).view(f32)


@inlined
def chance_of_hazard(x: f32) -> f32:
    """Return 1 - e^-x for x >= 0. Where x is small, a series keeps the digits that this would lose."""
    series = f32(1 / 24) - x * (f32(1 / 120) - x * f32(1 / 720))
    series = x * (f32(1) - x * (f32(1 / 2) - x * (f32(1 / 6) - x * series)))
    directly = f32(1) - exp(-x)
    return series if x < f32(0.25) else directly


@inlined
def sin_cos(x: f32) -> tuple[f32, f32]:
    """Return the sine and cosine of x, for x within a right angle of 0."""
    t = x * x
    sine = f32(-1 / 5040) + t * (f32(1 / 362880) + t * f32(-1 / 39916800))
    sine = f32(1) + t * (f32(-1 / 6) + t * (f32(1 / 120) + t * sine))
    cosine = f32(1 / 40320) + t * (f32(-1 / 3628800) + t * f32(1 / 479001600))
    cosine = f32(1) + t * (f32(-1 / 2) + t * (f32(1 / 24) + t * (f32(-1 / 720) + t * cosine)))
    return x * sine, cosine
