"""Searching a range for the first value that meets a target, and for the values that might."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ibmcarp.ensemble.progress import Update
from ibmcarp.questions.intervals import Estimate
from ibmcarp.questions.measures import Outcome
from ibmcarp.words import to_digits

_SCANNED = 7
_WIDE = 50  # A range whose ends have this ratio is searched on a logarithmic axis.
_FINEST = 1e-4  # The last step is at least this share of the value,
_COARSEST = 0.01  # at most this,
_OF_INTERVAL = 0.05  # and between those, this share of the interval.
_NEAR_ZERO = 1e-6  # A smaller value counts as this share of the range, so that the halving ends.
_TRIALS_TO_COME = 5  # a guess, for the progress bar


class Target(NamedTuple):
    measure: str
    value: float
    at_least: bool  # or else at most


class Trial(NamedTuple):
    """The measure at one value of the key, and how it stands to the target."""

    mean: Estimate
    censored: float  # the share of replicates whose time outlasts the run
    could_meet: bool  # Some of the interval meets the target.
    meets: bool  # The estimate does.
    surely_meets: bool  # The whole interval does.

    @classmethod
    def judged(cls, outcome: Outcome, target: Target) -> "Trial":
        """A censored time can be known to be long enough, and never to be short enough."""
        mean = outcome.estimate(target.measure)
        censored = outcome.censored(target.measure)
        best_guess, lower, upper = mean
        if censored == 1:
            best_guess = mean.lower
        if np.isnan(lower):
            lower = 0
        if np.isnan(upper):
            upper = np.inf

        if target.at_least:
            could_meet = upper >= target.value
            meets = best_guess >= target.value
            surely_meets = lower >= target.value
        else:
            could_meet = lower <= target.value
            meets = best_guess <= target.value and not outcome.is_open_ended(target.measure)
            surely_meets = upper <= target.value
        return cls(mean, censored, could_meet, meets, surely_meets)


class Step(NamedTuple):
    """Two neighbours among the values tried, in the order of control. Either can be NaN."""

    short: float  # the one before `enough`
    enough: float  # the first that meets a condition


class Search:
    """Scans the range, since more control is not always better, and then halves the first steps.

    `least` and `most` are the values with the least and the most control, so either can be the
    larger. With `whole`, the key takes only whole numbers.
    """

    def __init__(
        self, trial: Callable[[float], Trial], least: float, most: float, whole: bool
    ) -> None:
        self._trial = trial
        self.least = least
        self.most = most
        self.whole = whole
        self.trials: dict[float, Trial] = {}
        self._is_wide = min(least, most) > 0 and max(least / most, most / least) >= _WIDE

    def run(self, update: Update) -> None:
        for value in self._scanned_values():
            self._try(value, update)
            if self.trials[value].surely_meets:
                break
        while True:
            step = self._step_to_halve()
            if step is None:
                return
            self._try(self._round_middle(step), update)

    def answer(self) -> Step:
        """Return the step at which the estimate first meets the target."""
        return self._first_step(lambda trial: trial.meets)

    def interval(self) -> tuple[float, float]:
        """Return the least control that could meet the target, and the least that surely does.

        The first lies somewhere within its step, so the start of that step is taken.
        """
        possible = self._first_possible()
        if np.isnan(possible.short):
            could = possible.enough
        elif self.whole:
            could = possible.short + math.copysign(1, self.most - self.least)
        else:
            could = possible.short
        return could, self._first_sure().enough

    def _first_possible(self) -> Step:
        return self._first_step(lambda trial: trial.could_meet)

    def _first_sure(self) -> Step:
        return self._first_step(lambda trial: trial.surely_meets)

    def _first_step(self, condition: Callable[[Trial], bool]) -> Step:
        short = np.nan
        for value in sorted(self.trials, reverse=self.least > self.most):
            if condition(self.trials[value]):
                return Step(short, value)
            short = value
        return Step(np.nan, np.nan)

    def _try(self, value: float, update: Update) -> None:
        done = len(self.trials)
        update(done / (done + _TRIALS_TO_COME))
        self.trials[value] = self._trial(value)

    def _scanned_values(self) -> list[float]:
        """Return evenly spaced values, rounded, from the least control to the most."""
        if self._is_wide:
            scan = np.geomspace(self.least, self.most, _SCANNED)
        else:
            scan = np.linspace(self.least, self.most, _SCANNED)
        if self.whole:
            inner = [float(round(value)) for value in scan[1:-1]]
        else:
            inner = [to_digits(value, 6) for value in scan[1:-1]]
        return list(dict.fromkeys([self.least, *inner, self.most]))

    def _step_to_halve(self) -> Step | None:
        """Return the answer's step, or that of an end of its interval, if it is still too long."""
        could, surely = self.interval()
        if np.isnan(surely):
            surely = self.most
        width = abs(surely - could)
        for step in (self.answer(), self._first_possible(), self._first_sure()):
            if np.isnan(step.short):
                continue
            if abs(step.enough - step.short) > self._longest_step(step.enough, width):
                return step
        return None

    def _longest_step(self, value: float, interval_width: float) -> float:
        """Return 5% of the interval's width, held between 0.01% and 1% of the value."""
        size = abs(value)
        if not self._is_wide:
            size = max(size, _NEAR_ZERO * abs(self.most - self.least))
        longest = np.clip(_OF_INTERVAL * interval_width, _FINEST * size, _COARSEST * size)
        if self.whole:
            return max(longest, 1)
        return longest

    def _round_middle(self, step: Step) -> float:
        """Return a round number near the middle, so that the answer is a value that was tried."""
        if self._is_wide:
            middle = math.sqrt(step.short * step.enough)
        else:
            middle = (step.short + step.enough) / 2
        slack = min(abs(middle - step.short), abs(middle - step.enough)) / 2
        decimals = -math.floor(math.log10(slack))
        if self.whole:
            decimals = min(decimals, 0)
        return float(round(middle, decimals))
