"""The scenario's yearly kernel in year 0 and the mean environment, and its converged form."""

from typing import Literal, NamedTuple

import numpy as np

from ibmcarp.checking.statistics import TINY
from ibmcarp.checking.study import Study
from ipmref.internal import (
    LengthMesh,
    LinearSeason,
    System,
    Yearly,
    dominant,
    held,
    mean_draws,
    reference,
    when_rare,
)
from ipmref.scenario import Array

Density = Literal["rare", "initial"]  # the fish that a kernel with density dependence is taken at
DENSITIES: dict[Density, str] = {"rare": "with next to no fish", "initial": "at the initial fish"}

_VALUES_AT_ONCE = 4_000_000
_FEWEST_POINTS = 1200
_MOST_POINTS = 4800


class Converged(NamedTuple):
    matrix: Array  # [to, from]: where a female at each point sends fish, summed over each cell
    mean_length: Array  # [from]: that of those fish
    growth_rate: float  # lambda, or NaN if there is no stable structure


def year_at(system: System, density: Density) -> tuple[list[LinearSeason], list[held.Passage]]:
    draws = mean_draws(system.model)[0]
    if density == "rare":
        return when_rare(system, 0, draws).held(system, draws)
    return held.held_year(system, 0, draws, system.initial, without=held.without_releases)


def yearly_at(system: System, density: Density) -> Yearly:
    seasons, _ = year_at(system, density)
    return Yearly(system, seasons)


def fine_system(study: Study) -> System:
    """Each of the user's cells is cut into an odd number, so that its middle is one of theirs."""
    scenario = study.scenario
    points = scenario.mesh.points
    cuts = 3
    while cuts * points < _FEWEST_POINTS:
        cuts += 2
    if cuts * points > _MOST_POINTS:
        cuts = 1
    mesh = scenario.mesh.model_copy(update={"points": cuts * points, "rule": "cell"})
    return System(scenario.model_copy(update={"mesh": mesh}))


def converged(study: Study, fine: System, density: Density) -> Converged:
    own = LengthMesh(study.scenario)
    yearly = yearly_at(fine, density)
    nodes, _, states = yearly.shape
    blocks = nodes * fine.grid.stages
    points = len(own.lengths)
    at_points = fine.grid.mesh.at(own.lengths)  # [own point, fine point]
    edges = own.edges.copy()
    edges[[0, -1]] = (-np.inf, np.inf)
    in_cells = np.diff(fine.grid.mesh.below(edges), axis=1)

    size = blocks * points
    matrix = np.zeros((size, size))
    summed_length = np.zeros(size)
    at_once = max(_VALUES_AT_ONCE // (nodes * states * len(fine.groups)), 1)
    for first in range(0, size, at_once):
        columns = np.arange(first, min(first + at_once, size))
        block, point = np.divmod(columns, points)
        females = np.zeros((len(columns), blocks, fine.grid.points))
        females[np.arange(len(columns)), block] = at_points[point]
        by_node = females.reshape(len(columns), nodes, states).swapaxes(0, 1)
        after = yearly.k(by_node).swapaxes(0, 1).reshape(females.shape)
        matrix[:, columns] = (after @ in_cells).reshape(len(columns), size).T
        summed_length[columns] = (after @ fine.grid.mesh.lengths).sum(axis=1)
    mean_length = summed_length / matrix.sum(axis=0).clip(TINY)

    averaged = System(reference(study.scenario, fine.grid.points, rule="cell"))
    try:
        growth_rate, _ = dominant(yearly_at(averaged, density).k, np.ones(yearly.shape))
    except ValueError:
        growth_rate = np.nan
    return Converged(matrix, mean_length, growth_rate)
