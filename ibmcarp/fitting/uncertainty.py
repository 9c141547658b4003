"""Standard errors and 95% intervals, and whether the data identify a parameter."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ibmcarp.fitting.intervals import Profile
from ibmcarp.fitting.problem import Derived, Parameter, Prediction, Problem, Values
from ibmcarp.fitting.search import Minimum, jacobian, lowest, nudged, step_between
from ipmref.scenario import Array

_UPPER_QUANTILE = 0.975  # of a 95% interval
_Z = 1.959964  # that quantile of the normal distribution
_ALONE = 0.99  # the leverage of a row that has a parameter to itself
_MOST_ROWS_APART = 100  # for which degrees of freedom are worked out
_VAST_ERROR = 1e3  # times a parameter's size; so large an error is not reported
_LEAST_SIZE = 1e-3  # of a parameter, for that purpose
_FAR_CHANCE = 0.3  # a large change in a probability


class Estimate(NamedTuple):
    parameter: str
    estimate: float
    standard_error: float
    lower: float
    upper: float
    identified: bool

    @classmethod
    def without_errors(cls, name: str, value: float, identified: bool) -> "Estimate":
        return cls(name, value, np.nan, np.nan, np.nan, identified)


def is_open(lower: float, upper: float) -> bool:
    return not np.isfinite([lower, upper]).all()


def independent_directions(columns: Array) -> Array:
    """Return an orthonormal basis of some columns, whatever their scales."""
    lengths = np.linalg.norm(columns, axis=0).clip(1e-300)
    return linalg.orth(columns / lengths, rcond=1e-7)


class Uncertainty:
    """The errors of one fit. Covariances are on the scale of the search's steps.

    With the Jacobian J, the model's own covariance is dispersion (J'J)^-1. Least squares assumes
    too little for that to hold, so it takes A V A', where V is the covariance of the observations
    and A = (J'J)^-1 J' is the influence of each on each estimate.
    """

    def __init__(self, problem: Problem, best: Minimum, free: list[str]) -> None:
        self.problem = problem
        self.free = free
        self.best = best
        self.lowest = best  # A profile can come upon a better fit than the search did.

        fitted = problem.prediction(best.values)
        freedom = len(problem.observed) - len(free)
        self.dispersion = problem.dispersion(best.deviance, freedom)
        self._slopes = jacobian(problem, best.values, free)
        inverse_information = _inverse(self._slopes.T @ self._slopes)
        self._influence = inverse_information @ self._slopes.T  # [parameter, working residual]
        self._model_covariance = self.dispersion * inverse_information
        if problem.family == "shares":
            self.covariance = self._multinomial_covariance(fitted)
        elif problem.family == "squares":
            self.covariance = self._hc3_covariance()
        else:
            self.covariance = self._model_covariance

        self._t = _Z  # the half width of an interval, in standard errors
        if problem.family in ("squares", "normal"):
            self._t = float(special.stdtrit(freedom, _UPPER_QUANTILE))
        self.rise = self._t**2  # of the deviance, at the end of an interval
        if problem.family == "normal":  # This makes the interval of a straight line exact.
            self.rise = freedom * np.log1p(self._t**2 / freedom)

    def _multinomial_covariance(self, fitted: Prediction) -> Array:
        """The shares m of one sample of n fish have V = (diag(m) - m m') / n."""
        of_one_fish = np.diag(fitted.mean) - np.outer(fitted.mean, fitted.mean)
        return self._influence @ of_one_fish @ self._influence.T / self.problem.trials.sum()

    @cached_property
    def _leverage(self) -> Array:
        return np.einsum("ij,ji->i", self._slopes, self._influence)

    @cached_property
    def row_variances(self) -> Array:
        """The estimator HC3 takes each row's variance to be (residual / (1 - leverage))^2."""
        leverage = self._leverage.clip(max=_ALONE)
        residuals = self.problem.residuals(self.problem.prediction(self.best.values))
        variances = (residuals / (1 - leverage)) ** 2
        # The curve is drawn through a row that stands alone, which leaves it no residual.
        return np.where(leverage < _ALONE, variances, variances.clip(min=self.dispersion))

    @cached_property
    def widened_row_sds(self) -> Array:
        """Return sds for the rows, under which each parameter's normal interval is at least its own.

        A row whose fitted value rests on few others is in more doubt, and is widened more.
        """
        highest_first = np.argsort(-self._leverage)[:_MOST_ROWS_APART]
        own = [self._t_over_z(self._slopes[row] @ self._influence) for row in highest_first]
        widening = np.full(len(self._leverage), min(own))
        widening[highest_first] = own
        # Its residual can be small by luck.
        doubt = (widening**2 - 1) * self.row_variances.clip(min=self.dispersion)

        of_parameters = np.array([self._t_over_z(of_one) for of_one in self._influence])
        lacking = (of_parameters**2 - 1) * (self._influence**2 @ self.row_variances)
        times = np.max(lacking / (self._influence**2 @ doubt).clip(1e-300))
        return np.sqrt(self.row_variances + times * doubt)

    def _t_over_z(self, influence: Array) -> float:
        """Return how much HC3's degrees of freedom widen the interval of an estimate."""
        freedom = _freedom_of_hc3(self._slopes, influence)
        return float(special.stdtrit(freedom, _UPPER_QUANTILE)) / _Z

    def _hc3_covariance(self) -> Array:
        influence = self._influence
        # A direction that no row bears on keeps its vast variance.
        uninformed = self._model_covariance - (self.dispersion * influence) @ influence.T
        return (influence * self.row_variances) @ influence.T + uninformed

    def of_parameter(self, name: str) -> Estimate:
        itself = Derived(of=lambda p: p[name], replaces=name, inverse=lambda _, value: value)
        return self._estimate(name, self.problem.parameters[name], itself)

    def of_derived(self, name: str, quantity: Derived | str, rows: dict[str, Estimate]) -> Estimate:
        """`rows` are the estimates of the free parameters, for a quantity that is one of them."""
        if isinstance(quantity, str):
            if quantity in rows:
                return rows[quantity]._replace(parameter=name)
            return Estimate.without_errors(name, self.best.values[quantity], identified=True)

        value = quantity.of(self.best.values)
        if not np.isfinite(value):
            return Estimate.without_errors(name, np.nan, identified=False)
        replaced = self.problem.parameters[quantity.replaces]
        if replaced.on_log_scale and value > 0:
            return self._estimate(name, replaced, quantity)
        return self._estimate(name, Parameter(start=1, is_size=False), quantity)

    def _estimate(self, name: str, parameter: Parameter, quantity: Derived) -> Estimate:
        """`parameter` gives the quantity its range and its scale."""
        problem = self.problem
        value = quantity.of(self.best.values)
        if problem.family == "squares" and np.ptp(problem.observed) == 0:  # Many curves are level.
            return Estimate.without_errors(name, value, identified=False)

        # The delta method gives the standard error, and with it a symmetric interval.
        gradient = self._gradient(quantity.of)
        variance = max(float(gradient @ self.covariance @ gradient), 0)
        if problem.family == "shares" and variance == 0:  # The shares do not move with it.
            return Estimate.without_errors(name, value, identified=False)
        error = float(np.sqrt(variance))
        half_width = self._t * error
        lower = max(value - half_width, parameter.low)
        upper = min(value + half_width, parameter.high)
        has_profile = quantity.replaces in self.free and variance > 0 and self.dispersion != 0
        if not has_profile:
            return Estimate(name, value, error, lower, upper, bool(np.isfinite(error)))

        others = [other for other in self.free if other != quantity.replaces]
        rise = self.rise * self.dispersion
        if problem.family == "squares":
            rise *= self._hc3_widening(gradient, variance)
        profile = Profile(problem, self.best, quantity, others, rise)

        far_values = _far_values(parameter, value)
        size = max(abs(value), abs(parameter.start), _LEAST_SIZE)
        error_is_finite = error < _VAST_ERROR * size
        if problem.family == "shares":
            # Each refit projects the IPM many times, so the interval stays symmetric.
            identified = error_is_finite and all(profile.reach(far) > 1 for far in far_values)
            if not identified:
                lower = np.nan
                upper = np.nan
        else:
            step = half_width
            if parameter.on_log_scale:
                step = half_width / value
            lower = profile.end(parameter, value, -step)
            upper = profile.end(parameter, value, step)
            holds_a_far_value = any(lower <= far <= upper for far in far_values)
            identified = not (is_open(lower, upper) or holds_a_far_value)
        self.lowest = lowest(self.lowest, profile.lowest)

        if not error_is_finite:
            error = np.nan
        return Estimate(name, value, error, lower, upper, bool(identified))

    def _gradient(self, quantity: Callable[[Values], float]) -> Array:
        """Return the change in a quantity with a step in each free parameter."""
        values = self.best.values
        gradient = []
        for name in self.free:
            parameter = self.problem.parameters[name]
            value = nudged(parameter, values[name])
            change = quantity(values | {name: value}) - quantity(values)
            gradient.append(change / step_between(parameter, values[name], value))
        return np.array(gradient)

    def _hc3_widening(self, gradient: Array, variance: float) -> float:
        """Return the factor on the rise that gives a straight line HC3's own interval."""
        model_variance = float(gradient @ self._model_covariance @ gradient)
        variance_ratio = variance / model_variance
        freedom = _freedom_of_hc3(self._slopes, gradient @ self._influence)
        t_ratio = special.stdtrit(freedom, _UPPER_QUANTILE) / self._t
        return variance_ratio * t_ratio**2


def _inverse(information: Array) -> Array:
    """A direction that the data say nothing about gets a vast variance, and not none."""
    sizes = np.sqrt(information.diagonal()).clip(1e-100)
    scale = np.outer(sizes, sizes)
    eigenvalues, eigenvectors = np.linalg.eigh(information / scale)
    return (eigenvectors / eigenvalues.clip(1e-14)) @ eigenvectors.T / scale


def _freedom_of_hc3(slopes: Array, influence: Array) -> float:
    """Return Satterthwaite's degrees of freedom, which are few if a few rows settle the estimate.

    They are 2 mean^2 / variance, of HC3's estimate of the variance. `slopes` is the Jacobian, and
    `influence` is that of each row on the estimate.
    """
    basis = independent_directions(slopes)
    leverage = np.sum(basis**2, axis=1)
    relative_influence = influence / np.abs(influence).max()
    weights = (relative_influence / (1 - leverage.clip(max=_ALONE))) ** 2
    mean = np.sum(weights * (1 - leverage))
    between_rows = np.sum(((basis.T * weights) @ basis) ** 2)
    half_variance = np.sum(weights**2 * (1 - 2 * leverage)) + between_rows
    freedom = np.nan_to_num(mean**2 / half_variance, posinf=0)
    return max(float(freedom), 1)


def _far_values(parameter: Parameter, value: float) -> list[float]:
    """The data must rule these out for a parameter to count as identified."""
    is_chance = parameter.low == 0 and parameter.high == 1
    if is_chance:
        candidates = [value - _FAR_CHANCE, value + _FAR_CHANCE]
    elif parameter.is_size:
        candidates = [value / 2, value * 2]
    else:
        return []
    return [far for far in candidates if parameter.low <= far <= parameter.high]
