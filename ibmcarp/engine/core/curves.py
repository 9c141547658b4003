"""A rate as a curve of length, age or genotype, and its value for each fish of a tile.

This is the one place where the individuals evaluate a rate. It is compiled once, and steps call it
by its address.
"""

import math
from collections.abc import Sequence

from numpy import float32 as f32

from ibmcarp.engine.core import maths
from ibmcarp.engine.core.calls import caller_of, new_singles
from ibmcarp.engine.core.fish import AGE_BITS, GENOTYPE_SHIFT, LOG_LENGTH, MATURE, POPULATION, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import Code, Record, Singles
from ibmcarp.engine.core.vectors import fill
from ipmref import scenario


class Form(Code):
    constant = 0
    logistic = 1
    log10_linear = 2
    power = 3
    linear = 4
    exponential = 5
    logit = 6
    step = 7
    table = 8
    by_age = 9
    by_genotype = 10


class Curve(Record):
    """Its parameters have the names that they have in a scenario. Each form uses its own few."""

    form: Form
    scale: float = 1.0
    value: float = 0.0
    min: float = -math.inf
    max: float = math.inf
    midpoint: float = 0.0
    intercept: float = 0.0
    slope: float = 0.0
    a: float = 0.0
    b: float = 0.0
    threshold: float = 0.0
    below: float = 0.0
    above: float = 0.0
    lengths: Sequence[float] = ()
    values: Sequence[float] = ()
    # Logarithms are taken of lengths in this unit, a power of two near them, to keep them accurate.
    unit: float = 1.0
    log_unit: float = 0.0
    # A fish has the variant first_locus * (its first genotype) + second_locus * (its second).
    variants: "Sequence[Curve]" = ()
    first_locus: int = 0
    second_locus: int = 0
    mature_only: bool = False  # The value is 1 for immature fish.


def planned_curve(curve: scenario.Curve, longest: float) -> Curve:
    """Return a scenario's curve as a record, for lengths up to `longest`."""
    if isinstance(curve, float):
        return Curve(form=Form.constant, value=curve)
    parameters = {name: value for name, value in vars(curve).items() if value is not None}
    parameters["form"] = Form[curve.form]
    unit = 2.0 ** round(math.log2(longest / 4))
    return Curve(unit=unit, log_unit=math.log(unit), **parameters)


def evaluation(curve: Curve, tile: Tile, out: Singles) -> None:
    # One call to `_values` serves both cases, since each call to it is compiled in place.
    by_genotype = curve.form == Form.by_genotype
    variant = curve
    values = out
    variants = 1
    if by_genotype:
        values = new_singles(tile.lanes)
        variants = len(curve.variants)
    for genotype in range(variants):
        if by_genotype:
            variant = curve.variants[genotype]
        _values(variant, tile, values)
        if by_genotype:
            _copy_for_genotype(curve, tile, genotype, values, out)


_call_evaluation = caller_of(evaluation)


@inlined
def evaluate(curve: Curve, tile: Tile, out: Singles) -> None:
    """Write a curve's value for each fish of a tile. `out` has `tile.lanes` values."""
    _call_evaluation(POPULATION.only(tile).evaluator, curve, tile, out)


@inlined
def _values(curve: Curve, tile: Tile, out: Singles) -> None:
    form = curve.form
    z = tile.length
    logs = LOG_LENGTH.of(tile)[tile.places]  # ln(z / unit)
    if Form.logistic <= form <= Form.power and not tile.has_logs:
        per_unit = f32(1 / curve.unit)
        for i in range(len(z)):
            logs[i] = maths.log(max(per_unit * z[i], maths.TINY))
        tile.has_logs = True

    if form == Form.constant:
        fill(out, curve.value)
    elif form == Form.logistic:  # min + (max - min) / (1 + (z / midpoint)^slope)
        slope = curve.slope
        if curve.min > curve.max:  # Rising from the lower level keeps small rates accurate.
            slope = -slope
        level = slope * (curve.log_unit - math.log(curve.midpoint))
        _sigmoid(logs, level, slope, min(curve.min, curve.max), abs(curve.max - curve.min), out)
    elif form == Form.logit:  # 1 / (1 + exp(-(intercept + slope * z)))
        _sigmoid(z, -curve.intercept, -curve.slope, 0.0, 1.0, out)
    elif form == Form.log10_linear:  # 10^intercept * z^slope
        level = curve.intercept * math.log(10)
        _exponential(logs, level + curve.slope * curve.log_unit, curve.slope, out)
    elif (form == Form.power or form == Form.exponential) and curve.a == 0:
        fill(out, 0.0)
    elif form == Form.power:  # a * z^b
        _exponential(logs, math.log(curve.a) + curve.b * curve.log_unit, curve.b, out)
    elif form == Form.exponential:  # a * exp(b * z)
        _exponential(z, math.log(curve.a), curve.b, out)
    elif form == Form.linear:
        intercept = curve.intercept
        slope = curve.slope
        lowest = curve.min
        highest = curve.max
        for i in range(len(z)):
            out[i] = min(max(intercept + slope * z[i], lowest), highest)
    elif form == Form.step:
        threshold = f32(curve.threshold)
        below = curve.below
        above = curve.above
        for i in range(len(z)):
            out[i] = below if z[i] < threshold else above
    elif form == Form.by_age:
        traits = tile.traits
        values = curve.values
        for i in range(len(traits)):
            out[i] = values[min(traits[i] & AGE_BITS, len(values) - 1)]
    else:
        _interpolate(curve.lengths, curve.values, z, out)

    scale = curve.scale
    if scale != 1:
        for i in range(len(z)):
            out[i] = out[i] * scale


@kernel
def _sigmoid(x: Singles, level: float, slope: float, low: float, rise: float, out: Singles) -> None:
    for i in range(len(x)):
        out[i] = f32(low) + f32(rise) / (f32(1) + maths.exp(f32(level) + f32(slope) * x[i]))


@kernel
def _exponential(x: Singles, level: float, slope: float, out: Singles) -> None:
    for i in range(len(x)):
        out[i] = maths.exp(f32(level) + f32(slope) * x[i])


@kernel
def _interpolate(
    lengths: Sequence[float], values: Sequence[float], z: Singles, out: Singles
) -> None:
    """One vector pass for each segment: a search for each fish would not vectorise."""
    fill(out, values[0])
    for k in range(1, len(lengths)):
        left = lengths[k - 1]
        base = values[k - 1]
        per_length = 1 / (lengths[k] - left)
        rise = values[k] - base
        for i in range(len(z)):
            value = f32(base + rise * min((z[i] - left) * per_length, 1.0))
            out[i] = value if z[i] >= left else out[i]


@inlined
def _copy_for_genotype(
    curve: Curve, tile: Tile, variant: int, values: Singles, out: Singles
) -> None:
    traits = tile.traits
    first_locus = curve.first_locus
    second_locus = curve.second_locus
    needed = MATURE if curve.mature_only else 0
    for i in range(len(traits)):
        genotypes = traits[i] >> GENOTYPE_SHIFT
        own_variant = first_locus * (genotypes & 3) + second_locus * (genotypes >> 2 & 3)
        value = values[i] if own_variant == variant else out[i]
        out[i] = value if traits[i] & needed == needed else f32(1)
