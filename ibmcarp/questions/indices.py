"""Morris's and Sobol's indices over whole ranges, with rounding and sampling error set apart.

The measure is run at the points of a design. A key's "steps" are the changes in the measure between
the points that differ in that key alone.

Morris's `mu` and `sigma` are the mean and the standard deviation of those steps, each divided by the
key's move as a share of its range. `mu_star` is the mean of their absolute values. For a measure Y
and a key X, Sobol's indices are

    first_order = Var(E[Y | X]) / Var(Y)
    total_order = E[Var(Y | the other keys)] / Var(Y)
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ibmcarp.ensemble.progress import Update
from ibmcarp.errors import InputError, how_to_install
from ibmcarp.questions.intervals import (
    ALPHA,
    ROUNDING,
    TINY,
    Estimate,
    Mask,
    exactly,
    half_width,
    leaving_out,
    mean_of,
    t95,
    together_words,
)
from ibmcarp.questions.response import Changes, Effects, Response, ranking_words
from ibmcarp.store.tables import stacked
from ibmcarp.words import listed, number
from ipmref.scenario import Array

Ranges = Mapping[str, Sequence[float]]  # each key's low and high value

# SALib's name for each of our indices.
_INDICES = {
    "morris": {"mu_star": "mu_star", "mu": "mu", "sigma": "sigma"},
    "sobol": {"first_order": "S1", "total_order": "ST"},
}
_RANKED_BY = {"morris": "mu_star", "sobol": "total_order"}
_FLIPS = 4000  # random choices of signs, in the test for an effect
_FLIP_ROUNDING = 1e-9  # A choice of signs within this share of the observed is as large.


class _Pairs(NamedTuple):
    """The points that differ in one key alone: first[i] and second[i]."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]


class _Outputs(NamedTuple):
    """The measure at the points of a design."""

    values: Array  # [point]
    left_out: Array  # [block, point]: without each block of replicates. One replicate has none.


class _Design:
    """The points to run, as [point, key], and SALib's analysis of the outputs at them."""

    def __init__(self, method: str, ranges: Ranges, samples: int, seed: int) -> None:
        try:
            from SALib.analyze import morris, sobol
            from SALib.sample import morris as morris_design
            from SALib.sample import sobol as sobol_design
        except ImportError:
            raise InputError(
                f'The method "{method}" needs SALib. {how_to_install("sensitivity")}'
            ) from None
        problem = {
            "num_vars": len(ranges),
            "names": list(ranges),
            "bounds": [list(ends) for ends in ranges.values()],
        }
        seed = seed % (2**32 - 1) + 1  # in 32 bits, and never 0
        self.method = method
        self.points: Array
        self.analyse: Callable[..., Mapping[str, ArrayLike]]
        if method == "morris":
            self.points = morris_design.sample(problem, samples, seed=seed)
            self.analyse = partial(morris.analyze, problem, self.points, seed=seed)
        else:
            self.points = sobol_design.sample(problem, samples, calc_second_order=False, seed=seed)
            self.analyse = partial(sobol.analyze, problem, calc_second_order=False, seed=seed)

    def pairs(self, column: int) -> _Pairs:
        """Return the points that differ in the key of this column alone."""
        points, keys = self.points.shape
        if self.method == "sobol":
            # A sample is a base point, that point with each key changed, and one with all changed.
            base_points = np.arange(0, points, keys + 2)
            return _Pairs(base_points, base_points + 1 + column)
        # A trajectory has keys + 1 points. The move from its last to the next one's first is no step.
        before_move = np.flatnonzero(np.diff(self.points[:, column]))
        ends_trajectory = before_move % (keys + 1) == keys
        first = before_move[~ends_trajectory]
        return _Pairs(first, first + 1)


