"""What `one_step` adds up: observed and expected counts, by process, node and group."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ibmcarp.checking.statistics import bennett_score, smallest_seen
from ipmref.scenario import Array

_ROUNDING = 1e-6  # of an expectation, as rates are single precision in the engine


class Cell(NamedTuple):
    """One group in one node, by their positions in the scenario."""

    node: int
    group: int


class Label(NamedTuple):
    process: str
    counted: str  # what is summed, in a message's words
    cell: Cell | None  # None for all of them together


@dataclass
class Sum:
    """A sum of random terms, with its expectation and variance given the fish before each."""

    observed: float = 0
    expected: float = 0
    variance: float = 0
    jump: float = 1  # the most that one fish can add

    def add(
        self, *, observed: float = 0, expected: float = 0, variance: float = 0, jump: float = 1
    ) -> None:
        self.observed += observed
        self.expected += expected
        self.variance += variance
        self.jump = max(self.jump, jump)

    @property
    def score(self) -> float:
        """Bennett's score of |observed - expected|, less what rounding can explain."""
        gap = abs(self.observed - self.expected)
        excess = max(gap - _ROUNDING * abs(self.expected), 0)
        return bennett_score(excess, self.variance, self.jump)

    def smallest_seen(self, limit: float) -> float:
        """Return the least error, as a share, that would pass a limit on the score 19 times in 20.

        Bernstein's bound stands in for Bennett's, and is a little the wider.
        """
        gap = smallest_seen(limit, np.sqrt(self.variance)) + _ROUNDING * self.expected
        if self.variance:
            gap += self.jump * limit**2 / 3
        return float(gap / self.expected)


class Sums:
    """Every sum of an audit. Each begins when it is first added to."""

    def __init__(self) -> None:
        self.by_label: dict[Label, Sum] = defaultdict(Sum)

    def add(
        self, label: Label, *, observed: float = 0, expected: float = 0, variance: float = 0
    ) -> None:
        """Add to a cell's sum, and to that of all the cells."""
        self.by_label[label].add(observed=observed, expected=expected, variance=variance)
        # One fish's arrivals in two nodes are not independent.
        if label.process not in ("moves", "settling"):
            everywhere = Label(label.process, label.counted, None)
            self.by_label[everywhere].add(observed=observed, expected=expected, variance=variance)

    def add_trials(self, label: Label, chance: Array, *, observed: float = 0) -> None:
        """Add a count of independent events, one for each fish with its own chance p.

        The expectation is sum p, and the variance is sum p (1 - p).
        """
        variance = max(float(chance @ (1 - chance)), 0.0)
        self.add(label, observed=observed, expected=chance.sum(), variance=variance)

    def of(self, process: str) -> dict[Label, Sum]:
        return {label: total for label, total in self.by_label.items() if label.process == process}
