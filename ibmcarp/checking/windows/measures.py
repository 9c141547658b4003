"""What a window compares. Each measure is a sum, over the fish, of what one fish adds to it.

They are laid out in one vector: the length sums [node, group, power] at the end of the year, whose
power 0 is the count; the survivors [node, group] among those, who can be too few to show in the count;
and the sums that the fish feel, as [season, node, place].
"""

from collections.abc import Callable, Sequence

import numpy as np

from ibmcarp.engine.processes.holding import Felt
from ibmcarp.engine.processes.restart import POWERS
from ibmcarp.ensemble.restarts import Year, nothing_felt
from ipmref import Model
from ipmref.internal import LinearSeason, System, Totals, held, processes
from ipmref.resolved import all_totals, resolve
from ipmref.scenario import SIRES, Array

_OfEachFish = Callable[[Array], Array]
_OF_LENGTHS = ("count", "summed length", "summed squared length")


class Layout:
    """Where each measure lies in the vector."""

    def __init__(self, scenario: Model) -> None:
        self._scenario = scenario
        self._groups = resolve(scenario).groups
        self.lengths_shape = (len(scenario.nodes), len(self._groups), POWERS)
        self.felt_shape = nothing_felt(scenario).shape
        self._first_survivors = int(np.prod(self.lengths_shape))
        self._first_felt = self._first_survivors + len(scenario.nodes) * len(self._groups)

    def length_sums(self, measures: Array) -> Array:
        """Return a view of measures[..., measure] as [..., node, group, power]."""
        return measures[..., : self._first_survivors].reshape(
            *measures.shape[:-1], *self.lengths_shape
        )

    def counts(self, measures: Array) -> Array:
        return self.length_sums(measures)[..., 0]

    def survivors(self, measures: Array) -> Array:
        """Return a view as [..., node, group]."""
        survivors = measures[..., self._first_survivors : self._first_felt]
        return survivors.reshape(*measures.shape[:-1], *self.lengths_shape[:2])

    def felt(self, measures: Array) -> Array:
        return measures[self._first_felt :].reshape(self.felt_shape)

    def of_individuals(self, year: Year, *, are_survivors: bool) -> Array:
        """Return [replicate, measure]."""
        found = year.found[..., : self.felt_shape[-1]]
        return _joined(year.length_sums, year.length_sums[..., 0] * are_survivors, found)

    def name(self, measure: int) -> str:
        """Return a measure in words."""
        scenario = self._scenario
        if measure < self._first_felt:
            cell, power = divmod(measure, POWERS)
            what = _OF_LENGTHS[power]
            if measure >= self._first_survivors:
                cell = measure - self._first_survivors
                what = "survivors"
            n, g = divmod(cell, len(self._groups))
            return f'the {what} of {self._groups[g]} in node "{scenario.nodes[n]}"'
        season, node, place = np.unravel_index(measure - self._first_felt, self.felt_shape)
        names = ["the crowding", "the fish before thinning"]
        names += [f"the claim of {group} as sires" for group in SIRES]
        names += 2 * [f"the total {name}" for name in all_totals(scenario)]
        where = f'in node "{scenario.nodes[node]}"'
        if len(scenario.season) > 1:
            where += f' in season "{scenario.season[season].name}"'
        return f"{names[place]} {where}"


class Measures:
    """The IPM's side of the measures, in one year."""

    def __init__(
        self, system: System, year: int, draws: Array, seasons: Sequence[LinearSeason]
    ) -> None:
        self._system = system
        self._seasons = seasons
        self._epoch = system.in_year(year, draws).epoch
        self._totals = [
            Totals(system.grid, self._epoch, season.name) for season in system.model.season
        ]

    def of(
        self,
        passages: Sequence[held.Passage],
        survivors: Array | float = 0.0,
        each: _OfEachFish = np.positive,
    ) -> Array:
        """Return [batch, measure]. `each` is applied to what one fish adds, before the sum.

        `survivors` are counts, as [batch, node, group].
        """
        model = self._system.model
        above_least = self._system.grid.states.z - model.length.min
        powers = each(above_least[:, None] ** np.arange(POWERS))
        length_sums = np.moveaxis(passages[-1].after @ powers, 2, 0)

        felt = np.zeros((*nothing_felt(model).shape, len(length_sums)))
        for s, passage in enumerate(passages):
            self._fill_in_spawning(felt[s], s, passage.after_moves, each)
            if passage.before_thinning is not None:
                felt[s, :, Felt.present] = passage.before_thinning.sum(axis=(1, 3))
            self._fill_in_totals(felt[s], s, passage, each)
        survivors = np.broadcast_to(survivors, length_sums.shape[:3])
        return _joined(length_sums, survivors, np.moveaxis(felt, -1, 0))

    def survivors_of(self, fish: Array) -> Array:
        """Return those of a year's first fish that see its end, as [batch, node, group]."""
        for season in self._seasons:
            fish = season.without_recruits().forward(fish)
        return np.moveaxis(fish.sum(axis=3), 2, 0)

    def _fill_in_spawning(self, felt: Array, s: int, fish: Array, each: _OfEachFish) -> None:
        season = self._seasons[s].season
        crowding = season.find(processes.crowding.Crowding)
        if crowding is None:
            return
        felt[:, Felt.crowding] = processes.total(fish, each(crowding.contribution)).sum(axis=1)
        claims = processes.total(fish, each(season[processes.mating.Sires].claim))
        for g, group in enumerate(self._system.groups):
            kind = SIRES.index(group) if group in SIRES else 0  # A hermaphrodite counts as a male.
            felt[:, Felt.claims + kind] += claims[:, g]

    def _fill_in_totals(
        self, felt: Array, s: int, passage: held.Passage, each: _OfEachFish
    ) -> None:
        model = self._system.model
        written = all_totals(model)
        moments = {int(Felt.totals): passage.after_moves}
        moves_now = processes.movement.has_moves_in(self._epoch, model.season[s].name)
        if moves_now and self._epoch.reads.totals_for_moves:
            moments[Felt.totals + len(written)] = passage.before_moves
        for first_place, fish in moments.items():
            for name, added in self._totals[s].added.items():
                sums = processes.total(fish, each(added / model.area)).sum(axis=1)
                if written[name].node:
                    sums = sums.sum(axis=0)
                felt[:, first_place + list(written).index(name)] = sums


def _joined(*blocks: Array) -> Array:
    return np.hstack([block.reshape(len(block), -1) for block in blocks])
