"""How much knowing each uncertain number would narrow an answer.

With y a draw's true mean outcome, the share of the number x is Var(E[y | x]) / Var(y): the part of
the variance over the draws that would be gone, on average, if x were known. That includes what x
tells of any numbers that are correlated with it, so shares can sum to more than 1.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ibmcarp.questions.intervals import ALPHA, Estimate, jackknife
from ibmcarp.questions.spread import variance_between
from ibmcarp.words import listed, percent
from ipmref.resolved import DrawnNumber
from ipmref.scenario import Array

# E[y | x] is fitted as straight lines between these quantiles of x. Outcomes often turn in a tail.
_KNOTS = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1])
_FEWER_KNOTS = np.array([0, 0.25, 0.75, 1])
_DRAWS_FOR_ALL_KNOTS = 80
_FEWEST_SINGLES_A_DRAW = 4
_MOST_SINGLES = 20_000
_MANY_VALUES = 20
_MOST_NAMED = 5

_Scatter = Callable[[Array, Array], float]  # the variance of y that x leaves


class Sample(NamedTuple):
    """The outcomes from which the shares are found."""

    values: Array  # [draw, replicate]
    parameters: Array  # [draw, number]
    numbers: Sequence[DrawnNumber]
    # Replicates that have a draw each, as [replicate] and [replicate, number]. Many show E[y | x] better.
    singles: tuple[Array, Array] | None = None

    def points(self) -> tuple[Array, Array]:
        """Return y and the quantile of each x, in rows that are left out together with one draw."""
        draws, numbers = self.parameters.shape
        y = self.values.mean(axis=1)
        x = self.parameters
        if self.singles and len(self.singles[0]) >= _FEWEST_SINGLES_A_DRAW * draws:
            taken = draws * min(len(self.singles[0]) // draws, max(_MOST_SINGLES // draws, 1))
            y, x = (part[:taken] for part in self.singles)
        quantiles = pd.DataFrame(x).rank().to_numpy() / (len(x) + 1)
        return y.reshape(-1, draws).T, quantiles.reshape(-1, draws, numbers).swapaxes(0, 1)


def shares_of_variance(sample: Sample, compared: int = 1) -> Estimate:
    """Return each number's share."""
    _, numbers = sample.parameters.shape
    if not variance_between(sample.values) > 0:
        return Estimate(*np.full((3, numbers), np.nan))
    outcomes, quantiles = sample.points()
    knots = _KNOTS if outcomes.size >= _DRAWS_FOR_ALL_KNOTS else _FEWER_KNOTS

    def shares(scatter: _Scatter, values: Array, outcomes: Array, quantiles: Array) -> Array:
        y = outcomes.ravel()
        explained = [y.var(ddof=1) - scatter(y, x) for x in quantiles.reshape(-1, numbers).T]
        return np.array(explained) / variance_between(values)

    samples = [sample.values, outcomes, quantiles]
    fitted = jackknife(partial(shares, partial(_scatter, knots=knots)), samples, compared)

    # Lines fall short of a sharp turn, so a noisier measure that assumes no shape can raise the upper end.
    of_any_shape = jackknife(partial(shares, _scatter_of_neighbours), samples, compared)
    upper = np.where(fitted.lower > 0, np.maximum(fitted.upper, of_any_shape.upper), fitted.upper)
    found = Estimate(*np.clip([fitted.estimate, fitted.lower, upper], 0, 1))

    z = -special.ndtri(ALPHA / 2 / compared)
    for column, number in enumerate(sample.numbers):
        if isinstance(number.source, tuple):
            rows = len(number.source)
            heights = min(len(knots), len(set(number.source)))
            found.lower[column] = _behind_a_table(found.lower[column], rows, heights, -z)
            found.upper[column] = _behind_a_table(found.upper[column], rows, heights, z)
    return found


def _behind_a_table(share: float, rows: int, heights: int, z: float) -> float:
    """Move an end of an interval out by z standard errors, since a table only samples its posterior.

    By chance, any column goes a little with the others. With s a share in the table, and S in the
    posterior, the root of rows s / (1 - s) is about that of rows S / (1 - S) + heights - 1, +- 1 or less.
    `heights` is how many numbers the fitted lines have.
    """
    if share >= 1:
        return share
    root = max(np.sqrt(rows * share / (1 - share)) + z, 0)
    signal = max(root**2 - (heights - 1), 0)
    moved = signal / (signal + rows)
    return max(moved, share) if z > 0 else moved


def _scatter_of_neighbours(y: Array, x: Array) -> float:
    """Return half the mean squared step in y, from each x to the next.

    Where x has many values, two that are equal are one row of a table, and share its other numbers too.
    """
    order = np.argsort(x, kind="stable")
    steps = np.diff(y[order])
    is_new_value = np.diff(x[order]) > 0
    if is_new_value.sum() >= _MANY_VALUES:
        steps = steps[is_new_value]
    return float((steps**2).mean() / 2)


def _scatter(y: Array, x: Array, knots: Array) -> float:
    """Return the variance of y about its fitted lines, allowing for the degrees of freedom."""
    lines = np.column_stack([np.interp(x, knots, at_knot) for at_knot in np.eye(len(knots))])
    heights, _, rank, _ = np.linalg.lstsq(lines, y, rcond=1e-9)
    return float(((y - lines @ heights) ** 2).sum() / (len(y) - rank))


def importance_table(keys: Sequence[str], shares: Estimate) -> pd.DataFrame:
    """The key that matters most is first."""
    columns = {"key": pd.Categorical(list(keys), list(keys)), "share": shares.estimate}
    table = pd.DataFrame(columns | {"lower": shares.lower, "upper": shares.upper})
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def importance_words(keys: Sequence[str], sample: Sample, of: str) -> list[str]:
    """Rank the keys, with intervals that hold for them all at once. `of` names the variance."""
    if len(keys) == 1:
        return []
    shares = shares_of_variance(sample, compared=len(keys))
    ranked = [int(column) for column in np.argsort(-shares.estimate) if shares.lower[column] > 0]
    if not ranked:
        return [
            f"Knowing one parameter is not shown to remove any of {of}. More draws could rank "
            "them, unless they matter only together."
        ]

    figures = [f"{keys[column]} {shares.at(column).words(percent)}" for column in ranked]
    text = (
        f"Knowing one parameter would remove this much of {of}: {'; '.join(figures[:_MOST_NAMED])}."
    )
    rivals = [keys[column] for column in ranked if shares.upper[column] >= shares.lower[ranked[0]]]
    if len(rivals) > 1:
        text += f" Sampling error leaves the order of {listed(rivals, _MOST_NAMED)} open."
    if len(ranked) < len(keys):
        text += " The rest are not shown to matter."
    return [text]
