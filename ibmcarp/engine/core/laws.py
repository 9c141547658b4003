"""Drawing lengths from a law: for growth, for recruits and for stocked fish.

A fish takes one of the law's components, with its share as the chance. Its first draw stands unless
it is outside that component's own bounds, or under truncation outside the length range. It then gives
way to a draw that is conditioned on those. Under "clamp", it stops at the end of the range.
"""

import math
from collections.abc import Sequence

from numpy import float32 as f32
from numpy import float64 as f64
from numpy import int32

from ibmcarp.engine.core import doubles, maths
from ibmcarp.engine.core.calls import caller_of, new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.draws import fill_normal, gamma, truncated_gamma, truncated_normal
from ibmcarp.engine.core.fish import BLOCK, POPULATION, Tile, padded
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import Code, Record, Singles
from ibmcarp.engine.core.steps import LengthRange, Setting
from ibmcarp.engine.core.streams import Key, branch, uniform
from ibmcarp.engine.core.vectors import fill
from ipmref import scenario
from ipmref.resolved import law_conditions

_NO_BOUND = 1e30
_LEAST_CV = 1e-7  # A gamma law that is narrower for its mean is a single length.


class Family(Code):
    normal = 0
    lognormal = 1  # by its median and sdlog
    lognormal_by_moments = 2
    gamma = 3
    uniform = 4


class Eviction(Code):
    truncate = 0
    lose = 1
    clamp = 2


class Draw(Code):
    """The branches of a law's stream."""

    normal = 0
    again = 1
    component = 2


class Component(Record):
    family: Family
    of_increment: bool
    is_bounded: bool
    share: Curve
    centre: Curve  # the mean, or the median
    spread: Curve  # the sd, or the sdlog
    low: Curve
    high: Curve


class Law(Record):
    components: Sequence[Component]
    conditions: Sequence[Curve]  # Each is evaluated for its demand alone.
    within: LengthRange
    eviction: Eviction
    depends_on_fish: bool


def drawing(
    law: Law, tile: Tile, stream: Key, position: int, first: int, stop: int, out: Singles
) -> None:
    size = tile.lanes if law.depends_on_fish else padded(stop)
    normals = new_singles(BLOCK)
    fill_normal(branch(stream, Draw.normal), position, normals, stop)
    for condition in law.conditions:
        evaluate(condition, tile, out=out[:size])

    # Each fish has one uniform, from which the shares are taken in turn.
    is_mixed = len(law.components) > 1
    rest = new_singles(size)
    share = new_singles(size)
    drawn = out[:size]
    if is_mixed:
        drawn = new_singles(size)
        for i in range(size):
            rest[i] = uniform(branch(stream, Draw.component), position + i)
    for component in law.components:
        _draw(component, law, tile, normals, stream, position, first, stop, drawn)
        if is_mixed:
            evaluate(component.share, tile, out=share)
            for i in range(size):
                out[i] = drawn[i] if (rest[i] >= 0) & (share[i] > 0) else out[i]
                rest[i] -= share[i]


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
    evaluate(component.centre, tile, out=centre)
    evaluate(component.spread, tile, out=spread)
    is_bounded = component.is_bounded
    if is_bounded:
        evaluate(component.low, tile, out=low)
        evaluate(component.high, tile, out=high)
    if family == Family.lognormal_by_moments:
        _to_median_and_sdlog(centre, spread)

    # The first draw, of the length or the gain.
    if family == Family.normal:
        for i in range(padded(stop)):
            out[i] = centre[i] + spread[i] * normals[i]
    elif family <= Family.lognormal_by_moments:
        for i in range(padded(stop)):
            out[i] = centre[i] * maths.exp(spread[i] * normals[i])
    else:
        fill(out, math.nan)  # It is drawn one by one, below.
    if is_bounded:
        for i in range(padded(stop)):
            out[i] = out[i] if (out[i] >= low[i]) & (out[i] <= high[i]) else f32(math.nan)
    z = tile.length
    if component.of_increment:
        for i in range(padded(stop)):
            out[i] += z[i]

    shortest = f32(law.within.shortest)
    longest = f32(law.within.longest)
    outside = int32(0)
    for i in range(padded(stop)):  # Flags are used as numbers, so that there is no branch.
        is_inside = (out[i] >= shortest) & (out[i] <= longest)
        is_wanted = (int32(i) >= int32(first)) & (int32(i) < int32(stop))
        outside = int32(outside + (is_wanted > is_inside))
    if not outside:
        return

    truncates = law.eviction == Eviction.truncate
    for i in range(first, stop):
        if shortest <= out[i] <= longest:
            continue
        length: float = f64(out[i])
        if truncates or math.isnan(length):
            start: float = f64(z[i]) if component.of_increment else 0.0
            least: float = f64(low[i]) if is_bounded else -_NO_BOUND
            most: float = f64(high[i]) if is_bounded else _NO_BOUND
            if truncates:
                least = max(least, law.within.shortest - start)
                most = min(most, law.within.longest - start)
            own_stream = branch(branch(stream, Draw.again), position + i)
            length = start + _conditioned(family, centre[i], spread[i], least, most, own_stream)
        if law.eviction != Eviction.lose:
            length = min(max(length, law.within.shortest), law.within.longest)
        out[i] = length


@kernel
def _to_median_and_sdlog(centre: Singles, spread: Singles) -> None:
    """sdlog^2 = log(1 + (sd / mean)^2), and median = mean / sqrt(1 + (sd / mean)^2)."""
    for i in range(len(centre)):
        mean = f64(centre[i])
        ratio = 1 + (spread[i] / mean) ** 2 if mean > 0 else 1.0
        centre[i] = mean / math.sqrt(ratio)
        spread[i] = math.sqrt(doubles.log(ratio))


@kernel
def _conditioned(
    family: Family, centre: float, spread: float, least: float, most: float, stream: Key
) -> float:
    """Draw within two bounds. Where the law has no mass there, take the nearest point."""
    centre = f64(centre)
    spread = f64(spread)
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


def planned_law(
    setting: Setting, node: str, written: scenario.Law, eviction: str, whom: Whom = Whom.everyone
) -> Law:
    """`whom` is the fish of a tile that draw from it."""

    def make() -> Law:
        conditions = law_conditions(setting.epoch, node, written)
        return Law(
            components=[
                planned_component(setting, part, setting.curve(share, whom), whom)
                for share, part in written.parts
            ],
            conditions=[setting.curve(condition, whom) for condition in conditions],
            within=setting.length_range,
            eviction=Eviction[eviction],
            depends_on_fish=not scenario.names_in_law(written).isdisjoint(scenario.OF_A_FISH),
        )

    return setting.once(("law", written, eviction, whom), make)


def planned_component(
    setting: Setting, law: scenario.SingleLaw, share: Curve, whom: Whom
) -> Component:
    centre: scenario.Curve | None = None
    spread: scenario.Curve | None = None
    if isinstance(law, scenario.Uniform):
        family = Family.uniform
    elif isinstance(law, scenario.Lognormal) and law.median is not None:
        family = Family.lognormal
        centre = law.median
        spread = law.sdlog
    else:
        family = Family.lognormal_by_moments if law.form == "lognormal" else Family[law.form]
        centre = law.mean
        spread = law.sd
    return Component(
        family=family,
        of_increment=law.of == "increment",
        is_bounded=law.min is not None or law.max is not None,
        share=share,
        centre=setting.curve(centre, whom),
        spread=setting.curve(spread, whom),
        low=setting.curve(-_NO_BOUND if law.min is None else law.min, whom),
        high=setting.curve(_NO_BOUND if law.max is None else law.max, whom),
    )
