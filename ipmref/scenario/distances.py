"""Movement and mate choice by cost distance, after section 3.4 of Landguth et al."""

import re
from typing import Annotated, ClassVar, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainValidator

from ipmref.scenario.base import (
    Array,
    Name,
    NonNegative,
    OneOrMore,
    Part,
    Raw,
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
_WORDS = get_args(Word)
Kernel = Annotated[
    Word | ExponentialKernel | GaussianKernel,
    PlainValidator(by_form(ExponentialKernel, GaussianKernel, otherwise=word_or(*_WORDS))),
]


def _read_threshold(raw: Raw) -> float | str:
    if type(raw) in (int, float) and 0 < raw < UNREACHABLE:
        return float(raw)
    is_percentage = isinstance(raw, str) and re.fullmatch(r"(100|[1-9][0-9]?)%", raw)
    if raw == "max" or is_percentage:
        return raw
    raise ValueError('must be a distance above 0, "max", or a share of the greatest such as "50%".')


def _finite_cost(raw: Raw) -> Raw:
    if raw == np.inf:
        return UNREACHABLE
    return raw


Threshold = Annotated[float | str, PlainValidator(_read_threshold)]
Cost = Annotated[float, Field(strict=True, ge=0), BeforeValidator(_finite_cost)]


class Distances(Part):
    """matrix[from][to], in the order of `nodes`. It need not be symmetric."""

    holds_tables: ClassVar[bool] = False

    name: Name
    matrix: tuple[tuple[Cost, ...], ...]


class Reach(Part):
    """How the costs of the matrix named `distance` become weights."""

    distance: Name
    kernel: Kernel
    threshold: Threshold = "max"


# A fish is a migrant from when it disperses, without settling, until [[homing]] brings it back.
# It has then returned or strayed, until the next homing finds it at home and makes it a resident.
Status = Literal["resident", "migrant", "returned", "strayed"]
STATUSES: tuple[Status, ...] = get_args(Status)
Blocked = Literal["die", "stray", "stray_from_home", "stray_freely", "stray_freely_from_home"]


class Dispersal(Timed, Reach):
    """Fish leave with `probability`, and pick a node of `to` by the kernel. It can be their own."""

    written_if_changed = ("status",)

    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    to: OneOrMore[Name] | None = None
    probability: Rate
    survival: Rate = 1.0
    lifelong: Switch = False  # A fish that has left once always leaves.
    settle: Switch = False  # The new node becomes its home.
    status: OneOrMore[Status] | None = None


class Homing(Timed, Reach):
    """Fish away from home go back, or stray to a node of `to`, which becomes their home."""

    written_if_changed = ("home", "probability", "own_node", "stranded")

    group: OneOrMore[Group] | None = None
    home: OneOrMore[Name] | None = None  # It is for the fish of these homes.
    probability: Rate = 1.0  # of setting out
    own_node: Switch = False  # A migrant that picked its own node counts as away.
    stray: Rate = 0.0
    to: OneOrMore[Name] | None = None
    stray_distance: Name | None = None
    stray_kernel: Kernel = "random"
    stray_threshold: Threshold = "max"
    blocked: Blocked = "die"
    stranded: Literal["stay", "die"] = "stay"  # a stray that can reach no node

    @property
    def straying(self) -> Reach:
        return Reach.model_construct(
            distance=self.stray_distance or self.distance,
            kernel=self.stray_kernel,
            threshold=self.stray_threshold,
        )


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
    limit = _limit(reach.threshold, greatest=costs.max(initial=0, where=passable))
    within = passable & (costs <= limit)
    if kernel == "nearest":
        return _nearest(costs, within)
    if kernel == "random" or not within.any():
        return within.astype(np.float64)
    rescaled = np.zeros_like(costs)
    rescaled[within] = _rescaled(kernel, costs[within], limit)
    return rescaled


def _limit(threshold: float | str, greatest: float) -> float:
    """Return a threshold as a cost, given the greatest cost that can be passed."""
    if isinstance(threshold, float):
        return threshold
    if threshold == "max":
        return greatest
    share = int(threshold.removesuffix("%")) / 100
    return greatest * share


def _nearest(costs: Array, within: NDArray[np.bool_]) -> Array:
    """Return [from, to]: 1 for the other nodes in reach that cost least, and 0 elsewhere."""
    is_other = ~np.eye(len(costs), dtype=np.bool_)
    to_others = np.where(within & is_other, costs, np.inf)
    least = to_others.min(axis=1, keepdims=True)
    is_nearest = np.isfinite(to_others) & (to_others == least)
    return is_nearest.astype(np.float64)


def _rescaled(kernel: Kernel, costs: Array, limit: float) -> Array:
    """Return (f - min f) / (max f - min f) at each cost, where f is the kernel's formula.

    The extremes are over these costs and the limit, so that a falling kernel runs from 1 at its
    best to 0 at the threshold. A level one is 1 throughout.
    """
    heights = _formula(kernel, np.r_[costs, limit], limit)
    bottom = heights.min()
    if kernel == "linear":
        top = 0.0  # Its best is at a cost of 0, though no route may be so short.
    else:
        top = heights.max()
    if top > bottom:
        return (heights[:-1] - bottom) / (top - bottom)
    return np.ones_like(costs)


def _formula(kernel: Kernel, costs: Array, limit: float) -> Array:
    """Return a kernel at each cost, before it is rescaled."""
    if isinstance(kernel, ExponentialKernel):
        return 10.0 ** (-kernel.b * costs)
    if isinstance(kernel, GaussianKernel):
        return np.exp(-((costs - kernel.b) ** 2) / (2 * kernel.c**2))
    if kernel == "inverse_square":
        # A node's own is that of the shortest step.
        shortest_step = 1.0
        if limit:
            shortest_step = costs.min(initial=np.inf, where=costs > 0)
        return costs.clip(shortest_step) ** -2.0
    return -costs  # "linear" and "rescaled"
