"""Single-precision log, exp, sine and cosine without branches, so that loops over them vectorise.

Each is a polynomial of a reduced argument, good to a few units in the last place. The coefficients
are those that make the greatest error least, found by linear programming on 2,001 points.
"""

import math

import numpy as np
from numpy import float32 as f32

from ibmcarp.engine.core.jit import inlined

_SQRT_HALF_BITS = f32(math.sqrt(0.5)).view(np.int32)
_LN2 = f32(math.log(2))
# Adding this rounds a float to a whole number, which lands in the low bits of the sum.
_ROUNDER = f32(1.5 * 2**23)
LOG2_E = 1 / math.log(2)


@inlined
def log(x: f32) -> f32:
    return log_in_unit(x, 0)


@inlined
def log_in_unit(x: f32, power: int) -> f32:
    """Return ln(x / 2^power) as k ln 2 + 2 atanh((m - 1) / (m + 1)).

    x must be above 0. One below 1e-38, where floats lose their digits, is taken as about that.
    """
    bits = f32(x).view(np.int32)
    k = np.int32(bits - _SQRT_HALF_BITS) >> 23
    m = np.int32(bits - (k << 23)).view(f32)
    s = (m - f32(1)) / (m + f32(1))
    t = s * s
    series = f32(2) + t * f32(0.666667761) + (t * t) * (f32(0.399775702) + t * f32(0.298710489))
    return f32(np.int32(k - power)) * _LN2 + s * series


@inlined
def exp2(x: f32) -> f32:
    """Return 2^x as 2^k 2^r, with x held within -115 to 115. For e^x, multiply x by LOG2_E."""
    x = min(max(x, f32(-115)), f32(115))
    rounded = f32(x + _ROUNDER)
    r = x - (rounded - _ROUNDER)
    t = r * r
    series = f32(0.0555073374) + r * f32(0.00967151264) + t * f32(0.00132647291)
    series = f32(0.693146978) + r * f32(0.240222421) + t * series
    power = f32(f32(1) + r * series)
    return np.int32(power.view(np.int32) + (rounded.view(np.int32) << 23)).view(f32)


@inlined
def chance_of_hazard(x: f32) -> f32:
    """Return 1 - e^-x for x >= 0. Where x is small, a series keeps the digits that this would lose."""
    series = f32(1 / 24) - x * (f32(1 / 120) - x * f32(1 / 720))
    series = x * (f32(1) - x * (f32(1 / 2) - x * (f32(1 / 6) - x * series)))
    directly = f32(1) - exp2(f32(-LOG2_E) * x)
    return series if x < f32(0.25) else directly


@inlined
def sin_cos(x: f32) -> tuple[f32, f32]:
    """Return the sine and cosine of x, for x within a right angle of 0."""
    t = x * x
    sine = f32(0.00833301729) + t * (f32(-0.000198066152) + t * f32(2.60005484e-06))
    sine = f32(1) + t * (f32(-0.166666571) + t * sine)
    cosine = f32(0.0416639895) + t * (f32(-0.00138559272) + t * f32(2.31943868e-05))
    cosine = f32(1) + t * (f32(-0.499999323) + t * cosine)
    return x * sine, cosine
