"""Uniform, normal, Poisson, binomial and gamma draws. Each takes bounded time for any parameters."""

import math

import numpy as np
from numpy import float32 as f32
from numpy import int32, uint32

from ibmcarp.engine.core import maths
from ibmcarp.engine.core.calls import halves, new_integers, new_singles
from ibmcarp.engine.core.fish import padded
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Singles
from ibmcarp.engine.core.streams import Key, branch, fill_bits, uniform

LARGEST_MEAN = 1e15


@inlined
def radius_of(low: int32, high: int32) -> f32:
    """Return the radius of two standard normals, from the top 40 of 64 bits. It reaches 7.5."""
    coarse = f32(int32(uint32(high) >> 1))
    fine = f32(int32((uint32(low) >> 24) | (uint32(high) & 1) << 8))
    u = coarse * f32(2.0**-31) + (fine * f32(2.0**-40) + f32(2.0**-41))
    return f32(math.sqrt(abs(f32(2) * maths.log(u))))


@inlined
def normal_pair(radius: f32, low: int32) -> tuple[f32, f32]:
    """Return two standard normals (Box and Muller 1958), at the angle that the lowest 24 bits give."""
    turn = f32(int32(low & (2**23 - 1))) - f32(2**22 - 0.5)
    sine, cosine = maths.sin_cos(turn * f32(math.pi / 2**23))
    side = radius if int32(low << 8) < 0 else -radius
    return radius * sine, side * cosine


@kernel
def fill_uniform(key: Key, offset: int, out: Singles) -> None:
    """Write a stream's uniforms from the even position `offset` on. `out` is a tile's size.

    Each takes 31 bits, so near 0 their steps are 2^-31. None is 0 or 1.
    """
    words = new_integers(padded((len(out) + 1) >> 1))
    fill_bits(key, offset >> 1, words)
    half_words = halves(words)
    for i in lanes(len(out)):
        whole = f32(int32(half_words[i] & 0x7FFFFFFF))
        out[i] = min(whole * f32(2.0**-31) + f32(2.0**-32), f32(1 - 2.0**-24))


@kernel
def fill_normal(key: Key, offset: int, out: Singles, count: int) -> None:
    """Write up to BLOCK of a stream's standard normals, from the even position `offset` on.

    `out` needs room for `count` rounded up to 32. Three short loops are quicker than one long one.
    """
    pairs = padded((count + 1) >> 1)
    words = new_integers(pairs)
    fill_bits(key, offset >> 1, words)
    half_words = halves(words)
    radius = new_singles(pairs)
    for i in lanes(pairs):
        radius[i] = radius_of(half_words[2 * i], half_words[2 * i + 1])
    for i in lanes(pairs):
        out[2 * i], out[2 * i + 1] = normal_pair(radius[i], int32(words[i]))


@kernel
def truncated_normal(key: Key, mean: float, sd: float, low: float, high: float) -> float:
    """Draw a normal conditioned on low to high, by rejection (after Robert 1995).

    The proposal is chosen so that at least one in three is accepted, wherever the mean lies.
    """
    nearest = min(max(mean, low), high)
    gap = abs(nearest - mean) / sd
    width = (high - low) / sd
    decay = (gap + math.sqrt(gap * gap + 4)) / 2
    position = 0
    while True:
        u = uniform(key, position)
        v = uniform(key, position + 1)
        position += 2
        if width * decay < 1.5:  # The density is nearly level: propose evenly.
            value = low + u * (high - low)
            step = abs(value - nearest) / sd
            accepted = math.log(v) < -step * (gap + step / 2)
        elif gap > 0:  # A tail: propose an exponential step from the nearer bound.
            step = -math.log(u) / decay
            value = nearest + math.copysign(step * sd, nearest - mean)
            accepted = math.log(v) < -((step - 1 / decay) ** 2) / 2
        else:
            value = mean + sd * math.sqrt(-2 * math.log(u)) * math.cos(2 * math.pi * v)
            accepted = True
        if accepted and low <= value <= high:
            return value


@kernel
def poisson(key: Key, mean: float) -> int:
    """Draw a Poisson count. A mean above LARGEST_MEAN is taken as that."""
    if not mean > 0:
        return 0
    if mean >= 10:
        return _poisson_by_rejection(key, min(mean, LARGEST_MEAN))
    rest = uniform(key, 0)
    count = 0
    mass = math.exp(-mean)
    while rest > mass > 1e-20:
        rest -= mass
        count += 1
        mass *= mean / count
    return count


