"""Evaluating a curve over a tile's fish. It is compiled once, and steps call it by its address."""

import math

import numpy as np
from numpy import float32 as f32

from ibmcarp.engine import maths
from ibmcarp.engine.jit import inlined, kernel, reduction
from ibmcarp.engine.layout import (
    AGE_BITS,
    FORM,
    GENOTYPE_SHIFT,
    MATURE,
    VARIANT,
    Column,
    Fish,
    Plan,
    Record,
    lanes,
    side_of,
)
from ibmcarp.engine.references import call_with_three


@inlined
def evaluate(plan: Plan, fish: Fish, curve: int, tile: int, row: int) -> None:
    """Write a curve's value for each fish of a tile into a row of `singles`."""
    call_with_three(plan.limits[0]["evaluate"], plan, fish, curve, tile, row)


def evaluation(plan: Plan, fish: Fish, index: int, tile: int, row: int) -> None:
    """A curve by genotype has one curve for each genotype, whose places are its knots' values.

    Its `a` is the selected locus, or 2 for both. With `b`, it is 1 for immature fish.
    """
    curve, out = plan.curves[index], fish.singles[row]
    by_genotype = curve["form"] == FORM.by_genotype
    for variant in range(curve["stop"] - curve["first"] if by_genotype else 1):
        own = (
            plan.curves[int(plan.knots[curve["first"] + variant]["value"])]
            if by_genotype
            else curve
        )
        values = fish.singles[VARIANT] if by_genotype else out
        _values(plan, fish, own, tile, values)
        if by_genotype:
            traits = fish.traits[side_of(fish)][lanes(fish.tiles[tile])]
            first, second = 3 if curve["a"] == 2 else int(curve["a"] == 0), int(curve["a"] > 0)
            exempt = MATURE if curve["b"] else 0
            for i in range(len(traits)):
                code = first * (traits[i] >> GENOTYPE_SHIFT & 3) + second * (
                    traits[i] >> GENOTYPE_SHIFT + 2 & 3
                )
                value = values[i] if code == variant else out[i]
                out[i] = value if traits[i] & exempt == exempt else f32(1)


@inlined
def _values(plan: Plan, fish: Fish, curve: Record, tile: int, out: Column) -> None:
    """The parameters a to d are the curve's own, in the order that its form lists them."""
    form, a, b, c, d = curve["form"], curve["a"], curve["b"], curve["c"], curve["d"]
    z, logs = (
        fish.length[side_of(fish)][lanes(fish.tiles[tile])],
        fish.logs[lanes(fish.tiles[tile])],
    )
    log_unit = plan.limits[0]["log_unit"]
    if FORM.logistic <= form <= FORM.power and not fish.tiles[tile]["logged"]:
        fish.tiles[tile]["logged"], scale = True, f32(1 / plan.limits[0]["unit"])
        for i in range(len(z)):
            logs[i] = maths.log(max(scale * z[i], maths.TINY))
    if form == FORM.constant or (a == 0 and form in (FORM.power, FORM.exponential)):
        for i in range(len(z)):
            out[i] = a
    elif form == FORM.logistic:  # Rising from the lower level keeps small rates accurate.
        slope = d if a <= b else -d
        _sigmoid(logs, slope * (log_unit - math.log(c)), slope, min(a, b), abs(b - a), out)
    elif form == FORM.logit:
        _sigmoid(z, -a, -b, 0.0, 1.0, out)
    elif form == FORM.exponential:
        _exponential(z, math.log(a), b, out)
    elif form <= FORM.power:
        level = math.log(a) if form == FORM.power else a * math.log(10)
        _exponential(logs, level + b * log_unit, b, out)
    elif form == FORM.linear:
        for i in range(len(z)):
            out[i] = min(max(a + b * z[i], c), d)
    elif form == FORM.step:
        for i in range(len(z)):
            out[i] = b if z[i] < f32(a) else c
    elif form == FORM.by_age:
        traits, knots = (
            fish.traits[side_of(fish)][lanes(fish.tiles[tile])],
            plan.knots[curve["first"] : curve["stop"]],
        )
        for i in range(len(traits)):
            out[i] = knots[min(traits[i] & AGE_BITS, len(knots) - 1)]["value"]
    else:
        _interpolate(plan.knots[curve["first"] : curve["stop"]], z, out)
    if curve["scale"] != 1:
        for i in range(len(z)):
            out[i] = out[i] * curve["scale"]


@kernel
def _sigmoid(x: Column, level: float, slope: float, low: float, rise: float, out: Column) -> None:
    a, b, c, d = f32(level), f32(slope), f32(low), f32(rise)
    for i in range(len(x)):
        out[i] = c + d / (f32(1) + maths.exp(a + b * x[i]))


@kernel
def _exponential(x: Column, level: float, slope: float, out: Column) -> None:
    a, b = f32(level), f32(slope)
    for i in range(len(x)):
        out[i] = maths.exp(a + b * x[i])


@kernel
def _interpolate(knots: Column, z: Column, out: Column) -> None:
    """One vector pass for each segment: a search for each fish would not vectorise."""
    level = knots[0]["value"]
    for i in range(len(z)):
        out[i] = level
    for k in range(1, len(knots)):
        left, base = knots[k - 1]["length"], knots[k - 1]["value"]
        scale, rise = 1 / (knots[k]["length"] - left), knots[k]["value"] - base
        for i in range(len(z)):
            value = f32(base + rise * min((z[i] - left) * scale, 1.0))
            out[i] = value if z[i] >= left else out[i]


@reduction
def total(values: Column, count: int) -> float:
    """Return the sum of the first `count` values that are above 0, in double precision."""
    result = 0.0
    for i in range((count + 15) & -16):
        value = max(values[i], f32(0))
        result += np.float64(value if np.int32(i) < np.int32(count) else f32(0))
    return result


@inlined
def first_reaching(cumulative: Column, value: float) -> int:
    """Return the first place at which a running sum reaches a value above 0."""
    low, span = 0, len(cumulative)
    while span > 1:
        half = span >> 1
        low += half if cumulative[low + half - 1] < value else 0
        span -= half
    return low
