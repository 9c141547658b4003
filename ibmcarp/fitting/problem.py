"""A model to be fitted, and how far it is from its data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from ipmref.scenario import Array

Values = dict[str, float]  # of the parameters, by name; `p` in the formulas

_LEAST_CHANCE = 1e-12


class Parameter(NamedTuple):
    """Where the search for a parameter starts, and the range that it keeps to."""

    start: float
    low: float = -np.inf
    high: float = np.inf
    is_size: bool = True  # whether its size has a meaning, so that doubling it is a large change

    @property
    def on_log_scale(self) -> bool:
        """A parameter that must be above 0 takes its steps on the log scale."""
        return self.low > 0


class Derived(NamedTuple):
    """A quantity that follows from the parameters, and that can stand in for one of them."""

    of: Callable[[Values], float]
    replaces: str
    inverse: Callable[[Values, float], float]  # that parameter, given the quantity


class Prediction(NamedTuple):
    mean: Array  # [observation]
    sd: Array  # [observation]; for least squares, 1
    penalties: Array  # the log ratio of `Problem.similar_sds`, or empty


@dataclass
class Problem:
    """Observations, and a model of them.

    `predict` gives each observation's mean. The family says how they scatter about it:

    - "squares": least squares, with errors that may differ in size.
    - "binomial": each is the share of its `trials` that succeeded.
    - "normal": each has the sd that `spread` gives.
    - "shares": least squares on the shares of one multinomial sample, whose counts are `trials`.
    """

    family: Literal["squares", "binomial", "normal", "shares"]
    parameters: dict[str, Parameter]
    observed: Array
    predict: Callable[[Values], Array]
    spread: Callable[[Values], Array] | None = None
    trials: Array = field(default_factory=lambda: np.ones(1))
    other_starts: list[Values] = field(default_factory=list)
    # Two sds whose log ratio is taken to be 0 give or take 1, so that neither can collapse.
    similar_sds: tuple[str, str] | None = None
    # The ways in which the mean can vary, as [observation, direction], for a restricted likelihood.
    directions: Array | None = None
    steepness: str | None = None  # the parameter that makes the curve a step, when it is infinite

    @property
    def is_least_squares(self) -> bool:
        return self.family in ("squares", "shares")

    def prediction(self, values: Values) -> Prediction:
        mean = self.predict(values)
        if self.spread:
            sd = self.spread(values)
        elif self.family == "binomial":
            mean = mean.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
            sd = np.sqrt(mean * (1 - mean) / self.trials)
        else:
            sd = np.ones(len(mean))

        penalties = np.empty(0)
        if self.similar_sds:
            first, second = self.similar_sds
            penalties = np.log([values[first] / values[second]])
        return Prediction(mean, sd, penalties)

    def deviance(self, fitted: Prediction) -> float:
        """Return -2 log likelihood, or the sum of squares. It is infinite where there is no fit.

        For observations y with means m, and X for the `directions` divided by each row's sd:

            least squares  sum (y - m)^2
            binomial       2 sum trials (y log(y / m) + (1 - y) log((1 - y) / (1 - m)))
            normal         sum ((y - m) / sd)^2 + 2 sum log sd + sum penalties^2 + log det X'X
        """
        y = self.observed
        mean = fitted.mean
        if self.family == "binomial":
            per_trial = special.rel_entr(y, mean) + special.rel_entr(1 - y, 1 - mean)
            total = 2 * np.sum(self.trials * per_trial)
        else:
            total = np.sum(((y - mean) / fitted.sd) ** 2)
        if self.family == "normal" and np.isfinite(total):
            total += 2 * np.sum(np.log(fitted.sd)) + np.sum(fitted.penalties**2)
            if self.directions is not None:
                weighted = self.directions / fitted.sd[:, None]
                total += np.linalg.slogdet(weighted.T @ weighted).logabsdet
        if not np.isfinite(total):
            return np.inf
        return float(total)

    def dispersion(self, deviance: float, freedom: int) -> float:
        """Return the deviance that counts as 1 in a chi-square."""
        if self.is_least_squares:
            return deviance / freedom
        return 1.0

    def residuals(self, fitted: Prediction) -> Array:
        """Return the working residuals of Fisher scoring. Their rows are those of `change`.

        Each observation has one for its mean, (y - m) / sd. In the family "normal" it has a second
        for its sd, and each penalty has one too.
        """
        of_mean = (self.observed - fitted.mean) / fitted.sd
        if self.family != "normal":
            return of_mean
        leverage = 0.0
        if self.directions is not None:
            basis = np.linalg.qr(self.directions / fitted.sd[:, None]).Q
            leverage = np.sum(basis**2, axis=1)
        of_sd = (of_mean**2 + leverage - 1) / np.sqrt(2)
        return np.concatenate([of_mean, of_sd, -fitted.penalties])

    def change(self, before: Prediction, after: Prediction) -> Array:
        """Return a small change in the prediction, scaled so that its square is the information."""
        in_mean = (after.mean - before.mean) / before.sd
        if self.family != "normal":
            return in_mean
        in_sd = np.sqrt(2) * np.log(after.sd / before.sd)
        in_penalties = after.penalties - before.penalties
        return np.concatenate([in_mean, in_sd, in_penalties])