@kernel
def _poisson_by_rejection(key: Key, mean: float) -> int:
    """Transformed rejection with a squeeze, with the constants of Hörmann (1993)."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    whole = np.floor(mean)
    position = 0
    while True:
        u = uniform(key, position) - 0.5
        v = uniform(key, position + 1)
        position += 2
        edge = 0.5 - abs(u)
        count = whole + np.floor((2 * a / edge + b) * u + (mean - whole) + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(count)
        if count >= 0 and (edge >= 0.013 or v <= edge):
            hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(v * hat) <= log_poisson_mass(count, mean):
                return int(count)


@kernel
def log_poisson_mass(count: float, mean: float) -> float:
    """Return ln P(count), by Stirling's series where the plain formula would cancel."""
    if count < 30:
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    excess = count - mean
    deviance = count * math.log1p(excess / mean) - excess
    correction = (1 / 12 - (1 / 360 - 1 / (1260 * count * count)) / (count * count)) / count
    return -deviance - 0.5 * math.log(2 * math.pi * count) - correction


@kernel
def standard_normal(key: Key, position: int) -> float:
    """One draw in double precision. It uses two positions."""
    radius = math.sqrt(-2 * math.log(uniform(key, position)))
    return radius * math.cos(2 * math.pi * uniform(key, position + 1))


@kernel
def gamma(key: Key, shape: float) -> float:
    """Draw a gamma variate of scale 1 (Marsaglia and Tsang 2000)."""
    boost = 1.0
    if shape < 1:  # Draw at shape + 1, and scale that down.
        boost = uniform(key, 0) ** (1 / shape)
        shape += 1
    d = shape - 1 / 3
    position = 1
    while True:
        x = standard_normal(key, position)
        step = x / math.sqrt(9 * d)
        if step > -1:
            excess = step * (3 + step * (3 + step))  # of (1 + step)^3 over 1
            limit = x * x / 2 + d * (3 * math.log1p(step) - excess)
            if math.log(uniform(key, position + 2)) < limit:
                return boost * d * (1 + excess)
        position += 3


@kernel
def truncated_gamma(key: Key, shape: float, low: float, high: float) -> float:
    """Draw a gamma variate of scale 1, conditioned on low to high, by rejection.

    Its logarithm u has the concave log density shape * u - e^u. The proposal is level about the peak
    until that has fallen by 1 or more, and falls along the chord from there. So a fair share is
    accepted, wherever the bounds lie.
    """
    peak = min(max(shape, low), high)
    room_below = math.log(peak / low) if low > 0 else math.inf
    room_above = math.log(high / peak)
    below, tail_below, decay_below = _gamma_envelope(shape, peak, -1.0, room_below)
    above, tail_above, decay_above = _gamma_envelope(shape, peak, 1.0, room_above)
    position = 0
    while True:
        point = uniform(key, position) * (below + above + tail_below + tail_above)
        beyond = -math.log(uniform(key, position + 1))
        if point <= below + above:
            step = point - below
            log_height = 0.0
        elif point <= below + above + tail_below:
            step = -below - beyond / decay_below
            log_height = decay_below * step
        else:
            step = above + beyond / decay_above
            log_height = -decay_above * step
        is_under = math.log(uniform(key, position + 2)) + log_height <= -_fall(shape, peak, step)
        if is_under and -room_below <= step <= room_above:
            return peak * math.exp(step)
        position += 3


@kernel
def _fall(shape: float, peak: float, step: float) -> float:
    """Return how far that log density lies below its value at the peak, a step away in u."""
    return peak * math.expm1(step) - shape * step


@kernel
def _gamma_envelope(
    shape: float, peak: float, side: float, room: float
) -> tuple[float, float, float]:
    """Return the width of the level part on one side, and the area and the decay of the tail."""
    width = 0.5 / (1 + math.sqrt(peak) + abs(shape - peak))
    while width < room and _fall(shape, peak, side * width) < 1:
        width *= 2
    if width >= room:
        return room, 0.0, 1.0
    fall = _fall(shape, peak, side * width)
    return width, width * math.exp(-fall) / fall, fall / width


@kernel
def binomial(key: Key, trials: int, chance: float) -> int:
    """Draw a binomial count in time that grows with the logarithm of `trials`.

    The median of the trials' uniforms is a beta variate, which settles half of them at once.
    """
    count = 0
    level = 0
    while trials > 0 and 0 < chance < 1 and trials * min(chance, 1 - chance) > 30:
        rank = (trials + 1) // 2
        below = gamma(branch(key, level + 1), float(rank))
        median = below / (below + gamma(branch(key, level + 2), float(trials + 1 - rank)))
        if median <= chance:
            count += rank
            trials -= rank
            chance = (chance - median) / (1 - median)
        else:
            trials = rank - 1
            chance = chance / median
        level += 2
    if chance >= 1:
        return count + trials
    if trials <= 0 or not chance > 0:
        return count
    # Few are left of the rarer outcome, so its probabilities are summed in turn.
    rarer = min(chance, 1 - chance)
    odds = rarer / (1 - rarer)
    rest = uniform(branch(key, 0), 0)
    hits = 0
    mass = math.exp(trials * math.log1p(-rarer))
    while rest > mass > 0 and hits < trials:
        rest -= mass
        hits += 1
        mass *= odds * (trials + 1 - hits) / hits
    if chance <= 0.5:
        return count + hits
    return count + trials - hits