def global_effects(
    response: Response, method: str, ranges: Ranges, base: Changes, samples: int, update: Update
) -> Effects:
    """Find each key's indices. `base` has the scenario's own values, which tell the whole keys."""
    _require_valid_design(method, ranges, samples)
    keys = list(ranges)
    design = _Design(method, ranges, samples, response.experiment.seed)
    points = [_changes_at(row, keys, base) for row in design.points]
    for point in points:
        response.variant(point)  # checked before any is run
    outputs = _run_points(response, points, update)

    pairs = [design.pairs(column) for column in range(len(keys))]
    steps = [outputs.values[pair.second] - outputs.values[pair.first] for pair in pairs]
    rounding = ROUNDING * np.abs(outputs.values).max()
    beyond_rounding = np.array([np.abs(step).max() > rounding for step in steps])
    has_effect = beyond_rounding.copy()
    if not response.exact:
        rng = np.random.default_rng(response.experiment.seed)
        p_values = np.array([_sign_flip_test(outputs, pair, rng) for pair in pairs])
        has_effect &= p_values < ALPHA / len(keys)

    if beyond_rounding.any():
        indices = _indices(design, outputs, steps)
    else:
        indices = dict.fromkeys(_INDICES[method], exactly(0.0))
    for name, index in indices.items():
        indices[name] = _zero_without_effect(index, has_effect, beyond_rounding)

    ranked_by = _RANKED_BY[method]
    effects = {}
    for column, key in enumerate(keys):
        if has_effect[column]:
            effects[key] = _for_all_keys(indices[ranked_by].at(column), len(keys), samples)
    words = _words(response, keys, effects, ranked_by, outputs, is_flat=not beyond_rounding.any())
    return Effects({"sensitivity": stacked(indices, key=keys)}, words)


def _require_valid_design(method: str, ranges: Ranges, samples: int) -> None:
    for key, ends in ranges.items():
        if not ends[0] < ends[1]:
            raise InputError(f"The range of {key} is {ends}. Give a low and a higher value.")
    is_power_of_two = samples.bit_count() == 1
    if method == "sobol" and not is_power_of_two:
        raise InputError(f"samples is {samples}. Sobol's design needs a power of 2, such as 128.")


def _changes_at(point: Array, keys: list[str], base: Changes) -> Changes:
    """Return a point's values by key, rounded where a key takes only whole numbers."""
    changes: dict[str, float] = {}
    for key, value in zip(keys, point, strict=True):
        if isinstance(base[key], int):
            changes[key] = round(value)
        else:
            changes[key] = float(value)
    return changes


def _run_points(response: Response, points: list[Changes], update: Update) -> _Outputs:
    statistic = partial(response.statistic, growth_years=response.experiment.scenario.years)
    values = []
    left_out = []
    for point in points:
        sample = response.sample(point)
        value = statistic(sample)
        if np.isnan(value):
            why = "outlasts the run" if response.most_censored == 1 else "has no value"
            raise InputError(f"The measure {why} at {point}. Narrow the ranges, or run more years.")
        values.append(value)
        if len(sample) > 1:
            left_out.append(np.nan_to_num(leaving_out(statistic, [sample]), nan=value))
        update(len(values) / len(points))
    if not left_out:
        return _Outputs(np.array(values), np.zeros((0, 0)))
    return _Outputs(np.array(values), np.reshape(left_out, (len(points), -1)).T)


def _sign_flip_test(outputs: _Outputs, pairs: _Pairs, rng: np.random.Generator) -> float:
    """Return the chance that a key with no effect moves the measure as much as this one does.

    Each of the B blocks of replicates has its own say in each step, by its pseudo-value
    B value - (B - 1) left_out. With no effect, a block's sign is as likely to be flipped as not. So

        S = sum over steps of (sum over blocks of sign[block] step[block])^2

    is taken with every sign +1, and with random signs. The chance is
    (1 + the random S that are as large) / (1 + their number).
    """
    blocks = len(outputs.left_out)
    if blocks < 2:
        return 1.0
    pseudo_values = blocks * outputs.values - (blocks - 1) * outputs.left_out
    steps = pseudo_values[:, pairs.second] - pseudo_values[:, pairs.first]
    products = steps @ steps.T  # [block, block]
    observed = products.sum()
    signs = rng.choice([-1.0, 1.0], (_FLIPS, blocks))
    flipped = ((signs @ products) * signs).sum(axis=1)
    as_large = (flipped >= observed * (1 - _FLIP_ROUNDING)).sum()
    return float(1 + as_large) / (_FLIPS + 1)


