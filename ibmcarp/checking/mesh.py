"""`mesh`: the error that comes of the number of mesh points."""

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
from ibmcarp.checking.study import Study
from ibmcarp.words import percent
from ipmref.errors import FormulaError
from ipmref.internal import fish_on_steps
from ipmref.scenario import MeshRule

_FEWEST_POINTS = 20
_MOST_HALVINGS = 11
_BETWEEN = (1.13, 1.3, 1.71)  # times an advised number of points, at which the advice is tried too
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
    own_rule = study.scenario.mesh.rule
    errors = _errors_by_points(study, own_rule)
    rising_points = sorted(errors)
    study.tables["check_mesh"] = pd.DataFrame(
        {"points": rising_points, "error": [errors[points] for points in rising_points]}
    )
    remainder = _remainder(study)
    advice = _advice(study, errors, remainder)
    own_points = study.scenario.mesh.points
    worst = _error_on(study, own_points, own_rule)
    error = worst.share + remainder.share
    found = (
        f"The mesh of {own_points} points is off by up to {percent(error)} in a node and group"
        f"{worst.where(study)}, judged against {study.ipm.fine_points} points over "
        f"{study.horizon(study.ipm.calm_years)}."
    )
    if remainder.share > advised_error(study):
        found += f" That includes a doubt of {percent(remainder.share)} in the fine mesh itself."
    found += f" {advice}"
    passing = f"{found} {could_have_seen(study)}"
    return judged("mesh", error, study.tolerance, passing=passing, failing=found)


def _errors_by_points(study: Study, rule: MeshRule) -> dict[int, float]:
    """Return the error on half the fine mesh's points, on a quarter of them, and so on."""
    fewest = min(study.scenario.mesh.points, _FEWEST_POINTS)
    halved = [study.ipm.fine_points // 2**times for times in range(1, _MOST_HALVINGS + 1)]
    return {points: _error_on(study, points, rule).share for points in halved if points >= fewest}


def _error_on(study: Study, points: int, rule: MeshRule, *, as_truth: bool = False) -> Error:
    """Return a mesh's largest error against the fine one, in the years before any chaos."""
    try:
        counts = study.ipm.on_mesh(points, rule, as_truth=as_truth).counts
    except (OverflowError, FormulaError):
        return Error(share=np.inf, year=0, node=0, group=0, found=np.inf, truth=0)
    return largest_error(study, counts, study.ipm.fine.counts)


def _remainder(study: Study) -> _Remainder:
    """The finest mesh has an error of its own: the tail of a geometric series, if errors shrink.

    With e2 and e4 the gaps to it from meshes of half and a quarter of its points,

        r = e2 / (e4 - e2),  remainder = e2 r / (1 - r).

    It is no less than its gap from a mesh whose cells do not line up with its own. If that gap is
    over e2, the errors do not shrink steadily.
    """
    rule = study.ipm.fine_rule
    half = _error_on(study, study.ipm.fine_points // 2, rule, as_truth=True).share
    quarter = _error_on(study, study.ipm.fine_points // 4, rule, as_truth=True).share
    ratio = half / max(quarter - half, TINY)
    if ratio < _SLOWEST_RATIO:
        tail = ratio / (1 - ratio)
    else:
        tail = _LONGEST_TAIL
    fine = study.ipm.fine.counts
    unaligned = max(largest_error(study, other.counts, fine).share for other in study.ipm.unaligned)
    if unaligned > half:
        return _Remainder(max(half * tail, unaligned), ratio=1)
    return _Remainder(max(half * tail, unaligned), ratio)


def _advice(study: Study, errors: dict[int, float], remainder: _Remainder) -> str:
    """Say which rule and how many points to use, given the error of each coarser mesh by its points.

    Where integrated cells stand for the truth, another rule can be right on one mesh by luck. So it
    is kept only if the scenario's own mesh and every finer one are good enough.
    """
    mesh = study.scenario.mesh
    if mesh.rule == study.ipm.fine_rule:
        return _points_to_use(study, mesh.rule, errors, remainder)
    fine_points = study.ipm.fine_points
    errors = errors | {fine_points: _error_on(study, fine_points, mesh.rule).share}
    enough = _fewest_enough(errors, remainder, advised_error(study))
    if enough is not None and enough <= mesh.points:
        return _points_to_use(study, mesh.rule, errors, remainder)
    by_cells = _errors_by_points(study, "cell")
    points = _points_to_use(study, "cell", by_cells, remainder)
    if _fewest_enough(by_cells, remainder, advised_error(study)) is None:
        return points
    return f'Set mesh.rule = "cell", which converges more surely here. {points}'


def _points_to_use(
    study: Study, rule: MeshRule, errors: dict[int, float], remainder: _Remainder
) -> str:
    target = advised_error(study)
    enough = _fewest_enough(errors, remainder, target)
    fine_points = study.ipm.fine_points
    if enough is not None:
        doublings = f"Use {enough} points, or twice or four times that."
        if study.ipm.has_steps:
            return f"{doublings} With a step curve, other numbers can do worse."
        between = [_error_on(study, round(enough * times), rule).share for times in _BETWEEN]
        if max(between) + remainder.share > study.tolerance:
            return f"{doublings} Other numbers do worse."
        return f"Use {enough} points or more."
    if any(fish_on_steps(study.scenario)):
        return (
            "Every mesh splits the stocked fish that have just the length of a step. Put its threshold "
            "between the measured lengths, as 39.5 is for whole numbers, and check again."
        )
    if study.ipm.has_steps and remainder.share <= target:
        return "Choose the points or the range so that a cell ends at each step's threshold."
    if remainder.ratio < _SLOWEST_RATIO:
        # Solve remainder * ratio^doublings = target.
        more = np.log(target / remainder.share) / np.log(remainder.ratio)
        points = fine_points * 2 ** np.ceil(more).clip(0)
        return f"Use about {points:,.0f} points, or a narrower range."
    return (
        f"It has not settled by {fine_points} points, so its results depend on the mesh. Look for a "
        "curve or a law of length that changes sharply within a cell."
    )


def _fewest_enough(errors: dict[int, float], remainder: _Remainder, target: float) -> int | None:
    """Return the fewest points that meet the target, as every finer mesh must too."""
    fewest = None
    for points in sorted(errors, reverse=True):
        meets_target = errors[points] + remainder.share <= target
        if not meets_target:
            break
        fewest = points
    return fewest
