"""How near each population is to a rare event, by which `rare` ranks them.

A poor ranking costs precision only.
"""

import numpy as np
from numpy.typing import NDArray

from ibmcarp.engine.core.fish import GROUPS_PER_NODE
from ibmcarp.engine.core.records import Integers, Singles
from ibmcarp.questions.counting import Counted
from ibmcarp.scenario import Scenario
from ipmref import NoExpectation
from ipmref.internal import System, as_written, mean_draws, persistence
from ipmref.resolved import resolve
from ipmref.scenario import GROUPS, Array

_POINTS = 100  # of the mesh on which a fish's worth is found
_PLAIN_WORTH = 0.1  # of any sustaining fish, where there is no IPM
_MOST_CHANCE = 0.999  # which keeps a worth finite
_TIE_BREAK = 1e-9  # the further worth of each counted fish
_LEAST_WORTH = 1e-300  # which keeps a logarithm finite


class Guide:
    """Ranks populations by their fish's chances of leaving counted fish at the last census.

    A fish with the chance p of that has the worth -log(1 - p). Were lineages independent, a
    population whose fish's worths sum to W would be lost with probability exp(-W).
    """

    def __init__(self, scenario: Scenario, counted: Counted, sustaining: NDArray[np.bool_]) -> None:
        """`sustaining` is by shoal. Those fish all have one worth if the scenario has no IPM."""
        self._scenario = scenario
        self._groups = [GROUPS.index(group) for group in resolve(scenario).groups]
        self._worths = self._worths_by_census(counted, sustaining)

    def _worths_by_census(self, counted: Counted, sustaining: NDArray[np.bool_]) -> list[Array]:
        """Return a fish's worth at each census, as [node, group, point]."""
        scenario = self._scenario
        try:
            system = System(
                as_written(scenario).with_values({"mesh": {"points": _POINTS, "rule": "cell"}})
            )
            chances = list(persistence(system, mean_draws(scenario), counted.on_mesh(system)))
        except NoExpectation:
            by_cell = sustaining.reshape(-1, GROUPS_PER_NODE, 1)[:, self._groups]
            plain = np.where(by_cell, _PLAIN_WORTH, 0.0)
            return [plain] * (scenario.years + 1)

        nodes, groups, _, _ = system.shape
        worths = []
        for chance in chances:
            by_stage = chance.reshape(nodes, groups, -1, _POINTS)
            by_length = by_stage.mean(axis=2).clip(0, _MOST_CHANCE)
            worths.append(-np.log1p(-by_length))
        return worths

    def worth(self, census: int, lengths: Singles, ends: Integers, counts: Integers) -> Array:
        """Return W for each population.

        Args:
            lengths: Those of all the populations' fish, one shoal after another.
            ends: Where each shoal starts in them, as [population, shoal + 1].
            counts: The counted fish of each population.
        """
        length = self._scenario.length
        table = np.zeros((len(self._scenario.nodes), GROUPS_PER_NODE, _POINTS))
        table[:, self._groups] = self._worths[census]

        # Look each fish up in the flattened table, by its shoal's row and its length's point.
        starts = ends[:, 0]
        stops = ends[:, -1]
        z = lengths[: stops[-1]]
        points_per_length = _POINTS / (length.max - length.min)
        point = ((z - length.min) * points_per_length).astype(np.int32).clip(0, _POINTS - 1)
        row_of_shoal = np.arange(0, table.size, _POINTS, dtype=np.int32)
        fish_in_shoal = np.diff(ends).ravel()
        row = np.tile(row_of_shoal, len(ends)).repeat(fish_in_shoal)
        of_fish = table.ravel()[row + point]

        cumulative = np.r_[0, of_fish.cumsum()]
        return cumulative[stops] - cumulative[starts] + _TIE_BREAK * counts


def nearness_to(event: str, worth: Array) -> Array:
    """Return a guess at the log chance of the event: -W for loss, and else log(1 - exp(-W))."""
    if event == "loss":
        return -worth
    return np.log(-np.expm1(-worth.clip(_LEAST_WORTH)))
