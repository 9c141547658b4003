"""Drawing lengths from a law: for growth, for recruits and for stocked fish.

A fish takes one of the law's components, with its share as the chance. Its first draw stands unless
it is outside that component's own bounds, or under truncation outside the length range. It then gives
way to a draw that is conditioned on those. Under "clamp", it stops at the end of the range.
"""

import math

from numpy import float32 as f32
from numpy import float64 as f64
from numpy import int32

from ibmcarp.engine.core import doubles, maths
from ibmcarp.engine.core.calls import caller_of, new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.draws import fill_normal, gamma, truncated_gamma, truncated_normal
from ibmcarp.engine.core.fish import BLOCK, POPULATION, Tile, padded
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import either, lanes
from ibmcarp.engine.core.laws import Component, Eviction, Family, Law
from ibmcarp.engine.core.records import Code, Singles
from ibmcarp.engine.core.streams import Key, branch, uniform
from ibmcarp.engine.core.vectors import fill

_NO_BOUND = f32(math.inf)
_LEAST_CV = 1e-7  # A gamma law that is narrower for its mean is a single length.


class Draw(Code):
    """The branches of a law's stream."""

    normal = 0
    again = 1
    component = 2


def drawing(
    law: Law, tile: Tile, stream: Key, position: int, first: int, stop: int, out: Singles
) -> None:
    normals = new_singles(BLOCK)
    fill_normal(branch(stream, Draw.normal), position, normals, stop)
    if law.is_simple:
        _draw_simply(law, tile, normals, stream, position, first, stop, out)
    else:
        _call_any_drawing(
            POPULATION.only(tile).any_drawer, law, tile, normals, stream, position, first, stop, out
        )


@inlined
def _draw_simply(
    law: Law,
    tile: Tile,
    normals: Singles,
    stream: Key,
    position: int,
    first: int,
    stop: int,
    out: Singles,
) -> None:
    """The named forms' laws need no array of their parameters."""
    component = law.components[0]
    family = component.family
    spread = f32(component.spread.plain_number)
    centre = component.centre
    level = f32(centre.formula.constants[centre.level])
    slope = f32(centre.formula.constants[centre.slope])
    z = tile.length if law.depends_on_fish else normals  # A plain centre has no slope.
    is_lognormal = family == Family.lognormal
    shortest = f32(law.within.shortest)
    longest = f32(law.within.longest)
    outside = int32(0)
    for i in lanes(stop):
        if is_lognormal:
            length = level * maths.exp2(spread * f32(maths.LOG2_E) * normals[i])
        else:
            length = level + slope * z[i] + spread * normals[i]
        out[i] = length
        outside = int32(outside + _is_outside(length, shortest, longest, i, stop))
    if not outside:
        return

    for i in range(first, stop):
        if not shortest <= out[i] <= longest:
            mean = level + slope * z[i]
            own_stream = branch(branch(stream, Draw.again), position + i)
            out[i] = _evicted(
                law, family, out[i], mean, spread, f32(0), -_NO_BOUND, _NO_BOUND, own_stream
            )


def any_drawing(
    law: Law,
    tile: Tile,
    normals: Singles,
    stream: Key,
    position: int,
    first: int,
    stop: int,
    out: Singles,
) -> None:
    size = tile.lanes if law.depends_on_fish else padded(stop)
    for condition in law.conditions:
        evaluate(condition, tile, out=out[:size])

    # Each fish has one uniform, from which the shares are taken in turn.
    is_mixed = len(law.components) > 1
    rest = new_singles(size)
    share = new_singles(size)
    drawn = out[:size]
    if is_mixed:
        drawn = new_singles(size)
        for i in lanes(size):
            rest[i] = uniform(branch(stream, Draw.component), position + i)
    for component in law.components:
        _draw(component, law, tile, normals, stream, position, first, stop, drawn)
        if is_mixed:
            evaluate(component.share, tile, out=share)
            for i in lanes(size):
                out[i] = either((rest[i] >= 0) & (share[i] > 0), drawn[i], out[i])
                rest[i] -= share[i]


_call_any_drawing = caller_of(any_drawing)
_call_drawing = caller_of(drawing)


@inlined
def draw_lengths(
    law: Law, tile: Tile, stream: Key, position: int, first: int, stop: int, out: Singles
) -> None:
    """Write out[first:stop], which has room for BLOCK. Fish `i` draws at `position + i`.

    If the law depends on the fish, `i` is a place in the tile. Under "lose", a length can be out of range.
    """
    _call_drawing(
        POPULATION.only(tile).length_drawer, law, tile, stream, position, first, stop, out
    )


