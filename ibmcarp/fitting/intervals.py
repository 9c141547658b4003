"""Intervals from the profile of the likelihood: the values that the data do not rule out."""

from collections.abc import Callable, Sequence

import numpy as np

from ibmcarp.fitting.problem import Parameter, Problem, Values
from ibmcarp.fitting.search import Found, distance, minimise, moved, size_of

_TOLERANCE = 1e-4
_CLOSE = 0.002  # to the limit of the interval, as a share of its half width
_FARTHEST = 7  # large changes, such as factors of e; a value that far away leaves the end open
_MOST_TRIES = 40
_SMALL_SAMPLE = 1000  # Below it, a refit can have several minima.


class Profile:
    """The best fit at each value of one quantity.

    `rise` is the deviance above the best at which a value is ruled out.
    """

    def __init__(
        self,
        problem: Problem,
        best: Found,
        others: Sequence[str],
        hold: Callable[[Values, float], Values],
        rise: float,
    ) -> None:
        self._problem = problem
        self._best = best
        self._others = others
        self._hold = hold
        self._rise = rise
        self._inside = best.values  # the last fit that was not ruled out
        self.lowest = best  # Refitting can come upon a better fit than the search did.

    def reach(self, value: float) -> float:
        """Return how far out a value is: 0 at the estimate, and 1 at an end of the interval."""
        problem = self._problem

        def refit(start: Values) -> Found:
            return minimise(
                problem, start, self._others, _TOLERANCE, lambda p: self._hold(p, value)
            )

        found = refit(self._inside)
        is_out = found.deviance - self._best.deviance > 0.9 * self._rise
        if is_out and problem.other_starts and len(problem.observed) < _SMALL_SAMPLE:
            fresh = {name: problem.parameters[name].start for name in self._others}
            found = min(found, refit(self._inside | fresh), key=lambda fit: fit.deviance)
        self.lowest = min(self.lowest, found, key=lambda fit: fit.deviance)
        reach = np.sqrt(max(found.deviance - self._best.deviance, 0) / self._rise)
        if reach < 1:
            self._inside = found.values
        return float(reach)

    def end(self, parameter: Parameter, estimate: float, guess: float) -> float:
        """Return one end of the interval. `guess` is a step to it, and its sign gives the side."""
        self._inside = self._best.values
        side = np.sign(guess)
        limit = parameter.high if side > 0 else parameter.low
        size = size_of(parameter, estimate)
        room = min(abs(distance(parameter, estimate, limit)), _farthest(parameter, estimate, side))
        step = min(abs(guess), size, room)
        inner = 0.0
        inner_reach = 0.0
        outer = np.inf
        outer_reach = np.inf
        least_growth = 0.02
        for _ in range(_MOST_TRIES):
            reach = self.reach(moved(parameter, estimate, side * step))
            # Far out, a profile can level off just short of the limit.
            may_be_level = outer == np.inf and reach < 1 and step > 2 * min(abs(guess), size)
            if (abs(reach - 1) < _CLOSE and not may_be_level) or outer - inner < _CLOSE * inner:
                break
            if reach < 1 and step >= room:
                return _open_end(parameter, side)
            if reach < 1:
                inner = step
                inner_reach = reach
            else:
                outer = step
                outer_reach = reach
            if outer == np.inf:
                growth = max(1 / max(reach, 1e-9) ** 1.5 - 1, least_growth)
                step = min(step * (1 + min(growth, 2)), room)
                least_growth *= 2
            else:
                share = (1 - inner_reach) / (outer_reach - inner_reach)
                step = inner + (outer - inner) * np.clip(share, 0.1, 0.97)
        return moved(parameter, estimate, side * step)


def _farthest(parameter: Parameter, estimate: float, side: float) -> float:
    """Return the step beyond which an end counts as open."""
    if parameter.low <= 0:
        return float(size_of(parameter, estimate) * np.exp(_FARTHEST))
    # The estimate itself can have run far off, as the asymptote of a straight line does.
    from_start = _FARTHEST + side * distance(parameter, estimate, parameter.start)
    return max(from_start, _FARTHEST if np.isinf(parameter.high) else 0)


def _open_end(parameter: Parameter, side: float) -> float:
    """Ranges other than those of chances are only there to keep the search finite."""
    if side < 0:
        return 0.0 if parameter.low >= 0 else -np.inf
    return 1.0 if parameter.high == 1 else np.inf
