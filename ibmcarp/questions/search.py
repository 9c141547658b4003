"""Searching a range for the first value that meets a target, and for the values that might."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ibmcarp.questions.intervals import Estimate
from ibmcarp.questions.measures import Outcome

_SCANNED = 7
_FINEST = 1e-4  # The last step is at least this share of the value,
_COARSEST = 0.01  # at most this,
_OF_INTERVAL = 0.05  # and between those, this share of the interval.


class Trial(NamedTuple):
    found: Estimate
    censored: float  # the share of replicates whose time outlasts the run
    could: bool  # The target is within or short of the measure's interval.
    meets: bool
    surely: bool  # The whole interval meets the target.

    @classmethod
    def judged(cls, outcome: Outcome, measure: str, target: float, *, at_least: bool) -> "Trial":
        """A censored time can be known to be long enough, and never to be short enough."""
        found = outcome.estimate(measure)
        censored = outcome.censored(measure)
        lower = 0 if np.isnan(found.lower) else found.lower
        upper = np.inf if np.isnan(found.upper) else found.upper
        best = found.lower if censored == 1 else found.estimate
        if at_least:
            return cls(found, censored, upper >= target, best >= target, lower >= target)
        meets = best <= target and not outcome.is_open_ended(measure)
        return cls(found, censored, lower <= target, meets, upper <= target)


class Step(NamedTuple):
    """The first value tried that meets a condition, and the one before it. Either can be NaN."""

    short: float
    enough: float


class Search:
    """Scans the range, since more control is not always better, and then halves the first steps."""

    def __init__(
        self, trial: Callable[[float], Trial], least: float, most: float, whole: bool
    ) -> None:
        self._trial = trial
        self.least = least
        self.most = most
        self.whole = whole
        self.trials: dict[float, Trial] = {}
        self._is_wide = min(least, most) > 0 and max(least / most, most / least) >= 50

    def run(self) -> None:
        scan = (np.geomspace if self._is_wide else np.linspace)(self.least, self.most, _SCANNED)
        inner = (float(round(value) if self.whole else f"{value:.6g}") for value in scan[1:-1])
        for value in dict.fromkeys([self.least, *inner, self.most]):
            self.trials[value] = self._trial(value)
            if self.trials[value].surely:
                break
        while (middle := self._next_value()) is not None:
            self.trials[middle] = self._trial(middle)

    def step(self, condition: str) -> Step:
        """`condition` names a field of `Trial`."""
        short = np.nan
        for value in sorted(self.trials, reverse=self.least > self.most):
            if getattr(self.trials[value], condition):
                return Step(short, value)
            short = value
        return Step(np.nan, np.nan)

    def interval(self) -> tuple[float, float]:
        """Return the least control that could meet the target, and the least that surely does.

        The first lies somewhere within its step, so the start of that step is taken.
        """
        could = self.step("could")
        first = could.short
        if np.isnan(could.short):
            first = could.enough
        elif self.whole:
            first += math.copysign(1, self.most - self.least)
        return first, self.step("surely").enough

    def _next_value(self) -> float | None:
        first, last = self.interval()
        width = abs((self.most if np.isnan(last) else last) - first)
        for condition in ("meets", "could", "surely"):
            short, enough = self.step(condition)
            if np.isnan(short):
                continue
            size = max(abs(enough), 1e-6 * abs(self.most - self.least) * (not self._is_wide))
            wanted = np.clip(_OF_INTERVAL * width, _FINEST * size, _COARSEST * size)
            if abs(enough - short) > max(wanted, self.whole):
                return self._between(short, enough)
        return None

    def _between(self, short: float, enough: float) -> float:
        """Return a round number near the middle, so that the answer is a value that was tried."""
        middle = math.sqrt(short * enough) if self._is_wide else (short + enough) / 2
        slack = min(abs(middle - short), abs(middle - enough)) / 2
        places = -math.floor(math.log10(slack))
        return float(round(middle, min(places, 0) if self.whole else places))
