"""The size below which the IPM misleads, from the same scenario at larger and smaller sizes."""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.trajectory import workload
from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.intervals import Estimate, exactly, mean_of
from ibmcarp.words import number, percent
from ipmref.internal import scaled
from ipmref.scenario import Array

_RATIO = 3  # between one size and the next
_FEWEST_REPLICATES = 60
_MOST_REPLICATES = 300
_USUAL_WORK = 3e8  # fish-seasons at one size
_FOLDS = 5
_MOST_WORK = 1.2e10
_MOST_RUNGS = 14


class Rung(NamedTuple):
    scale: float
    start: float  # the IPM's count at the start
    fewest: float  # and at its lowest
    gap: Estimate  # in the worst year: the root mean square of individuals over IPM, less 1


def _rung(experiment: Experiment, scale: float, work: float) -> Rung:
    """`work` is the fish-seasons of a replicate at the scenario's own size."""
    scenario = scaled(experiment.scenario, scale)
    # Where rates vary, each replicate needs an IPM of its own.
    affordable = (
        0 if scenario.environment.sources else min(_USUAL_WORK, _MOST_WORK) / (scale * work)
    )
    replicates = range(int(np.clip(affordable, _FEWEST_REPLICATES, _MOST_REPLICATES)))
    counts = experiment.individuals(scenario, replicates, bar=True).totals
    ipm = np.broadcast_to(
        experiment.ipm(scenario, experiment.environments(scenario, replicates)), counts.shape
    )
    mean = ipm.mean(axis=0)
    if not mean.any():
        return Rung(scale, 0, 0, exactly(np.inf))
    squares = ((counts - ipm) / mean.clip(1e-100))[:, mean > 0] ** 2
    return Rung(scale, mean[mean > 0][0], mean[mean > 0].min(), worst_gap(squares))


def worst_gap(squares: Array) -> Estimate:
    """Return the root of the largest mean of squares[replicate, year].

    The largest of many noisy means is too high. So some replicates pick the worst year and the
    others measure it, in turns, and the interval's lower end holds for all the years at once.
    """
    fold = np.arange(len(squares)) % _FOLDS
    worst_years = np.array([squares[fold != own].mean(axis=0).argmax() for own in range(_FOLDS)])
    measured = squares[np.arange(len(squares)), worst_years[fold]].mean()
    lower = mean_of(squares, compared=squares.shape[1]).lower.max()
    upper = mean_of(squares).upper.max()
    return Estimate(*np.sqrt([np.clip(measured, lower, upper), lower, upper]))


def ladder(experiment: Experiment, tolerance: float) -> list[Rung]:
    """Step up or down from the scenario's own size until the gap crosses the tolerance."""
    load = workload(experiment.scenario, experiment.environments(experiment.scenario, range(1))[0])
    work = max(load.work.sum(), 1)
    largest = min(
        _MOST_WORK / _FEWEST_REPLICATES / work,
        experiment.max_fish / 20 / max(load.peak.max(), 1),
    )
    rungs = [_rung(experiment, 1.0, work)]
    misleads = rungs[0].gap.estimate > tolerance
    while (rungs[-1].gap.estimate > tolerance) == misleads and len(rungs) < _MOST_RUNGS:
        scale = rungs[-1].scale * (_RATIO if misleads else 1 / _RATIO)
        if misleads and scale > largest:
            break
        rungs.append(_rung(experiment, scale, work))
    return sorted(rungs)


def size_limit(rungs: list[Rung], tolerance: float) -> Estimate:
    """Return the IPM's lowest count at the size where the gap crosses the tolerance, or NaN."""
    sound = [rung.gap.estimate <= tolerance for rung in rungs]
    usable = [rung for rung in rungs if rung.fewest > 0 and 0 < rung.gap.estimate < np.inf]
    if all(sound) or not any(sound) or not any(r.gap.estimate <= tolerance for r in usable):
        return exactly(np.nan)
    fewest = np.array([rung.fewest for rung in usable])
    lines = np.transpose([rung.gap for rung in usable])
    return Estimate(*(_crossing(fewest, gaps, tolerance) for gaps in lines))


def _crossing(fewest: Array, gaps: Array, tolerance: float) -> float:
    """Join the sizes by straight lines on logarithmic axes. Beyond them, the gap falls as N^-1/2."""
    above = np.flatnonzero(gaps > tolerance)
    last = above[-1] if len(above) else 0
    if not len(above) or last == len(gaps) - 1 or gaps[last + 1] == 0:
        return float(fewest[last] * (gaps[last] / tolerance) ** 2)
    share = np.log(gaps[last] / tolerance) / np.log(gaps[last] / gaps[last + 1])
    return float(fewest[last] * (fewest[last + 1] / fewest[last]) ** share)


def limit_words(
    experiment: Experiment, rungs: list[Rung], limit: Estimate, tolerance: float
) -> str:
    own = next(rung for rung in rungs if rung.scale == 1)
    misleads = (
        f"The IPM misleads, by more than {percent(tolerance)} in a typical replicate's worst year,"
    )
    here = (
        f"this scenario's fall to {number(own.fewest)}, with a gap of {percent(own.gap.estimate)}."
    )
    sound = [rung for rung in rungs if rung.gap.estimate <= tolerance]
    if not sound:
        top = rungs[-1]
        return f"{misleads} even with at least {number(top.fewest)} {experiment.what}, the most that was run; {here}"
    if np.isnan(limit.estimate):
        return f"The IPM did not mislead at any size that was run, down to {number(sound[0].fewest)} {experiment.what}."
    return f"{misleads} when the {experiment.what} at their fewest are below about {limit.words()}; {here}"
