"""The size below which the IPM misleads, from the same scenario at larger and smaller sizes.

A year's "gap" is the typical distance of a replicate from the IPM of its own environment:

    gap[t] = sqrt(mean over replicates of (N[t] - IPM[t])^2) / mean of IPM[t]

Uncertain parameters are taken as written, since a gap that is pooled over them is that of no one population.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.checking.trajectory import workload
from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.intervals import Estimate, exactly, mean_of
from ibmcarp.words import number, percent
from ipmref.internal import as_written, has_own_rates, scaled
from ipmref.scenario import Array

_RATIO = 3  # between one size and the next
_MOST_SIZES = 14
_FEWEST_REPLICATES = 60
_MOST_REPLICATES = 300
_USUAL_WORK = 3e8  # fish-seasons at one size
_MOST_WORK = 1.2e10
_HEADROOM = 20  # The IPM's peak stays this many times below `max_fish`.
_FOLDS = 5
_LEAST_DIVISOR = 1e-100  # keeps the squared gaps finite where the IPM's count is all but 0


class Size(NamedTuple):
    """The scenario with its numbers of fish multiplied by `scale`."""

    scale: float
    start: float  # the IPM's count at the start
    fewest: float  # and at its lowest
    gap: Estimate  # in the worst year


def run_sizes(experiment: Experiment, tolerance: float) -> list[Size]:
    """Step up or down from the scenario's own size until the gap crosses the tolerance.

    The sizes are returned from the smallest to the largest.
    """
    draws = experiment.environments(experiment.scenario, range(1))
    load = workload(experiment.scenario, draws[0])
    work = max(load.work.sum(), 1)
    peak = max(load.peak.max(), 1)
    largest_in_time = _MOST_WORK / _FEWEST_REPLICATES / work
    largest_in_memory = experiment.max_fish / _HEADROOM / peak
    largest_scale = min(largest_in_time, largest_in_memory)

    sizes = [_run_size(experiment, 1.0, work)]
    own_misleads = sizes[0].gap.estimate > tolerance
    factor = _RATIO if own_misleads else 1 / _RATIO
    while len(sizes) < _MOST_SIZES:
        last_misleads = sizes[-1].gap.estimate > tolerance
        if last_misleads != own_misleads:
            break
        scale = sizes[-1].scale * factor
        if own_misleads and scale > largest_scale:
            break
        sizes.append(_run_size(experiment, scale, work))
    return sorted(sizes, key=lambda size: size.scale)


def _run_size(experiment: Experiment, scale: float, work: float) -> Size:
    """`work` is the fish-seasons of a replicate at the scenario's own size."""
    scenario = scaled(as_written(experiment.scenario), scale)
    if has_own_rates(scenario):  # Each replicate then needs an IPM of its own.
        replicates = range(_FEWEST_REPLICATES)
    else:
        affordable = min(_USUAL_WORK, _MOST_WORK) / (scale * work)
        replicates = range(int(np.clip(affordable, _FEWEST_REPLICATES, _MOST_REPLICATES)))
    counts = experiment.individuals(scenario, replicates, bar=True).totals
    ipm = np.broadcast_to(experiment.ipm(scenario, replicates), counts.shape)
    mean = ipm.mean(axis=0)
    if not mean.any():
        return Size(scale, start=0, fewest=0, gap=exactly(np.inf))
    has_fish = mean > 0
    gaps = (counts - ipm) / mean.clip(_LEAST_DIVISOR)
    gap = worst_gap(gaps[:, has_fish] ** 2)
    return Size(scale, start=mean[has_fish][0], fewest=mean[has_fish].min(), gap=gap)


def worst_gap(squares: Array) -> Estimate:
    """Return the root of the largest mean of squares[replicate, year].

    The largest of many noisy means is too high. So the replicates are dealt into folds, and each
    fold is measured in the year that the others find worst. The interval's lower end holds for all
    the years at once.
    """
    replicates, years = squares.shape
    replicate = np.arange(replicates)
    fold_of_replicate = replicate % _FOLDS
    worst_year_of_fold = np.zeros(_FOLDS, np.intp)
    for fold in range(_FOLDS):
        others = squares[fold_of_replicate != fold]
        worst_year_of_fold[fold] = others.mean(axis=0).argmax()
    measured = squares[replicate, worst_year_of_fold[fold_of_replicate]].mean()
    lower = mean_of(squares, compared=years).lower.max()
    upper = mean_of(squares).upper.max()
    measured = np.clip(measured, lower, upper)
    return Estimate(np.sqrt(measured), np.sqrt(lower), np.sqrt(upper))


def size_limit(sizes: list[Size], tolerance: float) -> Estimate:
    """Return the IPM's lowest count at the size where the gap crosses the tolerance, or NaN."""
    # Only these have a place on logarithmic axes.
    usable = [size for size in sizes if size.fewest > 0 and 0 < size.gap.estimate < np.inf]
    always_sound = all(size.gap.estimate <= tolerance for size in sizes)
    ever_sound = any(size.gap.estimate <= tolerance for size in usable)
    if always_sound or not ever_sound:
        return exactly(np.nan)
    fewest = np.array([size.fewest for size in usable])
    gaps, lower_gaps, upper_gaps = np.transpose([size.gap for size in usable])
    return Estimate(
        estimate=_crossing(fewest, gaps, tolerance),
        lower=_crossing(fewest, lower_gaps, tolerance),
        upper=_crossing(fewest, upper_gaps, tolerance),
    )


def _crossing(fewest: Array, gaps: Array, tolerance: float) -> float:
    """Return the count N at which the gap g last falls to the tolerance.

    The sizes are joined by straight lines on logarithmic axes. So from (N0, g0) to (N1, g1),

        N = N0 (N1 / N0)^(ln(g0 / tolerance) / ln(g0 / g1))

    Beyond them the gap falls as N^-1/2, and N = N0 (g0 / tolerance)^2.
    """

    def extrapolated_from(size: int) -> float:
        return float(fewest[size] * (gaps[size] / tolerance) ** 2)

    misleading = np.flatnonzero(gaps > tolerance)
    if not len(misleading):
        return extrapolated_from(0)
    last = misleading[-1]
    if last == len(gaps) - 1 or gaps[last + 1] == 0:
        return extrapolated_from(last)
    share = np.log(gaps[last] / tolerance) / np.log(gaps[last] / gaps[last + 1])
    return float(fewest[last] * (fewest[last + 1] / fewest[last]) ** share)


def sizes_table(sizes: list[Size]) -> pd.DataFrame:
    rows = [(size.scale, size.start, size.fewest, *size.gap) for size in sizes]
    return pd.DataFrame(rows, columns=["scale", "start", "fewest", "gap", "lower", "upper"])


def limit_words(
    experiment: Experiment, sizes: list[Size], limit: Estimate, tolerance: float
) -> str:
    what = experiment.what
    own = next(size for size in sizes if size.scale == 1)
    misleads = (
        f"The IPM misleads, by more than {percent(tolerance)} in a typical replicate's worst year,"
    )
    here = (
        f"this scenario's fall to {number(own.fewest)}, with a gap of {percent(own.gap.estimate)}."
    )
    sound = [size for size in sizes if size.gap.estimate <= tolerance]
    if not sound:
        most = number(sizes[-1].fewest)
        return f"{misleads} even with at least {most} {what}, the most that was run; {here}"
    if np.isnan(limit.estimate):
        least = number(sound[0].fewest)
        return f"The IPM did not mislead at any size that was run, down to {least} {what}."
    return f"{misleads} when the {what} at their fewest are below about {limit.words()}; {here}"
