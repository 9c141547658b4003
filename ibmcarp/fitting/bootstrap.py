"""Joint draws of a fit's parameters, for [[uncertain]]: new data are made from the fit, and fitted."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.errors import InputError
from ibmcarp.fitting.design import Design
from ibmcarp.fitting.problem import Problem, Values
from ibmcarp.fitting.search import minimise, moved
from ibmcarp.fitting.uncertainty import Uncertainty
from ibmcarp.words import listed
from ipmref.scenario import Array

_TOLERANCE = 1e-4  # in units of chi-square


class Bootstrap(NamedTuple):
    design: Design
    errors: Uncertainty
    unidentified: list[str]

    def draws(self, count: int, seed: int) -> pd.DataFrame:
        """Return a draw in each row, under the scenario's keys."""
        if self.unidentified:
            raise InputError(
                f"The data cannot identify {listed(self.unidentified)}, so draws would show too little "
                "doubt. Hold that with --fix NAME=VALUE, or add data."
            )
        generator = np.random.default_rng(seed)
        if self.errors.problem.family == "shares":
            return pd.DataFrame([self._normal_draw(generator) for _ in range(count)])

        with np.errstate(all="ignore"):
            refits = [self._refit(generator) for _ in range(count)]
        table = pd.DataFrame(
            [dict(_numbers_in(self.design.life_keys(values), "life")) for values in refits]
        )
        return table.loc[:, table.nunique() > 1]

    def _refit(self, generator: np.random.Generator) -> Values:
        errors = self.errors
        problem = replace(errors.problem, observed=self._new_data(errors.problem, generator))
        return minimise(problem, errors.best.values, errors.free, _TOLERANCE).values

    def _new_data(self, problem: Problem, generator: np.random.Generator) -> Array:
        """Least squares assumes no law, so each row has the variance of its own residual.

        Those are themselves in doubt, so they are widened as the intervals are. Student's own tails
        would give draws that no fish could have.
        """
        fitted = problem.prediction(self.errors.best.values)
        if problem.family == "normal":
            return generator.normal(fitted.mean, fitted.sd)
        if problem.family == "binomial":
            trials = np.broadcast_to(problem.trials, fitted.mean.shape).round().clip(1)
            return generator.binomial(trials.astype(np.int64), fitted.mean) / trials
        return generator.normal(fitted.mean, self.errors.widened_row_sds)

    def _normal_draw(self, generator: np.random.Generator) -> Values:
        """Each refit would project the IPM many times, so this takes the estimates' covariance."""
        errors = self.errors
        steps = generator.multivariate_normal(
            np.zeros(len(errors.free)), errors.covariance, check_valid="ignore"
        )
        drawn = {}
        for name, step in zip(errors.free, steps, strict=True):
            drawn[name] = moved(errors.problem.parameters[name], errors.best.values[name], step)
        return drawn


def _numbers_in(value: object, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _numbers_in(inner, f"{key}.{name}")
    elif isinstance(value, float):
        yield key, value
