"""Movement and mate choice by cost distance, after section 3.4 of Landguth et al."""

import re
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from ipmref.scenario.base import (
    Array,
    Name,
    NonNegative,
    OneOrMore,
    Part,
    Scale,
    Switch,
    by_form,
    word_or,
)
from ipmref.scenario.controls import UNREACHABLE, Timed
from ipmref.scenario.curves import Rate
from ipmref.scenario.groups import Group


class ExponentialKernel(Part):
    """10^(-b * distance). A factor before it would cancel in the rescaling."""

    form: Literal["exponential"] = "exponential"
    b: NonNegative


class GaussianKernel(Part):
    """exp(-(distance - b)^2 / (2 c^2))."""

    form: Literal["gaussian"] = "gaussian"
    b: NonNegative = 0.0
    c: Scale


Word = Literal["linear", "inverse_square", "nearest", "random", "stay", "rescaled", "probability"]
_WORDS = ("linear", "inverse_square", "nearest", "random", "stay", "rescaled", "probability")
Kernel = Annotated[
    Word | ExponentialKernel | GaussianKernel,
    PlainValidator(by_form(ExponentialKernel, GaussianKernel, otherwise=word_or(*_WORDS))),
]


def _read_threshold(raw: Any) -> Any:
    if type(raw) in (int, float) and 0 < raw < UNREACHABLE:
        return float(raw)
    if raw == "max" or (isinstance(raw, str) and re.fullmatch(r"(100|[1-9][0-9]?)%", raw)):
        return raw
    raise ValueError('must be a distance above 0, "max", or a share of the greatest such as "50%".')


Threshold = Annotated[float | str, PlainValidator(_read_threshold)]
Cost = Annotated[
    float, Field(strict=True, ge=0), BeforeValidator(lambda d: UNREACHABLE if d == np.inf else d)
]


class Distances(Part):
    """matrix[from][to], in the order of `nodes`. It need not be symmetric."""

    holds_tables: ClassVar[bool] = False

    name: Name
    matrix: tuple[tuple[Cost, ...], ...]


class Reach(Part):
    distance: Name
    kernel: Kernel
    threshold: Threshold = "max"


class Dispersal(Timed, Reach):
    """Fish leave with `probability`, and pick a node of `to` by the kernel. It can be their own."""

    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    to: OneOrMore[Name] | None = None
    probability: Rate
    survival: Rate = 1.0
    lifelong: Switch = False  # A fish that has left once always leaves.
    settle: Switch = False  # The new node becomes its home.


class Homing(Timed, Reach):
    """Fish away from home go back, or stray to a node of `to`, which becomes their home."""

    group: OneOrMore[Group] | None = None
    stray: Rate = 0.0
    to: OneOrMore[Name] | None = None
    stray_distance: Name | None = None
    stray_kernel: Kernel = "random"
    stray_threshold: Threshold = "max"
    blocked: Literal["die", "stray", "stray_from_home"] = "die"

    @property
    def straying(self) -> Reach:
        reach: Any = {"kernel": self.stray_kernel, "threshold": self.stray_threshold}
        return Reach.model_construct(distance=self.stray_distance or self.distance, **reach)


class Mates(Reach):
    """A female's sires come from every node, each male weighted by the kernel."""

    season: OneOrMore[Name] | None = None


def weights(reach: Reach, costs: Array) -> Array:
    """Return the kernel for costs[from, to], from 0 to 1 and 0 beyond the threshold."""
    kernel = reach.kernel
    passable = costs < UNREACHABLE
    if kernel == "probability":
        return costs * passable
    if kernel == "stay":
        return np.eye(len(costs))
    greatest = costs.max(initial=0, where=passable)
    threshold = reach.threshold
    limit = (
        threshold
        if isinstance(threshold, float)
        else greatest * (1 if threshold == "max" else int(threshold[:-1]) / 100)
    )
    within = passable & (costs <= limit)
    if kernel == "nearest":
        others = np.where(within & ~np.eye(len(costs), dtype=np.bool_), costs, np.inf)
        return (np.isfinite(others) & (others == others.min(axis=1, keepdims=True))).astype(
            np.float64
        )
    if kernel == "random" or not within.any():
        return within.astype(np.float64)
    # The other kernels are rescaled to run from 1 at their best to 0 at the threshold.
    d = np.r_[costs[within], limit]
    if isinstance(kernel, ExponentialKernel):
        raw = 10.0 ** (-kernel.b * d)
    elif isinstance(kernel, GaussianKernel):
        raw = np.exp(-((d - kernel.b) ** 2) / (2 * kernel.c**2))
    elif kernel == "inverse_square":  # A node's own is that of the shortest step.
        raw = d.clip(d.min(initial=np.inf, where=d > 0) if limit else 1) ** -2.0
    else:
        raw = -d
    top = 0 if kernel == "linear" else raw.max()
    bottom = raw.min()
    scaled = np.zeros_like(costs)
    scaled[within] = (raw[:-1] - bottom) / (top - bottom) if top > bottom else 1
    return scaled
