"""Fitting chosen parameters of a scenario to an observed length distribution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ibmcarp import options
from ibmcarp.errors import InputError
from ibmcarp.fitting.design import Design, Keys
from ibmcarp.fitting.problem import Parameter, Problem, Values
from ibmcarp.formats.fish_rows import caution_if_pooled
from ibmcarp.formats.lengths import length_bins
from ibmcarp.formats.table import Table
from ibmcarp.scenario import Scenario
from ipmref import Model, ScenarioError
from ipmref.errors import FormulaError
from ipmref.internal import System, censuses, mean_draws, number_at, smoothed
from ipmref.resolved import Jump, jumps_moved_by
from ipmref.scenario import Array, parse_key

_BINS = 25  # roughly, for a table of single lengths
_LEAST_SWING = 0.01  # of a cycle, as a share of the mean population
_LEAST_OF_POSITIVE = 1e-3  # for a key that cannot be 0, as a share of its value in the scenario


class _Bins(NamedTuple):
    low: Array
    high: Array
    counts: Array


def lengths(
    table: Table,
    scenario: Scenario,
    keys: Sequence[str],
    years: Sequence[int] | None,
    unit: str | None,
    width: float | None,
) -> Design:
    """Least squares on the shares in each bin, as in section 3.1.2 of Peirce et al.

    The IPM's shares are of the fish within the bins, and are averaged over `years`.
    """
    bins = _read_bins(table, scenario, unit, width)
    parameters = {key: _parameter(scenario, key) for key in keys}
    compared_years = options.from_0(years or (), scenario) or list(_last_cycle(scenario))
    shortened = scenario.with_values({"years": max(*compared_years, 1)})
    jumps = jumps_moved_by(scenario, keys)
    middles = (bins.low + bins.high) / 2

    def predict(values: Values) -> Array:
        try:
            system, fish = _project(smoothed(shortened.with_values(values), jumps))
        except (ScenarioError, FormulaError, OverflowError):
            return np.full(len(bins.counts), np.nan)
        in_bin = system.below(bins.high) - system.below(bins.low)  # [point, bin]
        binned = fish[compared_years] @ in_bin  # [census, bin]
        totals = binned.sum(axis=1, keepdims=True).clip(1e-300)
        return (binned / totals).mean(axis=0)

    def life_keys(values: Values) -> Keys:
        """Return the whole of each rate that has a fitted key."""
        life = scenario.with_values(values).to_dict()["life"]
        changed = {}
        for key in values:
            section, *within = parse_key(key)
            if section == "life":
                rate = within[0]
                changed[str(rate)] = life[rate]
        return changed

    catch = bins.counts.sum()
    shares = bins.counts / catch
    first = min(compared_years) + scenario.calendar_start
    last = max(compared_years) + scenario.calendar_start
    span = f"years {first} to {last}" if last > first else f"year {first}"
    note = (
        f"The IPM is that of {span}. The errors take the {catch:,.0f} fish as one random sample "
        "of it, so they are too small for pooled or selective catches."
    )
    return Design(
        Problem("shares", parameters, shares, predict, trials=bins.counts),
        life_keys=life_keys,
        x=middles,
        y=shares,
        curve=lambda p, z: np.interp(z, middles, predict(p)),
        notes=[note, *_notes_on_jumps(jumps)],
    )


def _notes_on_jumps(jumps: set[Jump]) -> list[str]:
    notes = []
    if Jump.at_a_bound in jumps:
        notes.append('A key is the bound of a law, so the IPM took mesh.rule = "cell".')
    if Jump.other in jumps:
        notes.append(
            "A key is in a comparison. If the rate jumps there, the search and the errors do not "
            "see the jump: fit from several starts."
        )
    return notes


def _project(scenario: Model) -> tuple[System, Array]:
    """Return the IPM, and its fish as [census, point] with the environment at its mean."""
    system = System(scenario)
    states = censuses(system, mean_draws(scenario)[None])
    by_length = [fish.sum(axis=(0, 1, 2)) for fish in states]
    return system, np.array(by_length)


def _last_cycle(scenario: Scenario) -> range:
    """Return the censuses of the last whole cycle, or the last alone if there is no cycle."""
    _, fish = _project(scenario)
    totals = fish.sum(axis=1)
    second_half = totals[len(totals) // 2 :]
    before = second_half[:-2]
    middle = second_half[1:-1]
    after = second_half[2:]
    peaks = np.flatnonzero((middle > before) & (middle >= after))
    period = 1
    if len(peaks) > 1:
        swing = np.ptp(second_half[peaks[-2] :])
        if swing > _LEAST_SWING * second_half.mean():
            period = round(float(np.diff(peaks).mean()))
    return range(len(totals) - period, len(totals))


def _read_bins(table: Table, scenario: Scenario, unit: str | None, width: float | None) -> _Bins:
    low, high, counts = length_bins(table, scenario.length, unit, width)
    caution_if_pooled(table)
    is_single = low == high
    if is_single.any() and not is_single.all():
        problem = "it mixes single lengths with bins. Give bins alone, or a bin_width"
        table.fail(int(is_single.argmax()), None, problem)
    low = low.clip(min=scenario.length.min)  # An open bin reaches the end of the range.
    high = high.clip(max=scenario.length.max)
    if (low == high).all():
        return _histogram(low, counts)

    distinct, bin_of_row = np.unique(np.c_[low, high], axis=0, return_inverse=True)
    low, high = distinct.T
    if (low[1:] < high[:-1]).any():
        table.fail(None, None, "its bins overlap. Give bins that do not")
    totals = np.bincount(bin_of_row.ravel(), weights=counts)
    return _Bins(low, high, totals.astype(np.float64))


def _histogram(lengths: Array, counts: Array) -> _Bins:
    """Edges fall between the lengths that can be recorded, so that rounding favours no bin."""
    gaps = np.diff(np.unique(lengths))
    precision = gaps.min() if len(gaps) else 1  # to which the lengths were recorded
    span = np.ptp(lengths)
    lengths_in_a_bin = max(round(float(span / _BINS / precision)), 1)
    width = precision * lengths_in_a_bin
    first_edge = lengths.min() - precision / 2
    bins = int((span + precision / 2) / width) + 1
    edges = first_edge + width * np.arange(bins + 1)
    totals, _ = np.histogram(lengths, edges, weights=counts)
    return _Bins(edges[:-1], edges[1:], totals.astype(np.float64))


def _parameter(scenario: Scenario, key: str) -> Parameter:
    """Find which way a key is bounded, by what the scenario accepts."""
    value = number_at(scenario, key)
    if isinstance(value, int):
        raise InputError(f"{key} takes only whole numbers, so it cannot be fitted.")
    if Jump.by_year in jumps_moved_by(scenario, [key]):
        raise InputError(
            f"{key} is compared with an age or a year, so the lengths move with it in "
            "jumps, and it cannot be fitted. Fit the other keys at a few values of it."
        )

    def accepts(candidate: float) -> bool:
        try:
            scenario.with_values({key: candidate})
        except ScenarioError:
            return False
        return True

    negative = -abs(value) or -1
    if accepts(negative) or value < 0:
        low = -np.inf
    elif accepts(0):
        low = 0
    else:
        low = _LEAST_OF_POSITIVE * value
    is_chance = 0 <= value <= 1 and accepts(1) and not accepts(1.5)
    if is_chance:
        return Parameter(value, low, high=1)
    return Parameter(value, low)
