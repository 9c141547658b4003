"""Morris's and Sobol's indices over whole ranges, with rounding and sampling error set apart."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibmcarp.ensemble.progress import Update
from ibmcarp.errors import InputError
from ibmcarp.questions.intervals import (
    ROUNDING,
    Estimate,
    half_width,
    leaving_out,
    mean_of,
    t95,
    together_words,
)
from ibmcarp.questions.response import Changes, Response, growth_over, ranking_words
from ibmcarp.store.tables import stacked
from ibmcarp.words import listed, number
from ipmref.scenario import Array

# Our name for each of SALib's indices.
_INDICES = {
    "morris": {"mu_star": "mu_star", "mu": "mu", "sigma": "sigma"},
    "sobol": {"first_order": "S1", "total_order": "ST"},
}
_RANKED_BY = {"morris": "mu_star", "sobol": "total_order"}
_FLIPS = 4000


class _Design:
    """The points to run, as [point, key], and SALib's analysis of the outputs at them."""

    def __init__(
        self, method: str, ranges: Mapping[str, Sequence[float]], samples: int, seed: int
    ) -> None:
        try:
            from SALib.analyze import morris, sobol
            from SALib.sample import morris as morris_design
            from SALib.sample import sobol as sobol_design
        except ImportError:
            raise InputError(
                f'The method "{method}" needs SALib. In the project\'s folder: pip install ".[sensitivity]"'
            ) from None
        problem = {
            "num_vars": len(ranges),
            "names": list(ranges),
            "bounds": [list(ends) for ends in ranges.values()],
        }
        seed = seed % (2**32 - 1) + 1
        self.method = method
        self.analyse: Callable[..., Any]
        if method == "morris":
            self.points = morris_design.sample(problem, samples, seed=seed)
            self.analyse = partial(morris.analyze, problem, self.points, seed=seed)
        else:
            self.points = sobol_design.sample(problem, samples, calc_second_order=False, seed=seed)
            self.analyse = partial(sobol.analyze, problem, calc_second_order=False, seed=seed)

    def pairs(self, key: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the points that differ in this key alone."""
        keys = self.points.shape[1]
        if self.method == "sobol":
            first = np.arange(0, len(self.points), keys + 2)
            return first, first + 1 + key
        moves = np.flatnonzero(np.diff(self.points[:, key]))
        first = moves[moves % (keys + 1) != keys]
        return first, first + 1


def global_effects(
    response: Response,
    method: str,
    ranges: Mapping[str, Sequence[float]],
    base: Changes,
    samples: int,
    update: Update,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    for key, ends in ranges.items():
        if not ends[0] < ends[1]:
            raise InputError(f"The range of {key} is {ends}. Give a low and a higher value.")
    if method == "sobol" and samples & (samples - 1):
        raise InputError(f"samples is {samples}. Sobol's design needs a power of 2, such as 128.")
    design = _Design(method, ranges, samples, response.experiment.seed)
    points = [
        {k: round(v) if isinstance(base[k], int) else v for k, v in zip(ranges, row, strict=True)}
        for row in design.points
    ]
    for point in points:
        response.variant(point)
    outputs, left_out = _outputs(response, points, update)

    pairs = [design.pairs(key) for key in range(len(ranges))]
    steps = [outputs[second] - outputs[first] for first, second in pairs]
    moves = np.array([np.abs(step).max() > ROUNDING * np.abs(outputs).max() for step in steps])
    is_shown = moves.copy()
    if not response.exact:
        rng = np.random.default_rng(response.experiment.seed)
        chances = [_chance_of_noise(outputs, left_out, *pair, rng) for pair in pairs]
        is_shown &= np.array(chances) < 0.05 / len(ranges)
    indices = _indices(design, outputs, left_out, steps) if moves.any() else {}
    estimates = {}
    for name in _INDICES[method]:
        value, lower, upper = indices.get(name, Estimate(0.0, 0.0, 0.0))
        estimates[name] = Estimate(
            np.where(is_shown, value, 0), np.where(is_shown, lower, 0), np.where(moves, upper, 0)
        )

    what = response.what("the mean yearly growth rate of the {} over the whole run")
    ranking = estimates[_RANKED_BY[method]]
    shown = {}
    for place, key in enumerate(ranges):
        if is_shown[place]:
            shown[key] = _for_all(
                Estimate(*(ends[place] for ends in ranking)), len(ranges), samples
            )
    absent = [key for key in ranges if key not in shown]
    beyond = "" if response.exact else " beyond sampling error"
    if not moves.any():
        words = [
            f"None of these keys matters to {what}: it is {outputs[0]:.6g} all over their ranges."
        ]
    elif not shown:
        words = [
            f"None of these keys has an effect on {what}{beyond}: it is about {number(outputs.mean())}."
        ]
    else:
        words = ranking_words(shown, len(ranges), what, _RANKED_BY[method].replace("_", " "))
        words += [f"There is no effect of {listed(absent)}{beyond}."] if absent else []
        if len(ranges) > 1:
            words.append(together_words(len(ranges), "keys"))
    return {"sensitivity": stacked(estimates, key=list(ranges))}, words


def _for_all(index: Estimate, keys: int, samples: int) -> Estimate:
    """Widen an index's interval, so that it holds for all the keys at once."""
    factor = t95(samples, keys) / t95(samples)
    lower = index.estimate - factor * (index.estimate - index.lower)
    return Estimate(
        index.estimate, max(lower, 0), index.estimate + factor * (index.upper - index.estimate)
    )


def _outputs(
    response: Response, points: list[dict[str, float]], update: Update
) -> tuple[Array, Array]:
    """Return the measure at each point, and as [block, point] without each block of replicates."""
    statistic: Callable[[Array], Any] = np.mean
    if response.measure == "growth_rate":
        statistic = partial(growth_over, years=response.experiment.scenario.years)
    outputs = []
    left_out = []
    for point in points:
        sample = response.sample(point)
        outputs.append(statistic(sample))
        if np.isnan(outputs[-1]):
            why = "outlasts the run" if response.most_censored == 1 else "has no value"
            raise InputError(f"The measure {why} at {point}. Narrow the ranges, or run more years.")
        if len(sample) > 1:
            left_out.append(np.nan_to_num(leaving_out(statistic, [sample]), nan=outputs[-1]))
        update(len(outputs) / len(points))
    if not left_out:
        return np.array(outputs), np.zeros((0, 0))
    return np.array(outputs), np.reshape(left_out, (len(points), -1)).T


def _chance_of_noise(
    outputs: Array,
    left_out: Array,
    first: NDArray[np.intp],
    second: NDArray[np.intp],
    rng: np.random.Generator,
) -> float:
    """Return the chance that a key with no effect moves the measure as much as this one does.

    Each block of replicates has its own say in each step. With no effect, the signs of those are
    as likely to be flipped as not.
    """
    blocks = len(left_out)
    if blocks < 2:
        return 1.0
    by_block = blocks * outputs - (blocks - 1) * left_out
    steps = by_block[:, second] - by_block[:, first]
    products = steps @ steps.T
    signs = rng.choice([-1.0, 1.0], (_FLIPS, blocks))
    flipped = ((signs @ products) * signs).sum(axis=1)
    return float(1 + (flipped >= products.sum() * (1 - 1e-9)).sum()) / (_FLIPS + 1)


def _indices(
    design: _Design, outputs: Array, left_out: Array, steps: list[Array]
) -> dict[str, Estimate]:
    """The intervals join the design's error to the replicates'.

    Sampling error also adds to every index. The jackknife takes that bias out.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        found = design.analyse(outputs)
        partial_results = [design.analyse(some, num_resamples=2) for some in left_out]
    estimates = {}
    for name, index in _INDICES[design.method].items():
        value = np.asarray(found[index], np.float64)
        below = above = np.asarray(found.get(f"{index}_conf", np.nan))
        if name == "mu_star":  # SALib's normal interval is too narrow for a few skewed steps.
            size = mean_of(np.abs(steps).T)
            unit = value / size.estimate.clip(1e-300)
            below = unit * (size.estimate - size.lower)
            above = unit * (size.upper - size.estimate)
        if partial_results:
            others = np.nan_to_num(
                [np.asarray(result[index]).ravel() for result in partial_results]
            )
            value = value + (len(others) - 1) * (value - others.mean(axis=0))
            below = np.hypot(below, half_width(others))
            above = np.hypot(above, half_width(others))
        estimates[name] = Estimate(value, value - below, value + above)
    return estimates
