"""Evaluating and summing curves over a block of lengths."""

import numpy as np
from numpy import float32 as f32

from ibmcarp.engine import maths
from ibmcarp.engine.jit import kernel, reduction
from ibmcarp.engine.layout import (
    BLOCK,
    CONSTANT,
    EXPONENTIAL,
    LINEAR,
    LOGISTIC,
    POWER,
    Column,
    Record,
    block,
)


@kernel
def evaluate(curve: Record, knots: Column, z: Column, out: Column) -> None:
    """Write the curve at each length.

    CONSTANT: a. LOGISTIC: a + b / (1 + (c z)^d). POWER: e^(a + b ln(c z)). LINEAR: a + b z.
    EXPONENTIAL: e^(a + b z).
    """
    form = curve["form"]
    a, b, c, d = f32(curve["a"]), f32(curve["b"]), f32(curve["c"]), f32(curve["d"])
    if form == CONSTANT:
        for i in range(len(z)):
            out[i] = a
    elif form in (LOGISTIC, POWER):
        # Two short passes are faster than one, whose every operation would wait on the last.
        for i in range(len(z)):
            out[i] = maths.log(max(c * z[i], maths.TINY))
        if form == LOGISTIC:
            for i in range(len(z)):
                out[i] = a + b / (f32(1) + maths.exp(d * out[i]))
        else:
            for i in range(len(z)):
                out[i] = maths.exp(a + b * out[i])
    elif form == LINEAR:
        for i in range(len(z)):
            out[i] = curve["a"] + curve["b"] * z[i]
    elif form == EXPONENTIAL:
        for i in range(len(z)):
            out[i] = maths.exp(a + b * z[i])
    else:
        _interpolate(knots[curve["first"] : curve["stop"]], z, out)


@kernel
def _interpolate(knots: Column, z: Column, out: Column) -> None:
    """One vector pass for each segment: a search for each fish would not vectorise."""
    level = knots[0]["value"]
    for i in range(len(z)):
        out[i] = level
    for k in range(1, len(knots)):
        left, base = knots[k - 1]["length"], knots[k - 1]["value"]
        width, rise = knots[k]["length"] - left, knots[k]["value"] - base
        scale = 1 / width
        for i in range(len(z)):
            value = f32(base + rise * min((z[i] - left) * scale, 1.0))
            out[i] = value if z[i] >= left else out[i]


@reduction
def total(values: Column, count: int) -> float:
    """Return the sum of the first `count` values, in double precision."""
    result = 0.0
    for i in range(len(values)):
        result += np.float64(values[i]) if i < count else 0.0
    return result


@kernel
def run_total(curve: Record, knots: Column, length: Column, run: Record, scratch: Column) -> float:
    """Return the sum of a curve over a run's fish."""
    result = 0.0
    for offset in range(0, run["count"], BLOCK):
        z = length[block(run, offset)]
        evaluate(curve, knots, z, scratch)
        result += total(scratch[: len(z)], run["count"] - offset)
    return result
