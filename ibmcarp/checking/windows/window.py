"""One year in both engines, from the IPM's state at its start."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ibmcarp.checking.projections import DRAWN
from ibmcarp.checking.statistics import TINY, standard_error
from ibmcarp.checking.study import MOST_AT_ONCE, Study
from ibmcarp.checking.windows.measures import Layout, Measures
from ibmcarp.checking.windows.parts import Expectation, Part, expectation, parts_of, times_over
from ibmcarp.engine.core.records import Column
from ibmcarp.ensemble.binning import bins_of
from ibmcarp.ensemble.restarts import NEVER, Bins, Restarts, starts, with_controls
from ipmref.internal import Course, Seen, System, held, reference
from ipmref.scenario import Array

REPLICATES = 64

_BUDGET = 5e9  # fish-seasons, for all the years
_MOST_IN_A_YEAR = 1.5e8
_PRECISION = 0.0007  # the relative standard error that each count is given work for
_DEAREST_RELEASE = 4  # times a year's budget. A release cannot be simulated at less than its size.
_UNSEEN_EVENTS = 20  # that all the replicates together can lack by chance
_MESH_MARGIN = 2  # times the gap from a mesh of half the points
_ROUNDING = 1e-4  # of a measure: single precision, and a gap between meshes that is small by luck


class Window(NamedTuple):
    """A year that is ready to simulate. The IPM's arrays are [measure]."""

    year: int
    draws: Array
    bins: Bins  # with a source for each part
    begun: Column  # a `Start` for each part
    weights: Array  # [part]: the fish that each simulated one stands for
    held: Array
    ipm: Array
    size: Array  # of which an error is taken as a share
    allowance: Array


class Outcome(NamedTuple):
    """Each is [measure]."""

    ipm: Array
    individuals: Array
    standard_error: Array
    size: Array
    allowance: Array


