"""The measure of the IPM's numerical error, which `mesh` and `eviction` share."""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.gaps import judged_size, relative_gaps
from ibmcarp.checking.projections import DRAWN, MEAN
from ibmcarp.checking.statistics import index_of_largest
from ibmcarp.checking.study import Study
from ibmcarp.words import percent, to_within
from ipmref.scenario import Array


class Error(NamedTuple):
    """The largest relative error in any node, group and year."""

    share: float
    year: int
    node: int
    group: int
    found: float  # fish
    truth: float
    environment: int = MEAN

    def where(self, study: Study) -> str:
        """Return an aside on where the error is, or nothing if it is far within the tolerance."""
        if self.share > study.tolerance / 100:
            show = to_within(abs(self.found - self.truth) / 10)
            place = f"{study.cell(self.node, self.group)} in year {study.dated(self.year)}"
            if self.environment == DRAWN:
                place += " of a random environment"
            return f" ({place}: {show(self.found)} fish against {show(self.truth)})"
        return ""


def largest_error(study: Study, counts: Array, truth: Array) -> Error:
    """Return the worst in counts[environment, census, node, group], before any chaos."""
    errors = []
    for environment, calm in study.ipm.calm.items():
        error = _largest_error(counts[environment, calm], truth[environment, calm])
        errors.append(error._replace(environment=environment))
    return max(errors, key=lambda error: error.share)


def _largest_error(counts: Array, truth: Array) -> Error:
    """Return the largest |count - truth| / truth, in counts[census, node, group] or their totals.

    The error in a tiny count is taken as a share of its `judged_size`.
    """
    shares = np.abs(counts - truth) / judged_size(truth)
    worst = index_of_largest(shares)
    year, node, group = worst
    share = max(shares[worst], relative_gaps(counts, truth).max())
    return Error(float(share), year, node, group, found=counts[worst], truth=truth[worst])


def has_no_fish(study: Study) -> bool:
    """Say whether there is nothing to measure an error in, before any chaos."""
    return study.ipm.calm_years < 1 or not study.ipm.own.counts.any()


def advised_error(study: Study) -> float:
    """Return the error that an advised mesh or range is to have: half the tolerance."""
    return study.tolerance / 2


def could_have_seen(study: Study) -> str:
    return f"It could have seen an error of {percent(study.tolerance)} in any count."