@inlined
def _draw(
    component: Component,
    law: Law,
    tile: Tile,
    normals: Singles,
    stream: Key,
    position: int,
    first: int,
    stop: int,
    out: Singles,
) -> None:
    size = len(out)
    family = component.family
    centre = new_singles(size)
    spread = new_singles(size)
    low = new_singles(size)
    high = new_singles(size)
    _evaluate(component.centre, tile, out=centre)
    _evaluate(component.spread, tile, out=spread)
    is_bounded = component.is_bounded
    if is_bounded:
        evaluate(component.low, tile, out=low)
        evaluate(component.high, tile, out=high)
    if family == Family.lognormal_by_moments:
        _to_median_and_sdlog(centre, spread)

    # The first draw, of the length or the gain.
    if family == Family.normal:
        for i in lanes(stop):
            out[i] = centre[i] + spread[i] * normals[i]
    elif family <= Family.lognormal_by_moments:
        for i in lanes(stop):
            out[i] = centre[i] * maths.exp2(spread[i] * f32(maths.LOG2_E) * normals[i])
    else:
        fill(out, math.nan)  # It is drawn one by one, below.
    if is_bounded:
        for i in lanes(stop):
            out[i] = out[i] if (out[i] >= low[i]) & (out[i] <= high[i]) else f32(math.nan)
    z = tile.length
    if component.of_increment:
        for i in lanes(stop):
            out[i] += z[i]

    shortest = f32(law.within.shortest)
    longest = f32(law.within.longest)
    outside = int32(0)
    for i in lanes(stop):
        outside = int32(outside + _is_outside(out[i], shortest, longest, i, stop))
    if not outside:
        return

    for i in range(first, stop):
        if not shortest <= out[i] <= longest:
            start = z[i] if component.of_increment else f32(0)
            least = low[i] if is_bounded else -_NO_BOUND
            most = high[i] if is_bounded else _NO_BOUND
            own_stream = branch(branch(stream, Draw.again), position + i)
            out[i] = _evicted(
                law, family, out[i], centre[i], spread[i], start, least, most, own_stream
            )


@inlined
def _is_outside(length: f32, shortest: f32, longest: f32, i: int, stop: int) -> bool:
    """Flags are used as numbers, so that there is no branch. NaN is outside."""
    is_inside = (length >= shortest) & (length <= longest)
    return bool((int32(i) < int32(stop)) > is_inside)


@kernel
def _evicted(
    law: Law,
    family: Family,
    drawn: f32,
    centre: f32,
    spread: f32,
    start: f32,
    least: f32,
    most: f32,
    stream: Key,
) -> float:
    """Return the length of a fish whose first draw is out of range, or is NaN for want of one.

    `start` is what a gain is added to, and `least` and `most` are the law's own bounds.
    """
    within = law.within
    length: float = f64(drawn)
    low: float = f64(least)
    high: float = f64(most)
    if law.eviction == Eviction.truncate:
        low = max(low, within.shortest - f64(start))
        high = min(high, within.longest - f64(start))
    if law.eviction == Eviction.truncate or math.isnan(drawn):
        length = f64(start) + _conditioned(family, f64(centre), f64(spread), low, high, stream)
    if law.eviction == Eviction.lose:
        return length
    return min(max(length, within.shortest), within.longest)


@inlined
def _evaluate(curve: Curve, tile: Tile, out: Singles) -> None:
    """Most parameters are plain numbers, for which a call would be most of the cost."""
    if curve.is_plain_number:
        fill(out, curve.plain_number)
    else:
        evaluate(curve, tile, out=out)


@kernel
def _to_median_and_sdlog(centre: Singles, spread: Singles) -> None:
    """sdlog^2 = log(1 + (sd / mean)^2), and median = mean / sqrt(1 + (sd / mean)^2)."""
    for i in lanes(len(centre)):
        mean = f64(centre[i])
        ratio = 1 + (spread[i] / mean) ** 2 if mean > 0 else 1.0
        centre[i] = mean / math.sqrt(ratio)
        spread[i] = math.sqrt(doubles.log(ratio))


@kernel
def _conditioned(
    family: Family, centre: float, spread: float, least: float, most: float, stream: Key
) -> float:
    """Draw within two bounds. Where the law has no mass there, take the nearest point."""
    if least >= most:
        return most
    if family == Family.uniform:
        return least + (most - least) * uniform(stream, 0)
    is_positive = family != Family.normal
    is_narrow = spread <= (_LEAST_CV * centre if family == Family.gamma else 0.0)
    if is_narrow or (is_positive and min(centre, most) <= 0):
        return min(max(centre, least), most)
    if family == Family.normal:
        return truncated_normal(stream, centre, spread, least, most)
    if family == Family.gamma:
        shape = (centre / spread) ** 2
        scale = centre / shape
        x = scale * gamma(branch(stream, 0), shape)
        if least <= x <= most:
            return x
        return scale * truncated_gamma(branch(stream, 1), shape, least / scale, most / scale)
    log_least = math.log(least) if least > 0 else -math.inf
    return math.exp(truncated_normal(stream, math.log(centre), spread, log_least, math.log(most)))
