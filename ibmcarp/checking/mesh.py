"""`mesh`: the error that comes of the number of mesh points, in the mean environment."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.checking.findings import Row, judged, not_applicable
from ibmcarp.checking.numerics import (
    Error,
    advised_error,
    could_have_seen,
    has_no_fish,
    largest_error,
)
from ibmcarp.checking.statistics import TINY
from ibmcarp.checking.study import MEAN, Study
from ibmcarp.words import percent
from ipmref.errors import FormulaError

_FEWEST_POINTS = 20
_MOST_HALVINGS = 11
_SLOWEST_RATIO = 0.6  # An error that shrinks more slowly has not settled.
_LONGEST_TAIL = 1.5  # r / (1 - r) at that ratio


class _Remainder(NamedTuple):
    """The error that is left in the fine mesh itself."""

    share: float
    ratio: float  # the factor by which it shrinks when the points are doubled


def mesh(study: Study) -> Row:
    """Test the scenario's mesh against the fine one.

    The limit is the tolerance, and

        statistic = largest relative gap of a count from the fine mesh + the fine mesh's own error.
    """
    if has_no_fish(study):
        return not_applicable("mesh", "there are no fish.")
    errors = {points: _error_on(study, points).share for points in _coarser_meshes(study)}
    rising_points = sorted(errors)
    study.tables["check_mesh"] = pd.DataFrame(
        {"points": rising_points, "error": [errors[points] for points in rising_points]}
    )
    remainder = _remainder(study)
    advice = _advice(study, errors, remainder)
    own_points = study.scenario.mesh.points
    worst = _error_on(study, own_points)
    error = worst.share + remainder.share
    found = (
        f"The mesh of {own_points} points is off by up to {percent(error)} in a node and group"
        f"{worst.where(study)}, judged against {study.fine_points} points over "
        f"{study.horizon(study.calm_years)}. {advice}"
    )
    passing = f"{found} {could_have_seen(study)}"
    return judged("mesh", error, study.tolerance, passing=passing, failing=found)


def _coarser_meshes(study: Study) -> list[int]:
    """Return half the fine mesh's points, a quarter of them, and so on."""
    fewest = min(study.scenario.mesh.points, _FEWEST_POINTS)
    halved = [study.fine_points // 2**times for times in range(1, _MOST_HALVINGS + 1)]
    return [points for points in halved if points >= fewest]


def _error_on(study: Study, points: int, *, as_truth: bool = False) -> Error:
    """Return a mesh's largest error against the fine one, in the years before any chaos."""
    calm = slice(study.calm_years + 1)
    try:
        counts = study.on_mesh(points, as_truth=as_truth).counts[MEAN, calm]
    except (OverflowError, FormulaError):
        return Error(share=np.inf, year=0, node=0, group=0, found=np.inf, truth=0)
    return largest_error(counts, study.fine.counts[MEAN, calm])


def _remainder(study: Study) -> _Remainder:
    """The finest mesh has an error of its own: the tail of a geometric series, if errors shrink.

    With e2 and e4 the gaps to it from meshes of half and a quarter of its points,

        r = e2 / (e4 - e2),  remainder = e2 r / (1 - r).
    """
    half = _error_on(study, study.fine_points // 2, as_truth=True).share
    quarter = _error_on(study, study.fine_points // 4, as_truth=True).share
    ratio = half / max(quarter - half, TINY)
    if ratio < _SLOWEST_RATIO:
        tail = ratio / (1 - ratio)
    else:
        tail = _LONGEST_TAIL
    return _Remainder(half * tail, ratio)


def _advice(study: Study, errors: dict[int, float], remainder: _Remainder) -> str:
    """Say how many points to use, given the error of each coarser mesh by its points."""
    target = advised_error(study)
    enough = _fewest_enough(errors, remainder, target)
    if enough is not None:
        if study.has_steps:
            return (
                f"Use {enough} points, or twice or four times that. "
                "With a step curve, other numbers can do worse."
            )
        return f"Use {enough} points or more."
    if study.has_steps and remainder.share <= target:
        return "Choose the points or the range so that a cell ends at each step's threshold."
    if remainder.ratio < _SLOWEST_RATIO:
        # Solve remainder * ratio^doublings = target.
        doublings = np.log(target / remainder.share) / np.log(remainder.ratio)
        points = study.fine_points * 2 ** np.ceil(doublings).clip(0)
        return f'Use about {points:,.0f} points, a narrower range, or rule = "cell".'
    return f"It has not settled by {study.fine_points} points, so its results depend on the mesh."


def _fewest_enough(errors: dict[int, float], remainder: _Remainder, target: float) -> int | None:
    """Return the fewest points that meet the target, as every finer mesh must too."""
    fewest = None
    for points in sorted(errors, reverse=True):
        meets_target = errors[points] + remainder.share <= target
        if not meets_target:
            break
        fewest = points
    return fewest
