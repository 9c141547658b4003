"""Fitting chosen parameters of a scenario to an observed length distribution."""

from collections.abc import Sequence

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.fitting.problem import Parameter, Problem, Values
from ibmcarp.fitting.rates import Fitting
from ibmcarp.formats.fish_rows import caution_if_pooled
from ibmcarp.formats.lengths import length_bins
from ibmcarp.formats.table import Table
from ibmcarp.scenario import Scenario
from ipmref import ScenarioError
from ipmref.internal import System, censuses, mean_draws, number_at
from ipmref.scenario import Array, parse_key

_BINS = 25


def _lengths(scenario: Scenario) -> tuple[System, Array]:
    """Return the IPM's fish as [census, point]."""
    system = System(scenario)
    states = censuses(system, mean_draws(scenario)[None])
    return system, np.array([fish.sum(axis=(0, 1, 2)) for fish in states])


def _last_cycle(totals: Array) -> range:
    """Return the censuses of the last whole cycle, or the last alone if there is no cycle."""
    late = totals[len(totals) // 2 :]
    peaks = np.flatnonzero((late[1:-1] > late[:-2]) & (late[1:-1] >= late[2:]))
    cycling = len(peaks) > 1 and np.ptp(late[peaks[-2] :]) > 0.01 * late.mean()
    period = round(float(np.diff(peaks).mean())) if cycling else 1
    return range(len(totals) - period, len(totals))


def _binned(
    table: Table, scenario: Scenario, unit: str | None, width: float | None
) -> tuple[Array, Array, Array]:
    low, high, counts = length_bins(table, scenario.length, unit, width)
    caution_if_pooled(table)
    is_single = low == high
    if is_single.any() and not is_single.all():
        problem = "it mixes single lengths with bins. Give bins alone, or a bin_width"
        table.fail(int(is_single.argmax()), None, problem)
    low = low.clip(min=scenario.length.min)  # An open bin reaches the end of the range.
    high = high.clip(max=scenario.length.max)
    if (low == high).all():
        # Edges fall between the lengths that can be recorded, so that rounding favours no bin.
        gaps = np.diff(np.unique(low))
        grain = gaps.min() if len(gaps) else 1
        step = grain * max(round(float(np.ptp(low) / _BINS / grain)), 1)
        edges = low.min() - grain / 2 + step * np.arange(int((np.ptp(low) + grain / 2) / step) + 2)
        return edges[:-1], edges[1:], np.histogram(low, edges, weights=counts)[0] * 1.0
    bins, which = np.unique(np.c_[low, high], axis=0, return_inverse=True)
    if (bins[1:, 0] < bins[:-1, 1]).any():
        table.fail(None, None, "its bins overlap. Give bins that do not")
    return bins[:, 0], bins[:, 1], np.bincount(which.ravel(), counts).astype(np.float64)


def _parameter(scenario: Scenario, key: str) -> Parameter:
    """Find which way a key is bounded, by what the scenario accepts."""
    value = number_at(scenario, key)
    if isinstance(value, int):
        raise InputError(f"{key} takes only whole numbers, so it cannot be fitted.")

    def valid(candidate: float) -> bool:
        try:
            return bool(scenario.with_values({key: candidate}))
        except ScenarioError:
            return False

    low = -np.inf if valid(-abs(value) or -1) or value < 0 else 0 if valid(0) else 1e-3 * value
    return Parameter(value, low, 1 if 0 <= value <= 1 and valid(1) and not valid(1.5) else np.inf)


def lengths(
    table: Table,
    scenario: Scenario,
    keys: Sequence[str],
    years: Sequence[int] | None,
    unit: str | None,
    width: float | None,
) -> Fitting:
    """Least squares on the shares in each bin, as in section 3.1.2 of Peirce et al.

    The IPM's shares are of the fish within the bins, and are averaged over `years`.
    """
    low, high, counts = _binned(table, scenario, unit, width)
    parameters = {key: _parameter(scenario, key) for key in keys}
    chosen = list(years or _last_cycle(_lengths(scenario)[1].sum(axis=1)))
    shortened = scenario.with_values({"years": max(*chosen, 1)})

    def predict(values: Values) -> Array:
        try:
            system, fish = _lengths(shortened.with_values(values))
        except (ScenarioError, OverflowError):
            return np.full(len(counts), np.nan)
        binned = fish[chosen] @ (system.below(high) - system.below(low))
        return (binned / binned.sum(axis=1, keepdims=True).clip(1e-300)).mean(axis=0)

    def life(values: Values) -> dict[str, object]:
        fitted = scenario.with_values(values).to_dict()["life"]
        names = (key[1] for key in map(parse_key, values) if key[0] == "life")
        return {str(name): fitted[name] for name in names}

    problem = Problem("shares", parameters, counts / counts.sum(), predict, trials=counts)
    middles = (low + high) / 2
    span = f"years {min(chosen)} to {max(chosen)}" if len(chosen) > 1 else f"year {chosen[0]}"
    notes = (
        f"The IPM is that of {span}. The errors take the {counts.sum():,.0f} fish as one random sample "
        "of it, so they are too small for pooled or selective catches.",
    )
    return Fitting(
        problem,
        life,
        middles,
        problem.observed,
        lambda p, z: np.interp(z, middles, predict(p)),
        notes=notes,
    )
