"""A model to be fitted, and how far it is from its data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from ipmref.scenario import Array

Values = dict[str, float]

_LEAST_CHANCE = 1e-12


class Parameter(NamedTuple):
    start: float
    low: float = -np.inf
    high: float = np.inf
    scale: bool = True  # whether its size has a meaning, so that doubling it is a large change


class Derived(NamedTuple):
    """A quantity that follows from the parameters, and that can stand in for one of them."""

    of: Callable[[Values], float]
    replaces: str
    inverse: Callable[[Values, float], float]  # that parameter, given the quantity


class Prediction(NamedTuple):
    mean: Array
    sd: Array  # of each observation; for least squares, 1
    penalties: Array


@dataclass
class Problem:
    """`predict` gives each observation's mean, and `spread` its sd for the family "normal".

    "squares" is least squares with errors that may differ in size. "shares" is least squares on
    the shares of one multinomial sample, whose size is `trials`.
    """

    family: Literal["squares", "binomial", "normal", "shares"]
    parameters: dict[str, Parameter]
    observed: Array
    predict: Callable[[Values], Array]
    spread: Callable[[Values], Array] | None = None
    trials: Array = field(default_factory=lambda: np.ones(1))
    other_starts: list[Values] = field(default_factory=list)
    # Two spreads whose log ratio is taken to be 0 give or take 1, so that neither can collapse.
    alike: tuple[str, str] | None = None
    # The ways in which the mean can vary, as [observation, direction], for a restricted likelihood.
    directions: Array | None = None
    steepness: str | None = None  # the parameter that makes the curve a step, when it is infinite

    @property
    def is_least_squares(self) -> bool:
        return self.family in ("squares", "shares")

    def at(self, values: Values) -> Prediction:
        mean = self.predict(values)
        sd = np.ones(len(mean))
        if self.spread:
            sd = self.spread(values)
        elif self.family == "binomial":
            mean = mean.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
            sd = np.sqrt(mean * (1 - mean) / self.trials)
        ratios = [values[self.alike[0]] / values[self.alike[1]]] if self.alike else []
        return Prediction(mean, sd, np.log(ratios))

    def deviance(self, fitted: Prediction) -> float:
        """Return -2 log likelihood, or the sum of squares. It is infinite where there is no fit."""
        y = self.observed
        mean = fitted.mean
        if self.family == "binomial":
            each = special.rel_entr(y, mean) + special.rel_entr(1 - y, 1 - mean)
            total = 2 * np.sum(self.trials * each)
        else:
            total = np.sum(((y - mean) / fitted.sd) ** 2)
        if self.family == "normal" and np.isfinite(total):
            total += 2 * np.sum(np.log(fitted.sd)) + np.sum(fitted.penalties**2)
            if self.directions is not None:
                weighted = self.directions / fitted.sd[:, None]
                total += np.linalg.slogdet(weighted.T @ weighted)[1]
        return float(total) if np.isfinite(total) else np.inf

    def residuals(self, fitted: Prediction) -> Array:
        """Return the working residuals of Fisher scoring. Their rows are those of `change`."""
        gaps = (self.observed - fitted.mean) / fitted.sd
        if self.family != "normal":
            return gaps
        leverage = 0.0
        if self.directions is not None:
            basis = np.linalg.qr(self.directions / fitted.sd[:, None])[0]
            leverage = np.sum(basis**2, axis=1)
        return np.concatenate([gaps, (gaps**2 + leverage - 1) / np.sqrt(2), -fitted.penalties])

    def change(self, before: Prediction, after: Prediction) -> Array:
        """Return a small change in the prediction, scaled so that its square is the information."""
        in_mean = (after.mean - before.mean) / before.sd
        if self.family != "normal":
            return in_mean
        in_spread = np.sqrt(2) * np.log(after.sd / before.sd)
        return np.concatenate([in_mean, in_spread, after.penalties - before.penalties])