def _indices(design: _Design, outputs: _Outputs, steps: list[Array]) -> dict[str, Estimate]:
    """Return each index by key. The design's margin and the replicates' add in squares.

    Sampling error also adds to every index. The jackknife over B blocks takes that bias out:

        index + (B - 1) (index - the mean of the index without each block)
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        analysis = design.analyse(outputs.values)
        # SALib's intervals for these are not used, so they get few resamples.
        analyses_left_out = [design.analyse(row, num_resamples=2) for row in outputs.left_out]
    blocks = len(analyses_left_out)
    indices = {}
    for name, salib_name in _INDICES[design.method].items():
        value = np.asarray(analysis[salib_name], np.float64)
        if name == "mu_star":
            below, above = _mu_star_margins(value, steps)
        else:
            below = np.asarray(analysis.get(f"{salib_name}_conf", np.nan))
            above = below
        if blocks:
            by_block = [np.asarray(other[salib_name]).ravel() for other in analyses_left_out]
            left_out = np.nan_to_num(by_block)
            value = value + (blocks - 1) * (value - left_out.mean(axis=0))
            sampling_margin = half_width(left_out)
            below = np.hypot(below, sampling_margin)
            above = np.hypot(above, sampling_margin)
        indices[name] = Estimate(value, value - below, value + above)
    return indices


def _mu_star_margins(mu_star: Array, steps: list[Array]) -> tuple[Array, Array]:
    """Return the margins below and above each key's mean |step|, in the units of `mu_star`.

    SALib's normal interval is too narrow for a few skewed steps.
    """
    size = mean_of(np.abs(steps).T)
    unit = mu_star / size.estimate.clip(TINY)
    below = unit * (size.estimate - size.lower)
    above = unit * (size.upper - size.estimate)
    return below, above


def _zero_without_effect(index: Estimate, has_effect: Mask, beyond_rounding: Mask) -> Estimate:
    """A key with no effect has the index 0. If sampling error may hide one, its upper end stays."""
    return Estimate(
        estimate=np.where(has_effect, index.estimate, 0),
        lower=np.where(has_effect, index.lower, 0),
        upper=np.where(beyond_rounding, index.upper, 0),
    )


def _for_all_keys(index: Estimate, keys: int, samples: int) -> Estimate:
    """Widen an index's interval by the ratio of the critical t, to hold for all the keys at once."""
    factor = t95(samples, compared=keys) / t95(samples)
    lower = index.estimate - factor * (index.estimate - index.lower)
    upper = index.estimate + factor * (index.upper - index.estimate)
    return Estimate(index.estimate, max(lower, 0), upper)


def _words(
    response: Response,
    keys: list[str],
    effects: Mapping[str, Estimate],
    index_name: str,
    outputs: _Outputs,
    *,
    is_flat: bool,
) -> list[str]:
    """`effects` has the keys that show one. `is_flat` if no key moves the measure beyond rounding."""
    fish = response.experiment.what
    what = response.what(f"the mean yearly growth rate of the {fish} over the whole run")
    if is_flat:
        value = outputs.values[0]
        return [f"None of these keys matters to {what}: it is {value:.6g} all over their ranges."]

    beyond = "" if response.exact else " beyond sampling error"
    if not effects:
        mean = number(outputs.values.mean())
        return [f"None of these keys has an effect on {what}{beyond}: it is about {mean}."]
    words = ranking_words(effects, len(keys), what, index_name.replace("_", " "))
    no_effect = [key for key in keys if key not in effects]
    if no_effect:
        words.append(f"There is no effect of {listed(no_effect)}{beyond}.")
    if len(keys) > 1:
        words.append(together_words(len(keys), "keys"))
    return words
