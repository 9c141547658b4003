"""Measures of the gap between two sets of counts[census, node, group]."""

import numpy as np

from ibmcarp.checking.statistics import TINY, Mask
from ipmref.scenario import Array

LEAST_JUDGED = 0.01  # fish. The error in a smaller count is judged as a share of this.


def relative_gaps(counts: Array, truth: Array) -> Array:
    """Return |N - true N| / true N for each census's total."""
    true_total = truth.sum(axis=(1, 2))
    total = counts.sum(axis=(1, 2))
    return np.abs(total - true_total) / true_total.clip(TINY)


def judged_size(counts: Array) -> Array:
    """Return what an error in each count is taken as a share of.

    It is the count itself, but no less than LEAST_JUDGED, or than the census's total if that is less.
    """
    total = counts.sum(axis=(1, 2), keepdims=True)
    least = np.minimum(total, LEAST_JUDGED)
    return np.maximum(counts, least).clip(TINY)


def years_before(trouble: Mask) -> int:
    """Return the last census before the first with trouble, or else the last of all."""
    if trouble.any():
        return int(trouble.argmax()) - 1
    return len(trouble) - 1
