"""The lengths and ages at which curves are tried, when a scenario is read."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ipmref.scenario.base import Array
from ipmref.scenario.curves import ByAge, Constant, Curve, Logistic, Step, Table

_PROBES_IN_RANGE = 2001
_PROBES_AT_MIDPOINT = 401
_LOGISTIC_TAIL = 20  # Where |slope * log(z / midpoint)| is beyond this, a logistic curve is level.


def probe(curves: Sequence[Curve], low: float, high: float) -> tuple[Array, NDArray[np.int64]]:
    """Return lengths and ages that find the extremes of these curves, and of their sum.

    The two arrays pair up: every length from `low` to `high` that is tried comes at every age.
    """
    age_classes = 1
    for curve in curves:
        if isinstance(curve, ByAge):
            age_classes = max(age_classes, len(curve.values))
    z = _probed_lengths(curves, low, high)
    return np.tile(z, age_classes), np.arange(age_classes).repeat(len(z))


def _probed_lengths(curves: Sequence[Curve], low: float, high: float) -> Array:
    """Return an even grid, and the lengths at which a curve turns too sharply for the grid.

    Every named form is monotone, or linear between its points. A formula can hide a narrow peak,
    so the engines watch its values too.
    """
    if all(isinstance(curve, float | Constant | ByAge) for curve in curves):
        grid_points = 1
    else:
        grid_points = _PROBES_IN_RANGE
    lengths = [np.linspace(low, high, grid_points)]
    for curve in curves:
        if isinstance(curve, Table):
            lengths.append(np.array(curve.lengths))
        elif isinstance(curve, Step):
            just_below = np.nextafter(curve.threshold, -np.inf)
            lengths.append(np.array([just_below, curve.threshold]))
        elif isinstance(curve, Logistic) and abs(curve.slope) > 1:
            log_odds = np.linspace(-_LOGISTIC_TAIL, _LOGISTIC_TAIL, _PROBES_AT_MIDPOINT)
            lengths.append(curve.midpoint * np.exp(log_odds / curve.slope))
    return np.unique(np.clip(np.concatenate(lengths), low, high))
