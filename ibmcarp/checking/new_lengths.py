"""The audit of lengths that are drawn from a law: in growth, and for recruits.

If all is well, the rank u of each new length in its own law is uniform, so that

    u           has the mean 1/2 and the variance 1/12,
    |u - 1/2|   has the mean 1/4 and the variance 1/48.

A law can pile fish up at one length, as at the end of a range that clamps, and the engine rounds every
length. So u is drawn evenly between the ranks of the two ends of a narrow bin that holds the length.
The module `growth` is the IPM's, as in `audit`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ibmcarp.checking.statistics import Mask
from ibmcarp.checking.step import Step
from ibmcarp.checking.sums import Cell, Label, Sums
from ipmref.internal import Component, growth, log_normal_mass
from ipmref.scenario import Array, Length

# As shares of the greatest length, since lengths are single precision in the engine:
_LENGTH_ROUNDING = 1e-5
_BIN = 1e-4
_BIN_FOR_PEAKS = 1e-3  # where a mixture has a law that is narrower than the usual bin

_FAR_TAIL = 4  # standard deviations, beyond which a normal's mass is found by its logarithm


class _Drawn(NamedTuple):
    """Some fish's new lengths, and the law that each had."""

    process: str
    cell: Cell
    law: list[Component]
    eviction: str
    lengths: Array
    kept: Mask


def audit_growth(step: Step, sums: Sums) -> None:
    eviction = step.scenario.length.eviction
    for cell, (fish, living) in step.before.items():
        growing = slice(len(living) - step.after.newcomers(cell))
        law = fish.where(growing).law(growth.law(step.life(cell)))
        after = step.after.snapshot(cell)
        drawn = _Drawn("growth", cell, law, eviction, after.fish.z[growing], after.living[growing])
        _add(step, sums, drawn)


def audit_recruit_lengths(step: Step, sums: Sums) -> None:
    """Until they have their own, recruits have the length and age of their mothers."""
    eviction = step.scenario.length.recruit_eviction
    for cell, (fish, living) in step.before.items():
        recruits = slice(len(living) - step.after.newcomers(cell), len(living))
        node, _, season = step.names(cell)
        written = step.epoch.node_life(node, season).recruit_length
        if written is None or recruits.start == recruits.stop:
            continue
        law = fish.where(recruits).law(written)
        after = step.after.snapshot(cell)
        lengths = after.fish.z[recruits]
        _add(
            step,
            sums,
            _Drawn("recruit lengths", cell, law, eviction, lengths, after.living[recruits]),
        )


def _add(step: Step, sums: Sums, drawn: _Drawn) -> None:
    length = step.scenario.length
    process, cell, law, eviction, lengths, kept = drawn
    rounding = _LENGTH_ROUNDING * length.greatest
    is_narrow = np.zeros(len(lengths), np.bool_)
    is_on_edge = np.zeros(len(lengths), np.bool_)  # Rounding decides whether it is in range.
    for part in law:
        narrow = (part.share > 0) & ~(_spread(part, length, eviction) > _BIN * length.greatest)
        from_edge = np.minimum(np.abs(part.mean - length.min), np.abs(part.mean - length.max))
        is_narrow |= narrow
        is_on_edge |= narrow & (from_edge < rounding)

    if eviction == "lose":
        below_min = _share_below(law, np.full(len(lengths), length.min), length, eviction)
        below_max = _share_below(law, np.full(len(lengths), length.max), length, eviction)
        lost = (1 - below_max + below_min)[~is_on_edge].clip(0, 1)
        observed = (~kept & ~is_on_edge).sum()
        sums.add_trials(Label(process, "fish evicted", cell), lost, observed=observed)

    tested = kept & ~(is_on_edge & (eviction == "lose"))
    if len(law) == 1:
        (only,) = law
        is_exact = kept & only.is_point
        if is_exact.any():
            is_right = (
                np.abs(lengths - only.mean.clip(length.min, length.max))[is_exact] <= rounding
            )
            label = Label(process, "fish of the right length", cell)
            sums.add(label, observed=is_right.sum(), expected=len(is_right))
        tested &= ~is_narrow
    if not tested.any():
        return

    width = np.where(is_narrow, _BIN_FOR_PEAKS, _BIN) * length.greatest
    # The bins lie at random, so the length's place in its bin tells nothing.
    start = lengths - width * step.generator.random(len(lengths))
    lower = _share_below(law, start, length, eviction)
    upper = _share_below(law, start + width, length, eviction)
    if eviction == "lose":
        kept_share = (below_max - below_min).clip(1e-300)
        lower = ((lower - below_min) / kept_share).clip(0, 1)
        upper = ((upper - below_min) / kept_share).clip(0, 1)
    rank = (lower + (upper - lower) * step.generator.random(len(lengths)))[tested]
    n = len(rank)

    label = Label(process, "summed rank of the new lengths", cell)
    sums.add(label, observed=rank.sum(), expected=n / 2, variance=n / 12)
    label = Label(process, "spread of those ranks", cell)
    sums.add(label, observed=np.abs(rank - 0.5).sum(), expected=n / 4, variance=n / 48)


def _spread(part: Component, length: Length, eviction: str) -> Array:
    """Truncating a law whose mean is k standard deviations out of range leaves about sd / k."""
    spread = np.where(part.is_point, 0.0, part.family.sd)
    if eviction != "truncate":
        return spread
    out_of_range = np.maximum(part.score(length.min), -part.score(length.max))
    return spread / out_of_range.clip(1)


def _share_below(law: list[Component], x: Array, length: Length, eviction: str) -> Array:
    """Return each fish's chance of a length up to x. Under "lose", that is before any is lost."""
    reach = (-np.inf, np.inf)
    if eviction == "truncate":
        reach = (length.min, length.max)
    total = np.zeros(len(x))
    for part in law:
        low, high = [part.score(end) for end in reach]
        with np.errstate(all="ignore"):
            rank = _rank(low, part.score(x.clip(*reach)), high)
        at_its_mean = part.mean.clip(*reach) <= x
        total += part.share * np.where(part.is_point | np.isnan(rank), at_its_mean, rank)
    if eviction == "clamp":
        total[x < length.min] = 0
        total[x >= length.max] = 1
    return total


def _rank(low: Array, drawn: Array, high: Array) -> Array:
    """Return the distribution function of a truncated standard normal at each draw.

    It is u = (Phi(drawn) - Phi(low)) / (Phi(high) - Phi(low)).
    """
    is_far = (low > _FAR_TAIL) | (high < -_FAR_TAIL)
    below_range = ndtr(low)
    below_draw = ndtr(drawn) - below_range
    in_range = ndtr(high) - below_range
    rank = below_draw / np.where(is_far, 1, in_range)
    if is_far.any():
        log_below_draw = log_normal_mass(low[is_far], drawn[is_far])
        log_in_range = log_normal_mass(low[is_far], high[is_far])
        rank[is_far] = np.exp(log_below_draw - log_in_range)
    return rank
