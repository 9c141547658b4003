"""Whether a cohort is large enough to show the rare lives that make its mean and variance.

A sample that lacks them cannot know it, so the IPM is asked. X is a newborn's daughters in her lifetime.
If a share p of the newborn have about as many each and the rest have none, then

    E[X]^2 / E[X^2] = E[X^2]^2 / E[X^4] = p.

In general, the first is the share of lives that make the mean, and the second those that make the variance.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from ibmcarp.questions.analysis.following import FEWEST_EVENTS
from ibmcarp.questions.analysis.subject import Subject
from ibmcarp.questions.intervals import TINY
from ipmref.internal import lifetimes
from ipmref.scenario import Array

_MOST_YEARS = 3000
_GONE = 1e-16  # of a cohort


class Expected(NamedTuple):
    """What the IPM expects of the newborn, and of a cohort of them."""

    daughters: lifetimes.Daughters
    lives_for_mean: float  # as a share of the newborn
    lives_for_variance: float

    def shows_mean(self, cohort: int) -> bool:
        return cohort * self.lives_for_mean >= FEWEST_EVENTS

    def shows_variance(self, cohort: int) -> bool:
        return cohort * self.lives_for_variance >= FEWEST_EVENTS


def expected_of(subject: Subject, newborn: Array) -> Expected:
    """E[X^4] is taken as the greater of that of rare broods, E[X^2]^3 / E[X]^2, and that of rare kinds of mother."""
    daughters = lifetimes.lifetime_daughters(subject.yearly, newborn)
    mean_square = daughters.variance + daughters.mean**2
    for_mean = daughters.mean**2 / max(mean_square, TINY)
    for_variance = mean_square**2 / max(_fourth_moment(subject, newborn), TINY)
    return Expected(daughters, for_mean, min(for_mean, for_variance))


def _fourth_moment(subject: Subject, newborn: Array) -> float:
    """Return E[Y^4], where Y sums the expected daughters d of each state that a female passes through.

    With m_k the mean of Y^k so far, over the females that are alive in a state, a year makes

        m_k = sum over j of C(k, j) d^(k - j) m_j,  and then moves each m_k by P.
    """
    nodes, _, states = newborn.shape
    moments = np.zeros((nodes, 5, states))  # [node, k, state], for k from 0 to 4
    moments[:, 0] = newborn[:, 0]
    powers = [subject.daughters[:, 0] ** power for power in range(5)]
    fourth = 0.0
    for _ in range(_MOST_YEARS):
        after = np.zeros_like(moments)
        for k in range(5):
            for j in range(k + 1):
                after[:, k] += comb(k, j) * powers[k - j] * moments[:, j]
        fourth += (after[:, 4] - moments[:, 4]).sum()
        moments = subject.yearly.p(after)
        if moments[:, 0].sum() < _GONE:
            break
    return float(fourth)
