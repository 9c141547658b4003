"""Intervals from the profile of the likelihood: the values that the data do not rule out."""

from collections.abc import Sequence

import numpy as np

from ibmcarp.fitting.problem import Derived, Parameter, Problem, Values
from ibmcarp.fitting.search import Minimum, large_step, lowest, minimise, moved, step_between

_TOLERANCE = 1e-4
_CLOSE = 0.002  # to the limit of the interval, as a share of its half width
_FARTHEST = 7  # large changes, such as factors of e; a value that far away leaves the end open
_MOST_TRIES = 40
_SMALL_SAMPLE = 1000  # Below it, a refit can have several minima.
_NEARLY_OUT = 0.9  # of the rise that rules a value out
# How much a step that fell short is lengthened, as a share of itself.
_FIRST_LEAST_GROWTH = 0.02
_MOST_GROWTH = 2


class Profile:
    """The best fit at each value of one quantity, with the `others` refitted.

    `rise` is the deviance above the best at which a value is ruled out.
    """

    def __init__(
        self,
        problem: Problem,
        best: Minimum,
        quantity: Derived,
        others: Sequence[str],
        rise: float,
    ) -> None:
        self._problem = problem
        self._best = best
        self._quantity = quantity
        self._others = others
        self._rise = rise
        self._inside = best.values  # the last fit that was not ruled out
        self.lowest = best  # Refitting can come upon a better fit than the search did.

    def reach(self, value: float) -> float:
        """Return how far out a value is: 0 at the estimate, and 1 at an end of the interval.

        It is sqrt((deviance - best deviance) / rise), which is close to linear in the value.
        """
        problem = self._problem
        found = self._refit(self._inside, value)
        is_out = found.deviance - self._best.deviance > _NEARLY_OUT * self._rise
        if is_out and problem.other_starts and len(problem.observed) < _SMALL_SAMPLE:
            fresh = {name: problem.parameters[name].start for name in self._others}
            found = lowest(found, self._refit(self._inside | fresh, value))
        self.lowest = lowest(self.lowest, found)

        excess = max(found.deviance - self._best.deviance, 0)
        reach = np.sqrt(excess / self._rise)
        if reach < 1:
            self._inside = found.values
        return float(reach)

    def _refit(self, start: Values, value: float) -> Minimum:
        quantity = self._quantity

        def hold(p: Values) -> Values:
            return p | {quantity.replaces: quantity.inverse(p, value)}

        return minimise(self._problem, start, self._others, _TOLERANCE, hold)

    def end(self, parameter: Parameter, estimate: float, guess: float) -> float:
        """Return one end of the interval. `guess` is a step to it, and its sign gives the side.

        The step from the estimate grows until it is ruled out. The end is then between an inner
        step and an outer one, and is found by interpolation.
        """
        self._inside = self._best.values
        side = np.sign(guess)
        room = _room(parameter, estimate, side)
        likely_step = min(abs(guess), large_step(parameter, estimate))
        step = min(likely_step, room)
        inner = 0.0
        inner_reach = 0.0
        outer = np.inf
        outer_reach = np.inf
        least_growth = _FIRST_LEAST_GROWTH
        for _ in range(_MOST_TRIES):
            reach = self.reach(moved(parameter, estimate, side * step))
            # Far out, a profile can level off just short of the limit.
            may_be_level = outer == np.inf and reach < 1 and step > 2 * likely_step
            is_at_limit = abs(reach - 1) < _CLOSE and not may_be_level
            is_pinned_down = outer - inner < _CLOSE * inner
            if is_at_limit or is_pinned_down:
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
                # The power aims a little beyond the limit, so as to bracket it.
                growth = 1 / max(reach, 1e-9) ** 1.5 - 1
                growth = min(max(growth, least_growth), _MOST_GROWTH)
                step = min(step * (1 + growth), room)
                least_growth *= 2
            else:
                share = (1 - inner_reach) / (outer_reach - inner_reach)
                share = np.clip(share, 0.1, 0.97)  # so that the bracket always narrows
                step = inner + (outer - inner) * share
        return moved(parameter, estimate, side * step)


def _room(parameter: Parameter, estimate: float, side: float) -> float:
    """Return the longest step that is tried on one side."""
    limit = parameter.high if side > 0 else parameter.low
    to_limit = abs(step_between(parameter, estimate, limit))
    return min(to_limit, _farthest(parameter, estimate, side))


def _farthest(parameter: Parameter, estimate: float, side: float) -> float:
    """Return the step beyond which an end counts as open."""
    if not parameter.on_log_scale:
        return float(large_step(parameter, estimate) * np.exp(_FARTHEST))
    # The estimate itself can have run far off, as the asymptote of a straight line does.
    from_start = _FARTHEST + side * step_between(parameter, estimate, parameter.start)
    if np.isinf(parameter.high):
        return max(from_start, _FARTHEST)
    return max(from_start, 0)


def _open_end(parameter: Parameter, side: float) -> float:
    """Ranges other than those of chances are only there to keep the search finite."""
    if side < 0:
        if parameter.low >= 0:
            return 0.0
        return -np.inf
    if parameter.high == 1:
        return 1.0
    return np.inf
