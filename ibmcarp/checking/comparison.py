"""Student's t on many counts at once, as `mean`, `lengths` and `against` use it."""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.findings import ALPHA
from ibmcarp.checking.statistics import TINY, Mask, index_of_largest, t_beyond, t_limit
from ipmref.scenario import Array


class Comparison(NamedTuple):
    scores: Array  # [census, ...]: the t of each tested count, and 0 elsewhere
    statistic: float
    limit: float

    def first_parting(self) -> tuple[int, ...]:
        """Return the worst count in the first census that fails, or else the worst of all."""
        fails = self.scores > self.limit
        census_fails = fails.reshape(len(fails), -1).any(axis=1)
        if not census_fails.any():
            return index_of_largest(self.scores)
        census = int(census_fails.argmax())
        return (census, *index_of_largest(self.scores[census]))


def compare(errors: Array, allowance: Array, tested: Mask, size: Array) -> Comparison:
    """Test each count, and their sums over the years, in which a small steady error adds up.

    The statistic is the largest of

        t = max(|mean error| - allowance, 0) / standard error

    over the tested counts, the sum of each series (a node and group through the years), and the sum
    of all. In the sums, errors and allowances have the weight 1 / sqrt(size).

    The arrays are [census, node, group], after errors' first axis for the replicate.
    """
    replicates = len(errors)
    scores = np.where(tested, t_beyond(errors, allowance), 0)

    weight = np.where(tested, 1 / np.sqrt(size.clip(TINY)), 0.0)
    series_errors = (errors * weight).sum(axis=1).reshape(replicates, -1)
    series_allowance = (allowance * weight).sum(axis=0).ravel()
    summed_errors = np.c_[series_errors, series_errors.sum(axis=1)]
    summed_allowance = np.r_[series_allowance, series_allowance.sum()]
    summed_scores = t_beyond(summed_errors, summed_allowance)

    tested_series = tested.any(axis=0)
    comparisons = int(tested.sum() + tested_series.sum() + 1)
    statistic = max(scores.max(), summed_scores.max())
    return Comparison(scores, statistic, t_limit(ALPHA, comparisons, replicates))