class Planner:
    """Follows the IPM on the fine mesh, in the environment that was drawn."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._fine = System(study.ipm.as_truth(study.scenario))
        # Midpoints err at random where a law has a bound, so the other mesh integrates its cells.
        self._half_fine = System(reference(study.scenario, study.ipm.fine_points // 2, rule="cell"))
        self.layout = Layout(study.scenario)
        self._budget = study.effort * min(_BUDGET / study.years, _MOST_IN_A_YEAR)
        self._precision = _PRECISION / study.effort**0.5

        edges = self._half_fine.grid.mesh.edges.copy()
        edges[[0, -1]] = (-np.inf, np.inf)
        self._to_half_fine = np.diff(self._fine.grid.mesh.below(edges), axis=1)

    def windows(self) -> Iterator[Window]:
        draws = self._study.environments[DRAWN]
        course = Course(self._fine)
        for year, row in enumerate(draws):
            fish = course.fish
            seen = course.seen
            course.run_year(year, row[None])
            yield self._window(year, row, fish, seen, course.fish)

    def _window(self, year: int, draws: Array, fish: Array, seen: Seen, following: Array) -> Window:
        """The end of the year is that of the projection itself, which is the thing under test."""
        system = self._fine
        seasons, passages = held.held_year(system, year, draws, fish, seen=seen)
        measures = Measures(system, year, draws, seasons)
        survivors = measures.survivors_of(fish)
        (stepped,) = measures.of(passages, survivors)
        projected = [*passages[:-1], passages[-1]._replace(after=following)]
        (ipm,) = measures.of(projected, survivors)
        (size,) = measures.of(projected, survivors, np.abs)

        parts = parts_of(seasons, fish, self.layout.counts(stepped), survivors[0])
        if not parts:  # With no fish and no release, one empty part stands for the year.
            parts = [Part(np.zeros(fish.shape, np.bool_), first_season=0)]
        expected = expectation(seasons, measures, fish, parts)
        times = self._times_over(parts, expected)
        weights = np.divide(1, times, out=np.zeros_like(times), where=times > 0)

        begun = begun_as(parts, expected, times, system.grid.mesh.width)

        allowance = unseen(expected, times) + _ROUNDING * size
        allowance += _MESH_MARGIN * np.abs(stepped - self._on_half_fine(year, draws, fish, seen))
        allowance += self._within_cells(size)
        bins = _bins(system, fish, parts)
        felt = with_controls(self.layout.felt(stepped), system.model, passages)
        return Window(year, draws, bins, begun, weights, felt, ipm, size, allowance)

    def _times_over(self, parts: list[Part], expected: Expectation) -> Array:
        """Return how many times over each part is simulated in a replicate, which is 0 if it is not."""
        budget = min(self._budget, REPLICATES * MOST_AT_ONCE)
        times = times_over(expected, self.layout, self._precision, budget) / REPLICATES
        times[expected.work <= TINY] = 0
        if parts[-1].is_released:
            work = expected.work[-1]
            is_affordable = work < MOST_AT_ONCE and work * REPLICATES < _DEAREST_RELEASE * budget
            times[-1] = np.ceil(min(times[-1], MOST_AT_ONCE)) if is_affordable else 0
        return times

    def _on_half_fine(self, year: int, draws: Array, fish: Array, seen: Seen) -> Array:
        """Return the measures of the same year, from the same fish on half the points."""
        system = self._half_fine
        by_stage = fish.reshape(-1, self._fine.grid.points)
        coarser = (by_stage @ self._to_half_fine).reshape(system.shape)
        seasons, passages = held.held_year(system, year, draws, coarser, seen=seen)
        measures = Measures(system, year, draws, seasons)
        return measures.of(passages, measures.survivors_of(coarser))[0]

    def _within_cells(self, size: Array) -> Array:
        """In each season, a mesh can miss a gain of up to half a cell, however often it is halved."""
        allowance = np.zeros_like(size)
        shift = len(self._study.scenario.season) * self._fine.grid.mesh.width / 2
        counts, lengths, _ = np.moveaxis(self.layout.length_sums(size), -1, 0)
        self.layout.length_sums(allowance)[..., 1] = shift * counts
        self.layout.length_sums(allowance)[..., 2] = 2 * shift * lengths + shift**2 * counts
        return allowance


def begun_as(parts: list[Part], expected: Expectation, times: Array, width: float) -> Column:
    """Return a `Start` for each part, to simulate it so many times over, from bins of this width."""
    begun = starts(np.arange(len(parts)), width)
    begun["multiple"] = times / expected.recruit_share
    begun["releases"] = np.where([part.is_released for part in parts], times, 0)
    begun["first_season"] = [part.first_season for part in parts]
    begun["recruit_share"] = expected.recruit_share
    begun["recruits_alone"] = [part.recruits_alone for part in parts]
    return begun


def unseen(expected: Expectation, times: Array) -> Array:
    """Allow for each part's events being too few for Student's t: for 20 of them, or all it brings."""
    simulated = (REPLICATES * times).clip(TINY)[:, None]
    return np.minimum(expected.size, _UNSEEN_EVENTS * expected.jump / simulated).sum(axis=0)


def _bins(system: System, fish: Array, parts: list[Part]) -> Bins:
    """The parts are taken one by one, since all of them on the mesh can be too large."""
    each = [bins_of(system.grid, fish * part.members) for part in parts]
    return Bins(
        sources=len(parts),
        source=np.concatenate([bins.source + source for source, bins in enumerate(each)]),
        shoal=np.concatenate([bins.shoal for bins in each]),
        length=np.concatenate([bins.length for bins in each]),
        traits=np.concatenate([bins.traits for bins in each]),
        fish=np.concatenate([bins.fish for bins in each]),
    )


def simulate(window: Window, engine: Restarts, layout: Layout) -> Outcome:
    """A replicate is the weighted sum of one simulation of each part."""
    replicates = np.zeros((REPLICATES, len(window.ipm)))
    for part in np.flatnonzero(window.weights):
        begun = window.begun[[part]].repeat(REPLICATES)
        year = engine.run(window.year, window.draws[None], window.bins, begun, window.held)
        are_survivors = window.begun["first_season"][part] == NEVER
        replicates += window.weights[part] * layout.of_individuals(
            year, are_survivors=are_survivors
        )
    unit = np.abs(replicates).max(axis=0).clip(TINY)  # The squares of tiny counts would underflow.
    error = unit * standard_error(replicates / unit)
    return Outcome(window.ipm, replicates.mean(axis=0), error, window.size, window.allowance)
